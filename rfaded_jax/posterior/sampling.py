"""From a fit to a posterior: find the modes, warm up, check the solver, draw, and judge."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.model.errors import require_count
from rfaded_jax.model.zones import zones_in_order
from rfaded_jax.posterior.marginals import ENOUGH, FEWEST_DRAWS, diagnose, import_arviz, summarise
from rfaded_jax.posterior.posterior import Basin, Posterior
from rfaded_jax.posterior.priors import Priors
from rfaded_jax.posterior.sampler.chains import Chains, Record, length, tabulate
from rfaded_jax.posterior.sampler.correction import TRUSTED, lack, measure_shift, resampled, weigh, worth
from rfaded_jax.posterior.sampler.modes import Partition, find_modes
from rfaded_jax.posterior.verdict import MOST_DIVERGENT, judge
from rfaded_jax.prediction.plan import COARSEST, FINEST
from rfaded_jax.prediction.resolution import Accuracy, Resolution, refine

_FIRST_LENGTH, _MOST_RUNS = 500, 3
_ROUNDS = (0.15, 0.3, 0.35, 0.2)  # Shares of the warm-up. The maps are fitted anew between them.
_MOST_STATES = 10**6  # Of all chains. Each takes about a kilobyte.
_LEAST_MASS, _MOST_MODES = 1e-3, 4
_CHECKED_DRAWS = 16
_MOST_LACK = 3.0  # In log-likelihood.
_CAUTIOUS = (0.96, 0.99)  # The acceptance rates to aim at, each time that the posterior proves awkward.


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
        likely = modes[: min(int(np.sum(masses >= _LEAST_MASS)), _MOST_MODES)]
        # Each loose zone doubles the modes, but its own jumps pass between them, on one map.
        mapped = likely if priors.zones is None else likely[:1]
        starts = [mode.centre for mode in likely[len(mapped) :]]
        random, runs = np.random.default_rng(sampling.seed).spawn(sampling.chains), list[_Run]()
        import_arviz()  # Now, since an interrupt in the middle of its import would leave it unusable.
        try:
            for planned in _plans(replace(calibration, priors=priors), modes[0].centre):
                progress("Compiling the sampler")
                if _run(Chains(planned, priors, mapped, random, starts), priors, sampling, progress, runs):
                    break
            run, interrupted = runs[-1], False
        except KeyboardInterrupt:
            if not (runs := [run for run in runs if length(run.draws) >= FEWEST_DRAWS]):
                raise
            run, interrupted = max(runs, key=lambda run: length(run.draws)), True
        progress("Checking the draws")
        table = _table(run, priors)
        if len(mapped) < len(likely):
            table["mode"] = np.argmax(Partition.of(likely).log_shares(table["u"]), axis=-1)
        draws = dict(zip(priors.names, np.moveaxis(table["values"], -1, 0), strict=True))
        posterior = Posterior(
            fit=fit,
            resolution=jax.tree.map(float, run.calibration.forward.resolution),
            draws={name: draws[name] for name in fit.free},
            stats=_stats(table),
            parameters=summarise(draws, priors, fit.free),
            modes=tuple(
                Basin(mode.values, float(np.mean(table["mode"] == k)), float(masses[k] / masses.sum()))
                for k, mode in enumerate(modes)
            ),
            warmup=int(sampling.warmup),
            seed=int(sampling.seed),
            shift=run.shift,
            interrupted=interrupted,
        )
        posterior = replace(posterior, _fitted=run.calibration.readings(posterior._central))
        obstacles, remarks = judge(posterior, priors)
        return replace(posterior, converged=not obstacles, warnings=(*obstacles, *remarks))


@dataclass(frozen=True)
class _Run:
    """Draws after a warm-up, with the model that they are of and its error."""

    draws: list[Record]
    calibration: Calibration
    shift: float
    log_weights: list[np.ndarray] = field(default_factory=list)

    def table(self) -> dict[str, np.ndarray]:
        """Each field by chain and draw, with the weights. No draw is weighed twice."""
        table, done = tabulate(self.draws), sum(part.shape[1] for part in self.log_weights)
        if done < length(self.draws):
            self.log_weights.append(weigh(self.calibration, {k: v[:, done:] for k, v in table.items()}))
        return table | {"log_weight": np.hstack(self.log_weights)}


def _plans(calibration: Calibration, top: np.ndarray) -> Iterator[Calibration]:
    """Ever finer ones, and at last the solver itself. The coarsest must prove itself at the `top`."""
    if abs(lack(coarsest := calibration.planned(COARSEST), top)) < _MOST_LACK:
        yield coarsest
    yield from map(calibration.planned, range(0, FINEST))
    yield calibration.unplanned(calibration.priors)


def _run(
    chains: Chains, priors: Priors, sampling: SamplerOptions, progress: Progress, runs: list[_Run]
) -> bool:
    """Warm up and draw, adding to `runs`. False as soon as the plan proves too poor.

    The draws are those that were asked for; or else more and more, until they are enough. Where they show
    that the warm-up missed part of the posterior, they become warm-up themselves.
    """
    rounds = np.diff(np.round(np.cumsum([0.0, *_ROUNDS]) * sampling.warmup)).astype(int).tolist()
    each, last = sampling.chains * len(chains.recent), chains.calibration.is_own_plan
    for number, steps in enumerate(rounds):
        if number:
            chains.learn()
        show = _counting(progress, "Warming up", each * sampling.warmup, each * sum(rounds[:number]))
        chains.warm_up(steps, show)
        if number == 1 and not last and min(_worth(chains, record) for record in chains.recent) < TRUSTED:
            return False
    shift, count = _refine(chains, progress), sampling.draws or _FIRST_LENGTH
    retuned = 0
    for retries in reversed(range(1 if sampling.draws else _MOST_RUNS)):
        if not runs or runs[-1].draws is not chains.draws:
            runs.append(_Run(chains.draws, chains.calibration, shift))
        chains.sample(count - length(chains.draws), _counting(progress, "Drawing", count * sampling.chains))
        progress("Weighing the draws with the full solver")
        table = _table(runs[-1], priors)
        if not last and worth(table["log_weight"]) < TRUSTED:
            return False
        if not retries:
            break
        r_hat, *sizes = np.array([diagnose(draws) for draws in np.moveaxis(table["values"], -1, 0)]).T
        settled, diverging = r_hat.max() < 1.01 and sizes[0].min() > ENOUGH, table["diverging"].mean()
        enough, diverged = settled and sizes[1].min() > ENOUGH, diverging > MOST_DIVERGENT / 2
        # A low effective size in the tails alone is not worth a second retuning. The verdict warns of it.
        if (enough and not diverged) or (retuned and settled and diverging <= MOST_DIVERGENT):
            break
        if diverged or np.min(sizes) < ENOUGH / 2:
            chains.start_over()
            chains.warm_up(sampling.warmup // 3, lambda _: progress("Tuning again"), _CAUTIOUS[retuned])
            retuned += 1
        count *= 1 if enough else 2
    return True


def _worth(chains: Chains, record: Record) -> float:
    return worth(weigh(chains.calibration, tabulate([record])))


def _refine(chains: Chains, progress: Progress) -> float:
    """Refine the full solver until it suits the whole posterior, and give the error that is left."""
    recent = [tabulate([record])["values"][0] for record in chains.recent]
    rows = np.vstack([each[np.linspace(0, len(each) - 1, _CHECKED_DRAWS, dtype=int)] for each in recent])

    def check(resolution: Resolution) -> Accuracy:
        progress(f"Checking the {resolution} against a finer one, across the posterior")
        return measure_shift(chains.calibration, rows)

    def go_on(finer: Resolution) -> None:
        chains.calibration = chains.calibration.at(finer)

    return refine(chains.calibration.forward.resolution, check, go_on, lambda e: math.hypot(*e))[1].shift


def _counting(progress: Progress, what: str, total: int, before: int = 0) -> Callable[[int], None]:
    """Report a count as "what: 120 of 800"."""
    return lambda done: progress(f"{what}: {before + done:,} of {total:,}")


def _table(run: _Run, priors: Priors) -> dict[str, np.ndarray]:
    """Each field by chain and draw. The points are the full model's; the rest is the sampler's record."""
    table = run.table()
    table["lp"] = table.pop("log_prior") + table.pop("log_likelihood") + table["log_weight"]
    chosen = np.arange(len(run.draws))[:, None], resampled(table["log_weight"])
    table |= {name: table[name][chosen] for name in ("mode", "u", "values", "lp")}
    draws = dict(zip(priors.names, np.moveaxis(table["values"], -1, 0), strict=True))
    layout, alike = priors.parameters.layout, {one.kind: one.members for one in priors.each if not one.own}
    draws = layout.named(zones_in_order(layout.arrays(priors.parameters.fixed | draws), alike))
    return table | {"values": np.stack([draws[name] for name in priors.names], axis=-1)}


def _stats(table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    kinds = {"diverging": bool, "n_steps": int, "mode": int}
    return {name: column.astype(kinds.get(name, float)) for name, column in table.items() if column.ndim == 2}
