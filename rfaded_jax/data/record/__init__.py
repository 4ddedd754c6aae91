"""Screening a logger's record for what is no tracer. Every verb that takes numbers from a curve shares it."""
