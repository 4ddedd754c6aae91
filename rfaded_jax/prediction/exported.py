"""Traced programs on disk. JAX's own cache spares the compilation, but not the tracing that precedes it."""

import hashlib
import io
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

from rfaded_jax._source import source_digest
from rfaded_jax.prediction.disk_cache import PROGRAM, TRACES

_VERSIONED = ("rfaded_jax", "jax", "jaxlib", "numpy", "equinox", "builtins", "copyreg")


def jit_and_keep(function: Callable[..., Any], identity: Any) -> Callable[..., Any]:
    """As `jax.jit`, with each trace kept in a subfolder of JAX's cache, if there is one.

    `identity` is all that the function closes over. If it holds code of the user's, nothing is kept.
    """
    jit = partial(jax.jit, compiler_options=_compiler_options())
    plain, programs = jit(function), dict[Any, Callable]()

    def run(*arguments: Any) -> Any:
        folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if not folder or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
            return plain(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        form = structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), bool(jax.enable_x64.value)
        if form not in programs:

            def flat(*leaves: Any) -> Any:
                return function(*jax.tree.unflatten(structure, leaves))

            name = None if "://" in str(folder) else _name((identity, form))
            programs[form] = jit(_marked(_kept(flat, leaves, Path(folder, TRACES, name)) if name else flat))
        return programs[form](*leaves)

    return run


def _marked(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, renamed to `PROGRAM`. JAX names cache entries after it, so tidying spares the user's."""

    def marked(*leaves: Any) -> Any:
        return function(*leaves)

    marked.__name__ = PROGRAM
    return marked


@cache
def _compiler_options() -> dict[str, Any] | None:
    """XLA's older code generator compiles these programs in half the time, where it is still offered."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options


class _OwnPickler(pickle.Pickler):
    """Refuses a function or a class that could change without `_name` changing."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType) and value.__module__.partition(".")[0] not in _VERSIONED:
            raise pickle.PicklingError
        return NotImplemented


def _name(identity: Any) -> str | None:
    if (source := source_digest()) is None:
        return None
    pickler = _OwnPickler(stream := io.BytesIO())
    # Turn pickle's memo off, or equal values would hash differently depending on object identity.
    pickler.fast = True
    try:
        pickler.dump((source, jax.__version__, np.__version__, jax.default_backend(), identity))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return f"{hashlib.sha256(stream.getvalue()).hexdigest()}.trace"


def _kept(function: Callable[..., Any], arguments: list, path: Path) -> Callable[..., Any]:
    with suppress(OSError, zlib.error):
        return jax.export.deserialize(bytearray(zlib.decompress(path.read_bytes()))).call
    try:
        stored = jax.export.export(jax.jit(function))(*arguments).serialize()
    except (ValueError, NotImplementedError):
        # JAX refuses to export operations with no stable serialised form. Trace those anew in each process.
        return function
    # Check again: tracing may have imported source that was edited since the name was computed.
    if source_digest() is not None:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".trace", delete=False) as file:
                file.write(zlib.compress(stored))
            os.replace(file.name, path)
    return jax.export.deserialize(stored).call
