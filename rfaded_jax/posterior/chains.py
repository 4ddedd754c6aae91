"""Chains that run side by side, and their warm-up.

Each chain is a thread with its own random numbers. A compiled step releases Python's lock, so the
threads use all cores without any setting of XLA's, and the draws do not depend on their timing.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from itertools import count, islice

import jax
import numpy as np

from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.model.errors import InputError
from rfaded_jax.posterior.modes import Mode
from rfaded_jax.posterior.nuts import Kernel, Partition, State
from rfaded_jax.posterior.priors import Priors
from rfaded_jax.posterior.triangular_map import learn_map, normal_map, to_standard

ACCEPTANCE = 0.9
_FIRST_STEP = 0.4


class Chains:
    """The sampler's changing state: for each mode a map, a step size and a point of each chain.

    Attributes:
        calibration: The model, at the resolution in use.
        recent: For each mode, the states of the last two rounds of warm-up.
        step_sizes: For each mode, the length of a leapfrog step.
        draws: For each chain, its states since warm-up.
        abandoned: Those from before the last `start_over`, for an interrupt to fall back on.
    """

    def __init__(
        self,
        calibration: Calibration,
        priors: Priors,
        modes: Sequence[Mode],
        chains: int,
        seed: int,
        starts: Sequence[np.ndarray] = (),
    ) -> None:
        """The chains start around each mode, but for as many as there are other `starts` in the first."""
        self.calibration, self._priors, self._modes = calibration, priors, list(modes)
        self._random = np.random.default_rng(seed).spawn(chains)
        self._maps = [normal_map(mode.centre, mode.covariance) for mode in modes]
        self._kernels = self._build()
        self._states = [
            [_scatter(kernel, len(priors.names), rng) for rng in self._random] for kernel in self._kernels
        ]
        for chain, u in enumerate(starts[:chains]):
            if (state := self._kernels[0].at(to_standard(self._maps[0], u))).potential < math.inf:
                self._states[0][chain] = state
        self._last: list[list[State]] = [[] for _ in modes]
        self.recent: list[list[State]] = [[] for _ in modes]
        self.step_sizes = [_FIRST_STEP] * len(modes)
        self.draws: list[list[State]] = [[] for _ in range(chains)]
        self.abandoned = [list[State]() for _ in range(chains)]

    def warm_up(self, steps: int, show: Callable[[int], None], acceptance: float = ACCEPTANCE) -> None:
        """One round in each mode, which tunes the step size. `show` is told how many steps are done."""
        for mode, kernel in enumerate(self._kernels):
            walks = [
                _tuning(kernel, state, self.step_sizes[mode], acceptance, rng)
                for state, rng in zip(self._states[mode], self._random, strict=True)
            ]
            records: list[list] = [[] for _ in walks]
            _run(walks, steps, records, show, before=mode * steps * len(walks))
            self._states[mode] = [record[-1][0] for record in records]
            late = [size for record in records for _, size in record[steps // 2 :]]
            self.step_sizes[mode] = math.exp(np.median(np.log(late)))
            skipped = 0 if self._last[mode] else steps // 5
            fresh = [state for record in records for state, _ in record[skipped:]]
            self.recent[mode], self._last[mode] = self._last[mode] + fresh, fresh

    def learn(self) -> None:
        """Fit each mode's map, and the partition, to the recent states."""
        leading = ~self.calibration.modelled
        # Moment coordinates are straight already, and the jumps of their zones need a linear map.
        for mode, states in enumerate(self.recent if self._priors.moments is None else ()):
            u = np.array([state.u for state in states])
            if (mapping := learn_map(u, leading)) is not None:
                self._maps[mode] = mapping
                covariance = np.atleast_2d(np.cov(u.T))
                self._modes[mode] = self._modes[mode]._replace(centre=u.mean(axis=0), covariance=covariance)
                self.step_sizes[mode] *= math.sqrt(max(1.0, _FIRST_STEP / self.step_sizes[mode]))
        self.carry_over(self.calibration)

    def start_over(self) -> None:
        """Take the draws for warm-up: learn from them, and go on from where they end."""
        self.abandoned, self.draws = self.draws, [[] for _ in self.draws]
        for chain, record in enumerate(self.abandoned):
            for state in record:
                self._last[state.mode].append(state)
                self._states[state.mode][chain] = state
        self.recent = [earlier + last for earlier, last in zip(self.recent, self._last, strict=True)]
        self.learn()

    def carry_over(self, calibration: Calibration) -> None:
        """Go on from the same points, under the present maps and with this model."""
        self.calibration = calibration
        self._kernels = self._build()
        for kernel, mapping, states in zip(self._kernels, self._maps, self._states, strict=True):
            for chain, (state, rng) in enumerate(zip(states, self._random, strict=True)):
                moved = kernel.at(to_standard(mapping, state.u))
                states[chain] = moved if moved.potential < math.inf else _scatter(kernel, state.w.size, rng)

    def sample(self, draws: int, show: Callable[[int], None]) -> None:
        """Add `draws` to each chain. What was drawn before an interrupt is kept."""
        walks = []
        for chain, (record, rng) in enumerate(zip(self.draws, self._random, strict=True)):
            # The chains begin in different modes, so that R-hat shows it if they cannot leave them.
            state = record[-1] if record else self._states[chain % len(self._modes)][chain]
            walks.append(_sampling(self._kernels, self.step_sizes, state, rng))
        _run(walks, draws, self.draws, show)

    def _build(self) -> list[Kernel]:
        partition, objective = Partition.of(self._modes), self.calibration.unplanned(self._priors).objective
        return [
            Kernel(objective, partition, mapping, mode, self._priors.zones)
            for mode, mapping in enumerate(self._maps)
        ]


