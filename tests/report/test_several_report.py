"""Reports and figures of several tracers, and of series with values of their own, from made-up fits."""

import made_up
import numpy as np
import pytest
from matplotlib.figure import Figure

import rfaded_jax as rf
from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.goodness import goodness_of
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.report.figures.drawing import is_crowded
from rfaded_jax.report.text.derived import worded

pytestmark = pytest.mark.usefixtures("no_solver")

TIMES = np.linspace(2.0, 14.0, 25)
UNITS = {"x": "m", "t": "min", "c": "mg/L", "c[tracer=N]": "ug/L"}


def tracers(places=(5.0,)):
    one = made_up.plume(np.array(places)[:, None], TIMES)
    columns = (np.tile(column, 2) for column in (one.x, one.t, one.c))
    return rf.Observations(*columns, tracer=np.repeat(["Cl", "N"], len(one)), units=UNITS)


def columns(count):
    one = made_up.plume(5.0, TIMES)
    labels = np.repeat([f"s{i}" for i in range(count)], len(one))
    return rf.Observations(5.0, np.tile(one.t, count), np.tile(one.c, count), series=labels)


def at(value):
    return Estimate(value, True, 0.01 * value, (0.98 * value, 1.02 * value))


def dots(ax):
    return np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() == "o"])


def row(report, start):
    return next(line for line in str(report).splitlines() if line.startswith(start))


def test_each_tracer_has_its_own_axes_unit_and_background():
    clean = tracers()
    level = np.where(clean.tracer == "N", 100.0, 8.0)
    data = rf.Observations(clean.x, clean.t, clean.c + level, tracer=clean.tracer, units=UNITS)
    fix = {"background[tracer=Cl]": 8.0, "background[tracer=N]": 100.0}
    result = made_up.result(data, options={"fix": fix})
    figure = result.plot(Figure())
    assert [ax.get_title(loc="left")[4:] for ax in figure.axes] == ["Cl"] * 3 + ["N"] * 3
    for (linear, log, _), name, unit in zip(
        np.reshape(figure.axes, (2, 3)), ("Cl", "N"), ("mg/L", "ug/L"), strict=True
    ):
        own = data.tracer == name
        np.testing.assert_array_equal(dots(linear), data.c[own])
        np.testing.assert_allclose(dots(log), np.where(clean.c > 0, clean.c, np.nan)[own], atol=1e-12)
        assert (linear.get_ylabel(), log.get_ylabel()) == (f"$c$ ({unit})", f"Excess ({unit})")
    given = Figure().subplots(2)
    result.plot(given)
    assert [(ax.get_title(loc="left"), ax.get_yscale()) for ax in given] == [
        ("Cl", "linear"),
        ("N", "linear"),
    ]


def test_a_log_panel_leaves_out_each_loggers_background_and_drift():
    clean = made_up.plume(np.array([[5.0], [7.0]]), np.linspace(4.0, 9.0, 11))
    data = rf.Observations(clean.x, clean.t, clean.c + np.where(clean.x > 6, 10 + 0.1 * clean.t, 3))
    fix = {"background[x=5]": 3, "background[x=7]": 10, "drift[x=5]": 0, "drift[x=7]": 0.1}
    tails = made_up.result(data, options={"fix": fix}).plot(Figure()).axes[1]
    np.testing.assert_allclose(dots(tails), clean.c)


def test_a_comparison_keeps_the_tracers_apart():
    data = tracers((5.0, 7.0))
    ranking = rf.compare({"a": made_up.result(data), "b": made_up.result(data, log_likelihood=70.0)})
    titles = [ax.get_title(loc="left")[4:] for ax in ranking.plot(Figure()).axes]
    assert titles == [*(f"{name}, $x$ = {x} m" for name in ("Cl", "N") for x in (5, 7)), "Cl", "N", ""]
    assert {"sse", "rmse"}.isdisjoint(row(ranking, "model").split())


