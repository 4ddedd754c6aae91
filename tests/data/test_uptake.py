"""The moments of several tracers. All but Luquillo's data are synthetic."""

import json
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure

import rfaded_jax as rf

V, D, LOSS, FLOW = 0.5, 0.4, 0.004, 20.0  # In m, s and L.
# The steady solution falls as exp(x (v - sqrt(v^2 + 4 D loss)) / 2 D).
LENGTH = 2 * D / (np.sqrt(V**2 + 4 * D * LOSS) - V)
COLUMNS = {"c": ["Cl", "NH4"]}
MASSES = ["400 g", "2 g"]


def slugs(places=(50.0,), loss=LOSS, unit="ug N/L", per_mg_l=1e3, seed=0):
    """The flux concentrations of MASSES, where the discharge grows by 0.2% in each metre."""
    x, t = (grid.ravel() for grid in np.meshgrid(places, np.arange(2.0, 700, 3), indexing="ij"))
    curve = x / np.sqrt(4 * np.pi * D * t**3) * np.exp(-((x - V * t) ** 2) / (4 * D * t) - 0.002 * x) / FLOW
    noise = np.random.default_rng(seed).normal(0, 1, (2, t.size))
    nutrient = (0.003 + 2e3 * curve * np.exp(-loss * t) + 1e-3 * noise[1]) * per_mg_l
    return {"x (m)": x, "t (s)": t, "Cl (mg/L)": 8 + 4e5 * curve + 0.2 * noise[0], f"NH4 ({unit})": nutrient}


@pytest.mark.parametrize(("unit", "factor"), [("ug N/L", 1e3), ("g/m3", 1.0), ("ng/mL", 1e3)])
def test_the_uptake_length_is_free_of_dilution_and_units(unit, factor):
    salt, nutrient = rf.moments(slugs(unit=unit, per_mg_l=factor), column=COLUMNS, injected=MASSES).series
    assert nutrient.values["uptake_length"] == pytest.approx(LENGTH, rel=0.02)
    assert nutrient.values["recovery"] == pytest.approx(np.exp(-50 / LENGTH), rel=0.01)
    assert salt.values["discharge"] == pytest.approx(FLOW * np.exp(0.1) / 1e3, rel=0.01)
    assert nutrient.values["discharge"] is None and salt.values["uptake_length"] is None


def test_its_error_holds_both_tracers():
    salt, nutrient = rf.moments(slugs(), column=COLUMNS, injected=MASSES).series
    relative = np.hypot(*(curve.stderr["area"] / curve.values["area"] for curve in (salt, nutrient)))
    assert nutrient.stderr["uptake_length"] == pytest.approx(
        nutrient.values["uptake_length"] ** 2 / 50 * relative
    )


def test_a_known_discharge_gives_each_its_recovery():
    salt, nutrient = rf.moments(slugs(), column=COLUMNS, injected=MASSES, discharge="20 L/s").series
    assert salt.values["recovery"] == pytest.approx(np.exp(-0.1), rel=0.01)
    assert nutrient.values["recovery"] == pytest.approx(np.exp(-0.1 - 50 / LENGTH), rel=0.01)
    assert nutrient.values["uptake_length"] == pytest.approx(LENGTH, rel=0.02)


def test_between_stations_it_needs_no_masses():
    salt, nutrient = rf.moments(slugs((40.0, 100.0)), column=COLUMNS).reaches
    assert (salt.upstream, nutrient.downstream) == ("Cl x=40", "NH4 x=100")
    assert salt.values["velocity"] == pytest.approx(V, rel=0.01) and "uptake_length" not in salt.values
    assert nutrient.values["uptake_length"] == pytest.approx(LENGTH, rel=0.03)


@pytest.mark.parametrize(("masses", "doubt"), [(MASSES, "o uptake"), (["400 g", "1 g"], "Check the amounts")])
def test_no_length_is_given_without_a_loss(masses, doubt):
    result = rf.moments(slugs(loss=0.0), column=COLUMNS, injected=masses)
    assert result.series[1].values["uptake_length"] is None and doubt in result.warnings[-1]


@pytest.mark.parametrize("keywords", [{"injected": "400 g"}, {"background": 8}, {"injected": [1, 2, 3]}])
def test_an_amount_is_never_shared_among_tracers(keywords):
    with pytest.raises(rf.InputError, match="once for each"):
        rf.moments(slugs(), column=COLUMNS, **keywords)


def test_they_are_saved_loaded_and_drawn_in_their_own_units(tmp_path):
    result = rf.moments(slugs(), column=COLUMNS, injected=MASSES, background=[8, None])
    again = rf.load(result.save(tmp_path / "pair"))
    assert again.to_dict() == json.loads(json.dumps(result.to_dict())) and str(again) == str(result)
    assert again.observations.tracer.tolist() == result.observations.tracer.tolist()
    assert (again.units["area"], again.units["area[tracer=NH4]"]) == ("(mg/L) s", "(ug N/L) s")
    rows = (tmp_path / "pair" / "moments.csv").read_text().splitlines()
    assert next(row for row in rows if row.startswith("NH4,area")).endswith("(ug N/L) s")
    assert [ax.get_ylabel() for ax in again.plot(Figure()).axes[::2]] == ["$c$ (mg/L)", "$c$ (ug N/L)"]


def test_luquillo(field_data):
    result = rf.moments(
        field_data / "luquillo" / "tidy.csv", column=COLUMNS, injected=["404.6 g", "0.7856 g"]
    )
    assert 26 < result.series[1].values["uptake_length"] < 32
    figure = result.plot(Figure(figsize=(7.2, 4.7), layout="constrained"))
    figure.draw_without_rendering()
    for ax in figure.axes:
        labels = [label for label in ax.get_xticklabels(which="both") if label.get_text()]
        boxes = sorted((label.get_window_extent() for label in labels), key=lambda box: box.x0)
        assert boxes and not any(left.overlaps(right) for left, right in pairwise(boxes))
