"""Opening a file, whose kind is told by its content and not by its name."""

import io
import zipfile
from pathlib import Path
from typing import Any

from rfaded_jax.data.formats.arrays import matlab_table
from rfaded_jax.data.formats.cells import Row, to_cell
from rfaded_jax.data.formats.decks import read_deck
from rfaded_jax.data.formats.delimited import decode, split_lines
from rfaded_jax.data.formats.headers import parse_heading
from rfaded_jax.data.formats.table import Table, find_table
from rfaded_jax.data.read_options import Log, ReadOptions, quoted, some
from rfaded_jax.model.errors import InputError

MAX_BYTES = 200_000_000
# The XML of a workbook takes about five times the space of the same table as text.
_XML_FACTOR = 5
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def file_table(source: Any, options: ReadOptions, log: Log) -> Table:
    """The table in the file at a path, or in an open file."""
    content = _content(source)
    if content.startswith((_ZIP, _OLE)):
        return _workbook(content, options, log)
    if options.sheet:
        log.notes.append("This is no workbook, so --sheet does not apply.")
    version_4 = str(source).lower().endswith(".mat") and b"\0\0" in content[:20]
    if version_4 or (content.startswith(b"MATLAB") and b"MAT-file" in content[:30]):
        return matlab_table(content, MAX_BYTES, options, log)
    lines = decode(content, options.encoding, log)
    return read_deck(lines, log) or find_table(split_lines(lines, log), log)


def _content(source: Any) -> bytes:
    too_large = InputError(
        f"The file exceeds the limit of {MAX_BYTES / 1e6:g} MB. Cut it to the test's period."
    )
    try:
        if hasattr(source, "read"):
            content = source.read(MAX_BYTES + 1)
        else:
            path = Path(source).expanduser()
            size = path.stat().st_size
            if size > MAX_BYTES:
                raise too_large
            with path.open("rb") as file:
                # A pipe has no size to go by.
                content = file.read(size or MAX_BYTES + 1)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"{getattr(error, 'strerror', None) or error}. Give the path of a data file."
        ) from None
    if len(content) > MAX_BYTES:
        raise too_large
    if not content or content.isspace():
        raise InputError("The file is empty. Export the data again.")
    return content.encode() if isinstance(content, str) else content


def _workbook(content: bytes, options: ReadOptions, log: Log) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(item.file_size for item in archive.infolist()) > _XML_FACTOR * MAX_BYTES:
                    raise InputError(
                        f"The workbook unpacks past the limit of {_XML_FACTOR * MAX_BYTES / 1e6:g} MB. "
                        "Save the sheet with the observations as CSV."
                    )
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if options.sheet:
            name = _sheet_name(book.sheet_names, options.sheet[0])
            log.notes.append(f"Sheet {quoted(name)}.")
            return find_table(_rows(book.get_sheet_by_name(name)), log)
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        return _only_table({name: _rows(book.get_sheet_by_name(name)) for name in visible}, log)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"The workbook cannot be opened ({error}). Save it again as xlsx or CSV.") from None


def _sheet_name(names: list[str], wanted: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    name = (numbered | {name.strip().casefold(): name for name in names}).get(wanted.casefold())
    if name is None:
        raise InputError(
            f"There is no sheet {wanted!r}. Give --sheet one of: {some(map(quoted, names), 20)}."
        )
    return name


def _rows(sheet: Any) -> dict[int, Row]:
    cells = sheet.to_python(skip_empty_area=False)
    # A station or a date merged down a column holds for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in cells[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = cells[top][left]
    rows = enumerate((tuple(map(to_cell, row)) for row in cells), 1)
    return {number: row for number, row in rows if row.count("") < len(row)}


def _only_table(sheets: dict[str, dict[int, Row]], log: Log) -> Table:
    """The one sheet that holds observations, among sheets of notes."""
    found: dict[str, tuple[Table, Log]] = {}
    failed: dict[str, InputError] = {}
    for name, rows in sheets.items():
        try:
            found[name] = (find_table(rows, sheet_log := Log()), sheet_log)
        except InputError as error:
            failed[name] = error
    if not found:
        largest = max(failed, key=lambda name: len(sheets[name]), default="")
        raise InputError(f"Sheet {quoted(largest)}: {failed.get(largest, 'There is none. Give --sheet.')}")
    named = [
        name
        for name, (table, _) in found.items()
        if table.lines.size > 1 and any(parse_heading(n).role in ("x", "t") for n in table.names)
    ]
    name, *rivals = named or found
    if rivals:
        listed = some(map(quoted, [name, *rivals]), 20)
        raise InputError(f"Several sheets hold tables: {listed}. Give --sheet; repeat it to join them.")
    table, sheet_log = found[name]
    log.notes += [f"Sheet {quoted(name)}.", *sheet_log.notes]
    if others := [other for other in sheets if other != name and sheets[other]]:
        doubtful = any(other in found or len(sheets[other]) >= table.lines.size > 9 for other in others)
        text = f"Sheets not read: {some(map(quoted, others))}. --sheet picks another."
        (log.warnings if doubtful else log.notes).append(text)
    return table
