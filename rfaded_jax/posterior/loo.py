"""Ranking posteriors by leave-one-out cross-validation."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp, softmax

from rfaded_jax.fitting.comparison import Comparison, Rank, discount, require_same_data, residual_warnings
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.posterior.arviz_export import groups_of, to_arviz
from rfaded_jax.posterior.marginals import import_arviz
from rfaded_jax.posterior.posterior import Posterior

_WORST_SHAPE = 0.7
_REPLICATES = 20_000


def require_pointwise(options: Options) -> None:
    """Raise if the likelihood has no density for one sample given the others."""
    if options.correlated and options.student_t is not None:
        raise InputError(
            "Leave-one-out has no closed form for noise that is both correlated and Student-t. "
            "Drop one of the two, or rank the fits by AICc."
        )


def rank_by_loo(posteriors: Mapping[str, Posterior]) -> Comparison:
    """Rank by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017).

    The weights are Akaike's, averaged over the uncertainty of the scores (pseudo-BMA+), so a lead
    that is within its standard error does not pass for certainty.
    """
    require_same_data(posterior.observations for posterior in posteriors.values())
    found = {name: _leave_one_out(posterior) for name, posterior in posteriors.items()}
    names = sorted(found, key=lambda name: -found[name][0].sum())
    scores = -2 * np.array([found[name][0] for name in names])
    deltas = scores - scores[0]
    inflation = discount(posteriors[names[0]].fit)
    covariance = inflation * deltas.shape[1] * np.cov(deltas)
    replicates = np.random.default_rng(0).multivariate_normal(
        deltas.sum(axis=1), covariance, _REPLICATES, check_valid="ignore"
    )
    weights = softmax(-replicates / (2 * inflation), axis=1).mean(axis=0)
    numbers = np.transpose([scores.sum(axis=1), deltas.sum(axis=1), weights, np.sqrt(np.diag(covariance))])
    table = tuple(
        Rank.of(name, posteriors[name].fit, *row[:3], posteriors[name].converged, row[3])
        for name, row in zip(names, numbers.tolist(), strict=True)
    )
    remarks = [
        f"The chains of {name} did not converge, so its score is in doubt."
        for name in names
        if not posteriors[name].converged
    ]
    remarks += [
        f"{count} of the samples sway {name} so much that its score is probably too good (Pareto k above "
        f"{_WORST_SHAPE}). Look for outliers, or try Student-t noise."
        for name in names
        if (count := int(np.sum(~(found[name][1] <= _WORST_SHAPE))))
    ]
    if table[1].delta < 2 * np.sqrt(covariance[1, 1]):
        remarks.append(
            f"{names[0]} leads {names[1]} by less than two standard errors: the data hardly choose."
        )
    if len({posterior.options.correlated for posterior in posteriors.values()}) > 1:
        remarks.append(
            "A correlated likelihood predicts each sample from its neighbours too, so its score does not "
            "show that its transport model is the better one."
        )
    remarks += residual_warnings([posteriors[name].fit for name in names], "LOO")
    return Comparison({name: posteriors[name] for name in names}, table, "loo", tuple(remarks))


def _leave_one_out(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's log predictive density, and the Pareto shape that says how well that is known."""
    require_pointwise(posterior.options)
    groups, sizes = groups_of(posterior), [marginal.ess_bulk for marginal in posterior.parameters.values()]
    table = np.sort(np.concatenate(groups["log_likelihood"]["c"].values), axis=0)
    densities, shapes = np.log(len(table)) - logsumexp(-table, axis=0), np.zeros(table.shape[1])
    # Where the largest weights are alike, as for a non-detect far from the plume, no tail needs smoothing.
    tailed = np.flatnonzero(table[math.isqrt(len(table))] - table[0] > 0.01)
    if tailed.size:
        groups["log_likelihood"] = groups["log_likelihood"].isel(observation=tailed)
        efficiency = float(np.clip(np.mean(sizes) / posterior.stats["lp"].size, 0.01, 1.0))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # ArviZ's own warning of large shapes is given again, with the model's name, in the ranking.
            warnings.simplefilter("ignore", UserWarning)
            loo = import_arviz().loo(to_arviz(groups), pointwise=True, reff=efficiency)
        densities[tailed], shapes[tailed] = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i, loo.pareto_k
    return densities, shapes
