"""Numbers in words, for messages and reports."""

from numpy.typing import NDArray


def span(values: NDArray) -> str:
    """The range of some numbers, in words."""
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
