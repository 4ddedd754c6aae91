"""The one-screen reports."""
