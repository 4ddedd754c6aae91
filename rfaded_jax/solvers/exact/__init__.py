"""Exact solutions with constant coefficients, by Fourier and Laplace transforms."""
