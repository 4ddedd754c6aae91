"""What a zipped workbook's XML tells before its cells are loaded.

The library that loads a sheet fills the whole rectangle out to its farthest cell, and gives a
formula without a saved value as an empty cell.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from html import unescape
from zipfile import ZipFile

from rfaded_jax.data.formats.limits import check_extent

# A row, or a cell that holds a formula or a value.
_XLSX = re.compile(
    rb"<(?:\w+:)?(?:row\b(?P<row>[^<>]*)>|c\b(?P<cell>[^<>]*)(?<!/)>\s*(?=<(?:\w+:)?(?:[fv]|is)\b)"
    rb"(?P<formula><(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>))?\s*(?:<(?:\w+:)?v\b[^<>]*>(?P<value>[^<]*))?)"
)
_PLACE = re.compile(rb"""\br=["']([A-Z]{0,3})(\d{1,9})""")
_ODS = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")


@dataclass
class Survey:
    """A sheet's extent, its number of filled cells, and the (row, column) of formulas with no value."""

    rows: int = 0
    columns: int = 0
    cells: int = 0
    unsaved: list[tuple[int, int]] = field(default_factory=list)

    def add(self, row: int, column: int) -> None:
        """Count a filled cell. Rows and columns count from 1."""
        self.rows, self.columns, self.cells = max(self.rows, row), max(self.columns, column), self.cells + 1

    def check(self) -> None:
        """Refuse a sheet that would cost far more than its cells."""
        check_extent(self.rows, self.columns, self.cells, "Ctrl+End goes to the last cell")


def survey_sheets(archive: ZipFile) -> dict[str, Survey]:
    """The survey of each sheet of an xlsx workbook, by name. An ods workbook is checked as a whole."""
    parts = set(archive.namelist())
    if "content.xml" in parts:
        _survey_ods(archive.read("content.xml")).check()
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= parts:
        return {}
    book = archive.read("xl/workbook.xml")
    paths = {
        link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/").removeprefix("xl/")
        for link in _elements("Relationship", archive.read("xl/_rels/workbook.xml.rels"))
    }
    uncalculated = any(calc.get("fullCalcOnLoad") in ("1", "true") for calc in _elements("calcPr", book))
    return {
        sheet.get("name", ""): _survey_xlsx(archive.read(path), uncalculated)
        for sheet in _elements("sheet", book)
        if (path := paths.get(sheet.get("id"), "")) in parts
    }


def _elements(tag: str, xml: bytes) -> list[dict[str, str]]:
    """The attributes of each element of this name, without their prefixes."""
    return [
        {key: unescape(value) for key, _, value in re.findall(r"""\b(\w+)=(["'])(.*?)\2""", attributes)}
        for attributes in re.findall(rf"<(?:\w+:)?{tag}\s([^<]*)", xml.decode(errors="replace"))
    ]


@lru_cache(maxsize=1024)
def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _survey_xlsx(xml: bytes, uncalculated: bool) -> Survey:
    survey, row, column = Survey(), 0, 0
    zeros, calculated = [], False
    for found in _XLSX.finditer(xml):
        if found["row"] is not None:
            place = _PLACE.search(found["row"])
            row, column = int(place[2]) if place else row + 1, 0
            continue
        place = _PLACE.search(found["cell"])
        row, column = (int(place[2]), _column_number(place[1])) if place else (row, column + 1)
        survey.add(row, column)
        if not found["formula"]:
            continue
        if found["value"] == b"0":
            zeros.append((row, column))
        elif found["value"] or (found["value"] is not None and b't="str"' in found["cell"]):
            calculated = True
        else:
            survey.unsaved.append((row, column))
    # Some programs write 0 for every formula, and ask the spreadsheet to calculate on opening.
    if uncalculated and not calculated:
        survey.unsaved += zeros
    return survey


def _survey_ods(xml: bytes) -> Survey:
    survey, row, column = Survey(), 0, 0
    for tag, attributes in (found.groups() for found in _ODS.finditer(xml)):
        repeated = re.search(rb'-repeated="(\d{1,9})', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            row = 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                survey.add(row, column)
    return survey
