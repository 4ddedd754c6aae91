"""The error that bad input raises, and the checks that many places share."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Raise unless `value` is one of `choices`, suggesting the nearest."""
    if isinstance(value, str) and value in choices:
        return
    near = get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def require_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    """Raise unless `value` is a whole number from `least` to `most`."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"{least} or more" if most == math.inf else f"{least} to {most:,}"
        raise InputError(f"{name} = {value!r} is out of range. Give a whole number, {allowed}.")


def require_level(level: float) -> None:
    """Raise unless `level` can be the probability in an interval."""
    if not 0 < level < 1:
        raise InputError(f"level = {level} is out of range. Give a probability, such as 0.95.")


def tails(level: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval."""
    require_level(level)
    return (1 - level) / 2, (1 + level) / 2
