"""The saved format, written and read."""
