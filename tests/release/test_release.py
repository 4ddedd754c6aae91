"""Programs written for release ff891e2 still run, and give that release's results."""

import json

import pytest
from release.pins import EXPECTED, pinned
from release.programs import PROGRAMS, Shared

RELEASED = json.loads(EXPECTED.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return Shared(tmp_path_factory.mktemp("release"))


@pytest.mark.parametrize("name", list(RELEASED | PROGRAMS))
def test_a_program_gives_the_results_of_the_release(name, shared):
    pins, changes = pinned(PROGRAMS[name](shared)), []
    assert pins.keys() == RELEASED[name].keys()
    for key, pin in pins.items():
        try:
            pin.check(RELEASED[name][key])
        except AssertionError as error:
            changes.append(f"{key}: {error}")
    assert not changes, "\n".join(changes)
