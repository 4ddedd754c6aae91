"""The one-screen report of a posterior."""

import numpy as np

from rfaded_jax.model.parameters import kind_of, reach_of, scope_of
from rfaded_jax.model.wording import counted
from rfaded_jax.posterior.marginals import Marginal
from rfaded_jax.posterior.posterior import Posterior
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.text.document import Document, number, significant
from rfaded_jax.report.text.fit import MOST_MASSES, shortened
from rfaded_jax.report.text.phrases import (
    columns_lines,
    correlation_lines,
    derived_lines,
    fixed_lines,
    goodness_lines,
    headline,
    setup_line,
)
from rfaded_jax.report.text.reaches import reach_tables


def posterior_document(posterior: Posterior) -> Document:
    """The verdict first, then each parameter with its diagnostics, the priors and the warnings."""
    data, options = posterior.observations, posterior.options
    subject = f"posterior of model {options.model} on {data._headline()}"
    failed = "DID NOT CONVERGE" + " (interrupted)" * posterior.interrupted
    shift = "under 0.01" if posterior.shift < 0.01 else f"up to {posterior.shift:.2g}"
    method = f"exact {posterior.resolution}" if posterior.method == "exact" else posterior.resolution
    fixed = {name: value for name, value in posterior.values.items() if name not in posterior.free}
    header = ["parameter", "mean", "sd", "95% interval", "R-hat", "ESS", "unit", "note"]
    return Document(
        headline=headline(subject, posterior.goodness, converged=posterior.converged, otherwise=failed),
        before=[
            ("Sampler", _sampler(posterior)),
            *columns_lines(data),
            setup_line(options, has_sigma=data.sigma is not None),
            ("Method", f"{method}; refining shifts the means by {shift} sd"),
        ],
        table=[header, *_rows(posterior)],
        align="<>><>><<",
        after=[
            *fixed_lines(fixed, options),
            *derived_lines(posterior.derived, data),
            ("Priors", _priors(posterior)),
            *correlation_lines(posterior.free, posterior.correlation),
            *goodness_lines(posterior.goodness, posterior.fit),
        ],
        warnings=posterior.warnings,
        reaches=reach_tables(
            posterior.fit, {n: (m.mean, m.sd) for n, m in posterior.parameters.items()}, posterior.derived
        ),
    )


def _sampler(posterior: Posterior) -> str:
    (chains, draws), marginals = posterior.stats["lp"].shape, posterior.parameters.values()
    return (
        f"{counted(chains, 'chain')} of {draws:,} draws, seed {posterior.seed}; "
        f"R-hat up to {max(m.r_hat for m in marginals):.3f}, "
        f"ESS from {min(m.ess_bulk for m in marginals):.0f}, "
        f"{counted(posterior.divergences, 'divergence')}"
    )


def _rows(posterior: Posterior) -> list[list[str]]:
    units = parameter_units(posterior.values, posterior.observations, posterior.options)
    masses = {name: marginal for name, marginal in posterior.parameters.items() if scope_of(name) is not None}
    rows = []
    for name, marginal in posterior.parameters.items():
        if reach_of(name):
            continue
        if len(masses) <= MOST_MASSES or name not in masses:
            rows.append([shortened(name), *_cells(marginal), units[name], "only prior" * marginal.prior_only])
        elif name == next(iter(masses)):
            means = [mass.mean for mass in masses.values()]
            r_hat, size = max(m.r_hat for m in masses.values()), min(m.ess_bulk for m in masses.values())
            cells = [number(float(np.median(means))), "", "", f"{r_hat:.3f}", f"{size:.0f}", units[name]]
            note = f"median; {number(min(means))} to {number(max(means))}"
            rows.append([f"{kind_of(name)}[{len(masses)} series]", *cells, note])
    return rows


def _cells(marginal: Marginal) -> list[str]:
    interval = " to ".join(number(end, marginal.sd) for end in marginal.interval)
    diagnostics = f"{marginal.r_hat:.3f}", f"{marginal.ess_bulk:.0f}"
    return [number(marginal.mean, marginal.sd), significant(marginal.sd, 2), interval, *diagnostics]


def _priors(posterior: Posterior) -> str:
    """The user's priors by name, and the reach of the default ones."""
    own: dict[tuple[str, str], list[str]] = {}
    default: dict[str, None] = {}
    for name, marginal in posterior.parameters.items():
        if marginal.prior == "default":
            ends = " to ".join(significant(end, 2, pad=False) for end in marginal.prior_interval)
            default |= (
                {f"{name if reach_of(name) else kind_of(name)} {ends}": None}
                if (reach_of(name) or 1) == 1
                else {}
            )
        else:
            own.setdefault((kind_of(name), marginal.prior), []).append(name)
    parts = [f"{names[0] if len(names) == 1 else kind} ~ {prior}" for (kind, prior), names in own.items()]
    return "; ".join([*parts, *([f"default, with 95% in: {', '.join(default)}"] if default else [])])
