import io
import sys
import threading

import pytest

from rfaded_jax.report import progress


class Stream(io.StringIO):
    """Standard error, which tells when a text has arrived."""

    encoding = "utf-8"

    def __init__(self, awaited, terminal=False):
        super().__init__()
        self.awaited, self.terminal, self.arrived = awaited, terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        count = super().write(text)
        if self.awaited in text:
            self.arrived.set()
        return count


@pytest.mark.parametrize("enabled", [True, False])
def test_quick_work_leaves_a_log_empty(capsys, monkeypatch, enabled):
    monkeypatch.setattr(progress, "FIRST_LINE", 600.0)
    with progress.showing_progress(enabled) as show:
        show("Compiling")
    assert capsys.readouterr() == ("", "")


def test_a_log_gets_plain_lines_while_the_work_is_silent(monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE", 0.01)
    monkeypatch.setattr(sys, "stderr", stream := Stream("Compiling"))
    with progress.showing_progress(True), progress.showing_progress(True) as inner:
        inner("Compiling")
        assert stream.arrived.wait(60)
        assert sum(thread.name == "rfaded progress" for thread in threading.enumerate()) == 1
    assert stream.getvalue().endswith(" s] Compiling\n")
    assert "\x1b" not in stream.getvalue()
    assert not any(thread.name == "rfaded progress" for thread in threading.enumerate())


def test_a_terminal_gets_a_spinner_that_is_erased_even_after_an_error(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream := Stream("mass[/t=1]", terminal=True))
    with pytest.raises(ZeroDivisionError), progress.showing_progress(True) as show:
        show("mass[/t=1]")
        assert stream.arrived.wait(60)
        raise ZeroDivisionError
    assert stream.getvalue().endswith("\x1b[2K")
