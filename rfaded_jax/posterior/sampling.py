"""From a fit to a posterior: find the modes, warm up, check the solver, draw, and judge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.model.errors import require_count
from rfaded_jax.model.zones import zones_in_order
from rfaded_jax.posterior.accuracy import measure_shift
from rfaded_jax.posterior.chains import Chains, counting
from rfaded_jax.posterior.marginals import ENOUGH, FEWEST_DRAWS, diagnose, import_arviz, summarise
from rfaded_jax.posterior.modes import Mode, find_modes
from rfaded_jax.posterior.nuts import MOST_MODES, State
from rfaded_jax.posterior.posterior import Basin, Posterior
from rfaded_jax.posterior.priors import Priors
from rfaded_jax.posterior.verdict import judge
from rfaded_jax.prediction.forward import scaled
from rfaded_jax.prediction.resolution import Accuracy, Resolution, refine

_FIRST_LENGTH, _MOST_RUNS = 500, 3
_ROUNDS = (0.15, 0.3, 0.35, 0.2)  # Shares of the warm-up. The maps are fitted anew between them.
_MOST_STATES = 10**6  # Of all chains. Each takes about a kilobyte.
_LEAST_MASS = 1e-3
_CHECKED_DRAWS = 16
_FEW_DIVERGENT = 0.005
_EFFICIENT = 0.1  # Effective draws for each draw.
_CAUTIOUS = 0.96  # The acceptance rate that is aimed at once the posterior has proved awkward.


@dataclass(frozen=True)
class SamplerOptions:
    """How long a sampler runs. `sample` describes each field."""

    chains: int = 4
    draws: int | None = None
    warmup: int = 150
    seed: int = 0

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1, 256)
        require_count("seed", self.seed, 0)
        require_count("warmup", self.warmup, 20, _MOST_STATES // self.chains)
        if self.draws is not None:
            require_count("draws", self.draws, FEWEST_DRAWS, _MOST_STATES // self.chains)


def draw_posterior(
    fit: FitResult, calibration: Calibration, priors: Priors, sampling: SamplerOptions, progress: Progress
) -> Posterior:
    """Sample the posterior of the fit's model, in float64. An interrupt keeps the draws made so far."""
    with jax.enable_x64():
        progress("Finding the modes of the posterior")
        modes = find_modes(calibration, priors, [fit.values, *(rival.values for rival in fit.rivals)])
        masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
        progress("Compiling the sampler")
        sampled, starts = modes[: min(int(np.sum(masses >= _LEAST_MASS)), MOST_MODES)], []
        if priors.moments is not None:
            # Each loose zone doubles the optima, but one map spans them. R-hat shows it if that is not so.
            starts = [mode.centre for mode in sampled[1:]]
            modes, masses, sampled = modes[:1], masses[:1], sampled[:1]
        chains = Chains(calibration, priors, sampled, sampling.chains, sampling.seed, starts)
        shift = _warm_up(chains, priors, sampling, progress)
        import_arviz()  # Now, since an interrupt in the middle of its import would leave it unusable.
        interrupted = False
        try:
            _draw(chains, priors, sampling, progress)
        except KeyboardInterrupt:
            if max(_length(chains.draws), _length(chains.abandoned)) < FEWEST_DRAWS:
                raise
            interrupted = True
        progress("Checking the draws")
        table = _table(max(chains.draws, chains.abandoned, key=_length), priors)
        draws = dict(zip(priors.names, np.moveaxis(table["values"], -1, 0), strict=True))
        posterior = Posterior(
            fit=fit,
            resolution=jax.tree.map(float, chains.calibration.forward.resolution),
            draws={name: draws[name] for name in fit.free},
            stats=_stats(table),
            parameters=summarise(draws, priors, fit.free),
            modes=_basins(modes, masses, table["mode"]),
            warmup=int(sampling.warmup),
            seed=int(sampling.seed),
            shift=shift,
            interrupted=interrupted,
        )
        central, whole = posterior._central, chains.calibration
        fitted = scaled(whole.forward.amplitude, central, whole.solver.signal(central), whole.series)
        posterior = replace(posterior, _fitted=fitted)
        obstacles, remarks = judge(posterior, priors)
        return replace(posterior, converged=not obstacles, warnings=(*obstacles, *remarks))


