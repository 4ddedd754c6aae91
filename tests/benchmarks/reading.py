"""Reading ten times the rows must cost at most twelve times the time and the memory.

Run as `python tests/benchmarks/reading.py [ROWS]`. The files are synthetic. Time is the processor
time of the best of three reads; memory is the peak that tracemalloc sees, in a read of its own.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from rfaded_jax.data.reading import read_observations

LIMIT = 12


def frame(rows):
    return pd.DataFrame(
        {"x": 50.0, "t": np.arange(rows) / 4, "c": np.random.default_rng(0).random(rows).round(5)}
    )


def long_csv(rows, path):
    frame(rows).to_csv(path, index=False)
    return {}


def wide_csv(rows, path):
    table = frame(rows).set_index("t")
    pd.DataFrame({f"{x} m": table["c"] for x in (10, 20, 30)}).to_csv(path, sep=";", decimal=",")
    return {}


def logger(rows, path):
    stamps = pd.date_range("2024-05-20", periods=rows, freq="10s").strftime("%m/%d/%y %I:%M:%S %p")
    pd.DataFrame({"Date Time": stamps, "EC, uS/cm": 120 + frame(rows)["c"], "Temp": 9.5}).to_csv(path)
    return {"x": 50, "release": "2024-05-20 01:00"}


def workbook(rows, path):
    with path.open("wb") as file:
        frame(rows).to_excel(file, index=False, engine="openpyxl")
    return {}


def cost(write, rows, path):
    options = write(rows, path)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read_observations(path, **options)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read_observations(path, **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([min(seconds), peak / 1e6])


def main(rows=100_000):
    print(f"| file | seconds, {rows:,} rows | MB | time against a tenth of the rows | memory against it |")
    print("|---|---|---|---|---|")
    worst = 0
    with tempfile.TemporaryDirectory() as folder:
        for write in (long_csv, wide_csv, logger, workbook):
            small, large = (cost(write, n, Path(folder) / "data") for n in (rows // 10, rows))
            ratios = large / small
            worst = max(worst, *ratios)
            name = write.__name__.replace("_csv", " CSV")
            print(f"| {name} | {large[0]:.2f} | {large[1]:.0f} | {ratios[0]:.1f} | {ratios[1]:.1f} |")
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
