"""Finding the optima: starts, compiled descents on a plan, and the last word of the full solver."""
