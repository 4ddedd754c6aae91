"""The package's source, as it was when the package was imported. This module imports nothing heavy.

Modules are imported on first use, so a file that is edited later leaves a process with code of two versions.
"""

import os
from contextlib import suppress
from functools import cache

_PACKAGE = os.path.dirname(__file__)


def _python_files(folder: str) -> list[str]:
    paths = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                paths.append(entry.path)
            elif entry.name != "__pycache__" and entry.is_dir():
                paths += _python_files(entry.path)
    return sorted(paths)


def _stamps() -> list[tuple[int, int, int]] | None:
    try:
        return [(s.st_mtime_ns, s.st_ctime_ns, s.st_size) for s in map(os.stat, _PATHS)] or None
    except OSError:
        return None


_PATHS = _python_files(_PACKAGE)
_AT_IMPORT = _stamps()


def source_digest() -> str | None:
    """What identifies the code that is running; None once a file has changed, or if none can be read."""
    with suppress(OSError):
        digest = _digest()
        if _AT_IMPORT is not None and _stamps() == _AT_IMPORT:
            return digest
    return None


@cache
def _digest() -> str:
    from hashlib import sha256

    digest = sha256()
    for path in _PATHS:
        with open(path, "rb") as file:
            digest.update(file.read())
    return digest.hexdigest()
