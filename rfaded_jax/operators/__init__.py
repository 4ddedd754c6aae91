"""Weights, stencils, Toeplitz algebra and the memory kernel."""
