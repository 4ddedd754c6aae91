"""A forward run from named values, by default at places and times that show the plume."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import RELEASE, SOURCE_PARAMETERS, Experiment
from rfaded_jax.model.layout import parse
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS, disabled_by
from rfaded_jax.model.params import OPTIONAL, TRANSPORT, Params, Terms, params_of, values_of
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.zones import check_total, stored
from rfaded_jax.prediction.methods import choose_method
from rfaded_jax.prediction.plume import holdup, peak
from rfaded_jax.prediction.points import finite_numbers
from rfaded_jax.prediction.predict import predict
from rfaded_jax.solvers.paper.growth import growth_warnings

MOST_POINTS = 2_000_000

_POINTS = 501


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The data of a forward run. The public class of this name in `api` describes them."""

    options: Options
    values: dict[str, float]
    method: str
    x: Float[np.ndarray, " nx"]
    t: Float[np.ndarray, " nt"]
    c: Float[np.ndarray, "nt nx"]
    warnings: tuple[str, ...]


def run_forward(x: np.ndarray, t: np.ndarray, model: str | None, options: Options) -> Simulation:
    """Run `predict` in float64 at every pair of `x` and `t`, either of which may be empty."""
    x, t = finite_numbers("x", x), finite_numbers("t", t)
    named = {name: parse(name) for name in options.fix}
    for name, (kind, _, reach) in named.items():
        require_choice(
            "parameter",
            kind if options.reaches and reach else name,
            (*TRANSPORT, *OPTIONAL, "total_retardation", *RELEASE),
        )
    check_total(options.fix)
    kinds = {kind for kind, _, _ in named.values()}
    if "k_beta" not in kinds and ("beta" in options.fix or not options.fix.get("k_alpha")):
        options = replace(options, fix={"k_beta": 1.0, **options.fix})
    o = options
    transport = {name: value for name, value in o.fix.items() if name not in RELEASE}
    own = {(kind, reach): o.fix[name] for name, (kind, _, reach) in named.items() if reach}
    shared = {name: value for name, value in transport.items() if not parse(name)[2]}
    count = max(1, len(o.reaches or ()), *(reach for _, reach in own))
    each = [params_of(shared | {k: v for (k, r), v in own.items() if r == j + 1}) for j in range(count)]
    # The slowest reach sets the places and times that are shown.
    params = min(each, key=lambda one: one.velocity / (one.retardation + stored(values_of(one))))
    release: dict[str, Any] = {name: value for name, value in o.fix.items() if name in RELEASE}
    experiment = replace(o.experiment, **release)
    if any(one.k_beta == one.k_alpha == 0 for one in each):
        raise InputError("With k_beta and k_alpha both at 0 nothing spreads. Give one of them a value.")
    method = choose_method(experiment, Terms.of(params), o.method, o.grid, o.bin_width, o.cumulative)
    times = np.unique(t) if len(t) else _times(experiment, params, x, o)
    places = np.unique(x) if len(x) else _places(experiment, params, times.max())
    if places.size * times.size > MOST_POINTS:
        raise InputError(
            f"{places.size} places at {times.size} times are more than {MOST_POINTS:,} values. Ask for fewer."
        )
    with jax.enable_x64(), warnings.catch_warnings(record=True) as caught:
        reading = {
            name: getattr(o, name)
            for name in ("bin_width", "cumulative", "method", "grid", "reaches", "discharge")
        }
        c = np.asarray(predict(experiment, each if o.reaches else params, places, times[:, None], **reading))
        growth = [text for one in each for text in growth_warnings(experiment, one, float(times.max()))][:1]
    if not np.isfinite(c).all():
        raise InputError(
            "The solution is not finite on this grid. Leave the grid out, or ask for earlier times."
        )
    values = values_of(params) | transport
    values = {n: v for n, v in values.items() if n in transport or not o.reaches} | {
        name: getattr(experiment, name) for name in SOURCE_PARAMETERS[o.source]
    }
    doubts = (
        *_oversights(o, params, model, kinds | set(o.fix)),
        *growth,
        *(str(warning.message) for warning in caught),
    )
    return Simulation(o, values, method, places, times, c, doubts)


