"""Fit the field data of the manual, print its tables, and draw the contest on the Red Cedar River.

The data belong to the people who measured them and are not part of this project; the manual's page
"Field results" says where to get them.
"""

import argparse
from pathlib import Path
from typing import Any

import rfaded_jax as rf

RIVER = {"noise": "sqrt"}
MADE = {"noise": "log", "bin_width": 10, "mass_per_series": True}
CAPE_COD = {"noise": "gaussian", "cumulative": True, "fix": {"mass": 1}}
COLUMN = {"noise": "gaussian", "domain": "column", "source": "step", "fix": {"c0": 1}}
GLENDALE = {
    "concentration": "flux",
    "fix": {"c0": 1, "duration": 2.4816, "velocity": 37.5, "total_retardation": 1},
}
AGGREGATED = GLENDALE | {"fix": {"c0": 1, "duration": 2.59, "velocity": 1, "total_retardation": 1}}
STREAMS = {
    "Red Cedar, 1400 m": "red-cedar/tidy-1400m.csv",
    "Red Cedar, 3100 m": "red-cedar/tidy-3100m.csv",
    "Andrews": "andrews/tidy.csv",
}


def contest(folder: Path, figure: Path) -> None:
    """Print how far each model trails the best in AICc, with default options."""
    contests = {name: rf.compare(folder / file, profile=False) for name, file in STREAMS.items()}
    contests["Red Cedar, 3100 m"].plot().savefig(figure, dpi=130)
    deltas = [{rank.model: rank.delta for rank in each.table} for each in contests.values()]
    print(f"| model | {' | '.join(STREAMS)} |\n|---|---|---|---|")
    for model in sorted(deltas[0]):
        print(f"| `{model}` | {' | '.join(f'{each[model]:.0f}' for each in deltas)} |")
    print(flush=True)


def cases(folder: Path) -> list[tuple[str, Any, list[str], dict[str, Any]]]:
    """For each data set its name, its data, the models and the options."""
    cape_cod = rf.read_observations(folder / "cape-cod/Cape_Cod_day_461.csv", t=461)
    soil = rf.read_observations(folder / "aggregated-soil/tidy.csv", x=1, column={"t": "PV", "c": "C/C0"})
    return [
        ("Red Cedar, 3100 m", folder / "red-cedar/tidy-3100m.csv", ["skewed", "delay", "storage"], RIVER),
        ("Andrews", folder / "andrews/tidy.csv", ["memory", "storage"], {"noise": "log"}),
        ("MADE", folder / "made/tidy.csv", ["ade", "skewed", "riesz"], MADE),
        ("MADE, beta fixed at 1.1", folder / "made/tidy.csv", ["skewed"], MADE | {"fix": {"beta": 1.1}}),
        ("Cape Cod, day 461", cape_cod, ["ade"], CAPE_COD),
        ("Glendale", folder / "glendale/tidy.csv", ["storage"], COLUMN | GLENDALE),
        ("Aggregated soil", soil, ["storage"], COLUMN | AGGREGATED),
        *(
            (f"Sand, {cm} cm", folder / f"sand-columns/tidy-{cm}cm.csv", ["ade"], COLUMN)
            for cm in (11, 17, 23)
        ),
    ]


def row(name: str, result: rf.FitResult) -> str:
    """A line of the Markdown table."""
    cells = []
    for parameter in (name for name in result.free if hasattr(rf.Params, name)):
        estimate = result.parameters[parameter]
        error = "(limit)" if estimate.limit else f"± {estimate.stderr:.3g}" if estimate.stderr else "(open)"
        cells.append(f"{parameter} {estimate.value:.4g} {error}")
    return f"| {name} | `{result.options.model}` | {result.sse:.4g} | {', '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of field data")
    parser.add_argument("--figure", type=Path, default=Path("red-cedar.png"))
    arguments = parser.parse_args()
    contest(arguments.folder, arguments.figure)
    print("| data | model | sse | transport parameters |\n|---|---|---|---|")
    for name, data, models, options in cases(arguments.folder):
        results = [rf.fit(data, model, profile=False, progress=False, **options) for model in models]
        print("\n".join(row(name, result) for result in results), flush=True)


if __name__ == "__main__":
    main()
