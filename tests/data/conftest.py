from pathlib import Path

import pytest

from rfaded_jax.data.reading import read_observations


@pytest.fixture
def exports():
    """The folder of synthetic files in the forms of instruments' exports."""
    return Path(__file__).with_name("exports")


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, and return its path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(write):
    """Read text or bytes as a file."""
    return lambda content, **options: read_observations(write(content), **options)


@pytest.fixture
def samples():
    """The (x, t, c) of each sample, in order."""
    return lambda data: sorted(zip(data.x.tolist(), data.t.tolist(), data.c.tolist(), strict=True))