def _oversights(options: Options, params: Params, model: str | None, given: set[str]) -> Iterator[str]:
    values = {name: parameter.default for name, parameter in PARAMETERS.items()} | values_of(params)
    for name, value in options.fix.items():
        if value and not options.reaches and (needed := disabled_by(PARAMETERS[name], values)):
            yield f"{name} has no effect while {needed} = {values[needed]:g}."
    if model is not None:
        require_choice("model", model, MODELS)
        if unset := [f"{name} = {values[name]:g}" for name in MODELS[model] if name not in given]:
            yield f"The model {model} keeps these defaults, which were not set: {', '.join(unset)}."


def _travel(experiment: Experiment, params: Params, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Roughly how far the peak has drifted and spread."""
    spread, velocity = peak(vars(params), age)
    # The alpha term has a narrow core and very long tails, of which the core matters for a picture.
    with np.errstate(over="ignore"):
        jumps = np.minimum((params.k_alpha * age / holdup(vars(params), age)) ** (1 / params.alpha), 1e100)
    return velocity * age, spread + experiment.width + jumps


def _times(experiment: Experiment, params: Params, x: np.ndarray, options: Options) -> np.ndarray:
    """Three snapshots; or, for stations, times until the plume has passed the farthest."""
    feeding = experiment.duration if experiment.inflow is None else np.ptp(experiment.inflow[0])
    end = max(10 * params.tau, 2 * feeding) or 10.0
    if distance := np.abs(x - experiment.x0).max(initial=0.0):
        ages = np.geomspace(1e-15, 1e20, 3500)
        drift, spread = _travel(experiment, params, ages)
        arrives, passed = (
            ages[np.count_nonzero((np.abs(drift) + reach * spread < distance)[:-1])] for reach in (1, -6)
        )
        end = feeding + (4 * arrives if memory_of(vars(params)) else min(passed, 4 * arrives))
    if options.grid is not None:
        end = options.grid.t_end
    if 0 < x.size <= 20:
        return experiment.onset + _rounded(0.0, end, widen=options.grid is None)[1:]
    return experiment.onset + end * np.array([0.2, 0.5, 1.0])


def _places(experiment: Experiment, params: Params, latest: float) -> np.ndarray:
    if not isinstance(experiment.domain, str):
        return np.linspace(*experiment.domain, _POINTS)
    if latest <= experiment.onset:
        raise InputError(f"Nothing is released until t = {experiment.onset:g}. Ask for a later time.")
    age = latest - experiment.onset
    drift, spread = _travel(experiment, params, np.array(age))
    if not all(term.in_paper for term in memory_of(vars(params))):
        # Tracer that was seldom held runs ahead of the peak. Chernoff's bound says how far.
        times = age * np.geomspace(1e-6, 1.0, 61)
        ahead = np.min((age + 10 * times) / holdup(vars(params), times)) * holdup(vars(params), age) / age
        drift = drift * max(ahead, 1.0)
    low = 0.0 if experiment.domain == "column" else min(drift - 6 * spread, -3 * spread)
    return experiment.x0 + _rounded(float(low), float(max(drift + 6 * spread, 3 * spread)), widen=True)


def _rounded(low: float, high: float, *, widen: bool) -> np.ndarray:
    """About `_POINTS` even steps from `low` to `high`, which `widen` moves out to round numbers."""
    if not widen:
        return np.linspace(low, high, _POINTS)
    rough = (high - low) / _POINTS
    decade = int(np.floor(np.log10(rough)))
    digit = min((1, 2, 5, 10), key=lambda digit: abs(np.log(digit * 10.0**decade / rough)))
    first, last = (end / (digit * 10.0**decade) for end in (low, high))
    return np.array(
        [float(f"{i * digit}e{decade}") for i in range(int(np.floor(first)), int(np.ceil(last)) + 1)]
    )
