"""Making a campaign's workers end with it."""

import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from typing import Any, Self


class Supervisor:
    """Goes with each job. Leaving its context stops the threads at their next step, and waits for them.

    A process gets a copy, which ends that process if the campaign's own is killed.
    """

    def __init__(self, owner: int | None = None) -> None:
        self._owner = owner or os.getpid()
        self._stopped = False
        self._busy: set[int] = set()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Supervisor, (self._owner,)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True
        # Python can abort at its exit while a thread is inside compiled code.
        while self._busy:
            time.sleep(0.02)

    @contextmanager
    def working(self) -> Iterator[Callable[[str], None]]:
        """The context of one job. It gives what the job is to call at each of its steps."""
        if (parent := multiprocessing.parent_process()) and parent.pid == self._owner:
            _end_with(self._owner)
        self._busy.add(thread := threading.get_ident())
        try:
            self._check("")
            yield self._check
        finally:
            self._busy.discard(thread)

    def _check(self, step: str) -> None:
        if self._stopped:
            raise CancelledError


@cache
def _end_with(parent: int) -> None:
    import psutil

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        except psutil.NoSuchProcess:
            pass
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cancelling(outcomes: Generator[Any, None, None]) -> Iterator[Iterator[Any]]:
    """Close joblib's generator on leaving, which cancels the jobs that are left and ends its processes."""
    try:
        yield outcomes
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # It counts those jobs.
            outcomes.close()
