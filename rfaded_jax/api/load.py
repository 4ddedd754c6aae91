"""The verb `load`."""

from collections.abc import Callable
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
from rfaded_jax.report.saved.fit import read_fit
from rfaded_jax.report.saved.folder import RECORD, Directory, Saved, damaged
from rfaded_jax.report.saved.forecast import read_forecast
from rfaded_jax.report.saved.moments import read_moments
from rfaded_jax.report.saved.posterior import read_posterior
from rfaded_jax.report.simulation import read_simulation
from rfaded_jax.report.text.comparison import table_from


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
    saved = Saved.open(directory)
    kind = saved.record.get("kind")
    if not isinstance(kind, str) or kind not in _READERS:
        raise InputError(f"{saved.folder} holds an unknown kind of result, {kind!r}. Upgrade rfaded-jax.")
    try:
        return _READERS[kind](saved, problem)
    except InputError:
        raise
    except KeyError as error:
        raise damaged(saved.folder, f"it lacks the entry {error}") from error
    except (TypeError, ValueError, AttributeError, OSError) as error:
        raise damaged(saved.folder, f"an entry cannot be read ({error})") from error


def _fit(saved: Saved, problem: Any) -> FitResult:
    return FitResult._of(read_fit(saved, saved.record, problem))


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
    return Comparison(results, table, record["criterion"], tuple(record["warnings"]))


def _campaign(saved: Saved, problem: Any) -> Campaign:
    folders = saved.record["folders"]
    results = {label: load(saved.file(f"{name}/{RECORD}"), problem=problem) for label, name in folders}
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
