"""A campaign as one table, and as a folder for each fit. The keys are the stored format."""

import re
from pathlib import Path
from typing import Any

from rfaded_jax.fitting.campaign import Campaign
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.field import waves_of
from rfaded_jax.report.saved.csv_tables import write_table
from rfaded_jax.report.saved.fit import fit_record, sample_tables
from rfaded_jax.report.saved.folder import write_record
from rfaded_jax.report.tables import Table


def campaign_record(campaign: Campaign) -> dict[str, Any]:
    """What a campaign holds besides its fits."""
    return {"kind": "campaign", "converged": campaign.converged, "failures": dict(campaign.failures)}


def subfolder(parent: str, place: int, name: str) -> str:
    """The folder of one result among several. A name may hold anything; the place keeps them apart."""
    return "-".join([f"{parent}/{place}", *re.findall("[A-Za-z0-9]+", name[:40])])


def write_fits(campaign: Campaign, folder: Path) -> list[list[str]]:
    """Write each fit, without its figures. Returns their labels and folders."""
    folders = []
    for place, (label, fit) in enumerate(campaign.results.items(), 1):
        folders.append([label, subfolder("fits", place, label)])
        write_fit(fit, folder / folders[-1][1])
    return folders


def write_fit(fit: FitResult, folder: Path, **more: str) -> None:
    """Write what `load` needs of a fit in a new folder, with `more` keys in its record."""
    folder.mkdir(parents=True)
    for name, columns in sample_tables(fit).items():
        write_table(folder / name, columns)
    write_record(folder, fit_record(fit) | more)


def campaign_table(campaign: Campaign) -> Table:
    """A row for each curve, those that failed too."""
    rows = [{"label": label} | _row(fit_record(fit)) for label, fit in campaign.results.items()]
    rows += [
        {"label": label, "converged": False, "warnings": why} for label, why in campaign.failures.items()
    ]
    return Table(
        rows, [*dict.fromkeys(name for row in rows for name in row if name != "warnings"), "warnings"]
    )


def _row(record: dict[str, Any]) -> dict[str, Any]:
    row = {name: record[name] for name in ("converged", "n_observations", "sse")}
    row |= {name: record["goodness"][name] for name in ("misses", "nse", "rmse")}
    waves = tuple(f"{waves_of(name)}[" for name in record["fields"])
    free = {n: each for n, each in record["parameters"].items() if each["free"] and not n.startswith(waves)}
    for name, entry in (free | record["derived"]).items():
        lower, upper = entry["interval"] or (None, None)
        row |= {name: entry["value"]} | ({f"{name}_stderr": entry["stderr"]} if name in free else {})
        row |= {f"{name}_lower": lower, f"{name}_upper": upper, f"{name}_unit": entry["unit"]}
    return row | {"warnings": " ".join(record["warnings"])}
