"""Prediction at observations, likelihoods, fitting, sampling and model comparison."""