def counting(progress: Progress, what: str, total: int, before: int = 0) -> Callable[[int], None]:
    """Report a count as "what: 120 of 800"."""
    return lambda done: progress(f"{what}: {before + done:,} of {total:,}")


def _scatter(kernel: Kernel, size: int, rng: np.random.Generator) -> State:
    """A start that is more spread out than the posterior, as R-hat needs, but not far off a curved ridge."""
    centre, w = kernel.at(np.zeros(size)), 1.5 * rng.standard_normal(size)
    if centre.potential == math.inf:
        raise InputError(
            "The model or its gradient is not finite at the fit, so no chain can start. "
            "Check the priors and fixed values, and that a Problem's functions can be differentiated."
        )
    for shrink in 0.6 ** np.arange(12):
        if (state := kernel.at(shrink * w)).potential < centre.potential + 3 * size + 5:
            return state
    return centre


def _tuning(
    kernel: Kernel, state: State, step_size: float, acceptance: float, rng: np.random.Generator
) -> Iterator[tuple[State, float]]:
    """States, and step sizes that close in on `acceptance` by Robbins and Monro's rule."""
    for number in count(5):
        state = kernel.step(state, step_size, int(rng.integers(2**32)))
        step_size *= math.exp(2 * (state.acceptance_rate - acceptance) / number**0.6)
        yield state, step_size


def _sampling(
    kernels: Sequence[Kernel], step_sizes: Sequence[float], state: State, rng: np.random.Generator
) -> Iterator[State]:
    while True:
        if len(kernels) > 1:
            other = kernels[(state.mode + int(rng.integers(1, len(kernels)))) % len(kernels)].at(state.w)
            if rng.exponential() > other.potential - state.potential:
                state = other
        state = kernels[state.mode].step(state, step_sizes[state.mode], int(rng.integers(2**32)))
        yield state


def _run(
    walks: Sequence[Iterator], steps: int, records: list[list], show: Callable[[int], None], before: int = 0
) -> None:
    """Append `steps` items of each walk to its record, all walks at once."""
    stop = threading.Event()

    def follow(walk: Iterator, record: list) -> None:
        # The precision is a setting of each thread.
        with jax.enable_x64():
            for item in islice(walk, steps):
                record.append(item)
                if stop.is_set():
                    return

    with ThreadPoolExecutor(len(walks), thread_name_prefix="rfaded chain") as pool:
        try:
            running = {pool.submit(follow, *pair) for pair in zip(walks, records, strict=True)}
            while running:
                done, running = wait(running, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                show(before + sum(map(len, records)))
        finally:
            stop.set()
