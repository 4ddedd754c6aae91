"""Crank-Nicolson, the analytical series and the transform solutions."""
