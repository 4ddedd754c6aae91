"""Observations and the readers of their files."""
