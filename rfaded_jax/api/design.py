"""What fits and posteriors say about the next samples."""

from typing import TYPE_CHECKING, Any, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from rfaded_jax.fitting.design import choose, noise_at, target_of
from rfaded_jax.forecasting.ensemble import DRAWS
from rfaded_jax.model.errors import InputError, require_count
from rfaded_jax.prediction.points import Points

if TYPE_CHECKING:
    import pandas as pd


class Designing:
    """Methods that a `FitResult` and a `Posterior` share."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def sensitivity(
        self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None
    ) -> dict[str, np.ndarray]:
        """By the name of each free parameter, the derivatives of the readings at places `x` and times `t`.

        They are taken at the fit, or at a posterior's most probable draw. Those of the noise are zero.
        `series` is as for `predict`.
        """
        ensemble = self._ensemble()
        with jax.enable_x64():
            gauges = ensemble.gauges(x, t, series)
            readings, by_kind = gauges.linearise(ensemble.central)
        slopes = self._layout.named(by_kind)
        return {name: np.reshape(slopes.get(name, 0 * readings), gauges.shape) for name in self.free}

    def design(
        self,
        x: ArrayLike,
        t: ArrayLike,
        n: int,
        target: str | None = None,
        *,
        series: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """Of the candidate places `x` and times `t`, which broadcast, the `n` pairs to sample next.

        The model is taken to be right, and the new samples to be as noisy as the old ones.

        Args:
            x: The candidates' places.
            t: Their times. A pair that is listed twice may be sampled twice.
            n: How many to choose.
            target: The parameter or derived quantity to narrow. By default all parameters together.
            series: As for `predict`.

        Returns:
            The columns `x`, `t`, and the target's `stderr` to expect after each sample and those above it.
            Without a target, that is the factor by which the parameters' errors shrink on average.
        """
        import pandas as pd

        points, fit = Points.of(x, t)[0], cast("Any", getattr(self, "fit", self))
        require_count("n", n, 1, len(points.x))
        if not (names := self._layout.modelled(self.free)):
            raise InputError(
                "Only the noise is free, so no sample tells more than another. Free a parameter."
            )
        model, readings, rows, mix = (_linear if fit is self else _drawn)(self, names, x, t, series)
        draws = dict(zip(names, rows.T, strict=True))
        if target is None:
            targets = np.linalg.qr((rows.T @ mix).T)[0].T
        else:
            targets = target_of(fit, target, draws)[None] @ mix
        own = self._forward.sharing.at(
            self._layout.arrays(self.values), self._ensemble().series_at(x, t, series)
        )
        chosen, errors = choose(readings / noise_at(fit, own, model)[:, None], targets, n)
        return pd.DataFrame({"x": points.x[chosen], "t": points.t[chosen], "stderr": errors})


def _linear(fit: Any, names: list[str], *where: Any) -> tuple[np.ndarray, ...]:
    """The readings and their errors; and sets of values, with the mix of them that gives any other errors."""
    spread = np.sqrt(np.diag(fit._errors.covariance)) + 1e-300
    levels, directions = np.linalg.eigh(fit._errors.covariance / spread / spread[:, None])
    root = spread[:, None] * directions * np.sqrt(np.maximum(levels, 1e-16))
    x, t, series = where
    slopes, centre = fit.sensitivity(x, t, series=series), np.array([fit.values[name] for name in names])
    steps = 1e-6 * np.where(centre != 0, np.abs(centre), np.minimum(spread, 1.0))
    mix = np.vstack([-np.sum(root / steps[:, None], axis=0), root / steps[:, None]])
    readings = np.transpose([slopes[name].ravel() for name in names]) @ root
    return (
        fit.predict(x, t, series=series).ravel(),
        readings,
        np.vstack([centre, centre + np.diag(steps)]),
        mix,
    )


def _drawn(posterior: Any, names: list[str], *where: Any) -> tuple[np.ndarray, ...]:
    """The same from draws, which follow a ridge that bends."""
    x, t, series = where
    rows = np.array([[row[name] for name in names] for row in posterior._thinned(DRAWS)])
    curves = posterior.curves(x, t, series=series).reshape(len(rows), -1)
    mix = (np.eye(len(rows)) - 1 / len(rows)) / np.sqrt(len(rows) - 1)
    return np.median(curves, axis=0), curves.T @ mix, rows, mix
