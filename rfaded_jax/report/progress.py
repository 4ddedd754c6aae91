"""Signs of life during long work."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar

Show = Callable[[str], None]

FIRST_LINE = 3.0
"""Seconds of silence before the first line in a file or pipe. Later ones are 6 to 30 seconds apart."""

_SPINNER = "◐◓◑◒"
_current: ContextVar[Show | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(enabled: bool) -> Iterator[Show]:
    """Give a function that says what is being done now.

    A terminal or a notebook shows a spinner and the elapsed time, and nothing stays behind. A file or
    pipe gets a plain line now and then. A thread does the drawing, so it goes on during a compilation.
    Nested uses share one display and one clock, or one silence.
    """
    outer = _current.get() if enabled else _say_nothing
    with nullcontext(outer) if outer else _display() as show:
        token = _current.set(show)
        try:
            yield show
        finally:
            _current.reset(token)


def is_silenced() -> bool:
    """Whether the work in hand was asked to show no progress."""
    return _current.get() is _say_nothing


def _say_nothing(message: str) -> None:
    pass


def _display() -> AbstractContextManager[Show]:
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter:
        return _in_notebook()
    if console.is_interactive and console.file.isatty():
        return _in_terminal()
    return _ticking(_print_line, FIRST_LINE, lambda elapsed: min(max(2 * FIRST_LINE, elapsed / 10), 30.0))


def _print_line(message: str, elapsed: float) -> None:
    # A log that has been closed or is full is no reason to disturb the work.
    with suppress(OSError, ValueError):
        print(f"[{elapsed:4.0f} s] {message}", file=sys.stderr, flush=True)


@contextmanager
def _in_terminal() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    spinner = SpinnerColumn("dots" if console.encoding.startswith("utf") else "line")
    columns = spinner, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Working")
        yield lambda message: progress.update(task, description=message)


@contextmanager
def _in_notebook() -> Iterator[Show]:
    """Rich's live display would need ipywidgets here; a display handle needs nothing."""
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)

    def draw(message: str, elapsed: float) -> None:
        frame = _SPINNER[int(2 * elapsed) % len(_SPINNER)]
        handle.update({"text/plain": f"{frame} {elapsed:.0f} s  {message}"}, raw=True)

    try:
        with _ticking(draw, 0.5, lambda elapsed: 0.5) as show:
            yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def _ticking(
    draw: Callable[[str, float], None], first: float, pause: Callable[[float], float]
) -> Iterator[Show]:
    """Call `draw(latest message, elapsed seconds)` after `first` seconds, and then after each `pause`."""
    latest, begun, done = "Working", time.monotonic(), threading.Event()

    def show(message: str) -> None:
        nonlocal latest
        latest = message

    def tick() -> None:
        wait = first
        while not done.wait(wait):
            elapsed = time.monotonic() - begun
            draw(latest, elapsed)
            wait = pause(elapsed)

    thread = threading.Thread(target=tick, name="rfaded progress", daemon=True)
    thread.start()
    try:
        yield show
    finally:
        done.set()
        thread.join()
