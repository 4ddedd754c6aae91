"""What the draws say about each parameter, and how well the chains agree on it."""

import math
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from jaxtyping import Float

from rfaded_jax.model.errors import tails
from rfaded_jax.posterior.distributions import describe
from rfaded_jax.posterior.priors import Priors

ENOUGH = 400
"""The effective sample size from which R-hat and intervals can be trusted (Vehtari et al., 2021)."""

FEWEST_DRAWS = 8

Draws = Mapping[str, Float[np.ndarray, "chain draw"]]

_SAME = 0.15  # The largest gap between two distribution functions that are called alike.


@dataclass(frozen=True)
class Marginal:
    """The posterior of one parameter.

    Attributes:
        mean: Of its draws.
        sd: Their standard deviation.
        median: Their median.
        interval: The central 95% interval.
        r_hat: Rank-normalised split R-hat; below 1.01 when the chains agree.
        ess_bulk: The effective sample size for its middle.
        ess_tail: That for its 5% and 95% quantiles.
        prior: Its prior, in words.
        prior_interval: The prior's central 95% interval, with the other parameters at their medians.
        prior_only: Whether the posterior is, by and large, still the prior.
    """

    mean: float
    sd: float
    median: float
    interval: tuple[float, float]
    r_hat: float
    ess_bulk: float
    ess_tail: float
    prior: str
    prior_interval: tuple[float, float]
    prior_only: bool


def import_arviz() -> ModuleType:
    """ArviZ, without the notice of its coming changes that 0.23 gives: both versions work here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        except OSError:
            # It notes the day of that notice in the user's cache folder, and fails where it cannot.
            from unittest.mock import patch

            with tempfile.TemporaryDirectory() as folder, patch("platformdirs.user_cache_dir") as cache:
                cache.return_value = folder
                import arviz

    return arviz


def diagnose(draws: Float[np.ndarray, "chain draw"]) -> tuple[float, float, float]:
    """R-hat, and the bulk and tail effective sample sizes."""
    arviz = import_arviz()
    if len(draws) == 1:
        draws = draws[0, draws.size % 2 :].reshape(2, -1)
    if (np.ptp(draws, axis=1) == 0).all():
        return math.inf, 0.0, 0.0
    # ArviZ takes numbers that differ by less than 1e-15 for equal, whatever their unit.
    draws = (draws - np.median(draws)) / draws.std()
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(arviz.rhat(draws), nan=math.inf, posinf=math.inf)
        sizes = arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    return float(r_hat), float(np.nan_to_num(sizes[0])), float(np.nan_to_num(sizes[1]))


def stated_draws(draws: Draws, priors: Priors) -> dict[str, np.ndarray]:
    """The draws of the number that each prior describes."""
    return {
        name: np.asarray(prior.stated(draws[name], *priors.frame(name, draws))).ravel()
        for name, prior in priors.items()
    }


def summarise(draws: Draws, priors: Priors, order: Sequence[str]) -> dict[str, Marginal]:
    """Each free parameter's `Marginal`, in the given order."""
    medians = {name: np.median(values) for name, values in draws.items()}
    stated, marginals = stated_draws(draws, priors), {}
    for name, prior in priors.items():
        values = draws[name]
        ends = prior.parameter(np.quantile(prior.quantiles, tails(0.95)), *priors.frame(name, medians))
        below = np.searchsorted(np.sort(stated[name]), prior.quantiles) / values.size
        gap = np.abs(below - (np.arange(below.size) + 0.5) / below.size).max()
        marginals[name] = Marginal(
            float(values.mean()),
            float(values.std(ddof=1)),
            float(medians[name]),
            tuple(np.quantile(values, tails(0.95)).tolist()),
            *diagnose(values),
            describe(prior.distribution) if prior.own else "default",
            (float(ends[0]), float(ends[1])),
            bool(gap < _SAME),
        )
    return {name: marginals[name] for name in order}
