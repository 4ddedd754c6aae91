"""The result of `compare`."""

from rfaded_jax.inference.compare import Ranking


class Comparison(Ranking):
    """Models ranked on the same data. Print it for the table."""
