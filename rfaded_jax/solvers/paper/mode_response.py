"""The response of one sine mode of the delay equation: the inverse transform of

    s^power / (s + theta + k s^gamma exp(-s tau)),    k = k_gamma / R.

The paper expands this in powers of theta, which cancels badly once theta t is large. Expanded in
powers of the delayed term it is a finite sum, with one term for each delay that has passed:

    sum over j < t / tau of the inverse of s^power (-k s^gamma)^j / (s + theta)^(j + 1), at t - j tau.

After many delays that sum is long and can cancel too, but by then few poles matter, and the
transform is inverted whole.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.solvers.paper.contour import DEPTH, MAX_TURNS, invert, octaves

_CHEAP_TURNS = 400.0
_MAX_TERMS = 400
_ROUNDING = 1e-10


@dataclass(frozen=True)
class SineModes:
    """The equations B' + k D^gamma[B(t - tau)] + theta B = f, one for each theta >= 0.

    `growth` is the rate of the fastest growing one, or 0.
    """

    theta: Float[np.ndarray, " n"]
    k: float
    gamma: float
    tau: float
    growth: float

    def impulse(self, t: Float[np.ndarray, " nt"]) -> Float[np.ndarray, "nt n"]:
        """B at t >= 0 after a unit impulse of f, with nothing before it."""
        if self.k == 0:
            return np.exp(-t[:, None] * self.theta)
        return self._response(t, 0.0, 1.0) + (t == 0)[:, None]

    def memory(self, t: Float[np.ndarray, " nt"]) -> Float[np.ndarray, "nt n"]:
        """-B at t after a unit step, at t = 0, in the function that D^gamma acts on."""
        return self._response(t, self.gamma - 1, self.k)

    def age(self, t: Float[np.ndarray, " nt"], delays: int) -> Float[np.ndarray, " nt"]:
        """t - delays tau, or 0 within rounding, which a response's steep start would magnify."""
        return np.where(t - delays * self.tau > 1e-15 * t, t - delays * self.tau, 0.0)

    def edges(self, t_end: float) -> Float[np.ndarray, " ne"]:
        """Panels on [0, t_end] that shrink toward the first multiples of tau, where the responses kink."""
        count = min(math.ceil(t_end / self.tau), 12) if self.k and self.tau else 1
        width = min(self.tau, t_end) if count > 1 else t_end
        graded = [
            j * self.tau + width * np.append(0, 0.5 ** np.arange(1, 36 / (1 + j * (1 - self.gamma))))
            for j in range(count)
        ]
        return np.unique(np.minimum(np.concatenate([*graded, [t_end]]), t_end))

    def _response(self, t: np.ndarray, power: float, factor: float) -> np.ndarray:
        def whole(s: np.ndarray) -> np.ndarray:
            return factor * s**power / (s + self.k * s**self.gamma * np.exp(-s * self.tau) + self.theta)

        values = np.zeros((len(t), len(self.theta)))
        for span, chosen in octaves(t):
            height = self._highest_pole(t[chosen].min())
            if height * span > _CHEAP_TURNS and span < _MAX_TERMS * self.tau:
                summed, rounding = self._sum_over_delays(t[chosen], power, factor)
                if rounding.max() <= _ROUNDING * max(1.0, np.abs(summed).max()):
                    values[chosen] = summed
                    continue
            if height * span > MAX_TURNS:
                raise InputError(
                    f"The analytical solution cannot be summed accurately at t = {span:g}, after "
                    f"{span / self.tau:.0f} delays with so strong a memory. Use earlier times, or `solve`."
                )
            values[chosen] = invert(whole, t[chosen], abscissa=self.growth, height=height)[0]
        return values

    def _highest_pole(self, t: float) -> float:
        """A bound on Im s over the poles that matter from time t on, from Im s <= |s + theta|."""
        reach = DEPTH / t - self.growth
        log_strength = math.log(self.k) + reach * self.tau
        if log_strength > 300 * (1 - self.gamma):
            return math.inf
        reach = max(reach, self.growth)
        height = math.exp(log_strength / (1 - self.gamma)) + reach / (1 - self.gamma)
        for _ in range(50):
            height = math.exp(log_strength) * (height + reach) ** self.gamma
        # The imaginary part of the pole's equation has no solution below this.
        return height if height * self.tau >= self.gamma * math.pi / 2 else 0.0

    def _sum_over_delays(self, t: np.ndarray, power: float, factor: float) -> tuple[np.ndarray, np.ndarray]:
        def term(j: int, s: np.ndarray) -> np.ndarray:
            pole = 1 / (s + self.theta)
            return factor * s**power * pole * (-self.k * s**self.gamma * pole) ** j

        values, rounding = np.zeros((len(t), len(self.theta))), np.zeros(len(t))
        for j in range(math.ceil(t.max() / self.tau)):
            age = self.age(t, j)
            for span, chosen in octaves(age):
                # Cross the axis near the saddle point, and keep clear of the pole of order j + 1.
                saddle, clear = j * (1 - self.gamma) / span, j / span
                part, error = invert(
                    partial(term, j), age[chosen], abscissa=saddle, height=clear, depth=DEPTH + 3 * j
                )
                values[chosen] += part
                rounding[chosen] += error
        return values, rounding
