"""A lock that ends with its process, which tells a save that is under way from one that was killed."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold a lock on this file, which is made if need be. Gives False if someone else holds it."""
    with open(path, "ab") as file:
        yield _acquire(file.fileno())


def _acquire(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error means that the file system has no locks. Save there anyway.
        return not isinstance(error, BlockingIOError | PermissionError)
    return True
