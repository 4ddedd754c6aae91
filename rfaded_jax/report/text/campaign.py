"""A campaign's report: a row for each curve."""

from rfaded_jax.fitting.advice.verdict import objections
from rfaded_jax.fitting.campaign import Campaign
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.wording import counted
from rfaded_jax.report.parameter_units import derived_units, parameter_units
from rfaded_jax.report.text.derived import uptake_lengths, worded
from rfaded_jax.report.text.document import Document, number, significant
from rfaded_jax.report.text.estimates import shortened
from rfaded_jax.report.text.phrases import columns_lines, goodness_cells, setup_line


def verdict(fit: FitResult) -> str:
    """What is wrong with a fit, in a word or three; nothing for a good one."""
    if not fit.converged:
        return "did not converge"
    return "misses" if fit.goodness.misses else "doubtful" if objections(fit) else ""


def campaign_document(campaign: Campaign) -> Document:
    """How many fits are good, their values with standard errors, and each warning once."""
    fits, failures = campaign.results, campaign.failures
    first, good = next(iter(fits.values())), sum(not verdict(fit) for fit in fits.values())
    names = first._layout.modelled(first._layout.reported(first.free))
    lengths = list(dict.fromkeys(name for fit in fits.values() for name in uptake_lengths(fit)))
    warned: dict[str, list[str]] = {}
    for label, fit in fits.items():
        for warning in fit.warnings:
            warned.setdefault(warning, []).append(label)
    warnings = [
        f"{', '.join(labels) if len(labels) < 4 else counted(len(labels), 'curve')}: {warning}"
        for warning, labels in sorted(warned.items(), key=lambda item: -len(item[1]))
    ]
    each = (
        parameter_units(fit.values, fit.observations, fit.options) | derived_units(lengths, fit.observations)
        for fit in fits.values()
    )
    if lengths:
        # The row would be too wide with each tracer's background.
        names = [name for name in names if first._layout[name].kind not in ("background", "drift")]
    units = {tuple(own.get(name, "") for name in (*lengths, *names)) for own in each}
    unit_row = [["", *next(iter(units)), "", ""]] if len(units) == 1 and any(next(iter(units))) else []
    columns = dict.fromkeys(line for fit in fits.values() for line in columns_lines(fit.observations))
    start = "Converged" if campaign.converged else "NOT ALL CONVERGED"
    return Document(
        headline=f"{start}: model {first.options.model} is a good fit to {good} of "
        f"{counted(len(fits) + len(failures), 'curve')}",
        before=[*columns, setup_line(first.options, has_sigma=first.observations.sigma is not None)],
        table=[
            ["curve", *lengths, *names, "NSE", "note"],
            *unit_row,
            *(_row(label, fits[label], lengths, names) for label in fits),
        ],
        align="<" * (len(lengths) + len(names) + 3),
        after=[("Units", "differ among the curves; campaign.csv has them")] * (len(units) > 1),
        warnings=[*(f"{label} was not fitted. {why}" for label, why in failures.items()), *warnings],
    )


def _row(label: str, fit: FitResult, lengths: list[str], names: list[str]) -> list[str]:
    cells = [worded(name, fit.derived[name]) if name in fit.derived else "" for name in lengths]
    for estimate in (fit.parameters.get(name) for name in names):
        if estimate is None or estimate.interval is None:
            cells.append("not determined" if estimate else "")
        elif estimate.stderr is None:
            cells.append(f"{number(estimate.value)} (limit)")
        else:
            error = estimate.stderr * fit._understated
            cells.append(f"{number(estimate.value, error)} +- {significant(error, 2)}")
    notes = verdict(fit), counted(len(fit.warnings), "warning") if fit.warnings else ""
    return [shortened(label), *cells, goodness_cells(fit.goodness)[0], ", ".join(filter(None, notes))]
