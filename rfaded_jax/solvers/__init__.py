"""The three ways of solving the equation: on a grid, by transforms, and by the paper's series."""
