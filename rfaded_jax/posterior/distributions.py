"""Priors as text, such as "Normal(1.5, 0.2)"."""

import inspect
import math
import re
from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError

FAMILIES = {
    "Normal": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "Uniform": ("low", "high"),
    "LogUniform": ("low", "high"),
    "HalfNormal": ("scale",),
    "HalfCauchy": ("scale",),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "Beta": ("concentration1", "concentration0"),
    "StudentT": ("df", "loc", "scale"),
    "Cauchy": ("loc", "scale"),
    "TruncatedNormal": ("loc", "scale", "low", "high"),
}
"""The numpyro distributions that text can name, with their arguments in order."""


def distribution_of(name: str, prior: Any) -> Any:
    """The numpyro distribution of one real number that `prior`, a distribution or text, stands for."""
    from numpyro import distributions

    if isinstance(prior, str):
        return _parse(name, prior)
    if not isinstance(prior, distributions.Distribution):
        raise InputError(
            f"The prior of {name} is {prior!r}. Give a numpyro distribution, or text such as "
            '"Normal(1.5, 0.2)". To hold a parameter at one value, fix it.'
        )
    if prior.shape() or prior.support.is_discrete:
        raise InputError(f"The prior of {name} is not a continuous distribution of one number. Give one.")
    return prior


def describe(distribution: Any) -> str:
    """A distribution as text; with its arguments where they are plain numbers."""
    family = type(distribution).__name__
    names = FAMILIES.get(family) or inspect.signature(type(distribution)).parameters
    arguments = [getattr(distribution, name, None) for name in names if name != "validate_args"]
    parts = [describe(a) if hasattr(a, "log_prob") else _number(a) for a in arguments]
    return f"{family}({', '.join(parts)})" if all(parts) else family


def _number(value: Any) -> str:
    array = np.asarray(value)
    return f"{array.item():g}" if array.size == 1 and array.dtype.kind in "iuf" else ""


def _parse(name: str, text: str) -> Any:
    from numpyro import distributions

    # A shell takes brackets for itself, so "normal:1.5,0.2" serves as well.
    word, *parts = re.split(r"[\s(:,]+", text.strip().removesuffix(")").strip())
    family = {known.lower(): known for known in FAMILIES}.get(re.sub("[-_]", "", word).lower())
    if family is None:
        raise InputError(
            f"The prior {text!r} of {name} names no known distribution. "
            f'Write one such as "Normal(1.5, 0.2)", from: {", ".join(FAMILIES)}.'
        )
    usage = f"{family}({', '.join(FAMILIES[family])})"
    try:
        arguments = dict(zip(FAMILIES[family], map(float, parts), strict=True))
    except ValueError:
        raise InputError(f"The prior {text!r} of {name} has the wrong arguments. Write {usage}.") from None
    positive = [v for key, v in arguments.items() if key not in ("loc", "low", "high")]
    positive += [arguments["low"]] if family == "LogUniform" else []
    ordered = arguments.get("low", 0.0) < arguments.get("high", 1.0)
    if not (ordered and all(map(math.isfinite, arguments.values())) and min(positive, default=1.0) > 0):
        raise InputError(
            f"The prior {text!r} of {name} is no distribution. In {usage} give finite numbers, "
            "with scales and shapes above 0 and low below high (above 0, for LogUniform)."
        )
    return getattr(distributions, family)(**arguments)
