"""The verb `compare`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from rfaded_jax.api.comparison import Comparison
from rfaded_jax.api.fit import presentable
from rfaded_jax.api.request import prepare
from rfaded_jax.inference.compare import options_by_model, rank_by_aicc
from rfaded_jax.inference.fit import Effort, calibrate
from rfaded_jax.inference.result import Fit
from rfaded_jax.model.errors import InputError
from rfaded_jax.report.progress import showing_progress


def compare(
    data: Any, models: Sequence[str] | None = None, *, progress: bool = True, **options: Any
) -> Comparison:
    """Rank several models on the same data.

    Args:
        data: Observations, as for `fit`. Or results that you already have, in a list or by name:
            fits are ranked by AICc, and posteriors by leave-one-out cross-validation.
        models: The models to fit; by default "ade", "skewed", "memory" and "delay".
        progress: Show on standard error what is being done.
        **options: Those of `fit`. A parameter that only some of the models have is fixed or
            started in those alone.
    """
    results = _named_results(data)
    if results is None:
        effort = Effort(**{field.name: options.pop(field.name, None) for field in fields(Effort)})
        if "model" in options or isinstance(models, str):
            raise InputError('Give the models as a list: compare(data, ["ade", "skewed"]).')
        observations, shared = prepare(data, **options)
        results = {}
        with showing_progress(progress) as show:
            for model, own in options_by_model(
                shared, models or ("ade", "skewed", "memory", "delay")
            ).items():
                fitted = calibrate(
                    observations, own, effort, lambda step, model=model: show(f"{model}: {step}")
                )
                results[model] = presentable(fitted)
    elif models or options:
        raise InputError("Results that are already fitted take no models or options. Leave them out.")
    return Comparison(**vars(rank_by_aicc(results)))


def _named_results(data: Any) -> dict[str, Any] | None:
    """The results in `data` by name, or None if it holds observations."""
    members = (
        data.values() if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else [data]
    )
    if not any(isinstance(member, Fit) for member in members):
        return None
    if not all(isinstance(member, Fit) for member in members):
        raise InputError("Give fits alone, or posteriors alone: they are ranked by different criteria.")
    if isinstance(data, Mapping):
        return {str(name): result for name, result in data.items()}
    counts, named = Counter[str](), {}
    for result in members:
        model = result.options.model
        counts[model] += 1
        named[model if counts[model] == 1 else f"{model} {counts[model]}"] = result
    return named
