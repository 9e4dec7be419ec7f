"""The methods that a user asks for by name, and `relax`."""
