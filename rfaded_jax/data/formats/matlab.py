"""The variables of a MATLAB file."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.read_options import Log, some
from rfaded_jax.model.errors import InputError

_OBJECT = re.compile(r"'(table|timetable|datetime|duration|string|categorical)'")
_REMEDY = "In MATLAB, save a table with writetable(T, 'data.csv'), or else save plain numeric arrays."


def matlab_arrays(content: bytes, limit: int, log: Log) -> dict[str, NDArray]:
    """The numeric arrays in a .mat file of any version, which may take up to `limit` bytes."""
    try:
        variables, objects = (_from_hdf5 if content.startswith(b"MATLAB 7.3") else _from_mat)(content, limit)
    except InputError:
        raise
    except Exception as error:  # SciPy raises a different kind for each way that a file can be damaged.
        raise InputError(f"The .mat file cannot be read ({error}). Save plain arrays in it.") from None
    arrays = {
        name: array for name, value in variables.items() if (array := np.asarray(value)).dtype.kind in "fiub"
    }
    if objects:
        unread = f"It holds a MATLAB {' and a '.join(sorted(objects))}, which only MATLAB can read. {_REMEDY}"
        # Less than two vectors or a matrix is no curve.
        if sum(array.squeeze().ndim for array in arrays.values()) < 2:
            raise InputError(unread)
        log.warnings.append(unread)
    log.notes.append(f"A MATLAB file with the numeric variables {some(arrays, 12) or '(none)'}.")
    return arrays


def _from_hdf5(content: bytes, limit: int) -> tuple[dict[str, Any], set[str]]:
    """The variables, and the classes of the objects among them."""
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        found, objects = {}, set()
        for name, item in _leaves(file):
            if "MATLAB_object_decode" in item.attrs:
                objects.add(_class_in(item.attrs.get("MATLAB_class")))
            elif item.attrs.get("MATLAB_class") != b"char":
                found[name] = item
        _check_size((item.shape for item in found.values()), limit)
        return {name: item[()].T for name, item in found.items()}, objects


def _from_mat(content: bytes, limit: int) -> tuple[dict[str, Any], set[str]]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque, MatReadWarning, varmats_from_mat

    try:
        listed = whosmat(io.BytesIO(content))
    except TypeError:  # An object has no shape.
        listed = []
        for _, variable in varmats_from_mat(io.BytesIO(content)):
            with suppress(TypeError):
                listed += whosmat(variable)
    _check_size((shape for _, shape, _ in listed), limit)
    with warnings.catch_warnings(action="ignore", category=MatReadWarning):  # SciPy names all objects alike.
        variables = dict(_leaves(loadmat(io.BytesIO(content), simplify_cells=True)))
    return variables, {_class_in(v.tolist()) for v in variables.values() if isinstance(v, MatlabOpaque)}


def _class_in(description: Any) -> str:
    return found[1] if (found := _OBJECT.search(repr(description))) else "object"


def _check_size(shapes: Iterable[tuple[int, ...]], limit: int) -> None:
    if 8 * sum(np.prod(shape, dtype=float) for shape in shapes) > limit:
        raise InputError(f"Its arrays exceed the limit of {limit / 1e6:g} MB. Save only the observations.")


def _leaves(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The variables of a file, with the fields of its structs as "struct.field"."""
    for name, value in group.items():
        if isinstance(value, Mapping) and not name.startswith("#"):
            yield from _leaves(value, f"{prefix}{name}.")
        elif not name.startswith(("__", "#")) and not isinstance(value, list):
            yield prefix + name, value
