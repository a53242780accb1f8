"""The result type and its files."""
