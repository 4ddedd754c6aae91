"""Numbers in words, for messages and reports."""

from collections.abc import Iterable

from numpy.typing import NDArray


def span(values: NDArray) -> str:
    """The range of some numbers, in words."""
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(words: Iterable[str]) -> str:
    """Words as a phrase: "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
