"""From observations to the numbers of each curve, and of the reaches between them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.bridge import bridged
from rfaded_jax.data.moments.curve import measure_curve
from rfaded_jax.data.moments.doubts import curve_doubts
from rfaded_jax.data.moments.injection import PER_TRACER, Injection, injections
from rfaded_jax.data.moments.outline import find_outline
from rfaded_jax.data.moments.readings import Readings
from rfaded_jax.data.moments.result import (
    OF_A_REACH,
    OF_A_REACTIVE_REACH,
    OF_A_TRACER,
    QUANTITIES,
    CurveMoments,
    Moments,
    ReachMoments,
)
from rfaded_jax.data.moments.transport import Uncertain, transport
from rfaded_jax.data.moments.uptake import injected_ratio, ratio, uptake_length
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.record.screen import Expected, screen_record
from rfaded_jax.model.errors import InputError

_FEWEST = 5


@dataclass
class _Station:
    """A curve while its numbers are gathered."""

    label: str
    x: float
    shape: str = "none"
    numbers: dict[str, Uncertain] = field(default_factory=dict)
    extent: tuple[float | None, float | None, float | None] = (None, None, None)
    doubts: list[str] = field(default_factory=list)


@dataclass
class _Tracer:
    """A tracer's data, what is known of its injection, and its curves."""

    label: str | None
    data: Observations
    test: Injection
    stations: list[_Station]

    def level(self, x: float) -> Uncertain | None:
        """The area, or the plateau, of the curve at x. None unless exactly one curve is there."""
        there = [station for station in self.stations if station.x == x]
        if len(there) != 1:
            return None
        steady = self.test.amount is None and there[0].shape == "step"
        return there[0].numbers.get("plateau" if steady else self.test.diluted)


def analyse(data: Observations, options: Mapping[str, Any], *, windowed: bool = False) -> Moments:
    """The moments of each series, which must be a curve in time at one place. `options` describe the test."""
    tests = injections(options, list(data._by_tracer()))
    for (label, own), test in zip(_split_tracers(data).items(), tests, strict=True):
        try:
            test.gauge({}, own.units)  # An amount that cannot be used is refused before the work.
        except InputError as error:
            raise InputError(f"{label}: {error}" if label else str(error)) from None
    slug = not any(test.duration or test.injection_rate is not None for test in tests)
    data, _ = screen_record(data, Expected(slug=slug, chosen=windowed, every_station=True))
    tracers = []
    for (label, own), test in zip(_split_tracers(data).items(), tests, strict=True):
        curves = [_station(name, own, rows, test.background) for name, rows in group_rows(own.series).items()]
        tracers.append(_Tracer(label, own, test, curves))
    stations = [station for tracer in tracers for station in tracer.stations]
    if all(station.shape == "none" for station in stations):
        raise InputError(
            f"{stations[0].doubts[-1]} Check the columns with 'rfaded inspect', or give --window. "
            "Snapshots have no moments in time: fit a model to them."
        )
    warnings, reaches, placed = list(data.warnings), list[ReachMoments](), bool(data.x.any())
    for tracer in tracers:
        salt = None if tracer is tracers[0] else tracers[0]
        warnings += [
            doubt for doubt in _from_release(tracer.stations, data, tracer.test) if doubt not in warnings
        ]
        for station in tracer.stations:
            if salt:
                _against(station, tracer, salt)
            else:
                _gauge(station, tracer.test, tracer.data.units)
            warnings += [
                f"{station.label}: {doubt}" if len(stations) > 1 else doubt for doubt in station.doubts
            ]
        reaches += _reaches(tracer, salt, warnings)
        warnings += [] if placed or salt else _unlike_areas(tracer.stations)
    by_label = {
        s.label: CurveMoments(
            s.label, s.x if placed else None, s.shape, *_split(s.numbers, QUANTITIES), *s.extent, tracer.label
        )
        for tracer in tracers
        for s in tracer.stations
    }
    series = tuple(by_label[label] for label in group_rows(data.series))
    units = units_of(data.units) | {"discharge": tests[0].discharge_unit(data.units)}
    for tracer in tracers if tracers[1:] else ():
        units |= {f"{name}[tracer={tracer.label}]": units_of(tracer.data.units)[name] for name in OF_A_TRACER}
    return Moments(data, series, tuple(reaches), units, _as_given(tests), tuple(warnings))


def _split_tracers(data: Observations) -> dict[str | None, Observations]:
    return dict(data._by_tracer().items() or [(None, data)])


