"""Several curves in one model: which values hold for each series, and the parts that need a solution each."""
