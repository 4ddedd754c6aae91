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
TRACES = "rfaded-traces"
"""Our subfolder of JAX's cache. In the folder itself, JAX treats any "*-cache" file as its own entry."""
PROGRAM = "rfaded"
"""The name under which our programs are compiled."""

_STAMP = "checked"
_ZSTD = bytes.fromhex("28b52ffd")


def own_folder() -> Path | None:
    """This package's folder in the user's cache directory; None if the user has no home folder."""
    try:
        return platformdirs.user_cache_path("rfaded-jax", appauthor=False)
    except RuntimeError:
        return None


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
    own = home / "jax" if (home := own_folder()) else None
    if (folder := Path(given) if given else own) is None:
        return
    with suppress(OSError):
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
        _tidy(folder, "*-cache" if folder == own else f"jit_{PROGRAM}-*-cache")


def _tidy(folder: Path, ours: str) -> None:
    """Of our entries, drop the damaged ones, which JAX would never replace, and the oldest if too many."""
    # Version 0.2 kept its traces among JAX's entries.
    for path in [*folder.glob(f"rfaded-{'[0-9a-f]' * 64}-cache"), *folder.glob("rfaded-checked")]:
        path.unlink(missing_ok=True)
    paths = [*folder.glob(ours), *(folder / TRACES).glob("*.trace")]
    entries, stamp, total = [(path.stat(), path) for path in paths], folder / TRACES / _STAMP, 0
    checked = stamp.stat().st_mtime if stamp.exists() else 0.0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES or (status.st_mtime >= checked and _is_damaged(path.read_bytes())):
            path.unlink(missing_ok=True)
    stamp.parent.mkdir(exist_ok=True)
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
