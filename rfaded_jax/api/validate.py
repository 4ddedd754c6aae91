"""The verb `validate`."""

from typing import Any

from rfaded_jax.api.forecast import Forecast
from rfaded_jax.api.request import prepare
from rfaded_jax.fitting.validation import axis_of, cross_validate
from rfaded_jax.forecasting.ensemble import DRAWS
from rfaded_jax.model.errors import require_count, require_level
from rfaded_jax.report.progress import showing_progress


def validate(
    data: Any,
    model: str | None = None,
    *,
    level: float = 0.95,
    draws: int = DRAWS,
    progress: bool = True,
    **options: Any,
) -> Forecast:
    """Forecast each station from a fit to those upstream, or each snapshot from the earlier ones.

    Args:
        data: Observations at two or more stations or times, as for `fit`.
        model: As for `fit`. If it is left out, stations get "storage" with `reaches="stations"`, and
            snapshots get "riesz".
        level: The probability in each interval.
        draws: How many draws each forecast solves for.
        progress: Show on standard error what is being done.
        **options: Those of `fit`.

    Returns:
        The forecasts with what was then measured. Its `score` counts the intervals that held, and its
        `interval_scores` set them against two pocket rules.
    """
    require_level(level)
    require_count("draws", draws, 1, 10**6)
    with showing_progress(progress) as show:
        observations, request, searching = prepare(
            data, **{"model": model or "riesz", "profile": False} | options
        )
        if axis_of(observations) == "x" and model is None:
            usual = {"model": "storage", "profile": False, "reaches": "stations"}
            observations, request, searching = prepare(data, **usual | options)
        return Forecast._of(cross_validate(observations, request, searching, level, draws, show))
