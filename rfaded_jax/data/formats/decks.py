"""The observations in the input files of CXTFIT and OTIS."""

import re

from rfaded_jax.data.formats.cells import Row, clean, is_value
from rfaded_jax.data.formats.table import Table, find_table, make_table
from rfaded_jax.data.read_options import Log
from rfaded_jax.model.errors import InputError

# The order of the values on a line of Block G, for each value of INPUTM.
_CXTFIT_ORDER = {0: "xtc", 1: "tc", 2: "xc", 3: "cxt"}


def read_deck(lines: list[str], log: Log) -> Table | None:
    """The table in a CXTFIT deck, an OTIS-P data file or an xgraph file; None for any other text."""
    top = "\n".join(lines[:200])
    if re.search(r"(?im)^\W*BLOCK A\b", top) and re.search(r"(?i)NREDU|BLOCK C\b", top):
        return _cxtfit(lines, log)
    axes = dict(re.findall(r"(?im)^([XY])UnitText: *(.*)", top))
    if len(axes) == 2:
        log.notes.append("An xgraph file, as OTIS keeps its observations.")
        names = tuple(clean(axes[key]) for key in sorted(axes, key=str.upper))
        rows = {n: _numbers(line) or (clean(line),) for n, line in enumerate(lines, 1) if clean(line)}
        start = next((n for n, row in rows.items() if len(row) > 1), 1)
        return find_table({start - 1: names} | {n: row for n, row in rows.items() if n >= start}, log)
    return _otis(lines, log)


def _numbers(line: str) -> tuple[str, ...]:
    """The numbers that open a line, as Fortran's list-directed input takes them."""
    cells = tuple(re.split(r"[\s,]+", line.strip()))
    return cells[: next((i for i, cell in enumerate(cells) if not is_value(cell)), None)]


def _cxtfit(lines: list[str], log: Log) -> Table:
    """Block G of every case (Toride, Leij and van Genuchten 1995, the CXTFIT 2 report)."""
    rows: dict[int, Row] = {}
    case, at = 0, 0
    try:
        for at, line in enumerate(lines):
            case += bool(re.match(r"(?i)\W*BLOCK A\b", line))
            if re.match(r"(?i)\s*INVERSE\b.*NREDU", line) and _numbers(lines[at + 1])[2:3] in (
                ("2",),
                ("3",),
            ):
                log.warnings.append(
                    f"Case {case} is in CXTFIT's reduced variables (NREDU above 1): t is in pore volumes, "
                    "so the fitted parameters are not in the deck's units."
                )
            if re.match(r"(?i)\W*BLOCK G\b", line):
                rows |= {n: (*row, f"case {case}") for n, row in _block_g(lines, at).items()}
    except (IndexError, KeyError, ValueError):
        raise InputError(
            f"The CXTFIT block on line {at + 1} is not as CXTFIT reads it. Block G needs INPUTM from 0 "
            "to 3, then lines of observations, then a line of zeros."
        ) from None
    if not rows:
        raise InputError(
            "This CXTFIT deck has no observations. Only an inverse problem has them, in Block G."
        )
    log.notes.append("A CXTFIT deck. Only the observations in Block G are read, not its model or parameters.")
    return make_table(["x", "t", "c", "series"], rows)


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
        if rows and cells and not any(float(cell.lower().replace("d", "e")) for cell in cells[: len(order)]):
            break
        sample = shared | dict(zip(order, cells[: len(order)], strict=True))
        rows[index + 1] = tuple(sample[role] for role in "xtc")
    return rows


def _otis(lines: list[str], log: Log) -> Table | None:
    """For each reach a count, then that many pairs (Runkel 1998, the OTIS report)."""
    rows: dict[int, Row] = {}
    reach = due = 0
    for number, line in enumerate(lines, 1):
        cells = line.partition("#")[0].split()
        if due and len(cells) == 2 and all(map(is_value, cells)):
            rows[number] = (*cells, f"reach {reach}")
            due -= 1
        elif not due and len(cells) == 1 and cells[0].isdecimal():
            reach, due = reach + 1, int(cells[0])
        elif cells:
            return None
    if due or not rows:
        return None
    log.notes.append("An OTIS-P data file: for each reach a count, then pairs of numbers.")
    return make_table(["", "c", "reach"], rows)
