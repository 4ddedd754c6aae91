"""The verb `fit_each`, and its result."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rfaded_jax.api.fit import FitResult
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import read_request, screened, take
from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.per_source import one_each
from rfaded_jax.data.read_options import ReadOptions
from rfaded_jax.data.reading import separate_sources
from rfaded_jax.fitting import campaign
from rfaded_jax.fitting.campaign import Job, fit_all
from rfaded_jax.model.errors import InputError
from rfaded_jax.report.figures.campaign import campaign_figure
from rfaded_jax.report.progress import Show, showing_progress
from rfaded_jax.report.saved.campaign import campaign_record, campaign_table, write_fits
from rfaded_jax.report.saved.unfinished import KeptFits
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.campaign import campaign_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Campaign(campaign.Campaign, Presentable):
    """Curves that were each fitted by themselves. Print it for the table, or one of `results` for a report.

    Attributes:
        results: Each curve's `FitResult`, by label.
        failures: Why a curve or a file could not be fitted, by label.
    """

    _FILES = ("report.txt", "campaign.png", "campaign.csv", "fits")
    _document = campaign_document

    @classmethod
    def _of(cls, numbers: Any) -> Self:
        return super()._of(
            replace(numbers, results={k: FitResult._of(v) for k, v in numbers.results.items()})
        )

    def to_dict(self) -> dict[str, Any]:
        """Each fit's own object and the failures as strict JSON, as `--json` prints them."""
        results: dict[str, Any] = self.results
        return campaign_record(self) | {"results": {label: fit.to_dict() for label, fit in results.items()}}

    def plot(self, target: Any = None) -> "Figure":
        """Draw each curve with its fit, in the figure `target` or a new one; of many, the worst 24."""
        return campaign_figure(self, target)

    def _tables(self) -> dict[str, Columns]:
        return {"campaign.csv": campaign_table(self).columns()}

    def _figures(self) -> dict[str, Any]:
        return {"campaign.png": self.plot}

    def _record(self, folder: Path) -> dict[str, Any]:
        return campaign_record(self) | {"folders": write_fits(self, folder)}


def fit_each(data: Any, model: str = "riesz", *, progress: bool = True, **options: Any) -> Campaign:
    """Fit every series of every file by itself, on all cores. One bad curve does not stop the others.

    Args:
        data: As for `fit`. The members of a list are read apart, so their units and clocks may differ.
        model: As for `fit`.
        progress: Show on standard error what is being done.
        **options: Those of `fit`, for all curves alike. `x`, `release`, `window` and `injected` may be
            lists, with a value for each file or sheet.

    Raises:
        InputError: If no curve at all can be fitted.

    Examples:
        >>> list(rf.fit_each(rf.synthetic_plume(), "ade").results)[0]
        't=5'
    """
    with showing_progress(progress) as show:
        return run_campaign(data, model, options, show)


def run_campaign(
    data: Any, model: str, options: dict[str, Any], show: Show, kept: KeptFits | None = None
) -> Campaign:
    """`fit_each`. The fits in `kept` are not made again, and each new one joins them."""
    jobs, failures, options = dict[str, Job](), dict[str, str](), dict(options)
    sources = separate_sources(data, take(options, ReadOptions))
    masses = one_each("injected", options.pop("injected", None), len(sources))
    for (name, (source, reading)), mass in zip(sources.items(), masses, strict=True):
        show(f"Reading {name}")
        try:
            own = dict(_series(read_request(source, model=model, injected=mass, **reading, **options)))
        except InputError as error:
            if len(sources) == 1:
                raise
            failures[name] = str(error)
            continue
        for label, (curve, request, searching) in own.items():
            key = label if len(sources) == 1 else name if len(own) == 1 else f"{name}: {label}"
            try:
                jobs[key] = *screened(curve, request, windowed=bool(reading.get("window"))), searching
            except InputError as error:
                failures[key] = str(error)
    resuming = () if kept is None else (kept.find(jobs), kept.keep)
    result = Campaign._of(fit_all(jobs, failures, show, *resuming))
    vars(result)["_files"] = paths_of(*(source for source, _ in sources.values()))
    return result


def _series(job: Job) -> Iterator[tuple[str, Job]]:
    observations, options, searching = job
    if options.reaches is not None:
        raise InputError("Reaches are fitted to all stations together. Leave out --each, or --reaches.")
    for label, rows in group_rows(observations.series).items():
        yield label, (observations.select(rows), options, searching)
