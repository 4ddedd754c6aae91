"""The noise models: how a reading c scatters about the model's value m."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rfaded_jax.model.errors import require_choice
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Numbers, Scalar, namespace

LOG_FLOOR = 1e-12
"""Under log noise, a model value below this share of the datum is bent so that it stays positive."""

QUIETEST = 1e-9
"""The least noise that is fitted, as a share of the signal: the solvers' own rounding lies below it."""

NOISES: dict[str, "Noise"] = {}
"""Every noise model, by the name that `noise=` takes. A subclass of `Noise` joins by itself."""


class Noise:
    """A noise model. Unless it says otherwise, its residual is (m - c) c^power, and of one size throughout.

    Attributes:
        parameters: Its levels, which are rows of `PARAMETERS`.
        power: The residual changes with the concentration as c^power. Below 0, it needs c > 0.
        weights: What a report calls the weights, if they follow a curve m.
    """

    parameters: ClassVar[tuple[str, ...]]
    power: ClassVar[float] = 0.0
    weights: ClassVar[str] = "1 / variance(m)"

    def __init_subclass__(cls, name: str) -> None:
        NOISES[name] = cls()

    @property
    def follows_a_curve(self) -> bool:
        """Whether `scale` depends on m. If not, this is least squares, with its customary standard errors."""
        return type(self).scale is not Noise.scale

    def stretch(self, c: Numbers) -> Numbers:
        """How fast the residual changes with the concentration, at the datum."""
        return c**self.power

    def residuals(self, m: Numbers, c: Numbers) -> Numbers:
        """What the squares are summed of."""
        return (m - c) * self.stretch(c)

    def scale(self, values: Mapping[str, Scalar], m: Numbers) -> Scalar:
        """The standard deviation of each residual. A fit gives its reference curve for m."""
        return values[self.parameters[0]]

    def draw(self, m: Numbers, error: Numbers) -> Any:
        """The readings whose residuals are minus `error`."""
        return m + error

    def amplitude(self, signal: Array, c: Numbers, weights: Array, total: Callable[[Array], Array]) -> Array:
        """The factor that takes `signal` closest to the readings c. `total` sums over each series.

        A curve that misses them keeps a share of their size, so that a descent still feels it.
        """
        size = total(weights * signal**2) + 1e-300
        return jnp.maximum(total(weights * signal * c) / size, 0.3 * jnp.sqrt(total(weights * c**2) / size))

    def limits(self, c: np.ndarray) -> tuple[dict, dict]:
        """The limits and the knees of `Coordinates` for its levels, given dimensionless readings."""
        levels = [name for name in self.parameters if PARAMETERS[name].transform == "variance"]
        return dict.fromkeys(levels, (QUIETEST, 1e3)), dict.fromkeys(levels, QUIETEST)


class MixedNoise(Noise, name="mixed"):
    """The variance a^2 + (b m)^2."""

    parameters, weights = ("noise_absolute", "noise_relative"), "1 / (a^2 + (b m)^2)"

    def scale(self, values: Mapping[str, Scalar], m: Numbers) -> Scalar:
        return (values["noise_absolute"] ** 2 + (values["noise_relative"] * m) ** 2) ** 0.5

    def limits(self, c: np.ndarray) -> tuple[dict, dict]:
        # A reading of exactly zero is known no better than the step that the readings are rounded to.
        rounding = np.diff(np.unique(c)).min(initial=1.0) / math.sqrt(12) if (c == 0).any() else 0.0
        limits = {"noise_absolute": (max(QUIETEST, rounding), 1e3), "noise_relative": (0.0, 1e3)}
        return limits, {"noise_absolute": float(np.clip(0.01 * np.abs(c[c != 0]).min(), QUIETEST, 1e-3))}


class GaussianNoise(Noise, name="gaussian"):
    """Ordinary least squares."""

    parameters = ("noise_absolute",)


class SqrtNoise(Noise, name="sqrt"):
    """FracFit's weights: the variance grows as the reading does."""

    parameters, power = ("noise_sqrt",), -0.5

    def draw(self, m: Numbers, error: Numbers) -> Any:
        return (error / 2 + (error**2 / 4 + m * (m > 0)) ** 0.5) ** 2


class LogNoise(Noise, name="log"):
    """Least squares on the logarithms."""

    parameters, power = ("noise_relative",), -1.0

    def residuals(self, m: Numbers, c: Numbers) -> Array:
        return jnp.arcsinh(m / (2 * LOG_FLOOR * c)) + math.log(LOG_FLOOR)

    def draw(self, m: Numbers, error: Numbers) -> Any:
        return m * namespace(error).exp(error.clip(max=math.log(1e100)))

    def amplitude(self, signal: Array, c: Numbers, weights: Array, total: Callable[[Array], Array]) -> Array:
        seen = (weights > 0) & (c > 0) & (signal > 1e-8 * signal.max())
        return jnp.exp(total(jnp.log(jnp.where(seen, c / signal, 1.0))) / (total(1.0 * seen) + 1e-300))


def noise_of(options: Options) -> Noise:
    """The noise model that `options` name."""
    require_choice("noise", options.noise, NOISES)
    return NOISES[options.noise]
