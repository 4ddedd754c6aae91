"""The synthetic raw files of the manual's worked tasks.

Each function gives the files' texts by name (a lone file has none), and a message to hold the path.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import rfaded_jax as rf


def plume() -> tuple[dict[str, str], str]:
    data = rf.synthetic_plume()
    header = ",".join(f"{name} ({data.units[name]})" for name in "xtc")
    rows = (f"{x:g},{t:g},{c:g}" for x, t, c in zip(data.x, data.t, data.c, strict=True))
    advice = f"Wrote {len(data)} synthetic samples to {{0}}. Fit them with: rfaded fit {{0}}"
    return {"": "\n".join([header, *rows, ""])}, advice


def stream() -> tuple[dict[str, str], str]:
    """3 kg of salt in 50 L/s, at three conductivity loggers that begin and end in the air. In m and min."""
    stations, flows = np.array([120.0, 260.0, 450.0]), np.array([50.0, 55.0, 62.0])
    random = np.random.default_rng(0)
    velocity, t = np.array([12.0, 8.5, 14.0]), np.arange(-20.0, 120.5, 0.5)
    params = rf.Params(
        velocity=velocity,
        k_beta=np.array([12.0, 8.0, 16.0]),
        exchange=np.array([0.07, 0.05, 0.04]),
        storage=np.array([0.25, 0.3, 0.25]),
        decay=velocity * np.log(flows / [50.0, *flows[:-1]]) / np.diff(stations, prepend=0.0),
    )
    slug = rf.Experiment(mass=3e6 / (60 * flows[0]) * velocity[0])
    salt = _readings(slug, params, stations[:, None], t, reaches=stations)
    conductivity = random.normal(210 + salt / 0.5, np.hypot(0.25, 0.01 * salt / 0.5))
    conductivity[:, (t < -16) | (t > 117)] = 2.0
    files = {}
    for number, readings in enumerate(conductivity, 1):
        lines = [
            f'"Plot Title: synthetic station {number}"',
            '"#","Date Time","Conductivity, uS/cm","Temp, C"',
        ]
        for row, (minutes, reading) in enumerate(zip(t, readings, strict=True), 1):
            clock = datetime(2026, 6, 15, 10) + timedelta(minutes=minutes)
            lines.append(f"{row},{clock:%m/%d/%y %H:%M:%S},{reading:.1f},{14 + minutes / 200:.2f}")
        files[f"station{number}.csv"] = "\n".join([*lines, ""])
    standards = (f"{added},{random.normal(210 + added / 0.5, 0.3):.1f}" for added in range(0, 241, 40))
    header = ["# Synthetic standards: salt added to stream water", "NaCl (mg/L),EC (uS/cm)"]
    files["standards.csv"] = "\n".join([*header, *standards, ""])
    return files, f"Wrote the synthetic files {', '.join(files)} in {{0}}"


def column() -> tuple[dict[str, str], str]:
    """Three hours of 100 mg/L of bromide, in the effluent of 20 cm of soil with two regions. In cm and h."""
    params = rf.Params(velocity=5.0, k_beta=1.5, retardation=0.7, storage=0.3, exchange=0.2)
    feed = rf.Experiment("step", "column", concentration="flux", c0=100.0, duration=3.0)
    t = np.arange(0.25, 18.1, 0.25)
    bromide = _readings(feed, params, 20.0, t)
    bromide = np.random.default_rng(0).normal(bromide, np.hypot(0.05, 0.02 * bromide))
    lines = ["Synthetic column test: bromide in the effluent", "", "Vial;Time (h);Bromide (mg/L)"]
    for vial, (hours, c) in enumerate(zip(t, bromide, strict=True), 1):
        reading = "broken" if vial == 31 else "<0.2" if c < 0.2 else f"{c:.2f}"
        lines.append(f"{vial};{hours:g};{reading}".replace(".", ","))
    advice = "Wrote a synthetic effluent curve to {0}. See it with: rfaded inspect {0} --x 20"
    return {"": "\n".join([*lines, ""])}, advice


def medium() -> tuple[dict[str, str], str]:
    """Snapshots of a Fickian plume, in an aquifer with a more and a less dispersive stretch. In m and d."""

    def k_beta(x: Any, t: Any) -> Any:
        return 0.5 * jnp.exp(0.9 * jnp.exp(-(((x - 12) / 6) ** 2)) - 0.6 * jnp.exp(-(((x - 28) / 7) ** 2)))

    x, t = np.arange(-10.0, 56.0, 1.5), np.array([5.0, 10.0, 20.0, 30.0, 40.0])
    problem = rf.Problem((-40.0, 88.0), initial=lambda x: 100 * jnp.exp(-(x**2) / 18))
    with jax.enable_x64():
        grid = rf.Grid(1024, 400, 40.0, stencil="centered")
        solution = rf.solve(problem, rf.Params(k_beta=k_beta, velocity=1.0), grid, times=t)
        c = [np.interp(x, solution.x, row) for row in np.asarray(solution.u)]
    rows = (
        f"{place:g},{time:g},{reading:.2f}"
        for time, row in zip(t, np.random.default_rng(0).normal(c, 0.4), strict=True)
        for place, reading in zip(x, row, strict=True)
    )
    advice = "Wrote synthetic snapshots to {0}. Fit them with: rfaded fit {0} --model ade --fix width=3"
    return {"": "\n".join(["x (m),t (d),c (mg/L)", *rows, ""])}, advice


def nutrient() -> tuple[dict[str, str], str]:
    """900 g of chloride and 3 g of ammonium in 5 L/s, in bottles filled 60 m below. In m and min."""
    stream = rf.Params(velocity=2.0, k_beta=1.2, exchange=0.04, storage=0.35)
    t = np.r_[3:19:5, 20:40:1.5, 41:60:3, 64:90:6, 100:150:15]
    random, columns = np.random.default_rng(0), []
    for amount, decay, ambient, noise in ((900e3, 0.0, 6.0, 0.1), (3e6, 0.025, 12.0, 0.6)):
        slug = rf.Experiment(mass=amount / (60 * 5.0) * stream.velocity, background=ambient)
        c = _readings(slug, replace(stream, decay=decay), 60.0, t)
        columns.append(random.normal(c, np.hypot(noise, 0.02 * c)))
    lines = ["Synthetic nutrient slug: laboratory results", "", "Bottle,Time,Cl (mg/L),NH4 (ug/L)"]
    for bottle, (minutes, salt, ammonium) in enumerate(zip(t, *columns, strict=True), 1):
        clock = datetime(2026, 6, 15, 10) + timedelta(minutes=minutes)
        lines.append(f"{bottle},{clock:%H:%M:%S},{salt:.1f},{'lost' if bottle == 21 else f'{ammonium:.1f}'}")
    advice = "Wrote a synthetic lab sheet to {0}. See it with: rfaded inspect {0} --x 60"
    advice += " --column c=Cl --column c=NH4"
    return {"": "\n".join([*lines, ""])}, advice


def _readings(*arguments: Any, **options: Any) -> np.ndarray:
    with jax.enable_x64():
        return np.asarray(rf.predict(*arguments, **options))
