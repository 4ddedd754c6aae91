"""Crank-Nicolson: the weights, the matrix D, Toeplitz algebra and the time loop."""
