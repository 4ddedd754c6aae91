"""The verb `compare`, and its result."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfaded_jax.api.fit import FitResult
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import prepare, take
from rfaded_jax.api.sample import Posterior, after, stated
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting import comparison
from rfaded_jax.fitting.comparison import fit_alike, options_by_model, rank_by_aicc
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.free_parameters import free_parameters
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.model.presets import COMPARED
from rfaded_jax.posterior.loo import rank_by_loo, require_pointwise
from rfaded_jax.posterior.priors import own_priors
from rfaded_jax.posterior.sampling import SamplerOptions, draw_posterior
from rfaded_jax.report.figures.comparison import comparison_figure
from rfaded_jax.report.progress import showing_progress
from rfaded_jax.report.saved.campaign import subfolder
from rfaded_jax.report.saved.folder import plain
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.comparison import comparison_document, comparison_record, ranking_table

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

    def _tables(self) -> dict[str, Columns]:
        return {"comparison.csv": ranking_table(self).columns()}

    def _figures(self) -> dict[str, Any]:
        return {"comparison.png": self.plot}

    def _record(self, folder: Path) -> dict[str, Any]:
        folders = {}
        for place, (name, result) in enumerate(self.results.items(), 1):
            folders[name] = subfolder("models", place, name)
            (folder / folders[name]).mkdir(parents=True)
            result._write(folder / folders[name])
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
    priors = _priors(observations, requests, prior) if loo else {}
    calibrations = {model: set_up(observations, own) for model, own in requests.items()}

    def tell(model: str) -> Progress:
        return lambda step: show(f"{model}: {step}")

    fits = {model: FitResult._of(fit) for model, fit in fit_alike(calibrations, searching, tell).items()}
    posteriors: dict[str, Any] = {}
    for model, given in priors.items():
        fit = fits[model]
        own = {name: prior for name, prior in given.items() if name in fit.free}
        drawn = draw_posterior(
            fit, *after(fit, set_up(observations, fit.options), own), sampling, tell(model)
        )
        posteriors[model] = Posterior._of(drawn)
        if drawn.interrupted:
            if len(posteriors) < 2:
                raise KeyboardInterrupt
            break
    return posteriors or fits


def _priors(observations: Observations, requests: Mapping[str, Options], prior: Any) -> dict[str, dict]:
    """Each model's priors, checked. A prior applies in the models that leave its parameter free."""
    each = {model: free_parameters(observations, own) for model, own in requests.items()}
    free = dict.fromkeys(
        name
        for own in each.values()
        for name in (*own.free, *(own.layout[each].keys[1] for each in own.free))
    )
    priors = {model: own_priors(own, prior, free) for model, own in each.items()}
    for model, own in requests.items():
        require_pointwise(own)
        stated(observations, own, priors[model])
    return priors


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
