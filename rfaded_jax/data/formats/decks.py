"""The observations in the input files of CXTFIT, HYDRUS and OTIS."""

import re
from collections import Counter
from itertools import takewhile

from rfaded_jax.data.formats.cells import Row, clean, is_value
from rfaded_jax.data.formats.table import Table, find_table, make_table
from rfaded_jax.data.read_options import Log, ReadOptions, some
from rfaded_jax.model.errors import InputError

# The order of the values on a line of Block G, for each value of INPUTM.
_CXTFIT_ORDER = {0: "xtc", 1: "tc", 2: "xc", 3: "cxt"}
_HYDRUS_CONCENTRATION = 4
# What NREDU makes of t and x; below 2 they are in the deck's own units.
_REDUCED = {
    "2": "t is in pore volumes, v t / L, and x is in lengths L, so velocity is 1 and k_beta is D / (v L)",
    "3": "t is in pore volumes, v t / L, and x is a real distance, so velocity is L and k_beta is D L / v",
}


def read_deck(lines: list[str], options: ReadOptions, log: Log) -> Table | None:
    """The table in a CXTFIT or HYDRUS deck, an OTIS-P data file or an xgraph file; None for other text."""
    top = "\n".join(line[:200] for line in lines[:200])
    if re.search(r"(?im)^\W*BLOCK A\b", top) and re.search(r"(?i)NREDU|BLOCK C\b", top):
        return _cxtfit(lines, options, log)
    for at, line in enumerate(lines[:500]):
        if re.match(r"(?i)\W*HO\(N\)\W+FOS\W+ITYPE", line):
            return _hydrus(lines, at, log)
    axes = dict(re.findall(r"(?im)^([XY])UnitText: *(.*)", top))
    if len(axes) == 2:
        log.notes.append("An xgraph file, as OTIS keeps its observations.")
        names = tuple(clean(axes[key]) for key in sorted(axes, key=str.upper))
        rows = {n: _numbers(line) or (clean(line),) for n, line in enumerate(lines, 1) if clean(line)}
        start = next((n for n, row in rows.items() if len(row) > 1), 1)
        return find_table({start - 1: names} | {n: row for n, row in rows.items() if n >= start}, log)
    return _otis(lines, options, log)


def _numbers(line: str, gap: str = r"[\s,]+") -> tuple[str, ...]:
    """The numbers that open a line, as Fortran's list-directed input takes them."""
    return tuple(takewhile(is_value, map(clean, re.split(gap, line.strip()))))


def _cxtfit(lines: list[str], options: ReadOptions, log: Log) -> Table:
    """Block G of every case (Toride, Leij and van Genuchten 1995, the CXTFIT 2 report)."""
    cases: dict[int, dict[int, Row]] = {}
    scales: dict[int, str] = {}
    case, at = 0, 0
    try:
        for at, line in enumerate(lines):
            if re.match(r"(?i)\W*BLOCK A\b", line):
                case += 1
                scales[case] = _scales(lines[at + 4 : at + 12])
            if re.match(r"(?i)\W*BLOCK G\b", line):
                cases[case] = _block_g(lines, at)
    except (IndexError, KeyError, ValueError):
        raise InputError(
            f"The CXTFIT block on line {at + 1} is not as CXTFIT reads it. Block G needs INPUTM from 0 "
            "to 3, then lines of observations, then a line of zeros."
        ) from None
    if not any(cases.values()):
        raise InputError(
            "This CXTFIT deck has no observations. Only an inverse problem has them, in Block G."
        )
    log.notes.append("A CXTFIT deck. Only the observations in Block G are read, not its model or parameters.")
    for scale in dict.fromkeys(filter(None, scales.values())):
        log.warnings.append(f"Case {some(case for case in scales if scales[case] == scale)}: {scale}.")
    if not any(scales.values()):
        log.notes.append("NREDU is below 2, so x and t are in the deck's own units.")
    labelled = cases if options.series else _counted_once(cases, log)
    rows = {n: (*row, f"case {case}") for case, own in labelled.items() for n, row in own.items()}
    return make_table(["x", "t", "c", "series"], rows)


