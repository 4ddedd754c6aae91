"""Tables from DataFrames, arrays, mappings and MATLAB files."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.formats.cells import Cell, as_text, to_cell
from rfaded_jax.data.formats.headers import parse_heading
from rfaded_jax.data.formats.matlab import matlab_arrays
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.read_options import Log, ReadOptions, some
from rfaded_jax.data.tracers import unit_name
from rfaded_jax.model.errors import InputError


def memory_table(source: Any, options: ReadOptions, log: Log) -> Table:
    """The table in a DataFrame or Series, a mapping of arrays, a tuple of columns or an array of rows."""
    if isinstance(source, Mapping):
        return _variables({str(name): _array(value) for name, value in source.items()}, options, log)
    if hasattr(source, "reset_index") and hasattr(source, "iloc"):
        return _frame(source)
    if names := getattr(getattr(source, "dtype", None), "names", None):
        return memory_table({name: source[name] for name in names}, options, log)
    array = _array(source)
    if array.ndim == 1 and options.interval is not None:
        return _table(["c"], [array])
    if array.ndim != 2:
        raise InputError(
            f"A {type(source).__name__} of shape {array.shape} is no table. Give a path, a DataFrame, "
            "a mapping of columns, or an array with a row for each sample."
        )
    columns = array if isinstance(source, tuple) and len(array) <= 3 else array.T
    return _table([""] * len(columns), list(columns))


def matlab_table(content: bytes, limit: int, options: ReadOptions, log: Log) -> Table:
    """The table in a .mat file of any version, whose arrays may take up to `limit` bytes."""
    return _variables(matlab_arrays(content, limit, log), options, log)


def _array(value: Any) -> NDArray:
    """An array in which what was masked is missing, also in one of several rows or columns."""
    if np.ma.isMaskedArray(value):
        if value.dtype.kind in "fiub":
            return np.ma.filled(value.astype(float), np.nan)
        cells = np.array(_cells(np.ma.getdata(value).ravel()), object).reshape(value.shape)
        return np.where(np.ma.getmaskarray(value), "", cells)
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = [_array(part) for part in value]
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(
            "The rows or columns differ in length. Give each the same number of values."
        ) from None


def _cells(values: NDArray) -> list[Cell]:
    if values.dtype.kind in "fiu":
        return values.astype(float).tolist()
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
    return [to_cell(value) for value in values.tolist()]


def _table(names: list[str], columns: list[NDArray]) -> Table:
    if not columns or not columns[0].size:
        raise InputError("There are no rows of numbers.")
    return Table(names, [_cells(column.ravel()) for column in columns], np.arange(columns[0].size) + 1)


def _frame(frame: Any) -> Table:
    units = frame.attrs.get("units")
    frame = frame.to_frame(frame.name or "c") if frame.ndim == 1 else frame
    labels = [" ".join(map(str, label)) if isinstance(label, tuple) else label for label in frame.columns]
    names = (
        [""] * len(labels) if labels == list(range(len(labels))) else [as_text(to_cell(n)) for n in labels]
    )
    columns = [frame.iloc[:, i].to_numpy() for i in range(len(names))]
    if isinstance(units, Mapping):
        if "tracer" in names and any(str(name).startswith("c[") for name in units):
            columns.append(
                np.array([units.get(unit_name(own), "") for own in columns[names.index("tracer")]])
            )
            names, units = [*names, "unit"], {name: unit for name, unit in units.items() if name != "c"}
        names = [f"{name} ({units[name]})" if name in units else name for name in names]
    index = frame.index
    counting = index.dtype.kind == "i" and (len(names) > 1 or (index == np.arange(len(index))).all())
    if any(index.names) or (index.dtype.kind in "ifmM" and not counting):
        names = [str(name or "") for name in index.names] + names
        columns = [index.get_level_values(level).to_numpy() for level in range(index.nlevels)] + columns
    return _table(names, columns)


def _variables(arrays: dict[str, NDArray], options: ReadOptions, log: Log) -> Table:
    """Named arrays: vectors of one length, a matrix with its two axes, or a matrix alone."""
    arrays = {name: array.squeeze() for name, array in arrays.items() if array.size}
    if not arrays:
        raise InputError("There are no arrays of numbers. Give vectors such as t and c.")
    if len({name.rpartition(".")[0] for name in arrays}) == 1 and all(
        map(str.isidentifier, ".".join(arrays).split("."))
    ):
        arrays = {name.rpartition(".")[2]: array for name, array in arrays.items()}
    roles = {name: parse_heading(name).role for name in arrays}
    roles |= {name: role for role in options.column for name in options.columns_of(role) if name in arrays}
    chosen = next(iter(options.columns_of("c")), None)
    main = max(arrays, key=lambda name: (name == chosen, roles[name] == "c", arrays[name].size))
    shape = arrays[main].shape
    kept = {name: array for name, array in arrays.items() if array.shape == shape}
    if len(shape) == 2:
        axes = {roles[n]: n for n, array in arrays.items() if array.ndim == 1 and roles[n] in ("x", "t")}
        if len(axes) == 2:
            kept |= _mesh(arrays, axes["x"], axes["t"], shape, options)
        elif len(kept) == 1 and not axes:
            matrix = arrays[main] if shape[0] <= 3 < shape[1] else arrays[main].T
            log.notes.append(f"The table is the matrix {main}.")
            return _table([""] * len(matrix), list(matrix))
    taken = Counter(roles[name] for name in kept)
    for name, array in arrays.items():
        if (
            not array.ndim
            and roles[name] in ("x", "t", "sigma", "series", "censored")
            and not taken[roles[name]]
        ):
            kept[name] = np.broadcast_to(array, shape)
    others = [f"{name} {array.shape}" for name, array in arrays.items() if name not in kept and array.ndim]
    if others:
        if any(roles[n] in ("x", "t") and not taken[roles[n]] for n in arrays if n not in kept):
            raise InputError(
                f"{some(others)} and {main} {shape} differ in shape. Give a value for each sample."
            )
        doubtful = any(roles[name] == "c" for name in arrays if name not in kept) and main != chosen
        (log.warnings if doubtful else log.notes).append(
            f"Not used, as {main} has another shape: {some(others)}."
        )
    return _table(list(kept), list(kept.values()))


def _mesh(
    arrays: dict[str, NDArray], x: str, t: str, shape: tuple[int, ...], options: ReadOptions
) -> dict[str, NDArray]:
    """The place and time of each element of a matrix."""
    sizes = arrays[x].size, arrays[t].size
    layouts = {"snapshots": sizes, "stations": sizes[::-1]}
    fitting = [name for name, fits in layouts.items() if fits == shape and options.layout in (name, None)]
    if len(fitting) != 1:
        raise InputError(
            f"With {sizes[0]} places and {sizes[1]} times, the rows of a {shape} matrix are not known. Give "
            "--layout snapshots if it has a column for each time, or --layout stations if for each place."
        )
    grids = np.meshgrid(arrays[x], arrays[t], indexing="ij" if fitting == ["snapshots"] else "xy")
    return dict(zip((x, t), grids, strict=True))
