"""Solve, fit and sample the Riesz space-fractional advection-dispersion equation with delay.

The names in `__init__.pyi` are the public interface; the modules behind them may move. Each is
imported on first use, so that a forward run never pays for the sampler or the file readers.
"""

from importlib import metadata

import lazy_loader

# Notes the state of the source now, before any of it is imported.
from rfaded_jax import _source  # noqa: F401

__version__ = metadata.version("rfaded-jax")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
