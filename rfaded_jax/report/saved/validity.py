"""What a saved result's values must satisfy. result.json has no checksum, so anyone may have edited it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import SOURCE_PARAMETERS
from rfaded_jax.model.field import waves_of
from rfaded_jax.model.layout import name_of, reach_labels
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import check_range
from rfaded_jax.report.saved.fit import read_fit
from rfaded_jax.report.saved.folder import Saved, damaged

# Every release has saved these. One that came later gets its default where it is absent.
_ALWAYS = (
    *("k_alpha", "alpha", "k_beta", "beta", "k_gamma", "gamma", "tau"),
    *("velocity", "skew", "decay", "retardation", "background"),
)


@contextmanager
def reading(saved: Saved) -> Iterator[None]:
    """Turn whatever a missing or impossible entry raises into a message."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise damaged(saved.folder, f"it lacks the entry {error}") from error
    except (TypeError, ValueError, AttributeError, OSError, LookupError, ArithmeticError) as error:
        raise damaged(saved.folder, f"an entry cannot be read ({error})") from error


def read_valid_fit(saved: Saved, problem: Any) -> FitResult:
    """The fit in a folder, checked."""
    with reading(saved):
        fit = read_fit(saved, saved.record, problem)
        check_fit(saved, fit)
    return fit


def _require(saved: Saved, what: str, kind: type, *values: Any) -> None:
    for value in values:
        if not isinstance(value, kind):
            raise damaged(saved.folder, f"{value!r} is no possible {what}")


def check_values(saved: Saved, values: Mapping[str, float], options: Options) -> None:
    """Refuse parameters of which one is absent or outside its range. Call it within `reading`."""
    layout = options.layout_of(values)
    needed = [*_ALWAYS, *options.extra, *map(waves_of, options.fields)]
    if options.problem is None:
        needed += SOURCE_PARAMETERS[options.source]
    for kind in needed:
        if kind not in layout.kinds:
            raise KeyError(kind)
    for name in (*options.fix, *options.free):
        if not any(name in entry.keys for entry in layout.values()):
            raise KeyError(name)
    for kind, names in layout.kinds.items():
        if layout.first(kind).axis == "reach":
            if options.reaches is None:
                raise KeyError("reaches")
            for label in reach_labels(len(options.reaches)):
                if name_of(kind, label) not in names:
                    raise KeyError(name_of(kind, label))
    given = (options.bin_width, options.channel_width, *np.ravel(np.array(options.injected, object)))
    _require(saved, "option", Real, *filter(None, given), *options.discharge or (), *options.reaches or ())
    for name, value in values.items():
        try:
            check_range(name, value, layout[name].row)
        except InputError:
            raise damaged(saved.folder, f"{name} = {value!r} is outside {layout[name].row.range}") from None


def check_fit(saved: Saved, fit: FitResult) -> None:
    """Refuse a fit that would fail, or mislead, only when it is used. Call it within `reading`."""
    check_values(saved, fit.values, fit.options)
    record = saved.record.get("fit", saved.record)
    for name in (*record["covariance"]["parameters"], *fit.profiles):
        if name not in fit.free:
            raise KeyError(name)
    for kind, names in fit._layout.kinds.items():
        if fit._layout.first(kind).axis == "series" and len(names) != len(
            group_rows(fit.observations.series)
        ):
            raise damaged(saved.folder, f"it lacks the {kind} of a series")
    for name, smoothness in fit._weighting.smoothness.items():
        if len(fit._layout.kinds[waves_of(name)]) != len(smoothness.spreads):
            raise damaged(saved.folder, f"it lacks part of the function {name}")
    for rival in fit.rivals:
        _require(saved, "value", Real, *rival.values.values())
    for values in fit._plausible:
        _require(saved, "value", Real, *(values[name] for name in fit._layout.modelled(fit.free)))
    data = fit.observations
    remarks = (*fit.warnings, *saved.record["warnings"], *data.notes, *data.warnings)
    _require(saved, "remark or unit", str, *remarks, *data.units.values())
    errors = {name: e.stderr for name, e in fit.parameters.items() if e.stderr is not None}
    sizes = {f"the stderr of {name}": error for name, error in errors.items()} | {
        "sse": fit.sse,
        "inflation": fit.inflation,
        "a variance": np.fmin.reduce(np.diag(fit.covariance), initial=0),
    }
    for name, size in sizes.items():
        if size < 0:
            raise damaged(saved.folder, f"{name} is negative")
    for name, estimate in fit.parameters.items():
        if estimate.interval and estimate.interval[0] > estimate.interval[1]:
            raise damaged(saved.folder, f"the interval of {name} ends before it begins")
