"""The verb `fit`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import optax

from rfaded_jax.api.fit_result import FitResult
from rfaded_jax.api.request import prepare
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.problem import Problem
from rfaded_jax.report.progress import showing_progress


def fit(
    data: Any,
    model: str = "riesz",
    *,
    fix: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    start: Mapping[str, float] | None = None,
    experiment: Experiment | None = None,
    source: Any = "pulse",
    domain: str | tuple[float, float] = "line",
    inlet: str = "flux",
    concentration: str = "resident",
    mass_per_series: bool = False,
    bin_width: float | None = None,
    cumulative: bool = False,
    noise: str = "mixed",
    student_t: float | None = None,
    correlated: bool = False,
    method: str = "auto",
    grid: Grid | None = None,
    problem: Problem | Callable[..., Problem] | None = None,
    extra: Mapping[str, float | tuple[float, float, float]] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int | None = None,
    steps: int | None = None,
    profile: bool | None = None,
    progress: bool = True,
    **reading: Any,
) -> FitResult:
    """Fit a model to measured concentrations by maximum likelihood, in float64.

    Args:
        data: `Observations`, a file, or anything else that `read_observations` reads.
        model: Which transport parameters are free: "riesz", "rfaded", "ade", "skewed", "memory" or "delay".
        fix: Values to hold, by name: any field of `Params`, or a parameter of the source or the noise.
        free: Names to fit besides the model's own.
        start: Starting values. None are needed.
        experiment: An `Experiment` in place of the next four. Its numbers are held, or are starts if
            `free` names them. Its `mass` or `c0` is fitted, unless `fix` gives one.
        source: "pulse", "step" or "flush", or a measured inflow curve: a file, `Observations`, or a
            tuple (times, concentrations). `Experiment` says what each means.
        domain: "line" (open), "column" (an inlet at `x0`), or `(a, b)` with absorbing ends.
        inlet: A column's inlet: "flux" or "concentration".
        concentration: What the instrument reads: "resident" or "flux".
        mass_per_series: Give each snapshot or station its own `mass`, or `c0`.
        bin_width: The data are averages over bins of this width.
        cumulative: The data are the mass to the left of x.
        noise: "mixed" has the variance a^2 + (b m)^2 about the model m. "gaussian", "sqrt" and "log"
            have the residuals m - c, (m - c) / sqrt(c) and ln m - ln c. Where the data have a sigma, it
            gives the size of the noise.
        student_t: Degrees of freedom of Student-t noise, which tolerates outliers; 4 is usual.
        correlated: Let residuals be correlated along each series.
        method: "exact", "grid", or "auto" for the faster that applies.
        grid: A grid of your own. It is checked against a finer one, but not changed.
        problem: A `Problem` in place of `source` and `domain`, or a function `problem(params, **extra)`
            that returns one.
        extra: That function's own parameters: for each name a start, or (start, lower, upper).
        optimizer: Any optax optimiser. It moves in dimensionless coordinates of order one. The
            default, Levenberg-Marquardt, needs no learning rate.
        starts: How many starting points to try. The default grows with the model.
        steps: The most steps from each.
        profile: Whether to take intervals from the profile likelihood. By default that is done for
            loosely known parameters, where it is cheap.
        progress: Show on standard error what is being done.
        **reading: The options of `read_observations`, such as `x` or `detection_limit`. Those for
            the clock and the format apply to an inflow file too.

    Raises:
        InputError: For bad input. A fit that does not converge returns, and says so.
    """
    options = {name: value for name, value in locals().items() if name not in ("progress", "reading")}
    with showing_progress(progress) as show:
        observations, request, searching = prepare(**options, **reading)
        show("Looking for the plume in the data")
        return FitResult._of(calibrate(set_up(observations, request), searching, show))
