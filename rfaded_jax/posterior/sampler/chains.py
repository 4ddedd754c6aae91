"""Chains that run side by side on the plan, and their warm-up.

Each chain is a thread with its own random numbers. A compiled call releases Python's lock, so the
threads use all cores without any setting of XLA's, and the draws do not depend on their timing.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial

import jax
import numpy as np

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.model.errors import InputError
from rfaded_jax.posterior.priors import Priors
from rfaded_jax.posterior.sampler.correction import defect, log_likelihoods
from rfaded_jax.posterior.sampler.modes import Mode, Partition
from rfaded_jax.posterior.sampler.nuts import MOST_AT_ONCE, Leg, State, Terrain, Zones, advance
from rfaded_jax.posterior.sampler.triangular_map import learn_map, normal_map
from rfaded_jax.prediction.compiled import bound

ACCEPTANCE = 0.9
_FIRST_STEP = 0.4
_PATIENCE = 0.3  # The seconds of a call, which an interrupt has to wait for.

Record = list[dict[str, np.ndarray]]
"""A chain's draws, call by call: the fields of `State`."""


class Chains:
    """The sampler's changing state: for each mode a map, a step size and a point of each chain.

    Attributes:
        calibration: The model, with the plan and at the resolution in use.
        recent: For each mode, the draws of the last two rounds of warm-up.
        draws: For each chain, those since warm-up.
    """

    def __init__(
        self, calibration: Calibration, priors: Priors, modes: Sequence[Mode], random: Sequence, starts: list
    ) -> None:
        """Each has a generator in `random`. They start around each mode, or at `starts` in the first."""
        self.calibration, self._priors, self._modes, self._random = calibration, priors, list(modes), random
        self._tops = [mode.centre for mode in modes]
        self._maps = [normal_map(mode.centre, mode.covariance) for mode in modes]
        self._points = [[self._scatter(mode, rng) for rng in random] for mode in modes]
        self._points[0][: len(starts)] = starts[: len(random)]
        self._step_sizes = np.full(len(modes), _FIRST_STEP)
        self._stiffness = np.ones((len(modes), modes[0].centre.size))
        self._last: list[Record] = [[] for _ in modes]
        self.recent: list[Record] = [[] for _ in modes]
        self.draws: list[Record] = [[] for _ in random]

    def warm_up(self, steps: int, show: Callable[[int], None], acceptance: float = ACCEPTANCE) -> None:
        """One round in each mode, which tunes the step size. `show` is told how many steps are done."""
        for mode, points in enumerate(self._points):
            records: list[Record] = [[] for _ in points]
            starts, before = [(mode, u) for u in points], mode * steps * len(points)
            self._run(starts, steps, acceptance, records, partial(_add, show, before))
            table = tabulate(records)
            self._points[mode] = list(table["u"][:, -1])
            if not np.ptp(table["u"], axis=1).any() and np.isnan(table["energy"]).all():
                raise InputError(
                    "The model's gradient is not finite at the fit, so no chain can start. "
                    "Check the priors and fixed values, and that a Problem's functions can be differentiated."
                )
            self._step_sizes[mode] = math.exp(np.median(np.log(table["step_size"][:, steps // 2 :])))
            self._stiffness[mode] = np.exp(np.log(table["stiffness"][:, -1]).mean(axis=0))
            skipped = 0 if self._last[mode] else steps // 5
            fresh = [{name: np.concatenate(column[:, skipped:]) for name, column in table.items()}]
            self.recent[mode], self._last[mode] = self._last[mode] + fresh, fresh

    def learn(self) -> None:
        """Fit each mode's map, and the partition, to the recent draws."""
        for mode, record in enumerate(self.recent):
            u = tabulate([record])["u"][0]
            if (mapping := learn_map(u, ~self.calibration.modelled)) is not None:
                self._maps[mode], covariance = mapping, np.atleast_2d(np.cov(u.T))
                self._modes[mode] = self._modes[mode]._replace(centre=u.mean(axis=0), covariance=covariance)
                self._step_sizes[mode] *= math.sqrt(max(1.0, _FIRST_STEP / self._step_sizes[mode]))

    def start_over(self) -> None:
        """Take the draws for warm-up: learn from them, and go on from where they end."""
        table, self.draws = tabulate(self.draws), [[] for _ in self.draws]
        for mode, points in enumerate(self._points):
            inside = table["mode"] == mode
            self._last[mode].append({name: column[inside] for name, column in table.items()})
            self.recent[mode] = self.recent[mode] + self._last[mode][-1:]
            for chain in np.flatnonzero(inside.any(axis=1)):
                points[chain] = table["u"][chain, inside[chain]][-1]
        self.learn()

    def sample(self, draws: int, show: Callable[[int], None]) -> None:
        """Add `draws` to each chain. What was drawn before an interrupt is kept."""
        starts = []
        for chain, record in enumerate(self.draws):
            # The chains begin in different modes, so that R-hat shows it if they cannot leave them.
            mode = chain % len(self._modes)
            last = (record[-1]["mode"][-1], record[-1]["u"][-1]) if record else None
            starts.append(last or (mode, self._points[mode][chain]))
        self._run(starts, draws, 0.0, self.draws, show)

    def _scatter(self, mode: Mode, rng: np.random.Generator) -> np.ndarray:
        """A start that is more spread out than the posterior, as R-hat needs, but not far off a ridge."""
        step = 1.5 * rng.multivariate_normal(0 * mode.centre, mode.covariance, check_valid="ignore")
        points = mode.centre + np.append(0.6 ** np.arange(8), 0.0)[:, None] * step
        values = [self._priors.vector(self._priors.values(u)) for u in points]
        heights = log_likelihoods(self.calibration, values)
        return points[np.argmax(heights > heights[-1] - 3 * step.size - 5)]

    def _run(
        self, starts: list, steps: int, acceptance: float, records: list[Record], show: Callable[[int], None]
    ) -> None:
        """Append `steps` draws to each record, all chains at once."""
        calibration, stop = self.calibration, threading.Event()
        maps = jax.tree.map(lambda *each: np.stack(each), *self._maps)
        defects = np.array([defect(calibration, u) for u in self._tops])
        seen = tabulate(self.recent[:1])["u"][0] if self.recent[0] else None
        zones = None if self._priors.zones is None else Zones.of(self._priors.zones, seen)
        terrain = Terrain(Partition.of(self._modes), maps, defects, zones)
        program = bound(advance, calibration.objective, terrain)

        def call(state: State, seed: int, first: int, last: int) -> State:
            leg = Leg(
                np.uint32(seed),
                np.int64(first),
                np.int64(last),
                np.float64(acceptance),
                self._step_sizes,
                self._stiffness,
            )
            return State(*(np.asarray(rows)[: last - first] for rows in program(state, leg)))

        def follow(state: State, seed: int, record: Record) -> None:
            done, count = 0, 1
            # The precision is a setting of each thread.
            with jax.enable_x64():
                while done < steps and not stop.is_set():
                    begun, rows = time.perf_counter(), call(state, seed, done, min(done + count, steps))
                    record.append(rows._asdict())
                    state, done = State(*(each[-1] for each in rows)), done + count
                    count = min(math.ceil(count * _PATIENCE / (time.perf_counter() - begun)), MOST_AT_ONCE)

        states = [
            State(*map(np.asarray, State(k, u, self._step_sizes[k], self._stiffness[k], u)))
            for k, u in starts
        ]
        seeds = [rng.integers(2**32) for rng in self._random]
        call(states[0], 0, 0, 0)  # Or else each thread would compile it.
        with ThreadPoolExecutor(len(states), thread_name_prefix="rfaded chain") as pool:
            try:
                running = {pool.submit(follow, *each) for each in zip(states, seeds, records, strict=True)}
                while running:
                    done, running = wait(running, timeout=0.2, return_when=FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    show(sum(length([record]) for record in records))
            finally:
                stop.set()


def _add(show: Callable[[int], None], before: int, done: int) -> None:
    show(before + done)


def length(records: Sequence[Record]) -> int:
    """The draws that every chain has made."""
    return min(sum(len(rows["u"]) for rows in record) for record in records)


def tabulate(records: Sequence[Record]) -> dict[str, np.ndarray]:
    """Each field by chain and draw. After an interrupt the shortest chain sets the length."""
    count = length(records)
    return {
        name: np.array([np.concatenate([rows[name] for rows in record])[:count] for record in records])
        for name in records[0][0]
    }
