"""The verb `fit_each`, and its result."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rfaded_jax.api.fit import FitResult
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import read_request, screened, take
from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.data.groups import default_series, group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.per_source import is_list_of, one_each
from rfaded_jax.data.read_options import ReadOptions
from rfaded_jax.data.reading import read_observations, separate_sources
from rfaded_jax.fitting import campaign
from rfaded_jax.fitting.campaign import Job, fit_all
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import listed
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

    The tracers of one station are fitted together.

    Args:
        data: As for `fit`. The members of a list are read apart, so their units and clocks may differ.
        model: As for `fit`.
        progress: Show on standard error what is being done.
        **options: Those of `fit`, for all curves alike. `x`, `release`, `window` and `injected` may be
            lists, with a value for each file or sheet. With several tracers, `injected` has the mass of
            each, once for all files or for one file after another.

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
    masses = _masses(options.pop("injected", None), list(sources.values()))
    for (name, (source, reading)), mass in zip(sources.items(), masses, strict=True):
        show(f"Reading {name}")
        try:
            whole = read_request(source, model=model, injected=mass, **reading, **options)
            own, tracers = dict(_series(whole)), list(whole[0]._tracer_rows())
        except InputError as error:
            if len(sources) == 1:
                raise
            failures[name] = str(error)
            continue
        for label, (curve, request, searching) in own.items():
            key = label if len(sources) == 1 else name if len(own) == 1 else f"{name}: {label}"
            try:
                _require_all(tracers, curve)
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
    if not (tracers := observations._tracer_rows()):
        for label, rows in group_rows(observations.series).items():
            yield label, (observations.select(rows), options, searching)
        return
    # The conservative tracer has to come first in each selection.
    data = observations.select(np.concatenate([*tracers.values()]))
    own = [
        name.partition(f"{tracer} ")
        for name, tracer in zip(data.series.tolist(), np.asarray(data.tracer), strict=True)
    ]
    named = all(tracer and not before for before, tracer, _ in own)
    labels = np.array([label for *_, label in own]) if named else default_series(data.x, data.t)
    for label, rows in group_rows(labels).items():
        yield label, (data.select(rows), options, searching)


def _require_all(tracers: list[str], curve: Observations) -> None:
    if lacking := [tracer for tracer in tracers if tracer not in np.asarray(curve.tracer)]:
        raise InputError(f"It has no samples of {listed(lacking)}. Fit it by itself, without that tracer.")


def _masses(injected: Any, sources: list[tuple[Any, dict[str, Any]]]) -> list[Any]:
    """What is `injected` in each source: one mass, or that of each tracer."""
    count = 0
    for source, reading in sources if is_list_of("injected", injected) else ():
        with suppress(InputError):
            count = len(read_observations(source, **reading)._tracer_rows())
            break
    if not count:
        return one_each("injected", injected, len(sources))
    masses = np.ravel(np.array(injected, object)).tolist()
    if len(masses) not in (count, count * len(sources)):
        raise InputError(
            f"There are {count} tracers, and {len(masses)} values of --injected. Give it once for each "
            "tracer, for all files alike or for one file after another."
        )
    return one_each("injected", [masses[i : i + count] for i in range(0, len(masses), count)], len(sources))
