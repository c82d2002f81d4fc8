"""Copley drives, by their ASCII protocol."""
