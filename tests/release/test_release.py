"""Programs written for a release still run, and give that release's results."""

import json

import pytest
from release.pins import pinned
from release.programs import Shared
from release.record import RELEASES

RELEASED = {release: json.loads(path.read_text(encoding="utf-8")) for release, (_, path) in RELEASES.items()}
CASES = [(release, name) for release, (own, _) in RELEASES.items() for name in RELEASED[release] | own]

# Results that a release had wrong. It left out what a reach's loss takes from the curves on both sides of it.
# `test_derived` holds them against the integral of the fit's own curve.
CORRECTED = {("a_river_and_its_forecasts", f"discharge[x={x}]") for x in (10, 20)}
# It gave one log-likelihood for all readings. A test below holds the terms' sum to that.
CORRECTED |= {("a_numpyro_model", "density")}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return Shared(tmp_path_factory.mktemp("release"))


@pytest.mark.parametrize(("release", "name"), CASES)
def test_a_program_gives_the_results_of_the_release(release, name, shared):
    pins, changes, released = pinned(RELEASES[release][0][name](shared)), [], RELEASED[release][name]
    assert pins.keys() == released.keys()
    for key, pin in pins.items():
        try:
            pin.check(released[key])
        except AssertionError as error:
            changes += [] if (name, key) in CORRECTED else [f"{key}: {error}"]
    assert not changes, "\n".join(changes)


def test_the_terms_of_the_numpyro_model_add_up_to_the_released_density(shared):
    terms = pinned(RELEASES["ff891e2"][0]["a_numpyro_model"](shared))["density"].value
    assert terms.shape == (len(shared.fit.observations),)
    assert terms.sum() == pytest.approx(RELEASED["ff891e2"]["a_numpyro_model"]["density"], rel=1e-4)
