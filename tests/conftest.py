import os
from pathlib import Path

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long checks")


def pytest_configure(config):
    # The quick tests mostly compile. With --slow, programs are optimised as a user's are.
    jax.config.update("jax_disable_most_optimizations", not config.getoption("--slow"))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if item.get_closest_marker("slow") or item.get_closest_marker("costly"):
                item.add_marker(pytest.mark.skip(reason="a long check: give --slow"))


@pytest.fixture(scope="session")
def field_data():
    """The folder of field data, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "field-data"
    folder = Path(os.environ.get("RFADED_FIELD_DATA", default))
    if not folder.is_dir():
        pytest.skip("no field data: set RFADED_FIELD_DATA to its folder")
    return folder
