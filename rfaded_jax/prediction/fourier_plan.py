"""The plan for snapshots of a pulse on the open line, with any terms of the equation.

The places of a snapshot share their wavenumbers, so it is one matrix times the amplitudes of a few modes.
With memory, the modes of a snapshot share one Bromwich line.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int
from scipy.special import erfc

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.layout import Values
from rfaded_jax.model.params import Terms
from rfaded_jax.model.tracing import Numbers, Scalar
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.plume import Classical
from rfaded_jax.prediction.points import Points, capacity, tabulate
from rfaded_jax.solvers.exact.bromwich import fixed_line, loss
from rfaded_jax.solvers.exact.fourier_modes import amplitudes, jumps
from rfaded_jax.solvers.exact.quadrature import gauss

_PANELS, _NODES = {-1: 14, 0: 20, 1: 60}, {-1: 24, 0: 32, 1: 96}  # By level.
_ORDER = 16
_SHARPEST = 24.0  # Wavenumbers end at this over the classical plume's spread; twice as far at level 1.
# Or sooner, once k times a reading's distance from the peak is this many radians: the rest cancels.
_TURNS = 90.0


class FourierPlan(NamedTuple):
    """A row for each snapshot.

    Attributes:
        forward: The model.
        times: The time at which it was taken.
        k: Its wavenumbers. The first is 0, whose mode is the whole mass.
        waves: Takes the real and then the imaginary parts of the modes to its readings.
        s, weights: Its Bromwich line.
        x0: The place of the release that `waves` is made for.
        entry: Where each reading stands among those of all snapshots.
    """

    forward: Forward
    times: Float[Numbers, " rows"]
    k: Float[Numbers, "rows modes"]
    waves: Float[Numbers, "rows parts width"]
    s: Complex[Numbers, "rows nodes"]
    weights: Float[Numbers, "rows nodes"]
    x0: Scalar
    entry: Int[Numbers, " size"]

    @classmethod
    def of(
        cls,
        forward: Forward,
        points: Points,
        plume: Classical,
        terms: Terms,
        level: int,
        size: int,
        most: int,
    ) -> "FourierPlan | None":
        """The plan for `size` readings; or None if one precedes the release, or if it would be too large."""
        members = [np.flatnonzero(points.which == number) for number in range(len(points.times))]
        members += members[-1:] * (-len(members) % 4)
        times, width = points.t[[rows[0] for rows in members]], capacity(max(map(len, members)), 64)
        ages, panels = times - plume.t0, _PANELS[level]
        if ages.min() <= 0 or len(members) * width * 2 * panels * _ORDER > most:
            return None
        k, waves = np.zeros((ages.size, panels * _ORDER + 1)), []
        for row, (rows, age) in enumerate(zip(members, ages, strict=True)):
            x, spread = points.x[rows] - plume.x0, plume.length * np.sqrt(age / plume.age)
            # Memory leaves a cusp at the source, which is as sharp a feature as the peak.
            features = np.abs([x - plume.velocity * age, x][: 1 + bool(terms.memory)])
            near = np.maximum(features.min(axis=0) - float(forward.bin_width or 0.0) / 2, 1e-300)
            last = np.minimum(_SHARPEST / spread, _TURNS / near) * 2 ** max(level, 0)
            k[row, 1:], steps = _wavenumbers(last, features.max(axis=0) + 3 * spread, panels)
            filtered = steps[:, None] * erfc(10 * (k[row, 1:, None] / last - 0.7)) / (2 * np.pi)
            own = _read(forward, k[row, 1:, None], filtered * np.exp(-1j * np.outer(k[row, 1:], x)))
            waves.append(np.pad(np.concatenate([own.real, -own.imag]), ((0, 0), (0, width - x.size))))
        s, weights = fixed_line(ages, _NODES[level], periods=2.0, damping=6.0)
        matrices = jax.device_put((k, np.array(waves), s, weights))
        entry = tabulate(members[: len(points.times)], width, size)
        return cls(forward, times, *matrices, np.asarray(plume.x0), entry)  # type: ignore[call-arg]

    @property
    def size(self) -> int:
        """How many readings it gives: those that were asked for, and then repeats."""
        return len(self.entry)

    def signal(self, values: Values) -> Float[Array, " size"]:
        """As `Forward.signal`."""
        e, p = self.forward.parts(values)
        assert isinstance(e, Experiment)
        terms = Terms.of(p)

        def read(age: Array, k: Any, waves: Numbers, s: Any, weights: Numbers) -> Array:
            theta = jnp.where(k > 0, jumps(p, terms, jnp.where(k > 0, k, 1.0)), 0.0) - 1j * p.velocity * k
            released = 1j * k * (e.x0 - self.x0) - (k * e.width) ** 2 / 2
            if terms.memory:
                unit = 1 / s[0].real
                relaxed = amplitudes(theta, loss(p, terms, s), unit * weights * jnp.exp(s * age), unit)
                modes = relaxed * jnp.exp(released)
            else:
                modes = jnp.exp(released - (theta + p.decay) * age / p.retardation) / p.retardation
            return jnp.where(age > 0, jnp.concatenate([modes.real, modes.imag]) @ waves, 0.0)

        ages = jnp.maximum(self.times - e.t0, 0.0)
        return jax.vmap(read)(ages, self.k, self.waves, self.s, self.weights).ravel()[self.entry]


def _wavenumbers(last: np.ndarray, distance: np.ndarray, panels: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights in k for readings whose phase is k `distance`, each up to its `last` wavenumber."""
    first = min(3 / distance.max(), last.max() / 100)
    probe = np.geomspace(first, last.max(), 128)
    # Panels get equal shares of the phase, and of log k.
    turning = probe * np.max(distance * (probe[:, None] <= 1.01 * last), axis=1) + 12
    share = np.cumsum(turning) - (turning + turning[0]) / 2
    edges = np.interp(np.linspace(0.0, share[-1], panels), share, probe)
    (u, du), lengths = gauss(_ORDER), np.diff(edges)[:, None]
    # k ~ u^3 smooths the branch point at 0.
    return np.append(first * u**3, edges[:-1, None] + lengths * u), np.append(
        3 * first * u**2 * du, lengths * du
    )


def _read(forward: Forward, k: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """From the weights of point values to those of the kind of reading, with those of k = 0 on top."""
    if forward.cumulative:
        return np.vstack([np.full(waves.shape[1], 0.5), -waves / (1j * k)])
    return np.vstack(
        [np.zeros(waves.shape[1]), waves * np.sinc(k * float(forward.bin_width or 0.0) / (2 * np.pi))]
    )
