"""The verbs `sample` and `numpyro_model`."""

from collections.abc import Mapping
from typing import Any

import jax

from rfaded_jax.api.fit_result import FitResult
from rfaded_jax.api.posterior import Posterior
from rfaded_jax.api.request import prepare
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.search import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.posterior.numpyro_model import NumpyroModel
from rfaded_jax.posterior.priors import Priors, state_priors
from rfaded_jax.posterior.sampling import SamplerOptions, draw_posterior
from rfaded_jax.report.progress import showing_progress


def sample(
    data: Any,
    model: str | None = None,
    *,
    chains: int = SamplerOptions.chains,
    draws: int | None = None,
    warmup: int = SamplerOptions.warmup,
    seed: int = SamplerOptions.seed,
    prior: Mapping[str, Any] | None = None,
    progress: bool = True,
    **options: Any,
) -> Posterior:
    """Sample the posterior with numpyro's NUTS, in float64. It needs no tuning.

    The model is fitted first. The chains start there, and run in parallel. If the run is
    interrupted after warm-up, the draws made so far are returned.

    Args:
        data: Observations, as for `fit`. Or a `FitResult`, whose model and options are then used.
        model: As for `fit`; by default "riesz".
        chains: How many chains.
        draws: The draws of each. By default 500, and up to 2,000 while R-hat or an effective sample
            size falls short.
        warmup: The steps of each chain, in each mode, in which the sampler tunes itself.
        seed: The same seed gives the same draws.
        prior: For any free parameter, a numpyro distribution or text such as "Normal(1.5, 0.2)", in
            the units of the data. It is cut to the parameter's range.
        progress: Show on standard error what is being done.
        **options: Those of `fit`.

    Raises:
        InputError: For bad input. A sampler that does not converge returns, and says so.
    """
    sampling = SamplerOptions(chains, draws, warmup, seed)
    with showing_progress(progress) as show:
        return Posterior._of(draw_posterior(*_begin(data, model, prior, options, show), sampling, show))


def numpyro_model(
    data: Any, model: str | None = None, *, prior: Mapping[str, Any] | None = None, **options: Any
) -> NumpyroModel:
    """The posterior that `sample` draws from, as a numpyro model for SVI or a hierarchy of your own.

    The arguments are those of `sample`. Unless `data` is a `FitResult` the model is fitted first,
    which settles the solver's resolution. Run the model in float64.

    Returns:
        A function with a sample site for each free parameter, under its name. It needs no
        arguments; a keyword replaces a prior by a distribution, or a site by a value. Its
        attribute `start` holds values for `numpyro.infer.init_to_value`.
    """
    with showing_progress(options.pop("progress", True)) as show:
        fit, calibration, priors = _begin(data, model, prior, options, show)
    with jax.enable_x64():
        start = priors.fold(fit.values)[1]
    return NumpyroModel(calibration.at(fit.resolution), priors, start)


def stated(observations: Observations, options: Options, prior: Any) -> tuple[Calibration, Priors]:
    """Check a request and its priors, before any long work."""
    calibration = set_up(observations, options)
    with jax.enable_x64():
        return calibration, state_priors(calibration, prior)


def _begin(
    data: Any, model: str | None, prior: Any, options: dict[str, Any], show: Progress
) -> tuple[FitResult, Calibration, Priors]:
    show("Stating the priors")
    if isinstance(data, FitResult):
        if options or model not in (None, data.options.model):
            raise InputError(
                "A fit brings its own model and options. Leave them out, or give its observations."
            )
        return data, *stated(data.observations, data.options, prior)
    observations, request, searching = prepare(
        data, **{"model": "riesz" if model is None else model, "profile": False} | options
    )
    calibration, priors = stated(observations, request, prior)
    return FitResult._of(calibrate(calibration, searching, show)), calibration, priors
