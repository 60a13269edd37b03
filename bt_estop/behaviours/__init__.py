"""The py_trees nodes."""
