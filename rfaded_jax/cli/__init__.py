"""The `rfaded` command: argument parsing only."""
