"""The chains: where they start, the coordinates that they walk in, and their correction."""
