"""The names and units of a table's columns, from the one or several rows of its header."""

import re
from itertools import pairwise

from rfaded_jax.data.formats.cells import MISSING, Row, as_text, holds_data, is_text, is_value
from rfaded_jax.data.formats.headers import FAINT, parse_heading
from rfaded_jax.data.units import unit_role

COMMENT = re.compile(r"(#+|%+|!+|//) *")
# Campbell's header row of processing codes (Smp, Avg, ...), which holds neither names nor units.
_PROCESSING = re.compile(r"(?i)|smp|avg|min|max|tot|std|med|tm[nx]|wvc")


def is_comment(row: Row) -> bool:
    """Whether a row opens with a comment sign."""
    return isinstance(row[0], str) and bool(COMMENT.match(row[0])) and not MISSING.fullmatch(row[0])


def uncommented(row: Row) -> list[str]:
    """The cells of a row as text, without a comment sign."""
    cells = [as_text(cell) for cell in row]
    return [COMMENT.sub("", cells[0], count=1) or cells[0], *cells[1:]] if is_comment(row) else cells


def named_roles(row: Row, numeric: list[int]) -> dict[str, int]:
    """The column of each of x, t and c that a row would name as a header."""
    cells = uncommented(row)
    named = {parse_heading(cells[i]).role: i for i in numeric if i < len(cells) and is_text(cells[i])}
    return {role: i for role, i in named.items() if role in ("x", "t", "c")}


def is_units(row: Row) -> bool:
    """Whether a row holds mostly units."""
    cells = [cell.strip("()[]") for cell in uncommented(row) if cell]
    return sum(bool(unit_role(cell)) for cell in cells) >= len(cells) / 2 and not holds_data(row)


def read_header(above: dict[int, Row], numeric: list[int]) -> tuple[list[str], list[int]]:
    """The names of the columns, and the lines that they are taken from."""

    def covers(row: Row) -> bool:
        count = sum(row[i] != "" for i in numeric if i < len(row))
        if is_comment(row) and numeric[0] not in named_roles(row, numeric).values():
            return len(named_roles(row, numeric)) >= 2
        return count >= max(min(2, len(numeric)), len(numeric) / 2) and any(
            is_text(row[i]) for i in numeric if i < len(row)
        )

    def rank(line: int) -> tuple[bool, bool, bool, bool, int]:
        row = above[line]
        names = not (is_units(row) or _is_processing(row))
        return names, bool(named_roles(row, numeric)), not is_comment(row), not holds_data(row), line

    candidates = [line for line, row in above.items() if covers(row)][-8:]
    if not candidates:
        return [], []
    used = [max(candidates, key=rank)]
    names = uncommented(above[used[0]])
    lines = list(above)
    for before, line in pairwise(lines):
        row = above[line]
        lone_note = row[0] != "" and not any(row[1:])
        beside = (
            before == used[-1]
            and (line == before + 1 or is_units(row))
            and not lone_note
            and not any(map(is_value, row))
        )
        if beside and (is_units(row) or not is_comment(row)):
            used.append(line)
            for i, cell in enumerate([] if _is_processing(row) else uncommented(row)[: len(names)]):
                unit = cell.strip("()[]")
                if unit == "-" and parse_heading(names[i]).unit:
                    continue
                known = unit_role(unit) or (unit in ("C", "F", "K") and is_units(row))
                names[i] = f"{names[i]} ({unit})" if known else f"{names[i]} {cell}".strip()
    for line in candidates:
        lead, *cells = (as_text(above[line][i]) for i in numeric if i < len(above[line]))
        heading = parse_heading(lead)
        # A row such as "Distance (m), 10, 20" places the columns of the table.
        rival = {heading.role, parse_heading(names[min(numeric[0], len(names) - 1)]).role} == {"x", "t"}
        if rival and len(cells) >= 2 and numeric[-1] < len(names) and all(map(is_value, cells)):
            used.append(line)
            for i, value in zip(numeric[1:], cells, strict=False):
                names[i] = f"{heading.role}={value} {heading.unit}, {names[i]}"
    used += _add_upper_rows(names, above, used[0])
    _add_listed_units(names, above)
    return names, used


def _is_processing(row: Row) -> bool:
    return all(_PROCESSING.fullmatch(as_text(cell)) for cell in row)


def _add_upper_rows(names: list[str], above: dict[int, Row], line: int) -> list[int]:
    """Complete the names from up to three rows just above them, and return the lines of those used."""
    used = []
    for upper in [upper for upper in reversed(above) if upper < line][:3]:
        row = above[upper]
        units = is_units(row) and not (row[0] != "" and not any(row[1:]))
        if upper < line - 1 - units:
            break
        line, before = upper, list(names)
        # A title or a detail of the export starts at the margin, and is narrower than the table.
        belongs = not any(map(is_value, row)) and (row[0] == "" or sum(map(bool, row)) >= max(3, len(names)))
        for i, cell in enumerate(uncommented(row)[: len(names)]):
            own, unit = parse_heading(names[i]), cell.strip("()[]")
            if units and unit_role(unit) and names[i] and not own.unit:
                names[i] = f"{names[i]} ({unit})"
            elif not names[i] and parse_heading(cell).strength:  # A name merged over two rows.
                names[i] = cell
            elif (
                belongs
                and not units
                and names[i]
                and own.strength <= FAINT
                and parse_heading(cell).role in ("c", "other")
            ):
                names[i] = f"{names[i]}, {cell}"
        used += [upper] * (names != before)
    return used


def _add_listed_units(names: list[str], above: dict[int, Row]) -> None:
    """Take units from a list of channels above the table, in which "Unit: m" follows a column's name."""
    places = {name: i for i, name in enumerate(names) if name}
    for row, below in pairwise(above.values()):
        listed = re.fullmatch(r"(?i)units?: *(\S.*)", as_text(below[0]))
        if listed and (i := places.get(as_text(row[0]))) is not None and not parse_heading(names[i]).unit:
            names[i] = f"{names[i]} ({listed[1]})"
