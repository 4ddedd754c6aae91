"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator

from rfaded_jax.data.formats.cells import Row, clean, holds_data, is_text, is_value
from rfaded_jax.data.read_options import Log
from rfaded_jax.model.errors import InputError

_SAMPLE = 300
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A word, with the bound before it and the bracketed unit or AM/PM after it.
_WORD = re.compile(r'"([^"]*)"|((?:[<>] )?\S+(?:\s+(?:\([^\d)][^)]*\)|\[[^\]]*\]|[AP]M\b))*)')


def decode(content: bytes, encoding: str | None, log: Log) -> list[str]:
    """The lines of a text file, whatever its encoding and line ends."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    for name, high_bytes in (("utf-16-le", content[1:200:2]), ("utf-16-be", content[0:200:2])):
        if encoding is None and high_bytes.count(0) > 0.8 * len(high_bytes):
            encoding = name
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"The text is not valid {encoding}. Give the right --encoding.") from None
        text = _legacy_text(content, log)
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4000])) > 0.05 * len(text[:4000]):
        raise InputError("This is neither text, a workbook nor a .mat file. Export the data as CSV.")
    return re.split(r"\r*\n|\r", text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a"))


def _legacy_text(content: bytes, log: Log) -> str:
    """Decode what is not UTF-8. Numbers are the same in every code page; only labels can go wrong."""
    from charset_normalizer import from_bytes

    text = content.decode("utf-8", "surrogateescape")
    # Stray bytes among Latin letters are too few for statistics, and nearly always cp1252.
    guess = from_bytes(content[:100_000]).best() if re.search("[\udc80-\udcff]{3}", text) else None
    encoding = guess.encoding if guess else "cp1252"
    log.notes.append(
        f"The text is not UTF-8 and is read as {encoding}. If labels look wrong, give --encoding."
    )
    if guess:
        return content.decode(encoding, "replace")
    return text.translate(
        {0xDC00 + byte: bytes([byte]).decode(encoding, "replace") for byte in range(128, 256)}
    )


def split_lines(lines: list[str], log: Log) -> dict[int, Row]:
    """The cells of each line that has any, by line number."""
    sample = lines[:_SAMPLE] + lines[_SAMPLE :: len(lines) // _SAMPLE + 1]
    separator = _separator(sample)
    log.notes.append(f"Text, separated by {_SEPARATORS[separator]}.")
    return dict(_aligned(lines, sample) if separator == " " else _delimited(lines, separator))


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        return tuple(
            clean(inside or word) for inside, word in _WORD.findall(re.sub(r"(?<=\d)\s+[#!]\s.*", "", line))
        )
    try:
        return tuple(map(clean, next(csv.reader([line], delimiter=separator, skipinitialspace=True))))
    except csv.Error:
        return (line,)


def _separator(sample: list[str]) -> str:
    """Of the separators that find data, the one that leaves the fewest odd cells and ragged rows."""
    found = {
        separator: [row for line in sample if holds_data(row := _split(line, separator))]
        for separator in _SEPARATORS
    }
    most = max(map(len, found.values()))

    def oddness(separator: str) -> float:
        rows = found[separator]
        if len(rows) <= 0.3 * most:
            return float("inf")
        ragged = len(rows) - max(Counter(map(len, rows)).values())
        # Spaces must do clearly better: they cannot show an empty cell.
        return (sum(is_text(cell) for row in rows for cell in row) + ragged) / len(rows) + 0.1 * (
            separator == " "
        )

    return min(_SEPARATORS, key=oddness)


def _delimited(lines: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number:
                inside = (line for cell in cells for line in cell.split("\n")[1:])
                if any(holds_data(_split(line, separator)) for line in inside):
                    raise csv.Error
            if any(row := tuple(map(clean, cells))):
                yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"Line {number} opens a quotation that runs on into the data. Close it.") from None


def _aligned(lines: list[str], sample: list[str]) -> Iterator[tuple[int, Row]]:
    """Cells between spaces, where only their count shows which column each is in."""
    rows = [row for line in sample if holds_data(row := _split(line, " "))]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    for number, line in enumerate(lines, 1):
        mark, rest = re.findall(r"(?s)^\s*([#%!]*)\s*(.*)", line)[0]
        row = _split(rest, " ")
        if not row:
            continue
        if len(row) == width - 1 and rest.count('"') == 2 * len(row):
            row = ("", *row)  # R writes no name above its row names.
        elif len(row) != width and (mark or not holds_data(row) or is_text(row[0])):
            # A header whose names hold spaces, or else a title.
            row = tuple(map(clean, re.split(r"\s{2,}|\t", rest.strip())))
            row = row if len(row) == width else (clean(rest),)
        elif (len(row) < width and number > 1) or any(map(is_value, row[width : width + 1])):
            raise InputError(
                f"Line {number} has {len(row)} cells where most have {width}, and spaces do not show "
                "which is which. Write NA in each empty cell."
            )
        yield number, (mark + str(row[0]), *row[1:])
