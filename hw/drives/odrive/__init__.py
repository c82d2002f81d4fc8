"""ODrives, by their ASCII protocol."""
