"""Turning an instrument's readings into concentrations, by a factor or a table of standards."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.contents import column_kind
from rfaded_jax.data.columns.numbers import NumberColumn, decimal_mark, read_numbers
from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.formats.files import source_table
from rfaded_jax.data.formats.headers import CONDUCTIVITY, LIKELY, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.read_options import Log, ReadOptions, number_and_unit, quoted, some
from rfaded_jax.data.units import is_conductivity, is_voltage, reading_factor, unit_key, unit_role
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted

_GOOD_FIT = 0.995
_SIGNAL = re.compile(rf"\b({CONDUCTIVITY}|signal|reading|response|counts|fluorescence|absorbance|rfu)\b")


@dataclass
class Standards:
    """A rule from reading to concentration.

    Attributes:
        rule: The concentration for each reading.
        log: The rule in words, and the doubts about it.
        unit: That of the concentration, if it is known.
        reading_unit: The unit that the rule takes, if it is known.
        span: The lowest and highest reading that the rule rests on.
    """

    rule: Callable[[NDArray], NDArray]
    log: Log
    unit: str = ""
    reading_unit: str = ""
    span: tuple[float, float] = (-np.inf, np.inf)

    def applied(self, part: Samples) -> Samples:
        """The samples with concentrations in place of readings."""
        own = part.units.get("c", "")
        factor = reading_factor(own, self.reading_unit) if own and self.reading_unit else 1.0
        if factor is None:
            raise InputError(
                f"The readings are in {own}, but the calibration's are in {self.reading_unit}. "
                "Give --column c=NAME for the column that was calibrated, or leave --calibration out."
            )
        readings, sigma = part.c * factor, part.sigma
        with np.errstate(over="ignore", invalid="ignore"):
            c = self.rule(readings)
            if sigma is not None:
                sigma = (
                    np.abs(self.rule(readings + sigma * factor) - self.rule(readings - sigma * factor)) / 2
                )
            falls = np.diff(self.rule(np.array([0.0, 1.0]) + np.nan_to_num(readings[0])))[0] < 0
        if np.isinf(c).any():
            raise InputError("The readings lie far outside the calibration. Check that both are in one unit.")
        if falls and part.censored.any():
            raise InputError(
                "The calibration falls as the reading rises, so a reading marked '<' is no non-detect. "
                "Delete those marks, and give --detection-limit as a concentration."
            )
        part.log.notes += self.log.notes
        part.log.warnings += self.log.warnings
        low, high = self.span
        if (outside := (readings < low - 0.1 * (high - low)) | (readings > high + 0.1 * (high - low))).any():
            part.log.warnings.append(
                f"The calibration is extrapolated for {counted(outside.sum(), 'reading')}: they run from "
                f"{np.nanmin(readings):.4g} to {np.nanmax(readings):.4g}, "
                f"and the standards from {low:.4g} to {high:.4g}."
            )
        units = {role: unit for role, unit in (part.units | {"c": self.unit}).items() if unit}
        return replace(part, c=c, sigma=sigma, units=units)


def read_standards(options: ReadOptions) -> Standards | None:
    """The rule that the option `calibration` gives, if any."""
    given, unit = options.calibration, ""
    if given is None:
        return None
    if isinstance(given, Real) or (isinstance(given, str) and not os.path.isfile(given)):
        head, _, tail = str(given).rpartition(" ")
        factor, unit = number_and_unit(given)
        if os.path.isfile(head):
            given, unit = head, tail
        elif isinstance(given, Real) or (np.isfinite(factor) and (not unit or unit_role(unit) == "c")):
            return _factor(factor, unit)
        elif not os.path.isfile(os.path.expanduser(given)):
            raise InputError(
                f"The calibration {quoted(given)} is no file and no factor. Give a table of standards, or a "
                "number such as 0.49 or '0.49 mg/L'."
            )
    try:
        return _from_table(given, unit, options)
    except InputError as error:
        remedy = re.sub(r"Give --sheet.*", "Save the standards in a file of their own.", str(error))
        raise InputError(f"The calibration table: {remedy}") from None


def _factor(factor: float, unit: str) -> Standards:
    if not 0 < abs(factor) < np.inf:
        raise InputError(f"The calibration factor is {factor:g}. Give a number above 0, or below for a dip.")
    note = (
        f"Calibration: c is {f'{factor:g} {unit}'.strip()} for each unit of the reading, background included."
    )
    return Standards(lambda readings: factor * readings, Log([note]), unit)


def _from_table(source: Any, unit: str, options: ReadOptions) -> Standards:
    own, log = ReadOptions(decimal=options.decimal, missing=options.missing), Log()
    table = source_table(source, own, Log())
    decimal = decimal_mark(table.columns)

    def column(index: int) -> NumberColumn:
        stated = parse_heading(table.names[index]).unit
        return read_numbers(table.columns[index], table.lines, "c", stated, decimal, own, log)

    reading, c = map(column, indices := _columns(table, log))
    if unit and c.unit and unit_key(unit) != unit_key(c.unit):
        raise InputError(f"It is in {c.unit}, not in {unit}. Leave the unit out of --calibration.")
    known = np.isfinite(reading.values + c.values) & ~(reading.censored | c.censored)
    readings, levels = reading.values[known], c.values[known]
    if min(np.unique(readings).size, np.unique(levels).size) < 2:
        raise InputError("It needs two or more standards that differ. Add one, or give a factor.")
    rule, words = _rule(readings, levels, log)
    log.notes.append(
        f"Calibration: {words}, from {levels.size} standards with the reading in column "
        f"{table.title(indices[0])} and c in {table.title(indices[1])}."
    )
    log.warnings = [f"The calibration table: {doubt}" for doubt in log.warnings]
    return Standards(rule, log, c.unit or unit, reading.unit, (readings.min(), readings.max()))


def _columns(table: Table, log: Log) -> tuple[int, int]:
    """The column of the readings, and that of the concentrations."""
    headings = {
        i: parse_heading(name) for i, name in enumerate(table.names) if column_kind(table, i) == "number"
    }
    signals = [
        i
        for i, h in headings.items()
        if h.role == "voltage"
        or is_conductivity(h.unit)
        or is_voltage(h.unit)
        or h.unit.lower() == "rfu"
        or (h.role != "other" and _SIGNAL.search(h.name))
    ]
    levels = [i for i, h in headings.items() if (h.role == "c" or h.name == "standard") and i not in signals]
    levels = [i for i in levels if headings[i].strength >= LIKELY] or levels
    rest = sorted(headings.keys() - {*signals, *levels})
    if len(headings) == len(rest) == 2:
        log.warnings.append(
            "The first column is taken as the reading, and the second as c. Name them to be sure."
        )
        return rest[0], rest[1]
    if len(headings) == 2:
        signals, levels = signals or rest, levels or rest
    if len(signals) != 1 or len(levels) != 1:
        raise InputError(
            f"Its columns are {some(map(table.title, range(len(table.names))), 20)}. Keep one of readings "
            "and one of concentrations, and name them 'reading' and 'conc'."
        )
    return signals[0], levels[0]


def _rule(readings: NDArray, c: NDArray, log: Log) -> tuple[Callable[[NDArray], NDArray], str]:
    """A straight line, or an electrode's line in log c, or else straight pieces between the standards."""
    slope, offset, quality = _line(readings, c)
    if (
        quality < _GOOD_FIT
        and (c > 0).all()
        and (logarithmic := _line(readings, np.log10(c)))[2] >= _GOOD_FIT
    ):
        rate, start, quality = logarithmic
        return (
            lambda r: 10 ** (rate * r + start),
            f"log10 c = {rate:.5g} reading {start:+.5g} (R2 {quality:.4f})",
        )
    if quality < _GOOD_FIT:
        levels, index = np.unique(c, return_inverse=True)
        knots = np.bincount(index, readings) / np.bincount(index)
        doubt = f"The standards do not lie on a straight line (R2 {quality:.3f})"
        if (np.diff(knots) > 0).all() or (np.diff(knots) < 0).all():
            from scipy.interpolate import make_interp_spline

            log.warnings.append(f"{doubt}, so c is interpolated between them.")
            return make_interp_spline(np.sort(knots), levels[np.argsort(knots)], k=1), "interpolated"
        if quality < 0.9:
            raise InputError(f"{doubt}, nor do they rise or fall steadily. Check them.")
        log.warnings.append(f"{doubt}, but one is used. Check them.")
    return lambda r: slope * r + offset, f"c = {slope:.5g} reading {offset:+.5g} (R2 {quality:.4f})"


def _line(x: NDArray, y: NDArray) -> tuple[float, float, float]:
    """The slope and the offset by least squares, and the share of the variance that they explain."""
    (xx, xy), (_, yy) = np.cov(x, y)
    return xy / xx, y.mean() - xy / xx * x.mean(), xy**2 / (xx * yy)
