"""Observations from files, tables and arrays."""

import datetime
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from rfaded_jax.data.clock import common_clock, on_clock
from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.formats.files import is_file, paths_of
from rfaded_jax.data.joining import join
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.per_source import PER_SOURCE, Jobs, first_options, with_own_options
from rfaded_jax.data.per_tracer import own_values, tracer_samples
from rfaded_jax.data.read_options import Log, ReadOptions
from rfaded_jax.data.screening import screen
from rfaded_jax.data.standards import read_standards
from rfaded_jax.model.errors import InputError

Moment = float | str | datetime.date | datetime.time


def read_observations(
    data: Any,
    *,
    x: float | Sequence[float] | None = None,
    t: float | Sequence[float] | None = None,
    column: Mapping[str, str | int | Sequence[str | int]] | None = None,
    series: str | Sequence[str] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    layout: str | None = None,
    release: Moment | Sequence[Moment] | None = None,
    window: tuple[Moment | None, Moment | None] | str | Sequence[Any] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    detection_limit: float | Sequence[float | None] | None = None,
    drop_zeros: bool = False,
    interval: float | str | None = None,
    calibration: Any = None,
    length_unit: str | None = None,
) -> Observations:
    """Read measured concentrations. The options are only for what the data do not say.

    The result's `notes` tell how it was read and what was left out; its `warnings` tell what was assumed.

    Args:
        data: A path or open file (delimited text, xlsx, xls, ods, .mat, .xle, a CXTFIT deck or
            OTIS data), a DataFrame, a mapping of arrays, an array of rows, a tuple of columns or
            `Observations`. A list of these is joined.
        x: The station, where the data have none: one value, or one for each file or series.
            Where the data have places, the ones to keep.
        t: The time of a snapshot, in the same way.
        column: For the roles "x", "t", "c", "sigma", "series" and "tracer": a name, a number from 1, or
            "none". A list for "c" is of several tracers, the conservative one first. A list for "tracer"
            holds labels: one for each of those columns, or else for each file or sheet.
        series: The labels (of wells, tracers, runs) whose rows to keep. Tracers take their order.
        sheet: A workbook's sheet, by name or by number from 1. Several are joined.
        layout: "long" (a row for each sample), "snapshots" (a column for each time) or
            "stations" (a column for each place).
        release: What t counts from: a date, a clock time or a number as the file writes its
            times, a number with a unit ("90 min"), or the text of a note among the rows.
            A list gives one for each file or sheet, and so does a list of windows.
        window: The first and last time to keep: dates, clock times, or values of t. None is open.
        time_unit: "ms", "s", "min", "h", "d", "wk" or "yr". Times in a known unit are converted to it.
            By default clock times become hours, and dates without them days.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        decimal: "point" or "comma", where numbers such as 1,234 do not show it.
        encoding: The encoding of a text file.
        missing: Marks for a missing value, beyond the usual ones.
        detection_limit: Lower values, "ND" and "BDL" are non-detects at this limit. With several tracers,
            a list with a limit or None for each.
        drop_zeros: Leave out concentrations that are exactly 0.
        interval: The time from each reading to the next, where the data have no times: 5 or "5 s".
        calibration: What turns the readings, such as conductivity, into concentration: a factor (negative
            for a dip), or a table of standards with a column of each. Text may end in the unit: "0.49 mg/L".
            With several tracers, a list with one or None for each.
        length_unit: The unit of x, such as "m", where the data state none.

    Raises:
        InputError: If the data cannot be read, or could be read in more than one way.

    Examples:
        >>> rf.read_observations({"t": [1, 2, 3], "c": [0.1, 0.8, 0.3]}, x=40)
        <Observations: 3 samples in 1 series; x 40, t 1 to 3, c 0.1 to 0.8>
    """
    keywords = dict(locals())
    del keywords["data"]
    options = first_options(keywords)
    sources = list(data) if _is_several(data) else [data]
    if (
        len(sources) == 1
        and isinstance(sources[0], Observations)
        and calibration is None
        and detection_limit is None
        and options == ReadOptions()
    ):
        return sources[0]

    jobs = with_own_options(_jobs(sources, options), keywords)
    parts, source_of = _parts(jobs)
    own_of = own_values(list(parts.values()), keywords)
    standards = {tracer: read_standards(replace(options, **own)) for tracer, own in own_of.items()}
    log = Log()
    clock = common_clock(list(parts.values()), options, log)
    releases = []
    for name, part in parts.items():
        item, own = jobs[source_of[name]]
        with _naming(name, item, len(parts)):
            part, origin = on_clock(part, clock, own)
            parts[name] = screen(part, replace(own, **own_of[part.tracer]), standards[part.tracer])
            releases.append(item.release if isinstance(item, Observations) and not origin else origin)
    joined = join(parts, source_of, next(filter(None, releases), None), log)
    files = paths_of(*sources, *(own["calibration"] for own in own_of.values()))
    vars(joined).update(_files=tuple(files), _zone=clock.zone)
    return joined


