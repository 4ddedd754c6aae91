"""A calibrated model at new places and times, with its uncertainty. Fits and posteriors share it."""
