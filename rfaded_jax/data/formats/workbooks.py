"""The table in an xlsx, xls or ods workbook."""

import io
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from rfaded_jax.data.formats.cells import UNSAVED, Row, to_cell
from rfaded_jax.data.formats.headers import parse_heading
from rfaded_jax.data.formats.sheet_survey import Survey, survey_sheets
from rfaded_jax.data.formats.table import Table, find_table
from rfaded_jax.data.read_options import Log, ReadOptions, quoted, some
from rfaded_jax.model.errors import InputError

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def workbook_table(content: bytes, limit: int, options: ReadOptions, log: Log) -> Table:
    """The table in the chosen or the only sheet of a workbook, which may unpack to `limit` bytes."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def rows(name: str) -> dict[int, Row]:
        survey = surveys.get(name, Survey())
        survey.check()
        return _rows(book.get_sheet_by_name(name), survey)

    try:
        surveys = _surveys(content, limit) if content.startswith(ZIP) else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if options.sheet:
            name = _sheet_name(book.sheet_names, options.sheet[0])
            log.notes.append(f"Sheet {quoted(name)}.")
            return find_table(rows(name), log)
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        return _only_table(visible, rows, log)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"The workbook cannot be opened ({error}). Save it again as xlsx or CSV.") from None


def _surveys(content: bytes, limit: int) -> dict[str, Survey]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(item.file_size for item in archive.infolist()) > limit:
            raise InputError(
                f"The workbook unpacks past the limit of {limit / 1e6:g} MB. "
                "Save the sheet with the observations as CSV."
            )
        return survey_sheets(archive)


def _sheet_name(names: list[str], wanted: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    name = (numbered | {name.strip().casefold(): name for name in names}).get(wanted.casefold())
    if name is None:
        raise InputError(
            f"There is no sheet {wanted!r}. Give --sheet one of: {some(map(quoted, names), 20)}."
        )
    return name


def _rows(sheet: Any, survey: Survey) -> dict[int, Row]:
    cells = sheet.to_python(skip_empty_area=False)
    for line, column in survey.unsaved:
        cells += [[] for _ in range(line - len(cells))]
        cells[line - 1] += [""] * (column - len(cells[line - 1]))
        cells[line - 1][column - 1] = UNSAVED
    # A station or a date merged down a column holds for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in cells[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = cells[top][left]
    rows = ((n, tuple(map(to_cell, row))) for n, row in enumerate(cells, 1) if row.count("") < len(row))
    return {number: row for number, row in rows if row.count("") < len(row)}


def _only_table(names: list[str], rows_of: Callable[[str], dict[int, Row]], log: Log) -> Table:
    """The one sheet that holds observations, among sheets of notes."""
    found: dict[str, tuple[Table, Log]] = {}
    failed: dict[str, InputError] = {}
    sizes: dict[str, float] = dict.fromkeys(names, float("inf"))  # Stays so for a sheet past the limits.
    for name in names:
        try:
            sizes[name] = len(rows := rows_of(name))
            found[name] = (find_table(rows, sheet_log := Log()), sheet_log)
        except InputError as error:
            failed[name] = error
    if not found:
        largest = max(failed, key=lambda name: sizes[name], default="")
        raise InputError(f"Sheet {quoted(largest)}: {failed.get(largest, 'There is none. Give --sheet.')}")
    named = [
        name
        for name, (table, _) in found.items()
        if table.lines.size > 1 and any(parse_heading(n).role in ("x", "t") for n in table.names)
    ]
    name, *rivals = named or [name for name in found if len(found[name][0].names) > 1] or found
    if rivals:
        listed = some(map(quoted, [name, *rivals]), 20)
        raise InputError(f"Several sheets hold tables: {listed}. Give --sheet; repeat it to join them.")
    table, sheet_log = found[name]
    log.notes += [f"Sheet {quoted(name)}.", *sheet_log.notes]
    if others := [other for other in names if other != name and sizes[other]]:
        doubtful = any(
            len(found[other][0].names) > 1 if other in found else sizes[other] >= table.lines.size > 9
            for other in others
        )
        text = f"Sheets not read: {some(map(quoted, others))}. --sheet picks another."
        (log.warnings if doubtful else log.notes).append(text)
    return table
