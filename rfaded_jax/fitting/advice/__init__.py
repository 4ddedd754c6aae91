"""What a user must be told of a fit, in plain words."""
