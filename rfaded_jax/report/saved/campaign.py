"""A campaign as one table, and as a folder for each fit. The keys are the stored format."""

import re
from pathlib import Path
from typing import Any

from rfaded_jax.fitting.campaign import Campaign
from rfaded_jax.report.saved.csv_tables import write_table
from rfaded_jax.report.saved.fit import fit_record, write_samples
from rfaded_jax.report.saved.folder import write_record


def campaign_record(campaign: Campaign) -> dict[str, Any]:
    """What a campaign holds besides its fits."""
    return {"kind": "campaign", "converged": campaign.converged, "failures": dict(campaign.failures)}


def subfolder(parent: str, place: int, name: str) -> str:
    """The folder of one result among several. A name may hold anything; the place keeps them apart."""
    return "-".join([f"{parent}/{place}", *re.findall("[A-Za-z0-9]+", name[:40])])


def write_campaign(campaign: Campaign, folder: Path) -> dict[str, Any]:
    """Write the table and each fit, without its figures. Returns the contents of result.json."""
    folders, rows = [], []
    for place, (label, fit) in enumerate(campaign.results.items(), 1):
        folders.append([label, subfolder("fits", place, label)])
        (own := folder / folders[-1][1]).mkdir(parents=True)
        write_samples(fit, own)
        write_record(own, record := fit_record(fit))
        rows.append({"label": label} | _row(record))
    rows += [
        {"label": label, "converged": False, "warnings": why} for label, why in campaign.failures.items()
    ]
    names = [*dict.fromkeys(name for row in rows for name in row if name != "warnings"), "warnings"]
    write_table(folder / "campaign.csv", {name: [row.get(name) for row in rows] for name in names})
    return campaign_record(campaign) | {"folders": folders}


def _row(record: dict[str, Any]) -> dict[str, Any]:
    row = {name: record[name] for name in ("converged", "n_observations", "sse")}
    row |= {name: record["goodness"][name] for name in ("misses", "nse", "rmse")}
    free = {name: entry for name, entry in record["parameters"].items() if entry["free"]}
    for name, entry in (free | record["derived"]).items():
        lower, upper = entry["interval"] or (None, None)
        row |= {name: entry["value"]} | ({f"{name}_stderr": entry["stderr"]} if name in free else {})
        row |= {f"{name}_lower": lower, f"{name}_upper": upper, f"{name}_unit": entry["unit"]}
    return row | {"warnings": " ".join(record["warnings"])}
