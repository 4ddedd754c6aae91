"""The one-screen report of a posterior."""

import numpy as np

from rfaded_jax.fitting.advice.verdict import record_objections
from rfaded_jax.model.wording import counted
from rfaded_jax.posterior.posterior import Posterior
from rfaded_jax.posterior.sampler.correction import worth
from rfaded_jax.report.text.derived import derived_lines, series_tables, uptake_lines
from rfaded_jax.report.text.document import Document, significant
from rfaded_jax.report.text.estimates import folded_lines, posterior_table, printed
from rfaded_jax.report.text.fields import field_lines
from rfaded_jax.report.text.phrases import (
    columns_lines,
    correlation_lines,
    fixed_lines,
    goodness_lines,
    headline,
    setup_line,
    weights_lines,
)
from rfaded_jax.report.text.reaches import reach_tables
from rfaded_jax.report.text.record import next_step


def posterior_document(posterior: Posterior) -> Document:
    """The verdict first, then each parameter with its diagnostics, the priors and the warnings."""
    data, options = posterior.observations, posterior.options
    subject = f"posterior of model {options.model} on {data._headline()}"
    failed = "DID NOT CONVERGE" + " (interrupted)" * posterior.interrupted
    shift = "under 0.01" if posterior.shift < 0.01 else f"up to {posterior.shift:.2g}"
    method = f"exact {posterior.resolution}" if posterior.method == "exact" else posterior.resolution
    table, layout = posterior_table(posterior), posterior.fit._layout
    return Document(
        headline=headline(
            subject,
            posterior.goodness,
            converged=posterior.converged,
            otherwise=failed,
            against=record_objections(data),
        ),
        before=[
            *next_step(posterior.warnings),
            ("Sampler", _sampler(posterior)),
            *columns_lines(data),
            setup_line(options, has_sigma=data.sigma is not None),
            *weights_lines(posterior.fit),
            ("Method", f"{method}; refining shifts the means by {shift} sd"),
        ],
        table=list(printed(table, layout)),
        align=table.align,
        after=[
            *uptake_lines(posterior.derived, posterior.fit),
            *folded_lines(posterior, layout),
            *field_lines(posterior),
            *fixed_lines(posterior.fit),
            *derived_lines(posterior.derived, data),
            ("Priors", _priors(posterior)),
            *correlation_lines([layout[name] for name in posterior.free], posterior.correlation),
            *goodness_lines(posterior.goodness, posterior.fit),
        ],
        warnings=posterior.warnings,
        tables=reach_tables(
            posterior.fit, {n: (m.mean, m.sd) for n, m in posterior.parameters.items()}, posterior.derived
        )
        + series_tables(posterior.derived, data),
    )


def _sampler(posterior: Posterior) -> str:
    (chains, draws), marginals = posterior.stats["lp"].shape, posterior.parameters.values()
    weights = posterior.stats.get("log_weight", np.zeros(1))
    return (
        f"{counted(chains, 'chain')} of {draws:,} draws, seed {posterior.seed}; "
        f"R-hat up to {max(m.r_hat for m in marginals):.3f}, "
        f"ESS from {min(m.ess_bulk for m in marginals):.0f}, "
        f"{counted(posterior.divergences, 'divergence')}"
        + (f"; the full solver's weights keep {worth(weights):.0%}" if np.any(weights) else "")
    )


def _priors(posterior: Posterior) -> str:
    """The user's priors by name, and the reach of the default ones."""
    own: dict[tuple[str, str], list[str]] = {}
    default: dict[str, list[float]] = {}
    for name, marginal in posterior.parameters.items():
        entry = posterior.fit._layout[name]
        stem = entry.stem if entry.tracer else entry.kind
        if marginal.prior != "default":
            own.setdefault((stem, marginal.prior), []).append(name)
        elif entry.reach in (None, 1) and not entry.is_wave:
            default.setdefault(name if entry.reach else stem, []).extend(marginal.prior_interval)
    parts = [f"{names[0] if len(names) == 1 else stem} ~ {prior}" for (stem, prior), names in own.items()]
    spans = ", ".join(
        f"{name} {significant(min(ends), 2, pad=False)} to {significant(max(ends), 2, pad=False)}"
        for name, ends in default.items()
    )
    return "; ".join([*parts, *([f"default, with 95% in: {spans}"] if default else [])])
