"""From the optima of a fit to its result and its warnings."""

from dataclasses import replace

import jax
import numpy as np

from rfaded_jax.fitting.advice.curves import curve_warnings
from rfaded_jax.fitting.advice.parameters import noise_warnings, parameter_warnings, rival_warnings
from rfaded_jax.fitting.advice.parts import uptake_warnings
from rfaded_jax.fitting.advice.switches import switch_warning, switches
from rfaded_jax.fitting.advice.verdict import gain_warnings
from rfaded_jax.fitting.advice.zones import zone_warnings
from rfaded_jax.fitting.fields import field_warnings
from rfaded_jax.fitting.fit_result import FitResult, Rival
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.search.descent import Optimum, expand
from rfaded_jax.fitting.search.multistart import contenders, handicap
from rfaded_jax.fitting.search.polish import SMALL_SHIFT
from rfaded_jax.fitting.uncertainty import analyse, covering, estimates
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.wording import counted
from rfaded_jax.prediction.methods import finer_remedy
from rfaded_jax.prediction.resolution import Accuracy


def assemble_result(
    calibration: Calibration,
    optima: list[Optimum],
    accuracy: Accuracy,
    profiles: dict[str, Profile],
    steps: int,
) -> FitResult:
    """The result at the best of `optima`. `steps` is how many a descent was allowed."""
    best, chosen, seen = optima[0], calibration.parameters, calibration.observations._measured

    def sse(optimum: Optimum) -> float:
        return float(np.sum(optimum.point.residuals[seen] ** 2))

    errors = analyse(calibration, best)
    parameters = estimates(calibration, best.point, errors)
    parameters |= {name: replace(parameters[name], interval=p.interval) for name, p in profiles.items()}
    covariance = errors.covariance
    if not noise_of(calibration.options).follows_a_curve and calibration.weighting.inflation > 1:
        # Least squares keeps the standard errors that other programs give.
        usual = calibration.weighted(calibration.weighting._replace(inflation=1.0))
        customary = analyse(usual, expand(usual, best.point.z, best.defect))
        covariance = customary.covariance
        for name, stderr in zip(customary.names, customary.stderr.tolist(), strict=True):
            parameters[name] = replace(parameters[name], stderr=parameters[name].stderr and stderr)
    rows = [errors.names.index(name) for name in chosen.free]
    # A width or noise level is fitted as its square. At zero its own variance is infinite, so it is left out.
    carried = np.array(
        [chosen.layout[n].row.transform != "variance" or parameters[n].value > 0 for n in chosen.free]
    )
    rivals, handicaps, stuck = [], [], switches(calibration, best.point)
    for other in contenders(optima)[1:]:
        deviance = 2 * (other.point.loss - best.point.loss)
        rivals.append(Rival(calibration.values(other.point.z), sse(other), deviance))
        handicaps.append(handicap(other.point, best.point))
        parameters = covering(parameters, calibration, other, handicaps[-1])
    fit = FitResult(
        observations=calibration.observations,
        options=calibration.options,
        resolution=jax.tree.map(float, calibration.forward.resolution),
        converged=best.converged and not stuck,
        parameters=parameters,
        covariance=covariance[np.ix_(rows, rows)] * np.outer(carried, carried),
        sse=sse(best),
        log_likelihood=float(-best.point.loss - best.point.log_prior),
        fitted=best.point.model,
        residuals=best.point.standardised,
        shift=accuracy.shift,
        rivals=tuple(rivals),
        profiles=profiles,
        _weighting=calibration.weighting,
        _plausible=(
            *(end for profile in profiles.values() for end in profile._ends),
            *(
                r.values
                for r, behind in zip(rivals, handicaps, strict=True)
                if 2 * behind < errors.quantile**2
            ),
        ),
    )
    latest = float(calibration.observations.t.max())
    stalled, inaccurate = _method_warnings(fit, best, accuracy, steps)
    # In order of weight: whether the numbers mean anything, the data, the curve, and then the errors.
    warnings = (
        *map(switch_warning, stuck),
        *stalled,
        *calibration.observations.warnings,
        *curve_warnings(fit),
        *gain_warnings(fit),
        *field_warnings(fit),
        *inaccurate,
        *calibration.forward.growth_warnings(fit._arrays, latest),
        *uptake_warnings(fit),
        *zone_warnings(fit, fit.derived),
        *(() if stuck else parameter_warnings(fit, errors)),
        *rival_warnings(fit, handicaps, errors.quantile),
        *noise_warnings(fit),
    )
    return replace(fit, warnings=warnings)


def _method_warnings(
    fit: FitResult, best: Optimum, accuracy: Accuracy, steps: int
) -> tuple[list[str], list[str]]:
    stalled, inaccurate = [], []
    if not best.converged:
        remedy = "Allow more steps, give" if best.steps >= steps else "It stalled. Give"
        stalled.append(
            f"The fit did not converge in {counted(best.steps, 'step')}, so these are not the best values "
            f"and their errors mean little. {remedy} starting values, or fix what the data leave open."
        )
    if accuracy.shift > 2 * SMALL_SHIFT or (sum(accuracy.errors.values()) > 2 and accuracy.loss > 1):
        inaccurate.append(
            f"The {fit.resolution} is not accurate enough for these data: a finer one would move a "
            f"parameter by {accuracy.shift:.2g} standard errors and the log-likelihood by "
            f"{accuracy.loss:.2g}. {finer_remedy(fit.options)}"
        )
    return stalled, inaccurate
