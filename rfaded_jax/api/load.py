"""The verb `load`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rfaded_jax.api.compare import Comparison
from rfaded_jax.api.fit import FitResult
from rfaded_jax.api.fit_each import Campaign
from rfaded_jax.api.forecast import Forecast
from rfaded_jax.api.moments import Moments
from rfaded_jax.api.sample import Posterior
from rfaded_jax.api.simulate import Simulation
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.problem import Problem
from rfaded_jax.report.saved.folder import RECORD, Directory, Saved, damaged
from rfaded_jax.report.saved.forecast import read_forecast
from rfaded_jax.report.saved.moments import read_moments
from rfaded_jax.report.saved.posterior import read_posterior
from rfaded_jax.report.saved.unfinished import read_unfinished
from rfaded_jax.report.saved.validity import check_fit, check_values, read_valid_fit, reading
from rfaded_jax.report.simulation import read_simulation
from rfaded_jax.report.text.comparison import CRITERIA, table_from


def load(directory: Directory, *, problem: Problem | Callable[..., Problem] | None = None) -> Any:
    """Open a folder that `save` or `--out` wrote. Nothing in it is run as code.

    Args:
        directory: The folder.
        problem: For a result that was fitted to a `Problem` of your own, that problem again, since its
            functions cannot be stored. It is checked against the saved values. Without it, such a
            result prints and plots its fitted values, but cannot predict. Other results ignore it.

    Returns:
        The result as it was saved: a `FitResult`, a `Posterior`, a `Forecast` and so on.

    Raises:
        InputError: If the folder holds no result, is damaged, or is in a newer format.

    Examples:
        >>> rf.load(rf.simulate(fix={"velocity": 2.0}).save("run")).values["velocity"]
        2.0
    """
    folder = Path(directory).expanduser()
    if not (folder / RECORD).exists() and (unfinished := read_unfinished(folder)):
        return Campaign._of(unfinished)
    saved = Saved.open(directory)
    kind = saved.record.get("kind")
    if not isinstance(kind, str) or kind not in _READERS:
        raise InputError(f"{saved.folder} holds an unknown kind of result, {kind!r}. Upgrade rfaded-jax.")
    with reading(saved):
        result = _READERS[kind](saved, problem)
        if isinstance(result, Posterior):
            check_fit(saved, result.fit)
        elif isinstance(result, Simulation):
            check_values(saved, result.values, result.options)
        if isinstance(result, Simulation | Moments | Forecast):
            # Writing their report is cheap and reads every entry, so it finds a damaged one now.
            result._document().text()
    return result


def _fit(saved: Saved, problem: Any) -> FitResult:
    return FitResult._of(read_valid_fit(saved, problem))


def _posterior(saved: Saved, problem: Any) -> Posterior:
    numbers, stored = read_posterior(saved, problem)
    posterior = Posterior._of(numbers)
    # As stored, so that it needs no solver, nor a Problem that was not given again.
    vars(posterior).update(stored)
    return posterior


def _comparison(saved: Saved, problem: Any) -> Comparison:
    record, table = saved.record, table_from(saved.record["table"])
    results = {
        rank.model: load(saved.file(f"{record['folders'][rank.model]}/{RECORD}"), problem=problem)
        for rank in table
    }
    if record["criterion"] not in CRITERIA:
        raise damaged(saved.folder, f"{record['criterion']!r} is no criterion")
    return Comparison(results, table, record["criterion"], tuple(record["warnings"]))


def _campaign(saved: Saved, problem: Any) -> Campaign:
    folders = saved.record["folders"]
    results = {str(label): load(saved.file(f"{name}/{RECORD}"), problem=problem) for label, name in folders}
    return Campaign(results, dict(saved.record["failures"]))


_READERS: dict[str, Callable[[Saved, Any], Any]] = {
    "fit": _fit,
    "posterior": _posterior,
    "comparison": _comparison,
    "campaign": _campaign,
    "simulation": lambda saved, _: Simulation._of(read_simulation(saved)),
    "moments": lambda saved, _: Moments._of(read_moments(saved)),
    "forecast": lambda saved, _: Forecast._of(read_forecast(saved)),
}
