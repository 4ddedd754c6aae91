"""What the columns of a table mean: from cells to places, times and concentrations."""