def test_many_columns_at_one_depth_differ_in_colour():
    ax = made_up.result(columns(10)).plot(Figure()).axes[0]
    assert len({tuple(line.get_color()) for line in ax.lines}) == 10


def test_samples_that_are_only_closer_around_a_peak_keep_a_linear_axis():
    by_hand = np.r_[2, 8, 14, np.arange(24.0, 62.0, 2), 75, 100, 130, 190, 280]
    assert not is_crowded(by_hand)
    assert is_crowded(np.r_[by_hand, 1000, 5000]) and is_crowded(np.geomspace(1, 100, 20))


def test_a_faint_tracer_counts_in_the_goodness_as_much_as_a_strong_one():
    shape = made_up.gaussian(5.0, TIMES)
    c, fitted = np.r_[1000 * shape, shape], np.r_[1000 * shape + 2, shape / 2]
    data = rf.Observations(5.0, np.tile(TIMES, 2), c, tracer=np.repeat(["Cl", "N"], TIMES.size))
    goodness = goodness_of(data, fitted, 0.0)
    assert goodness.nse == pytest.approx(1 - np.mean(shape**2) / 4 / shape.var())
    assert goodness.rmse == pytest.approx(2.0) and goodness.misses


def test_the_report_puts_the_uptake_first_and_gives_each_misfit_its_unit():
    result = made_up.result(tracers(), estimates={"decay[tracer=N]": at(0.12)})
    # (v + sqrt(v^2 + 4 D k)) / 2 k = 8.806
    assert row(result, "Uptake").split()[1:4] == ["uptake_length[tracer=N]", "8.81", "m"]
    report = str(result)
    assert report.index("Uptake") < report.index("Fixed") and "sse" not in row(result, "Misfit")
    assert "mg/L" in row(result, "Goodness") and "ug/L" in row(result, " " * 10 + "N: NSE")


def test_a_tracer_without_uptake_is_given_a_bound():
    nothing = Estimate(0.0, True, None, (0.0, 0.01), "lower")
    assert "none of N" in row(made_up.result(tracers(), estimates={"decay[tracer=N]": nothing}), "Uptake")
    assert worded("uptake_length[tracer=N]", Derived(500.0, (120.0, np.inf)), "m") == "over 120 m"


def test_a_river_shows_each_tracers_loss_and_uptake_by_reach():
    losses = {"decay[tracer=N,reach=1]": at(0.12), "decay[tracer=N,reach=2]": at(0.3)}
    options = {"reaches": (5.0, 7.0), "discharge": (120.0, 120.0), "fix": {"decay": 0.0}}
    result = made_up.result(tracers((5.0, 7.0)), options=options, estimates=losses)
    words = str(result).split()
    assert {"decay[tracer=N]", "uptake_length[tracer=N]", "8.81", "0.300", "OTIS"} <= set(words)
    panels = {ax.get_title(loc="left"): ax for ax in result.plot_reaches(Figure()).axes}
    assert [line.get_ydata()[0] for line in panels["decay[tracer=N] (1/min)"].lines] == [0.12, 0.3]
    lengths = [line.get_ydata()[0] for line in panels["uptake_length[tracer=N] (m)"].lines]
    assert lengths == pytest.approx([8.806, 3.775], rel=1e-3)


@pytest.mark.parametrize("count", [3, 30])
def test_what_the_series_have_of_their_own_stays_on_a_screen(count):
    speeds = {f"velocity[s{i}]": at(1.0 + i) for i in range(count)}
    fix = {f"t0[s{i}]": -0.01 * i for i in range(count)}
    result = made_up.result(
        columns(count), options={"per_series": ["velocity"], "fix": fix}, estimates=speeds
    )
    cells = row(result, "peclet").split()
    if count == 3:
        assert [float(cell) for cell in cells[1::4]] == [10, 20, 30]
    else:
        assert [float(cell) for cell in cells[1:]] == [155, 10, 300]
        assert "parameters.csv" in row(result, "Series") and "t0[30 series]=-0.29 to " in row(result, "Fixed")
    assert len(str(result).splitlines()) < 30
