"""JAX's persistent cache, so that a command compiles once and not at every run."""

import os
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import platformdirs

MOST_BYTES = 2**30


def use_compilation_cache() -> None:
    """Point JAX, which must not be imported yet, at the user's cache folder. Their own settings win."""
    # An entry that cannot be read or written costs a compilation and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    # RuntimeError: the user has no home folder.
    with suppress(OSError, RuntimeError):
        folder = platformdirs.user_cache_path("rfaded-jax", appauthor=False) / "jax"
        # The cache holds machine code, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        # A fit makes dozens of small compilations, which add up to more than its large ones.
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        _trim(folder)


def _trim(folder: Path) -> None:
    """Drop the oldest entries beyond `MOST_BYTES`. JAX's own limit rescans the folder at every write."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink()