def _as_given(tests: list[Injection]) -> dict[str, Any]:
    """The options as plain values, with a list for what each of several tracers has of its own."""
    options = {}
    for name in vars(tests[0]):
        values = [
            v if (v := getattr(test, name)) is None or isinstance(v, str) else float(v) for test in tests
        ]
        own = len(tests) > 1 and name in PER_TRACER and any(value is not None for value in values)
        options[name] = values if own else values[0]
    return options


def _station(label: str, data: Observations, rows: NDArray, background: float | None) -> _Station:
    station = _Station(label, float(data.x[rows[0]]))
    t, index, counts = np.unique(data.t[rows], return_inverse=True, return_counts=True)
    if t.size < _FEWEST:
        station.doubts.append(f"A curve needs readings at {_FEWEST} times or more, and this has {t.size}.")
        return station
    c, limit = (np.bincount(index, data.c[rows] * (data.censored[rows] == kind)) / counts for kind in (0, 1))
    sigma = None if data.sigma is None else np.sqrt(np.bincount(index, data.sigma[rows] ** 2)) / counts
    readings = Readings.of(t, c, limit, sigma)
    readings = bridged(readings, np.bincount(index, data.at_least[rows]) > 0, background)
    outline = find_outline(readings.t, readings.c, readings.noise, background)
    with np.errstate(all="ignore"):
        measured = outline and measure_curve(readings, outline, background)
    if not (measured and all(measured.values.get(name, 1) > 0 for name in ("area", "peak_concentration"))):
        station.doubts.append("No curve rises clearly above the background and its noise.")
        return station
    recipe = measured.recipe
    station.shape = recipe.outline.shape
    station.doubts += curve_doubts(readings, measured, given_background=background is not None)
    station.numbers = {
        name: Uncertain(value, measured.errors[name])
        for name, value in measured.values.items()
        if math.isfinite(value) and (name != "variance" or value > 0)
    }
    tail_time = float(1 / recipe.baseline.fit(readings.c).rate) if station.shape == "pulse" else None
    station.extent = float(readings.t[recipe.outline.first]), float(readings.t[recipe.last]), tail_time
    return station


def _from_release(stations: list[_Station], data: Observations, test: Injection) -> list[str]:
    """Add the velocity and dispersion since the release, or say why they would be wrong."""
    placed = [station for station in stations if station.x and "mean_time" in station.numbers]
    lead = "No velocity is given from the release"
    if placed and any("--release" in doubt for doubt in data.warnings):
        return [f"{lead}, since t may not count from it."]
    flat = any(station.shape == "pulse" and "plateau" in station.numbers for station in stations)
    steady = flat or test.injection_rate is not None
    if steady and test.duration is None and any(station.shape == "pulse" for station in placed):
        return [f"{lead}, since the injection was no slug. Give its --duration, and --release for its start."]
    for station in placed:
        mean, variance = _moments(station)
        # An injection at a steady rate adds its own mean and variance to a pulse.
        length = (test.duration or 0.0) * (station.shape == "pulse")
        mean, variance = (
            mean._replace(value=mean.value - length / 2),
            variance._replace(value=variance.value - length**2 / 12),
        )
        station.numbers |= transport(station.x, mean, variance)
        if "velocity" not in station.numbers or (length and "dispersion" not in station.numbers):
            station.doubts.append(
                "The curve is too early or too narrow for the release. Check its time and length."
            )
    return []


def _gauge(station: _Station, test: Injection, units: Mapping[str, str]) -> None:
    station.numbers |= (gauged := test.gauge(station.numbers, units))
    if test.amount is not None and not gauged and station.shape in ("pulse", "step"):
        remedy = "--injection-rate" if test.diluted == "area" else "the whole mass as --injected"
        station.doubts.append(f"The curve has no {test.diluted}, so it gives no discharge. Give {remedy}.")
    if (recovery := gauged.get("recovery")) and recovery.value - 2 * np.linalg.norm(recovery.errors) > 1.05:
        station.doubts.append(
            f"The recovery is {recovery.value:.0%}. Check the mass, discharge, calibration and mixing."
        )


