"""The cost of a gradient on a river's breakthrough curve: the exact method against a grid of 1% accuracy.

    python tests/benchmarks/river.py

The curve is that of the Red Cedar River at 3100 m, at its fitted parameters. The measured times and
concentrations are used where the field data are at hand, and otherwise a synthetic curve like them.
Each grid is the first, in steps of a factor 2, whose largest error is below 1% of the peak.
"""

import os
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from rfaded_jax import Experiment, Grid, Params, predict

MODELS = {
    "skewed": {"k_beta": 50.7, "beta": 1.568, "skew": -1.0, "velocity": 25.92},
    "delay": {"k_beta": 239.4, "velocity": 28.28, "k_gamma": 0.0451, "gamma": 0.857, "tau": 8.68},
}
# Found by doubling, from 256 x 128, whichever of nx and nt lowers the error more.
GRIDS = {
    "skewed": {"fbdf2-wsgd": (1024, 512), "centered4": (256, 256)},
    "delay": {"fbdf2-wsgd": (1024, 512), "centered4": (256, 512)},
}
STATION = 3100.0


def curve():
    """Times, and concentrations scaled to a peak of 1."""
    folder = Path(os.environ.get("RFADED_FIELD_DATA", Path(__file__).parents[3] / "shared" / "field-data"))
    file = folder / "red-cedar" / "tidy-3100m.csv"
    if file.exists():
        _, t, c = np.loadtxt(file, delimiter=",", skiprows=1).T
    else:
        print("No field data: using a synthetic curve.")
        t = np.linspace(91.0, 175.0, 63)
        c = np.asarray(predict(Experiment(), Params(**MODELS["delay"]), STATION, t))
    return t, c / c.max()


def reader(t, grid):
    method = "exact" if grid is None else "grid"
    return lambda values: predict(Experiment(), Params(**values), STATION, t, method=method, grid=grid)


def grid_error(values, t, grid):
    truth = reader(t, None)(values)
    return float(jnp.abs(reader(t, grid)(values) - truth).max() / truth.max())


def gradient_time(values, t, c, grid):
    """The least time of a compiled value and gradient of the misfit, in ms."""

    def misfit(values):
        model = reader(t, grid)(values)
        return jnp.sum((model / model.max() - c) ** 2 / c)

    gradient = jax.jit(jax.value_and_grad(misfit)).lower(values).compile()
    times = []
    while len(times) < 3 or sum(times) < 0.3:
        start = time.perf_counter()
        jax.block_until_ready(gradient(values))
        times.append(time.perf_counter() - start)
    return 1e3 * min(times)


def main():
    jax.config.update("jax_enable_x64", True)
    t, c = curve()
    print("| model | exact (ms) | stencil | grid | its error | grid (ms) | ratio |\n" + "|---" * 7 + "|")
    for name, values in MODELS.items():
        exact = gradient_time(values, t, c, None)
        for stencil, size in GRIDS[name].items():
            grid = Grid(*size, t_end=t.max(), stencil=stencil)
            error = grid_error(values, t, grid)
            cost = gradient_time(values, t, c, grid)
            print(
                f"| `{name}` | {exact:.2f} | `{stencil}` | {grid.nx} x {grid.nt} | {error:.1%} "
                f"| {cost:.0f} | {cost / exact:.0f} |",
                flush=True,
            )
    delay, both = (gradient_time(MODELS["delay"] | more, t, c, None) for more in ({}, {"beta": 1.9}))
    print(f"\nWith beta = 1.9 beside the delay, the exact method costs {both / delay:.0f} times as much.")


if __name__ == "__main__":
    main()