def _warm_up(chains: Chains, priors: Priors, sampling: SamplerOptions, progress: Progress) -> float:
    """Tune the sampler, and refine the method until it suits the whole posterior. Gives the error left."""
    rounds = np.diff(np.round(np.cumsum([0.0, *_ROUNDS]) * sampling.warmup)).astype(int).tolist()
    each = sampling.chains * len(chains.step_sizes)
    for number, steps in enumerate(rounds):
        if number:
            chains.learn()
        chains.warm_up(
            steps, counting(progress, "Warming up", each * sampling.warmup, each * sum(rounds[:number]))
        )

    def check(resolution: Resolution) -> Accuracy:
        progress(f"Checking the {resolution} against a finer one, across the posterior")
        return measure_shift(chains.calibration, _spread_out(chains.recent, priors))

    def go_on(finer: Resolution) -> None:
        progress(f"Compiling the sampler with a finer {finer}")
        chains.carry_over(chains.calibration.at(finer))
        for steps in rounds[1:3]:
            chains.warm_up(steps, counting(progress, "Warming up again", each * steps))
        chains.learn()
        chains.warm_up(rounds[-1], counting(progress, "Warming up again", each * rounds[-1]))

    return refine(chains.calibration.forward.resolution, check, go_on, lambda e: math.hypot(*e))[1].shift


def _spread_out(recent: Sequence[Sequence[State]], priors: Priors) -> list[dict[str, float]]:
    """Some of each mode's states, by name."""
    picked = [each[i] for each in recent for i in np.linspace(0, len(each) - 1, _CHECKED_DRAWS, dtype=int)]
    return [dict(zip(priors.names, state.values, strict=True)) for state in picked]


def _draw(chains: Chains, priors: Priors, sampling: SamplerOptions, progress: Progress) -> None:
    """The draws that were asked for; or else more and more, until they are enough.

    Where they show that the warm-up missed part of the posterior, they become warm-up themselves.
    """
    length = sampling.draws or _FIRST_LENGTH
    for retries in reversed(range(1 if sampling.draws else _MOST_RUNS)):
        chains.sample(length - len(chains.draws[0]), counting(progress, "Drawing", length * sampling.chains))
        if not retries:
            return
        table = _table(chains.draws, priors)
        r_hat, *sizes = np.array([diagnose(draws) for draws in np.moveaxis(table["values"], -1, 0)]).T
        enough = r_hat.max() < 1.01 and np.min(sizes) > ENOUGH
        diverged = table["diverging"].mean() > _FEW_DIVERGENT
        # Learning once more gains little for the far tails and costs much: the verdict speaks of them.
        passable = chains.abandoned[0] and r_hat.max() < 1.01 and sizes[0].min() > ENOUGH
        if passable or (enough and not diverged):
            return
        if diverged or np.min(sizes) < _EFFICIENT * table["lp"].size:
            chains.start_over()
            chains.warm_up(sampling.warmup // 3, lambda _: progress("Tuning again"), _CAUTIOUS)
        length *= 1 if enough else 2


def _table(records: Sequence[Sequence[State]], priors: Priors) -> dict[str, np.ndarray]:
    """Each field of the states, by chain and draw. After an interrupt the shortest chain sets the length."""
    length = _length(records)
    table = {
        name: np.array([[getattr(state, name) for state in record[:length]] for record in records])
        for name in ("values", "mode", "lp", "acceptance_rate", "n_steps", "diverging", "energy", "step_size")
    }
    draws = dict(zip(priors.names, np.moveaxis(table["values"], -1, 0), strict=True))
    layout, alike = priors.parameters.layout, {one.kind: one.members for one in priors.each if not one.own}
    draws = layout.named(zones_in_order(layout.arrays(priors.parameters.fixed | draws), alike))
    return table | {"values": np.stack([draws[name] for name in priors.names], axis=-1)}


def _length(records: Sequence[Sequence[State]]) -> int:
    return min(map(len, records))


def _stats(table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    kinds = {"diverging": bool, "n_steps": int, "mode": int}
    return {name: column.astype(kinds.get(name, float)) for name, column in table.items() if name != "values"}


def _basins(modes: Sequence[Mode], masses: np.ndarray, visits: np.ndarray) -> tuple[Basin, ...]:
    return tuple(
        Basin(mode.values, float(np.mean(visits == number)), float(mass / masses.sum()))
        for number, (mode, mass) in enumerate(zip(modes, masses, strict=True))
    )
