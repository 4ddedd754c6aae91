"""The lines that any report of a record has: the one thing to do next, and what the screening did."""

import re
from collections.abc import Sequence

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.record.screen import SCREENED

_ORDER = re.compile(
    r"(If .*?, )?(allow|check|confirm|fix|free|give|leave|look|pick|repeat|try) |The models ", re.IGNORECASE
)


def record_lines(data: Observations) -> list[tuple[str, str]]:
    """What the screening did without need of a warning."""
    notes = [note.removeprefix(SCREENED).rstrip(".") for note in data.notes if note.startswith(SCREENED)]
    more = [f"and {len(notes) - 3} more such notes"] * (len(notes) > 3)
    return [("Record", "; ".join(notes[:3] + more))] if notes else []


def next_step(warnings: Sequence[str], otherwise: str = "") -> list[tuple[str, str]]:
    """The first remedy among the leading warnings, which come in order of weight."""
    sentences = (each for warning in warnings[:3] for each in re.split(r"(?<=\.) (?=[A-Z])", warning)[1:])
    remedy = next(filter(_ORDER.match, sentences), otherwise)
    return [("Next", remedy)] if remedy else []