def _parts(jobs: Jobs) -> tuple[dict[str, Samples], dict[str, str]]:
    """The samples of each tracer in each source by a name, tracer after tracer; and the source of each."""
    read = []
    for number, (source, (item, own)) in enumerate(jobs.items()):
        with _naming(source, item, len(jobs)):
            read += [(source, part) for part in tracer_samples(item, own, number, len(jobs))]
    read.sort(key=lambda each: each[1].rank)
    tracers = list(dict.fromkeys(part.tracer for _, part in read))
    if None in tracers and len(tracers) > 2:
        raise InputError("Only some of the sources name their tracers. Label the others' with tracer= too.")
    wanted = next(iter(jobs.values()))[1].columns_of("c")
    if len(wanted) > 1 and (absent := set(range(len(wanted))) - {part.rank for _, part in read}):
        raise InputError(f"No source has a column {wanted[min(absent)]!r}. Check the names given for c.")
    # The k-th column of c is the same tracer in all sources. It takes its label from the first of them.
    first = {part.rank: part.tracer for _, part in reversed(read)}
    parts, source_of = {}, {}
    for source, part in read:
        tracer = (
            first[part.rank] if len(wanted) > 1 else part.tracer if len({*tracers} - {None}) > 1 else None
        )
        name = source if tracer is None else tracer if len(jobs) == 1 else f"{source}, {tracer}"
        if name in parts:
            raise InputError(
                f"{source} has two tracers that are labelled {tracer or part.tracer}. Rename one."
            )
        parts[name], source_of[name] = replace(part, tracer=tracer), source
    order = list(dict.fromkeys(part.tracer for part in parts.values()))
    return dict(sorted(parts.items(), key=lambda each: order.index(each[1].tracer))), source_of


def separate_sources(data: Any, keywords: dict[str, Any]) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Each file or sheet by its name, with its own keywords of `read_observations`."""
    jobs = _jobs(list(data) if _is_several(data) else [data], first_options(keywords))
    jobs = with_own_options(jobs, keywords)
    labels = first_options(keywords).columns_of("tracer")
    if len(labels) > 1 and len(jobs) > 1 and len(first_options(keywords).columns_of("c")) < 2:
        raise InputError("Each file is fitted by itself, so it needs no label. Leave out --column tracer.")
    shared_out = [name for name in ("x", "t", "sheet", *PER_SOURCE) if keywords.get(name) is not None]
    return {
        name: (source, keywords | {key: getattr(own, key) for key in shared_out})
        for name, (source, own) in jobs.items()
    }


def _is_several(source: Any) -> bool:
    """Whether a list holds sources, and not the rows or columns of one."""
    return isinstance(source, list | tuple) and all(
        is_file(item) or isinstance(item, Observations | Mapping) or getattr(item, "ndim", 0) == 2
        for item in source
    )


def _name(source: Any, number: int) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"source {number}"


def _jobs(sources: list[Any], options: ReadOptions) -> dict[str, tuple[Any, ReadOptions]]:
    """Each file or sheet by its name, with its share of the options."""
    if not sources:
        raise InputError("The list of sources is empty. Give at least one file or table.")
    names = [_name(source, number) for number, source in enumerate(sources, 1)]
    short = [os.path.basename(name) or name for name in names]
    names = short if len(set(short)) == len(set(names)) else names
    if len(set(names)) < len(names):
        raise InputError(f"{Counter(names).most_common(1)[0][0]} is given twice. Give each file once.")
    jobs = {
        f"{name}, sheet {sheet}" if len(options.sheet) > 1 else name: (source, replace(options, sheet=sheet))
        for name, source in zip(names, sources, strict=True)
        for sheet in options.sheet or [None]
    }
    for role in "xt":
        values = getattr(options, role)
        if len(jobs) > 1 and len(values) > 1:
            if len(values) != len(jobs):
                raise InputError(
                    f"There are {len(jobs)} sources and {len(values)} values of {role}. "
                    f"Give --{role} once, or once for each."
                )
            for (_, own), value in zip(jobs.values(), values, strict=True):
                setattr(own, role, (value,))
    return jobs


@contextmanager
def _naming(name: str, source: Any, count: int) -> Iterator[None]:
    """Say in a refusal which source it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{name}: {error}" if count > 1 or isinstance(source, str | os.PathLike) else str(error)
        ) from None
