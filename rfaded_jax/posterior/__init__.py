"""Posteriors: priors, the sampler, its verdict, and what follows from the draws."""
