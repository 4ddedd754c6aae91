"""Making a method finer until that no longer matters, for predictions, fits and posteriors alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rfaded_jax.prediction.resolution import Resolution


class Accuracy(NamedTuple):
    """What refining would change.

    Attributes:
        shift: The largest change, in the caller's own measure: standard errors, say.
        errors: For each way of refining, its effect as a share of what is tolerated.
        loss: The change in the log-likelihood, if there is one.
    """

    shift: float
    errors: dict[str, float]
    loss: float = 0.0


def refine(
    resolution: Resolution,
    check: Callable[[Resolution], Accuracy],
    go_on: Callable[[Resolution], None] = lambda finer: None,
    total: Callable[[Any], float] = sum,
) -> tuple[Resolution, Accuracy]:
    """The first resolution at which the `total` of the errors is tolerated, or else the finest there is.

    `check` compares a resolution with its probes, and `go_on` carries the caller's work over to a finer one.
    """
    while True:
        accuracy = check(resolution)
        finer = None if total(accuracy.errors.values()) <= 1 else resolution.refined(accuracy.errors)
        if finer is None:
            return resolution, accuracy
        go_on(resolution := finer)
