"""Options that are given once for all files and sheets, or once for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rfaded_jax.data.formats.cells import STAMP
from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.data.per_tracer import PER_TRACER, values_for_each
from rfaded_jax.data.read_options import ReadOptions
from rfaded_jax.model.errors import InputError

PER_SOURCE = ("release", "window")

Jobs = dict[str, tuple[Any, ReadOptions]]


def is_list_of(name: str, value: Any) -> bool:
    """Whether the value of an option is a list of such values. One window is a pair itself."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return name != "window" or any(
        isinstance(item, list | tuple)
        or (isinstance(item, str) and "," in item and not STAMP.fullmatch(item))
        for item in value
    )


def one_each(name: str, value: Any, count: int) -> list[Any]:
    """The value of an option for each of `count` sources."""
    values = list(value) if is_list_of(name, value) else [value]
    if all(other == values[0] for other in values[1:]):
        return values[:1] * count
    if len(values) != count:
        sources = "is 1 file or sheet" if count == 1 else f"are {count} files or sheets"
        raise InputError(
            f"There {sources}, and {len(values)} values of --{name}. Give it once, or once for each."
        )
    return values


def check_inflow(source: Any, keywords: Mapping[str, Any]) -> None:
    """Refuse an inflow file beside sources that differ in their release or window."""
    for name in PER_SOURCE:
        if paths_of(source) and is_list_of(name, keywords.get(name)):
            raise InputError(f"One inflow file belongs to one test. Give --{name} once.")


def first_options(keywords: Mapping[str, Any]) -> ReadOptions:
    """The keywords of `read_observations`, checked, with the values of the first source and tracer."""
    firsts = {name: keywords[name][0] for name in PER_SOURCE if is_list_of(name, keywords.get(name))}
    firsts |= {name: each[0] for name in PER_TRACER if (each := values_for_each(name, keywords.get(name)))}
    return ReadOptions(**{**keywords, **firsts})


def with_own_options(jobs: Jobs, keywords: Mapping[str, Any]) -> Jobs:
    """Each source with its own release and window."""
    values = {name: one_each(name, keywords.get(name), len(jobs)) for name in PER_SOURCE}
    own = {
        label: (source, replace(options, **{name: values[name][i] for name in PER_SOURCE}))
        for i, (label, (source, options)) in enumerate(jobs.items())
    }
    if len({options.release is None for _, options in own.values()}) > 1:
        raise InputError("Only some of the files have a release. Give --release once, or once for each.")
    return own
