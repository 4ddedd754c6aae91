"""The verb `compare`, and its result."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfaded_jax.api.fit import FitResult
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import prepare, take
from rfaded_jax.api.sample import Posterior, after, stated
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting import comparison
from rfaded_jax.fitting.comparison import options_by_model, rank_by_aicc
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.search import Progress
from rfaded_jax.likelihood.free_parameters import free_parameters
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.model.presets import COMPARED
from rfaded_jax.posterior.loo import rank_by_loo, require_pointwise
from rfaded_jax.posterior.priors import own_priors
from rfaded_jax.posterior.sampling import SamplerOptions, draw_posterior
from rfaded_jax.report.figures.comparison import comparison_figure
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.progress import showing_progress
from rfaded_jax.report.saved.campaign import subfolder
from rfaded_jax.report.saved.csv_tables import write_table
from rfaded_jax.report.saved.folder import plain
from rfaded_jax.report.text.comparison import comparison_document, comparison_record, table_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(comparison.Comparison, Presentable):
    """Models ranked on the same data. Print it for the table, or one of its `results` for a report.

    Attributes:
        results: Each model's result by name, the best first.
        table: Each model's `Rank`, the best first.
        criterion: "aicc" or "loo".
        warnings: What to know before trusting the order.
    """

    _FILES = ("report.txt", "comparison.png", "comparison.csv", "models")
    _document = comparison_document

    def to_dict(self) -> dict[str, Any]:
        """The table and each model's own result as strict JSON, as `--json` prints it."""
        results = {name: result.to_dict() for name, result in self.results.items()}
        return plain(comparison_record(self)) | {"results": results}

    def plot(self, target: Any = None) -> "Figure":
        """Draw the models over the data, their residuals, and how far each trails the best.

        Args:
            target: A matplotlib figure to fill, or axes for the first so many panels. By default
                a new figure.
        """
        return comparison_figure(self, target)

    def _write_files(self, folder: Path) -> dict[str, Any]:
        folders = {}
        for place, (name, result) in enumerate(self.results.items(), 1):
            folders[name] = subfolder("models", place, name)
            (folder / folders[name]).mkdir(parents=True)
            result._write(folder / folders[name])
        write_table(folder / "comparison.csv", table_columns(self))
        save_figure(self.plot, folder / "comparison.png")
        return comparison_record(self) | {"folders": folders}


def compare(
    data: Any,
    models: Sequence[str] | None = None,
    *,
    loo: bool = False,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Rank several models on the same data.

    Args:
        data: Observations, as for `fit`. Or results that you already have, in a list or by name:
            fits are ranked by AICc, and posteriors by leave-one-out cross-validation.
        models: The models to fit; by default "ade", "skewed", "memory", "delay", "storage" and "tempered".
        loo: Sample each model's posterior, and rank by leave-one-out in place of AICc.
        progress: Show on standard error what is being done.
        **options: Those of `fit`, and with `loo` those of `sample`. A parameter that only some of the
            models have is fixed, started or given its prior in those alone.

    Examples:
        >>> rf.compare(rf.synthetic_plume(), ["ade", "riesz"]).best
        'riesz'
    """
    results = _named_results(data)
    if results is None:
        with showing_progress(progress) as show:
            results = _run(data, models, loo, options, show)
    elif models or options:
        raise InputError("Results that are already fitted take no models or options. Leave them out.")
    if isinstance(next(iter(results.values())), Posterior):
        with showing_progress(progress) as show:
            show("Leaving out one sample at a time")
            return Comparison._of(rank_by_loo(results))
    if loo:
        raise InputError("Leave-one-out needs posteriors. Sample each fit first, or give the observations.")
    return Comparison._of(rank_by_aicc(results))


def _run(data: Any, models: Sequence[str] | None, loo: bool, options: dict, show: Progress) -> dict[str, Any]:
    """Each model's fit, or with `loo` its posterior."""
    asked = take(options, SamplerOptions) | ({"prior": options.pop("prior")} if "prior" in options else {})
    if asked and not loo:
        raise InputError(f"{next(iter(asked))} is for sampling. Add loo=True (--loo), or leave it out.")
    if "model" in options or isinstance(models, str):
        raise InputError('Give the models as a list: compare(data, ["ade", "skewed"]).')
    prior, sampling = asked.pop("prior", None), SamplerOptions(**asked)
    observations, shared, searching = prepare(data, **options)
    requests = options_by_model(shared, models or COMPARED)
    plans = _with_priors(observations, requests, prior) if loo else {}
    results: dict[str, Any] = {}
    for model, own in requests.items():

        def tell(step: str, model: str = model) -> None:
            show(f"{model}: {step}")

        calibration, prior = plans[model] if loo else (set_up(observations, own), None)
        results[model] = FitResult._of(calibrate(calibration, searching, tell))
        if loo:
            calibration, priors = after(results[model], calibration, prior)
            results[model] = Posterior._of(
                draw_posterior(results[model], calibration, priors, sampling, tell)
            )
            if results[model].interrupted:
                if len(results) < 2:
                    raise KeyboardInterrupt
                break
    return results


def _with_priors(observations: Observations, requests: Mapping[str, Options], prior: Any) -> dict[str, tuple]:
    """Each model's calibration and priors. A prior applies in the models that leave its parameter free."""
    free = {model: free_parameters(observations, own).free for model, own in requests.items()}
    given = own_priors(tuple(dict.fromkeys(chain(*free.values()))), {}, prior)
    for own in requests.values():
        require_pointwise(own)
    priors = {model: {name: given[name] for name in free[model] if name in given} for model in requests}
    return {model: (stated(observations, requests[model], own)[0], own) for model, own in priors.items()}


def _named_results(data: Any) -> dict[str, Any] | None:
    """The results in `data` by name, or None if it holds observations."""
    listed = data if isinstance(data, list | tuple) else [data]
    members = data.values() if isinstance(data, Mapping) else listed
    if not any(isinstance(member, FitResult | Posterior) for member in members):
        return None
    if not any(all(isinstance(member, kind) for member in members) for kind in (FitResult, Posterior)):
        raise InputError("Give fits alone, or posteriors alone: they are ranked by different criteria.")
    if isinstance(data, Mapping):
        return {str(name): result for name, result in data.items()}
    counts, named = Counter[str](), {}
    for result in members:
        model = result.options.model
        counts[model] += 1
        named[model if counts[model] == 1 else f"{model} {counts[model]}"] = result
    return named
