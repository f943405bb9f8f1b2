"""The cell model and its file."""
