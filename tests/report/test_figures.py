import io

import made_up
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import rfaded_jax as rf
from rfaded_jax.fitting.profiles import Profile

pytestmark = [
    pytest.mark.usefixtures("no_solver"),
    # matplotlib 3.10.0 calls pyparsing by names that pyparsing 3.3 deprecates.
    pytest.mark.filterwarnings("error", "ignore:.*deprecated( -|,) use '[a-z_]+'"),
]


def marks(ax, marker="o"):
    """The points drawn with a marker, as sorted rows (across, up)."""
    points = np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == marker])
    return points[np.lexsort(points.T)]


def lines(ax):
    return [line.get_xydata() for line in ax.lines if line.get_marker() == "None"]


def sorted_rows(*columns):
    return np.column_stack(columns)[np.lexsort(columns)]


def test_snapshots_show_data_model_band_tails_and_residuals(no_solver):
    result = made_up.result(made_up.plume(units={"x": "m", "t": "d", "c": "mg/L"}))
    data, figure = result.observations, result.plot(Figure())
    linear, tails, residuals, _ = figure.axes
    np.testing.assert_array_equal(marks(linear), sorted_rows(data.x, data.c))
    for line, t in zip(lines(linear), (4.0, 9.0), strict=True):
        np.testing.assert_allclose(line[:, 1], made_up.gaussian(line[:, 0], t))
    np.testing.assert_allclose(marks(residuals), sorted_rows(data.x, (data.c - result.fitted) / 0.02))
    assert (len(linear.collections), tails.get_yscale(), len(no_solver)) == (2, "log", 1)
    assert tails.get_title(loc="right") == f"{np.sum(data.c <= 0)} samples below the axis"
    assert (linear.get_xlabel(), linear.get_ylabel()) == ("Distance $x$ (m)", "Concentration $c$ (mg/L)")
    assert figure.legends[0].texts[0].get_text() == "$t$ = 4 d"


def test_non_detects_have_their_own_mark():
    whole = made_up.plume()
    low = whole.c < 0.1
    data = rf.Observations(whole.x, whole.t, np.maximum(whole.c, 0.1), censored=low)
    ax = made_up.result(data).plot(Figure()).axes[0]
    np.testing.assert_array_equal(marks(ax, "v"), sorted_rows(data.x[low], data.c[low]))
    assert len(marks(ax)) == np.sum(~low)


def test_a_narrow_peak_in_a_long_record_is_drawn_smoothly_and_stays_small(no_solver):
    figure = made_up.result(made_up.plume(20.0, np.linspace(1.0, 5000.0, 100_000))).plot(Figure())
    (line,) = lines(figure.axes[0])
    t = np.linspace(1.0, 60.0, 1000)
    assert np.abs(np.interp(t, *line.T) - made_up.gaussian(20.0, t)).max() < 0.02
    assert (no_solver, figure.axes[0].get_xlabel()) == ([300], "Time $t$")
    assert figure.axes[0].lines[0].get_rasterized()


def test_times_spaced_in_the_logarithm_get_a_log_axis():
    figure = made_up.result(made_up.plume(5.0, np.geomspace(1.0, 1000.0, 40))).plot(Figure())
    assert [ax.get_xscale() for ax in figure.axes[:3]] == ["log"] * 3


def test_the_log_panel_leaves_the_background_out():
    clean = made_up.plume(5.0, np.linspace(3.0, 8.0, 9))
    data = rf.Observations(clean.x, clean.t, clean.c + 3)
    tails = made_up.result(data, options={"fix": {"background": 3}}).plot(Figure()).axes[1]
    np.testing.assert_allclose(marks(tails), sorted_rows(clean.t, clean.c))


def test_scattered_samples_are_drawn_against_the_model(no_solver):
    result = made_up.result(made_up.plume(*np.random.default_rng(0).uniform(2, 9, (2, 40))))
    figure = result.plot(Figure())
    np.testing.assert_array_equal(marks(figure.axes[0]), sorted_rows(result.fitted, result.observations.c))
    assert [ax.get_xlabel() for ax in figure.axes] == ["Modelled", "Modelled", "Distance $x$", "Time $t$"]
    assert no_solver == []


def test_snapshots_and_stations_get_their_own_panels_from_one_call(no_solver):
    steps, fives = np.arange(1.0, 11.0), np.full(10, 5.0)
    data = made_up.plume(np.r_[steps, fives], np.r_[fives, steps], series=np.repeat(["survey", "well"], 10))
    figure = made_up.result(data).plot(Figure())
    assert {ax.get_title(loc="left")[4:]: ax.get_xlabel() for ax in figure.axes[4:]} == {
        "survey, t = 5": "Distance $x$",
        "well, x = 5": "Time $t$",
    }
    assert len(no_solver) == 1


def test_dozens_of_series_get_a_colour_bar_and_nine_a_panel_with_its_band():
    figure = made_up.result(made_up.plume(np.linspace(0, 40, 50), np.arange(1.0, 31.0)[:, None])).plot(
        Figure()
    )
    assert len(lines(figure.axes[0])) == 30
    assert figure.axes[1].child_axes[0].get_ylabel() == "Time $t$"
    assert [len(ax.collections) for ax in figure.axes] == [0] * 4 + [1] * 9


def test_labels_are_not_read_as_mathematics():
    data = made_up.plume(series=[[r"$\frac$"], ["_hidden"]], units={"c": r"$^$"})
    figure, file = made_up.result(data).plot(Figure()), io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    assert r"$\frac$" in file.getvalue()
    assert "_hidden" in file.getvalue()


def test_every_target_gives_back_its_figure():
    result, figure = made_up.result(), Figure()
    left, right = figure.subfigures(1, 2)
    one, *two = left.subplots(3)
    assert result.plot(one) is result.plot(two) is result.plot(right) is figure
    assert (len(left.axes), len(right.axes), two[1].get_yscale()) == (3, 4, "log")
    fresh = result.plot()
    assert plt.fignum_exists(fresh.number)
    plt.close(fresh)
    with pytest.raises(rf.InputError, match="matplotlib figure"):
        result.plot("fit.png")


def test_a_parabolic_profile_lies_on_its_parabola():
    z = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])
    result = made_up.result(profiles={"mass": Profile(10 + 0.1 * z, z**2, 3.84, (9.804, 10.196))})
    profile, parabola, threshold = lines(result.plot_profiles(Figure()).axes[0])
    np.testing.assert_allclose(profile, parabola, atol=1e-9)
    assert threshold[0, 1] == 3.84
    with pytest.raises(rf.InputError, match="profile=True"):
        made_up.result().plot_profiles()


@pytest.mark.parametrize(
    ("x", "t", "panels"),
    [
        (5.0, np.arange(1.0, 21.0), 4),
        (None, np.arange(1.0, 11.0)[:, None], 8),
        (np.arange(20.0) / 2, np.arange(1.0, 21.0), 4),
    ],
)
def test_the_comparison_draws_every_model_and_the_ranking(x, t, panels):
    data = made_up.plume(x, t)
    ranking = rf.compare({"b": made_up.result(data, log_likelihood=70.0), "a": made_up.result(data)})
    figure = ranking.plot(Figure())
    assert len(figure.axes) == panels
    assert [bar.get_width() for bar in figure.axes[-1].patches] == pytest.approx([0.0, 20.0])
    assert [text.get_text() for text in figure.legends[0].texts][-2:] == ["a", "b"]
    assert len(marks(figure.axes[-2])) == 2 * len(data)