def _scales(lines: list[str]) -> str:
    """What x and t are, if reduced, from the lines of Block A after its two titles and a comment."""
    settings, *later = [numbers for line in lines if (numbers := _numbers(line))] or [()]
    if len(settings) < 3 or settings[2] not in _REDUCED:
        return ""
    length = f", with L = {later[0][1]}" if later and len(later[0]) > 1 else ""
    return f"NREDU is {settings[2]}: {_REDUCED[settings[2]]}{length}"


def _counted_once(cases: dict[int, dict[int, Row]], log: Log) -> dict[int, dict[int, Row]]:
    """The cases without those that only fit an earlier curve again, whole or in part."""
    kept: dict[int, dict[int, Row]] = {}
    owners: dict[Row, list[int]] = {}
    for case, rows in cases.items():
        distinct = set(rows.values())
        shared = Counter(owner for sample in distinct for owner in owners.get(sample, ())[-20:])
        first = next((k for k, n in shared.items() if n >= min(len(distinct), len(kept[k]))), case)
        new = {n: row for n, row in rows.items() if first not in owners.get(row, ())}
        kept.setdefault(first, {}).update(new)
        for sample in set(new.values()):
            owners.setdefault(sample, []).append(first)
        if first != case:
            log.notes.append(f"Case {case} repeats the curve of case {first}, which is counted once.")
    return kept


def _real(cell: str) -> float:
    return float(cell.lower().replace("d", "e"))


def _block_g(lines: list[str], at: int) -> dict[int, Row]:
    order = _CXTFIT_ORDER[int(_numbers(lines[at + 2])[0])]
    shared = {role: _numbers(lines[at + 3])[0] for role in "xt" if role not in order}
    rows: dict[int, Row] = {}
    for index in range(at + 4 + len(shared), len(lines)):
        if not lines[index].strip():
            continue
        cells = _numbers(lines[index])
        if order == "cxt" and len(cells) < 3:
            cells = tuple(lines[index][i : i + 10].strip() or "0" for i in (0, 10, 20))
        # Zeros end the block, except on its first line, where they are a sample.
        if rows and cells and not any(map(_real, cells[: len(order)])):
            break
        sample = shared | dict(zip(order, cells[: len(order)], strict=True))
        rows[index + 1] = tuple(_real(sample[role]) for role in "xtc")
    return rows


def _hydrus(lines: list[str], header: int, log: Log) -> Table:
    """The concentrations among the data of HYDRUS's FIT.IN: a time, a value, a type, a position, a weight."""
    rows: dict[int, Row] = {}
    others, weights = [], set()
    for number, line in enumerate(lines[header + 1 :], header + 2):
        if re.match(r"(?i)\W*end\b", line):
            break
        if not line.strip():
            continue
        try:
            t, c, kind, position, weight = map(_real, _numbers(line)[:5])
        except ValueError:
            raise InputError(
                f"Line {number} is not as HYDRUS reads it. Give it five numbers: HO, FOS, ITYPE, POS and WTS."
            ) from None
        if kind == _HYDRUS_CONCENTRATION and position:
            rows[number] = (t, c, f"position {position:g}")
            weights.add(weight)
        else:
            others.append(number)
    if not rows:
        raise InputError(
            "This HYDRUS deck has no concentrations at an observation node, which are of type 4. "
            "Save the times and the concentrations as two columns of a CSV file."
        )
    log.notes.append("A HYDRUS inverse deck. Only its data of type 4 are read, in the deck's own units.")
    log.left_out("row", "of other data than concentrations at a node", others)
    if len(weights) > 1:
        log.warnings.append("The deck gives its rows different weights, which are not used.")
    return make_table(["t", "c", "station"], rows)


def _otis(lines: list[str], options: ReadOptions, log: Log) -> Table | None:
    """For each reach a count, then that many pairs (Runkel 1998, the OTIS report)."""
    rows: dict[int, Row] = {}
    reach = due = 0
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0].strip()
        cells = _numbers(line, r"\s+")  # A remark may follow them.
        if due and len(cells) == 2:
            rows[number] = (*cells, f"reach {reach}")
            due -= 1
        elif not due and len(cells) == 1 and cells[0].isdecimal() and len(cells[0]) < 10:
            reach, due = reach + 1, int(cells[0])
        elif line:
            return None
    if due or not rows:
        return None
    log.notes.append("An OTIS-P data file: for each reach a count, then pairs of numbers.")
    # OTIS counts in hours. For a steady state the first number is a distance.
    return make_table(["" if options.t else "t (h)", "c", "reach"], rows)
