"""The error that bad input raises, and the checks that many places share."""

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


def require_count(name: str, value: object, least: int) -> None:
    """Raise unless `value` is a whole number of `least` or more."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} = {value!r} is out of range. Give a whole number, {least} or more.")


def require_level(level: float) -> None:
    """Raise unless `level` can be the probability in an interval."""
    if not 0 < level < 1:
        raise InputError(f"level = {level} is out of range. Give a probability, such as 0.95.")
