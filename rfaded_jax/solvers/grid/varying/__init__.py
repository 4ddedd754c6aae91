"""The Crank-Nicolson scheme where coefficients vary in x and t, or there is a reaction."""
