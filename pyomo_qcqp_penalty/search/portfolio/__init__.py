"""The methods `auto` and `global`: the tasks that raise the bound, and their schedule on one or more processes."""
