"""The verb `fit`, and its result."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rfaded_jax.api.design import Designing
from rfaded_jax.api.forecast import Forecasting
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import prepare
from rfaded_jax.fitting import fit_result
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.field import Field
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.problem import Problem
from rfaded_jax.report.figures.fit import fit_figure, model_of
from rfaded_jax.report.figures.profiles import profile_figure
from rfaded_jax.report.progress import showing_progress
from rfaded_jax.report.saved.fields import FIELD_FILES, field_tables
from rfaded_jax.report.saved.fit import (
    ESTIMATE_FILES,
    SAMPLE_FILES,
    estimate_tables,
    fit_record,
    sample_tables,
)
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.fit import fit_document

if TYPE_CHECKING:
    import optax
    from matplotlib.figure import Figure


class FitResult(fit_result.FitResult, Forecasting, Designing, Presentable):
    """Fitted parameters with their errors and warnings. Print it for the report.

    Attributes:
        observations: The data, as read.
        options: The keywords of `fit` that define the model and the likelihood, as attributes.
        resolution: The method that ran, and how finely. Print it; `to_dict` has its numbers.
        converged: Whether the optimiser reached an optimum.
        parameters: Every parameter's `Estimate`, by name.
        covariance: Of the free parameters, in the order of `free`; very large along what the
            data leave open.
        sse: The sum of the noise model's squared residuals, non-detects left out.
        log_likelihood: Of the concentrations, at the optimum.
        fitted: The model at each observation.
        residuals: Model minus datum, in standard deviations of the fitted noise.
        shift: How far a finer resolution would move a parameter, in standard errors.
        warnings: What to know before using the numbers, in plain words.
        rivals: A `Rival` for each other optimum that fits nearly as well.
        profiles: Each `Profile` likelihood that was traced, by name.
    """

    _FILES = (
        *("report.txt", "fit.png", "profiles.png", "reaches.png"),
        *(*FIELD_FILES, *ESTIMATE_FILES, *SAMPLE_FILES),
    )
    _document = fit_document

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, as `--json` prints it. An open end of an interval is None."""
        return fit_record(self)

    def plot(self, target: Any = None) -> "Figure":
        """Draw the data with the model and its 95% band, the tails on a log axis, and the residuals.

        Args:
            target: A matplotlib figure to fill. Or one to four axes, which take the panels in this
                order: linear, log, residuals along the series, residuals against the model.
                By default a new figure.
        """
        return fit_figure(self, target, model_of(self))

    def plot_profiles(self, target: Any = None) -> "Figure":
        """Draw the profile likelihoods, beside the parabolas that the standard errors assume.

        Args:
            target: A matplotlib figure to fill, or axes for the first so many. By default a new figure.
        """
        return profile_figure(self, target)

    def _tables(self) -> dict[str, Columns]:
        return sample_tables(self) | estimate_tables(self) | field_tables(self)

    def _figures(self) -> dict[str, Any]:
        figures = {"fit.png": self.plot} | ({"profiles.png": self.plot_profiles} if self.profiles else {})
        return figures | self._along()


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
    per_series: Sequence[str] = (),
    reactive: Sequence[str] = (),
    bin_width: float | None = None,
    cumulative: bool = False,
    reaches: str | Sequence[float] | None = None,
    share: Sequence[str] = (),
    injected: float | str | Sequence[float | str] | None = None,
    discharge: float | str | Sequence[float | str] | None = None,
    channel_width: float | None = None,
    noise: str = "mixed",
    student_t: float | None = None,
    correlated: bool = False,
    independent: bool = False,
    method: str = "auto",
    grid: Grid | None = None,
    problem: Problem | Callable[..., Problem] | Sequence[Problem | Callable[..., Problem]] | None = None,
    extra: Mapping[str, float | tuple[float, float, float] | Field] | None = None,
    vary: Sequence[str] = (),
    optimizer: "optax.GradientTransformation | None" = None,
    starts: int | None = None,
    steps: int | None = None,
    profile: bool | None = None,
    progress: bool = True,
    **reading: Any,
) -> FitResult:
    """Fit a model to measured concentrations by maximum likelihood, in float64.

    Args:
        data: `Observations`, a file, or anything else that `read_observations` reads.
        model: Which transport parameters are free: "riesz", "rfaded", "ade", "skewed", "memory",
            "delay", "storage", "storage2" or "tempered".
        fix: Values to hold, by name: any field of `Params`, `total_retardation`, or a parameter of
            the source or the noise.
        free: Names to fit besides the model's own.
        start: Starting values. None are needed.
        experiment: An `Experiment` in place of the next four. Its numbers are held, or are starts if
            `free` names them. Its `mass` or `c0` is fitted, unless `fix` gives one.
        source: "pulse", "step" or "flush", or a measured inflow curve: a file, `Observations`, or a
            tuple (times, concentrations). `Experiment` says what each means. With a `Field` of time, or
            "unknown" for one that spans the record, the inflow above the background is fitted.
        domain: "line" (open), "column" (an inlet at `x0`), or `(a, b)` with absorbing ends.
        inlet: A column's inlet: "flux" or "concentration".
        concentration: What the instrument reads: "resident" or "flux".
        mass_per_series: Give each snapshot or station its own `mass`, or `c0`.
        per_series: Names that each series has a value of its own for, such as `velocity[A]`; "noise" stands
            for all its levels. They are fitted. To fix one, as `duration[A]`, implies it.
        reactive: What each tracer after the first has of its own, such as `decay[tracer=NH4]`; by default
            "decay". That loss is on top of the first tracer's dilution. Backgrounds are then fitted too.
        bin_width: The data are averages over bins of this width.
        cumulative: The data are the mass to the left of x.
        reaches: "stations", or the places where reaches end. Each reach gets its own transport
            parameters and its own `decay`, named like `velocity[reach=1]`.
        share: Names that have one value in all reaches.
        injected: The mass of tracer, such as "100 kg". `derived` then holds the discharge at each station.
            A list gives that of each tracer, which fixes their ratio.
        discharge: A known one, such as "0.25 m3/s". `derived` then holds the recovery instead. With
            reaches give one for the end of each: `decay` is then the loss without the dilution.
        channel_width: With the discharge, it gives a tracer's uptake velocity and areal uptake.
        noise: "mixed" has the variance a^2 + (b m)^2, and never gives up the peak of the model m for its
            tails. "gaussian", "sqrt" and "log" have the residuals m - c, (m - c) / sqrt(c) and ln m - ln c.
            Where the data have a sigma, it gives the size of the noise.
        student_t: Degrees of freedom of Student-t noise, which tolerates outliers; 4 is usual.
        correlated: Let residuals be correlated along each series.
        independent: Take them for independent, whatever they look like. Otherwise intervals and posteriors
            are widened for a correlation that they show.
        method: "exact", "grid", or "auto" for the faster that applies.
        grid: A grid of your own. It is checked against a finer one, but not changed.
        problem: A `Problem` in place of `source` and `domain`, or a function `problem(params, **extra)`
            that returns one. For coefficients that vary, it returns the `Params` to solve with as well.
            With a list of them, `data` is a list with the samples of each.
        extra: That function's own parameters: for each name a start, (start, lower, upper), or a `Field`,
            which it gets as a function.
        vary: Fit "k_beta", "k_alpha" or "velocity" as a function of x, which `fields` then holds.
        optimizer: An optax optimiser, other than `lookahead`. It moves in dimensionless coordinates of
            order one. The default, Levenberg-Marquardt, needs no learning rate.
        starts: How many starting points to try. The default grows with the model.
        steps: The most steps from each.
        profile: Whether to take intervals from the profile likelihood. By default that is done for
            loosely known parameters, where it is cheap.
        progress: Show on standard error what is being done.
        **reading: The options of `read_observations`, such as `x` or `detection_limit`. Those for
            the clock and the format apply to an inflow file too, which also has `source_column` and
            `source_background`.

    Raises:
        InputError: For bad input. A fit that does not converge returns, and says so.

    Examples:
        >>> result = rf.fit(rf.synthetic_plume(), "riesz")
        >>> round(result.values["beta"], 1)
        1.7
    """
    options = {name: value for name, value in locals().items() if name not in ("progress", "reading")}
    with showing_progress(progress) as show:
        observations, request, searching = prepare(**options, **reading)
        show("Looking for the plume in the data")
        return FitResult._of(calibrate(set_up(observations, request), searching, show))
