import numpy as np
import pytest

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError


@pytest.mark.parametrize(
    ("x", "t", "labels"),
    [
        ([1, 2, 3], 49, {"t=49"}),
        (3100, [1, 2, 3], {"x=3100"}),
        ([1, 2, 3, 1, 2, 3], [5, 5, 5, 6, 6, 6], {"t=5", "t=6"}),
        ([1, 2, 3, 4], [5, 6, 7, 8], {"all"}),
    ],
)
def test_default_series(x, t, labels):
    assert set(Observations(x, t, 1.0).series) == labels


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, np.nan]}, "c holds nan at index 1"),
        ({"c": np.ma.array([1, 2], mask=[True, False])}, "c holds nan at index 0"),
        ({"t": [1, 2, 3]}, r"shapes do not match.*t \(3,\)"),
        ({"t": [[1], [2]]}, "shapes do not match"),
        ({"t": np.array(["2024-01-01", "2024-01-02"], "M8[D]")}, "real numbers"),
        ({"x": "far"}, "real numbers"),
        ({"sigma": [1, 0]}, "sigma holds 0"),
        ({"censored": [0.01, 0]}, "True or False"),
        ({"t": [], "c": []}, "no samples"),
    ],
)
def test_bad_values_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Observations(**{"x": 1, "t": [1, 2], "c": [1, 2]} | change)


@pytest.fixture
def data():
    return Observations(
        [1, 1, 2, 2],
        [1, 2, 1, 2],
        [5, 6, 7, 8],
        sigma=0.5,
        censored=[True, False, False, False],
        series=["<b>", "<b>", "B", "B"],
        units={"c": "ppb"},
        warnings=["<script>"],
    )


@pytest.mark.parametrize("which", [[False, False, True, True], [2, 3], slice(2, None)])
def test_select(data, which):
    part = data.select(which)
    assert (part.c.tolist(), part.series.tolist(), part.units) == ([7, 8], ["B", "B"], {"c": "ppb"})


def test_a_mask_of_the_wrong_length_is_refused(data):
    with pytest.raises(InputError, match="4 samples"):
        data.select([True])


def test_a_frame_reads_back(data):
    again = read_observations(data.to_frame())
    assert again.to_frame().equals(data.to_frame())
    assert again.units == data.units


def test_a_saved_table_reads_back(data, tmp_path):
    data.to_frame().astype({"censored": int}).to_csv(tmp_path / "observations.csv", index=False)
    assert read_observations(tmp_path / "observations.csv").to_frame().equals(data.to_frame())


def test_the_arrays_are_read_only_copies():
    c = np.ones(2)
    data = Observations(1, [1, 2], c)
    c[0] = 9
    assert data.c[0] == 1
    assert not data.c.flags.writeable


def test_display(data):
    assert (
        repr(data) == "<Observations: 4 samples in 2 series, 1 non-detect; "
        "x 1 to 2, t 1 to 2, c 5 to 8 ppb; warnings: 1>"
    )
    assert "<td>&lt;b&gt;</td>" in data._repr_html_()
    assert "<script>" not in data._repr_html_()
