"""The result of `fit`."""

from rfaded_jax.inference.result import Fit


class FitResult(Fit):
    """Fitted parameters with their errors and warnings. Print it for the report."""
