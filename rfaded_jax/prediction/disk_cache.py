"""The folder in which compiled programs outlast a process. This module imports nothing heavy."""

import os
import sys
import tempfile
import warnings
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import platformdirs

MOST_BYTES = 2**30

_STAMP = "rfaded-checked"
_ZSTD = bytes.fromhex("28b52ffd")


def use_cache() -> None:
    """Keep compiled programs on disk, as the command line does, so that the next session starts sooner.

    Call it before anything is computed. It switches on JAX's persistent cache, which serves your own
    programs too. The folder is the one that JAX has been given, or else one among the user's caches.
    If that cannot be written, nothing is kept.
    """
    # An entry that cannot be read or written costs a compilation and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax = sys.modules.get("jax")
    given = jax.config.jax_compilation_cache_dir if jax else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    # RuntimeError: the user has no home folder.
    with suppress(OSError, RuntimeError):
        folder = Path(given or platformdirs.user_cache_path("rfaded-jax", appauthor=False) / "jax")
        if not given:
            # The cache holds machine code, so nobody else may write to it.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        # A fit makes dozens of small compilations, which add up to more than its large ones.
        least = os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        os.environ["JAX_COMPILATION_CACHE_DIR"] = given or str(folder)
        if jax:
            jax.config.update("jax_compilation_cache_dir", given or str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", float(least))
        _tidy(folder, MOST_BYTES if not given else sys.maxsize)


def _tidy(folder: Path, most: int) -> None:
    """Drop damaged entries, which JAX would never replace, and the oldest beyond `most` bytes."""
    entries, stamp, total = [(path.stat(), path) for path in folder.glob("*-cache")], folder / _STAMP, 0
    checked = stamp.stat().st_mtime if stamp.exists() else 0.0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > most or (status.st_mtime >= checked and _is_damaged(path.read_bytes())):
            path.unlink(missing_ok=True)
    stamp.touch()


def _is_damaged(entry: bytes) -> bool:
    """Whether it fails to unpack. JAX packs with Zstandard where Python has that, and otherwise with zlib."""
    try:
        if not entry.startswith(_ZSTD):
            zlib.decompress(entry)
        else:
            import_module("compression.zstd" if sys.version_info >= (3, 14) else "zstandard").decompress(
                entry
            )
    except ImportError:
        return False
    except Exception:
        return True
    return False
