"""Small files with one huge part cost memory in proportion to their size, or are refused."""

import tracemalloc

import openpyxl
import pytest
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow

from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError

ROWS = "".join(f"{t},{t % 7}\n" for t in range(1, 2000))


def test_trailing_separators_cost_nothing(read):
    tracemalloc.start()
    try:
        assert len(read("t,c\n0,1" + "," * 20_000 + "\n" + ROWS, x=1)) == 2000
        # Padding every row to the longest would take 320 MB.
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_five_thousand_stations_are_read(read):
    data = read("t," + ",".join(f"{x} m" for x in range(5000)) + "\n1" + ",2" * 5000 + "\n2" + ",3" * 5000)
    assert (len(data), data.x.max(), data.c.sum()) == (10_000, 4999, 25_000)


def test_a_huge_note_does_no_harm(read):
    assert len(read("t,c,note\n0,1," + "a b " * 20_000 + "\n" + ROWS, x=1)) == 2000


OVERSIZE = {
    "Line 2: the label.*limit": lambda: "t,c,well\n0,1," + "A" * 50_000 + "\n" + ROWS,
    "Line 2: '1111.*is no number": lambda: "t,c\n0," + "1" * 100_000 + "\n" + ROWS,
    "Line 2 has a cell past the limit": lambda: "t,c\n0," + "1" * 200_000 + "\n" + ROWS,
    "Line 1 has 20,000,000 characters": lambda: "1," * 10_000_000,
    "20,000 columns.*limit": lambda: "1," * 20_000,
    "line 2 is the widest.*limit": lambda: "t,c\n0,1" + "," * 9000 + "stray\n" + ROWS,
}


@pytest.mark.parametrize("message", OVERSIZE)
def test_past_a_limit_a_file_is_refused(read, message):
    with pytest.raises(InputError, match=message):
        read(OVERSIZE[message](), x=1)


def test_a_far_cell_spoils_only_its_own_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = "stray"
    sheet = book.create_sheet("Data & more")
    for row in (["t", "c"], [1, 2], [2, 3]):
        sheet.append(row)
    sheet["Z1000000"].number_format = "0.0"
    book.save(tmp_path / "b.xlsx")
    assert read_observations(tmp_path / "b.xlsx", x=1).c.tolist() == [2, 3]
    with pytest.raises(InputError, match="limit"):
        read_observations(tmp_path / "b.xlsx", x=1, sheet=1)


def test_a_far_cell_in_an_open_document(tmp_path):
    book, sheet, last = OpenDocumentSpreadsheet(), Table(name="a"), TableRow()
    last.addElement(TableCell(numbercolumnsrepeated=90))
    last.addElement(TableCell(valuetype="float", value=1))
    sheet.addElement(TableRow(numberrowsrepeated=100_000))
    sheet.addElement(last)
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "b.ods")
    with pytest.raises(InputError, match="100,001 rows and 91 columns"):
        read_observations(tmp_path / "b.ods", x=1)
