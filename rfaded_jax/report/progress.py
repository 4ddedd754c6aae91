"""Signs of life during long work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def showing_progress(enabled: bool) -> Iterator[Callable[[str], None]]:
    """Give a function that shows what is being done now, on standard error."""
    from rich.console import Console

    console = Console(stderr=True, markup=False)
    yield console.print if enabled else lambda message: None
