"""Checks for the functions that compute in NumPy, and so need numbers rather than tracers."""

import math
from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.params import OPTIONAL, Params, require_uniform, values_of
from rfaded_jax.model.tracing import is_traced


def plain_params(params: Params, purpose: str) -> Params:
    """Return `params` as Python floats, or raise because `purpose` needs the numbers themselves."""
    require_uniform(params, purpose)
    for name, value in values_of(params).items():
        if is_traced(value) or np.ndim(value):
            raise InputError(
                f"{purpose} needs one plain number for {name}. "
                "Call it outside jit, grad and vmap, on one set of parameters at a time."
            )
    return Params(**{name: float(value) for name, value in values_of(params).items()})


def paper_params(params: Params, purpose: str) -> Params:
    """`plain_params`, which also raises for a term that the paper's equation lacks."""
    plain = plain_params(params, purpose)
    terms = [term for term in memory_of(vars(plain)) if not term.in_paper]
    if names := [n for n in OPTIONAL if getattr(plain, n) and any(vars(term).get(n) for term in terms)]:
        raise InputError(
            f"{purpose} is for the paper's equation, which has no {' or '.join(names)}. "
            "Leave that out, or use solve or predict."
        )
    return plain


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
