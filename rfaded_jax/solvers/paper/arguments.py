"""Checks for the functions that compute in NumPy, and so need numbers rather than tracers."""

import math
from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.memory import FractionalMemory, memory_of
from rfaded_jax.model.params import TRANSPORT, Params, values_of
from rfaded_jax.model.tracing import is_traced


def plain_params(params: Params, purpose: str) -> Params:
    """Return `params` as Python floats, or raise because `purpose` needs the numbers themselves."""
    for name, value in values_of(params).items():
        if is_traced(value) or np.ndim(value):
            raise InputError(
                f"{purpose} needs one plain number for {name}. "
                "Call it outside jit, grad and vmap, on one set of parameters at a time."
            )
    for term in memory_of(vars(params)):
        if not isinstance(term, FractionalMemory):
            raise InputError(
                f"{purpose} is for the paper's equation, which has no {term.names()[0]}. "
                "Leave that out, or use solve or predict."
            )
    return Params(**{name: float(getattr(params, name)) for name in TRANSPORT})


def finite_array(name: str, value: Any, kinds: str = "iuf") -> np.ndarray:
    """Return `value` in double precision, or raise unless it holds finite numbers of the dtype `kinds`."""
    if is_traced(value):
        raise InputError(f"{name} is being traced. Call this function outside jit, grad and vmap.")
    array = np.asarray(value)
    if array.dtype.kind not in kinds or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite{'' if 'c' in kinds else ' and real'}. Got {value!r}.")
    return array.astype(np.result_type(array, np.float64))


def finite_number(name: str, value: Any, *, above: float = -math.inf, at_least: float = -math.inf) -> float:
    """Return `value` as a float, or raise unless it is one finite number within the limit given."""
    array = finite_array(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Give one number.")
    if array <= above or array < at_least:
        limit = f"> {above:g}" if array <= above else f">= {at_least:g}"
        raise InputError(f"{name} = {array:g} is out of range. Give a value {limit}.")
    return float(array)


def whole_number(name: str, value: Any, *, at_least: int) -> int:
    """Return `value` as an int, or raise unless it is a whole number of `at_least` or more."""
    number = finite_number(name, value, at_least=at_least)
    if not number.is_integer():
        raise InputError(f"{name} = {number:g} is not a whole number. Give one >= {at_least}.")
    return int(number)
