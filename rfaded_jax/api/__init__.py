"""The public verbs, and results that can show and save themselves."""
