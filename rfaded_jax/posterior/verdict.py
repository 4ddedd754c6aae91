"""Whether a posterior can be trusted, and what else a user must be told, in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np

from rfaded_jax.fitting.advice.curves import curve_warnings
from rfaded_jax.fitting.advice.parameters import limit_warnings, noise_warnings, open_warnings
from rfaded_jax.fitting.advice.zones import zone_warnings
from rfaded_jax.posterior.marginals import ENOUGH, stated_draws
from rfaded_jax.posterior.posterior import Basin, Posterior
from rfaded_jax.posterior.priors import Priors
from rfaded_jax.posterior.sampler.correction import SMALL_MOVE, TRUSTED, worth
from rfaded_jax.posterior.sampler.nuts import DEPTH
from rfaded_jax.prediction.methods import finer_remedy

MOST_DIVERGENT = 0.01
"""The share of the trajectories that may diverge in a run that is called converged."""

_MOST_UNVISITED = 0.02
_SENSITIVE = 0.4  # Standard deviations by which a mean moves when its prior counts twice.


def judge(posterior: Posterior, priors: Priors) -> tuple[list[str], list[str]]:
    """The obstacles to convergence, if any; and the other warnings."""
    findings = [*_mixing(posterior), *_divergences(posterior), *_modes(posterior), *_weights(posterior)]
    fit = posterior.fit
    remarks = [
        *_departure(posterior),
        *curve_warnings(fit),
        *(text for fatal, text in findings if not fatal),
        *_accuracy(posterior),
        *_priors(posterior, priors),
        *posterior._forward.growth_warnings(posterior._central, float(fit.observations.t.max())),
        *zone_warnings(fit, posterior.derived),
        *limit_warnings(fit),
        *([] if any(prior.own for prior in priors.each) else open_warnings(fit)),
        *noise_warnings(fit, sampled=True),
        *fit.observations.warnings,
    ]
    return [text for fatal, text in findings if fatal], remarks


def _departure(posterior: Posterior) -> Iterator[str]:
    if posterior.goodness.misses and not posterior.fit.goodness.misses:
        yield "The posterior's curve misses the data, though the best fit does not. Check the priors."


def _mixing(posterior: Posterior) -> Iterator[tuple[bool, str]]:
    marginals, (chains, draws) = posterior.parameters, posterior.stats["lp"].shape
    if posterior.interrupted:
        yield True, f"The run was interrupted. These are the {draws:,} draws that each chain had made."
    remedy, listed = _remedy(posterior), posterior._layout.listed
    if apart := [name for name, marginal in marginals.items() if not marginal.r_hat < 1.01]:
        worst = max(marginals[name].r_hat for name in apart)
        yield True, f"The chains disagree on {listed(apart)} (R-hat {worst:.3f}, not below 1.01). {remedy}"
        remedy = ""
    sizes = {name: min(marginal.ess_bulk, marginal.ess_tail) for name, marginal in marginals.items()}
    if few := [name for name, size in sizes.items() if size < ENOUGH]:
        fatal = min(marginal.ess_bulk for marginal in marginals.values()) < min(100 * chains, ENOUGH)
        text = (
            f"The effective sample size of {listed(few)} is as low as {min(sizes.values()):.0f}, where "
            f"{ENOUGH} is needed for steady intervals. {remedy}"
        )
        yield fatal, text.strip()


def _remedy(posterior: Posterior) -> str:
    """The likeliest reason why the chains mix slowly, and what to do about it."""
    modes = posterior.stats["mode"]
    if np.ptp(modes) and np.count_nonzero(np.diff(modes)) < 0.02 * modes.size:
        return (
            "They seldom pass between the modes, whose shares are therefore unknown. Choose one with a prior."
        )
    size = min(marginal.ess_bulk for marginal in posterior.parameters.values())
    long = np.mean(posterior.stats["n_steps"] >= 2**DEPTH - 1) > 0.05
    if not long and (size > 0.1 * modes.size or modes.shape[1] < 200):
        return "Ask for more draws."
    slowest = sorted(posterior.parameters, key=lambda name: posterior.parameters[name].ess_bulk)
    slowest = sorted(
        slowest[: max(2, len(slowest) // 2)], key=lambda name: posterior._layout[name].row.role != "transport"
    )[:2]
    reach = " and ".join(
        "{} from {:.3g} to {:.3g}".format(name, *posterior.parameters[name].interval) for name in slowest
    )
    return (
        f"The data determine these only loosely: they leave a long ridge or funnel, with {reach}, that the "
        "sampler follows slowly. Fix a parameter, narrow its prior, or choose a simpler model."
    )


def _divergences(posterior: Posterior) -> Iterator[tuple[bool, str]]:
    diverging = posterior.stats["diverging"].ravel()
    if not diverging.any():
        return
    text = f"{diverging.sum():,} of {diverging.size:,} trajectories diverged"
    # How far toward either end of each parameter's draws they lie, from -1/2 to 1/2.
    sides = {
        name: float(np.argsort(np.argsort(draws, axis=None))[diverging].mean() / diverging.size - 0.5)
        for name, draws in posterior.draws.items()
    }
    name = max(sides, key=lambda name: abs(sides[name]))
    if abs(sides[name]) > 0.1 + 0.6 / np.sqrt(diverging.sum()):
        text += f", mostly where {name} is {'large' if sides[name] > 0 else 'small'}"
    if diverging.mean() > MOST_DIVERGENT:
        yield True, f"{text}, so part of the posterior is being missed. Narrow a prior, or fix a parameter."
    else:
        yield False, f"{text}. So few seldom move an interval, but the far tails may be cut short."


def _modes(posterior: Posterior) -> Iterator[tuple[bool, str]]:
    visited = [mode for mode in posterior.modes if mode.share]
    main = max(visited, key=lambda mode: mode.share)
    if len(visited) > 1:
        names = _telling(posterior, main, min(visited, key=lambda mode: mode.share))
        where = "; ".join(f"{_share(mode.share)} near {_place(mode.values, names)}" for mode in visited)
        yield False, f"The posterior has {len(visited)} modes, and the table mixes them: {where}."
    for mode in posterior.modes:
        if not mode.share:
            where = _place(mode.values, _telling(posterior, main, mode))
            share = f"By its height and width it holds {_share(mode.expected)} of the probability"
            text = (
                f"The chains did not visit a rival mode at {where}. {share}, which the intervals leave out."
            )
            yield mode.expected > _MOST_UNVISITED, text


def _telling(posterior: Posterior, main: Basin, other: Basin) -> list[str]:
    """The two parameters that set the other mode furthest apart from the main one."""
    inside = posterior.stats["mode"] == posterior.modes.index(main)
    gaps = {
        name: abs(other.values[name] - main.values[name]) / (draws[inside].std() + 1e-300)
        for name, draws in posterior.draws.items()
    }
    # Where the delay differs, it is the cause of the modes, and the others follow it.
    gaps["tau"] = np.inf if gaps.get("tau", 0.0) > 2 else 0.0
    return sorted(posterior.free, key=lambda name: (not posterior._layout[name].modelled, -gaps[name]))[:2]


def _place(values: Mapping[str, float], names: list[str]) -> str:
    return ", ".join(f"{name} = {values[name]:.4g}" for name in names)


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _weights(posterior: Posterior) -> Iterator[tuple[bool, str]]:
    if (share := worth(posterior.stats["log_weight"])) < TRUSTED:
        text = (
            f"Corrected by the full solver, the draws keep only {share:.0%} of their worth, so "
            "the correction itself is in doubt. Sample again, to the end."
        )
        yield True, text


def _accuracy(posterior: Posterior) -> Iterator[str]:
    if posterior.shift > 2 * SMALL_MOVE:
        remedy = finer_remedy(posterior.options)
        yield (
            f"The {posterior.resolution} is not accurate enough across this posterior: a finer one could "
            f"move it by {posterior.shift:.2g} standard deviations. {remedy}"
        )


def _priors(posterior: Posterior, priors: Priors) -> Iterator[str]:
    """Parameters that are only their prior, that lean on it, or that it keeps from the data's choice."""
    marginals, stated, leaning = posterior.parameters, stated_draws(posterior.draws, priors), []
    # An unknown function's amplitudes are meant to lean on their priors. Its own line says where it does.
    reported = posterior._layout.reported(marginals)
    if alone := [name for name in reported if marginals[name].prior_only]:
        yield (
            f"The data say next to nothing about {posterior._layout.listed(alone)}: the posterior is only "
            "the prior. Do not report that as a finding."
        )
    for name, prior in priors.items():
        estimate, ends = posterior.fit.parameters[name], prior.quantiles[[0, -1]]
        if name in alone or name not in reported:
            continue
        lower, upper = estimate.interval or (-np.inf, np.inf)
        if prior.own and (lower > ends[1] or upper < ends[0]):
            yield (
                f"The prior {marginals[name].prior} of {name} conflicts with the data, which alone give "
                f"{estimate.value:.4g}. Check the prior and its units."
            )
        elif posterior._layout[name].modelled and not prior.own:
            # Raising a prior to a power moves a mean by its covariance with the log of the prior.
            y = np.log(stated[name]) if prior.logarithmic else stated[name]
            loc, scale = (getattr(prior.distribution, key, None) for key in ("loc", "scale"))
            if loc is not None and abs(np.cov(y, ((y - loc) / scale) ** 2 / 2)[0, 1]) > _SENSITIVE * y.std():
                leaning.append(name)
    if leaning:
        yield (
            f"The data bound {posterior._layout.listed(leaning)} on one side only, or only in combination, "
            "and the default prior does the rest. Give a prior of your own, or fix a parameter, to see how "
            "much that matters."
        )
