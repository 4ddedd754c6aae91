"""What a breakthrough curve says without a model. Nothing here imports JAX."""
