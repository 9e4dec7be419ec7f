"""The incumbent, the tree, and the strategies that put the other layers to work."""
