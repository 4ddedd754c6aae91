"""Maximum likelihood: starts, descent, standard errors, profiles, warnings and comparison."""
