"""Reading text and tables as people really save them, and writing outputs without losing data."""