def _against(station: _Station, tracer: _Tracer, salt: _Tracer) -> None:
    """Add a reactive tracer's recovery and uptake length. Its dilution is no measure of the discharge."""
    released = injected_ratio(tracer.test, tracer.data.units, salt.test, salt.data.units)
    if station.shape == "none" or tracer.test.amount is None:
        return
    own, other = station.numbers.get(tracer.test.diluted), salt.level(station.x)
    if not (released and own and other):
        lacking = f"one {tracer.test.diluted} of each at this place" if released else "the amount of each"
        station.doubts.append(f"To compare it with {salt.label} takes {lacking}, so no uptake is given.")
        return
    passed = ratio(own, other).times(1 / released)
    # A known discharge gives the conservative tracer's recovery. Without one that is taken as whole.
    known = salt.test.gauge({salt.test.diluted: other}, salt.data.units).get("recovery")
    station.numbers["recovery"] = own.times(known.value / other.value / released) if known else passed
    if station.x > 0:
        station.numbers |= uptake_length(station.x, passed, station.doubts)
    else:
        station.doubts.append("An uptake length needs the distance below the release. Give --x.")


def _unlike_areas(stations: list[_Station]) -> list[str]:
    """Warn if the areas differ by 15% or more. Without distances, which curve is upstream is not known."""
    areas = {s.label: s.numbers["area"].value for s in stations if "area" in s.numbers}
    least, most = (pick(areas, key=areas.__getitem__, default="") for pick in (min, max))
    if not areas or areas[most] < 1.15 * areas[least]:
        return []
    return [
        f"The area of {most} is {areas[most] / areas[least]:.2g} times that of {least}. If they saw one slug "
        "in one flow, check the loggers' calibrations and the mixing: no more tracer can pass downstream "
        "than upstream."
    ]


def _reaches(tracer: _Tracer, salt: _Tracer | None, warnings: list[str]) -> tuple[ReachMoments, ...]:
    """The reaches between neighbouring stations. None if curves share a place, as those of two tests do."""
    stations = tracer.stations
    ordered = sorted((s for s in stations if "mean_time" in s.numbers), key=lambda station: station.x)
    if len({s.x for s in stations}) < len(stations) or len({s.shape for s in ordered}) > 1:
        if len({s.x for s in ordered}) > 1:
            warnings.append(
                "No velocity is given between stations, since curves share a place or differ in shape. "
                "Pick one test with --series."
            )
        return ()
    reaches = []
    for up, down in pairwise(ordered):
        found = transport(down.x - up.x, *map(Uncertain.minus, _moments(down), _moments(up)))
        if "dispersion" not in found:
            what = ("variance", "dispersion") if found else ("mean time", "velocity")
            warnings.append(
                f"From {up.label} to {down.label} the {what[0]} does not grow, so there is no {what[1]}."
            )
        levels = [each.level(station.x) for station in (down, up) for each in (tracer, salt)] if salt else []
        if len(known := [level for level in levels if level]) == 4:
            passed, doubts = ratio(ratio(*known[:2]), ratio(*known[2:])), list[str]()
            found |= uptake_length(down.x - up.x, passed, doubts, f" since {up.label}")
            warnings += [f"{down.label}: {doubt}" for doubt in doubts]
        reaches.append(
            ReachMoments(up.label, down.label, *_split(found, OF_A_REACTIVE_REACH if salt else OF_A_REACH))
        )
    return tuple(reaches)


def _moments(station: _Station) -> tuple[Uncertain, Uncertain]:
    mean = station.numbers["mean_time"]
    return mean, station.numbers.get("variance", mean.times(math.nan))


def _split(numbers: Mapping[str, Uncertain], names: tuple[str, ...]) -> tuple[dict, dict]:
    """The values and the standard errors, with None for each name that has none."""
    values = {name: float(number.value) for name, number in numbers.items()}
    errors = {name: float(np.linalg.norm(number.errors)) for name, number in numbers.items()}
    return {name: values.get(name) for name in names}, {name: errors.get(name) for name in names}


def units_of(units: Mapping[str, str]) -> dict[str, str | None]:
    """The unit of each quantity, where those that it is made of are known."""
    forms = dict.fromkeys(("background", "peak_concentration", "plateau"), "{c}")
    forms |= {name: "{t}" for name in QUANTITIES if "time" in name}
    forms |= {"drift": "({c})/{t}", "area": "({c}) {t}", "variance": "{t}^2"}
    forms |= {"velocity": "{x}/{t}", "dispersion": "{x}^2/{t}", "uptake_length": "{x}"}
    known = {
        name: form for name, form in forms.items() if all(r in units for r in "xtc" if f"{{{r}}}" in form)
    }
    return {name: known[name].format(**units) if name in known else None for name in QUANTITIES}
