"""The verb `compare`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from rfaded_jax.api.comparison import Comparison
from rfaded_jax.api.fit_result import FitResult
from rfaded_jax.api.posterior import Posterior
from rfaded_jax.api.request import prepare, take
from rfaded_jax.api.sample import stated
from rfaded_jax.data.observations import Observations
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
from rfaded_jax.report.progress import showing_progress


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
        models: The models to fit; by default "ade", "skewed", "memory" and "delay".
        loo: Sample each model's posterior, and rank by leave-one-out in place of AICc.
        progress: Show on standard error what is being done.
        **options: Those of `fit`, and with `loo` those of `sample`. A parameter that only some of the
            models have is fixed, started or given its prior in those alone.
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

        calibration, priors = plans[model] if loo else (set_up(observations, own), None)
        results[model] = FitResult._of(calibrate(calibration, searching, tell))
        if priors is not None:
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
    return {
        model: stated(observations, own, {name: given[name] for name in free[model] if name in given})
        for model, own in requests.items()
    }


def _named_results(data: Any) -> dict[str, Any] | None:
    """The results in `data` by name, or None if it holds observations."""
    members = (
        data.values() if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else [data]
    )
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
