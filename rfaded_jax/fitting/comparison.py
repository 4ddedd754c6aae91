"""Ranking models that were fitted to the same data."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import missed_part
from rfaded_jax.fitting.search.descent import SearchOptions
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.likelihood import Weighting
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.options import Options
from rfaded_jax.model.presets import MODELS

_MOST_LOSS = 0.03  # The most efficiency that a model may lose by taking another's weights.
_LOWER = (0.1, 0.01, 1e-4)


@dataclass(frozen=True)
class Rank:
    """One model's place in a comparison.

    Attributes:
        model: Its name.
        n_parameters: The free parameters, those of the noise included. An unknown function counts for
            its effective number.
        sse: The sum of squared residuals at the best fit.
        score: AICc; or for posteriors -2 times the leave-one-out log density. Lower is better.
        delta: The score less the best one.
        weight: Its share of the support, among the models compared.
        converged: Whether its fit or its sampler converged.
        delta_stderr: The standard error of `delta`; only leave-one-out has one.
    """

    model: str
    n_parameters: int
    sse: float
    score: float
    delta: float
    weight: float
    converged: bool
    delta_stderr: float | None = None

    @classmethod
    def of(cls, name: str, fit: FitResult, *place: Any) -> "Rank":
        """The rank of a model with this best fit. `place` holds the fields from `score` on."""
        return cls(name, round(fit._effective), fit.sse, *place)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The numbers of a `Comparison`."""

    results: dict
    table: tuple[Rank, ...]
    criterion: str
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        """The name of the model that ranks first."""
        return self.table[0].model

    @property
    def converged(self) -> bool:
        """Whether every model converged."""
        return all(rank.converged for rank in self.table)


def options_by_model(options: Options, models: Sequence[str]) -> dict[str, Options]:
    """The options for each model.

    A parameter that belongs to some of the models is fixed or started in those alone: fixing beta
    must not turn "ade" into something else.
    """
    for model in models:
        require_choice("model", model, MODELS)
    if len(set(models)) < 2:
        raise InputError(
            f"A comparison needs two or more different models. Choose from: {', '.join(MODELS)}."
        )
    owned = {name for model in models for name in MODELS[model]} - set(options.free)

    def own(values: Mapping[str, float], model: str) -> dict[str, float]:
        return {name: value for name, value in values.items() if has(options.kind_of(name), model)}

    def has(kind: str, model: str) -> bool:
        return kind in MODELS[model] or kind not in owned

    def of(model: str) -> Options:
        per_series = [kind for kind in options.per_series if has(kind, model)]
        fix, start = own(options.fix, model), own(options.start, model)
        return replace(options, model=model, fix=fix, start=start, per_series=per_series)

    return {model: of(model) for model in models}


def fit_alike(
    calibrations: Mapping[str, Calibration], searching: SearchOptions, progress: Callable[[str], Progress]
) -> dict[str, FitResult]:
    """Fit all models under one set of weights: that of the model which does best under its own.

    A model that chose its own reference curve would be scored on a likelihood that the others never had.
    """
    fits = {model: calibrate(each, searching, progress(model)) for model, each in calibrations.items()}
    best = min(fits, key=lambda model: np.inf if fits[model].aicc is None else fits[model].aicc or 0.0)
    weighting = fits[best]._weighting._replace(inflation=1.0, settled=True)
    for model, each in calibrations.items():
        if not share_weights([fits[best], fits[model]]):
            fits[model] = _refit(each, fits[model], weighting, searching, progress(model))
    return fits


def _refit(
    each: Calibration, own: FitResult, weighting: Weighting, searching: SearchOptions, progress: Progress
) -> FitResult:
    """A poor model would follow the tails and call the peak noise. Then its relative noise is held lower."""
    fit = first = calibrate(each.weighted(weighting), searching, progress)
    relative = [name for name in fit.free if fit._layout[name].kind == "noise_relative"]
    for share in _LOWER if relative else ():
        if (own.goodness.nse or 0.0) - (fit.goodness.nse or 0.0) < _MOST_LOSS:
            break
        held = {**each.options.fix, **{name: share * first.values[name] for name in relative}}
        start = {name: value for name, value in each.options.start.items() if name not in held}
        free = tuple(name for name in each.options.free if name not in held)
        lower = set_up(each.observations, replace(each.options, fix=held, start=start, free=free))
        fit = calibrate(lower.weighted(weighting), searching, progress)
    return fit


def share_weights(fits: Iterable[FitResult]) -> bool:
    """Whether these fits have settled on the same reference curve and the same limit to correlation."""
    return (
        len({(np.asarray(w.reference, float).tobytes(), w.most_share) for w in (f._weighting for f in fits)})
        < 2
    )


def require_same_data(observations: Iterable[Observations]) -> None:
    """Raise unless there are two or more data sets, and all are the same."""
    given = list(observations)
    if len(given) < 2:
        raise InputError("A comparison needs two or more results. Give more.")
    first, *others = given
    columns = ("x", "t", "c", "censored", "at_least")
    if not all(
        np.array_equal(getattr(first, name), getattr(other, name)) for other in others for name in columns
    ):
        raise InputError(
            "These results come from different data, so they cannot be ranked. Fit the same samples."
        )


def rank_by_aicc(fits: Mapping[str, FitResult]) -> Comparison:
    """Rank by Akaike's corrected criterion, with Akaike's weights, which allow for correlated residuals."""
    require_same_data(fit.observations for fit in fits.values())
    scores = {}
    for name, fit in fits.items():
        if fit.aicc is None:
            raise InputError(f"The data are too few to give {name} an AICc. Leave it out, or fix parameters.")
        scores[name] = fit.aicc
    names = sorted(scores, key=lambda name: scores[name])
    deltas = np.array([scores[name] - scores[names[0]] for name in names])
    weights = softmax(-deltas / (2 * discount(fits[names[0]])))
    table = tuple(
        Rank.of(name, fits[name], scores[name], float(delta), float(weight), fits[name].converged)
        for name, delta, weight in zip(names, deltas, weights, strict=True)
    )
    warnings = [
        f"{name} did not converge, so it may rank too low." for name in names if not fits[name].converged
    ]
    warnings += residual_warnings([fits[name] for name in names], "AICc")
    return Comparison({name: fits[name] for name in names}, table, "aicc", tuple(warnings))


def discount(best: FitResult) -> float:
    """What correlated residuals divide a lead by. The data count for at least a sample for each parameter."""
    return min(best.inflation, len(best.observations) / best._effective)


def residual_warnings(fits: Sequence[FitResult], criterion: str) -> Iterator[str]:
    """What the noise of the fits, the best first, means for their ranking."""
    if fits[0].goodness.misses:
        part = missed_part(fits[0].goodness)
        yield f"Even the best model misses {part}, so it is only the least bad of these."
    if discount(fits[0]) > 1.5:
        yield (
            f"Even the best model leaves correlated residuals, so a lead in {criterion} counts for "
            f"{discount(fits[0]):.1f} times less than it seems. The weights allow for that."
        )
    if len({fit.options.noise for fit in fits}) > 1:
        yield f"The noise models differ: the {criterion} can be compared, but the sse cannot."
    elif not share_weights(fits):
        yield "Each fit chose its own weights, which can shift the order. Give the data, to fit all alike."
