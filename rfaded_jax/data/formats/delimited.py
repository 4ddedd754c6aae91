"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from rfaded_jax.data.formats.cells import HALF_DAY, MISSING, Row, clean, holds_data, is_text, is_value
from rfaded_jax.data.formats.limits import MAX_LINE
from rfaded_jax.data.read_options import Log, ReadOptions
from rfaded_jax.model.errors import InputError

_SAMPLE, _SAMPLED_CELLS = 300, 60
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A word, with the bound before it and the bracketed unit or AM/PM after it.
_WORD = re.compile(
    r'"([^"]*)"|((?:[<>] )?\S+(?:\s+(?:\([^\d)][^)]{0,80}\)|\[[^\]]{0,80}\])'
    rf"|(?<=:\d\d)\s+(?i:{HALF_DAY})(?!\S)|\s+[AP]M\b)*)"
)


def decode(content: bytes, encoding: str | None, log: Log) -> str:
    """The text of a file, whatever its encoding."""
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
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def text_lines(text: str) -> list[str]:
    """The lines of a text, whatever their ends."""
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        raise InputError(
            f"Line {lines.index(longest) + 1} has {len(longest):,} characters, past the limit of "
            f"{MAX_LINE:,}. Write each sample on a line of its own."
        )
    return lines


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


def split_lines(lines: list[str], options: ReadOptions, log: Log) -> dict[int, Row]:
    """The cells of each line that has any, by line number."""
    filled = [line for line in lines if line]
    sample = filled[:_SAMPLE] + filled[_SAMPLE :: len(filled) // _SAMPLE + 1]
    if _is_one_column(sample, options):
        if options.decimal is None and any(re.search(r"\d,\d", line) for line in sample):
            log.warnings.append(
                "The commas are taken as decimal marks in one column of readings. Confirm it with "
                "--decimal comma, or name the columns in a first line."
            )
        cells = {number: clean(line.rstrip(",; \t")) for number, line in enumerate(lines, 1)}
        return {number: (cell.strip('"') or "NA",) for number, cell in cells.items() if cell}
    separator = _separator(sample)
    log.notes.append(f"Text, separated by {_SEPARATORS[separator]}.")
    return dict(_aligned(lines, sample) if separator == " " else _delimited(lines, separator))


def _is_one_column(sample: list[str], options: ReadOptions) -> bool:
    """Whether nearly every line is one number. "50,4" is one only with --decimal comma or --interval."""
    lines = [text for line in sample if (text := line.rstrip(",; \t").strip())]
    lone = r"-?\d+([.,]\d+)?" if options.decimal == "comma" or options.interval else r"-?\d+(\.\d+)?"
    rest = [line for line in lines if not (re.fullmatch(lone, line) or MISSING.fullmatch(line))]
    return len(rest) < len(lines) / 2 and not any(re.search(r"[\t;|,]|\d\s+[-\d]", line) for line in rest)


def _split(line: str, separator: str, most: int | None = None) -> Row:
    if separator == " ":
        words = islice(_WORD.finditer(re.sub(r"(?<=\d)\s+[#!]\s.*", "", line)), most)
        return tuple(clean(word[1] or word[2] or "") for word in words)
    try:
        return tuple(map(clean, next(csv.reader([line], delimiter=separator, skipinitialspace=True))[:most]))
    except csv.Error:
        return (clean(line),)


def _separator(sample: list[str]) -> str:
    """Of the separators that find data, the one that leaves the fewest odd cells and ragged rows."""
    found = {
        separator: [row for line in sample if holds_data(row := _split(line, separator, _SAMPLED_CELLS))]
        for separator in _SEPARATORS
    }
    most = max(map(len, found.values()))

    def oddness(separator: str) -> float:
        rows = found[separator]
        if len(rows) <= 0.3 * most:
            return float("inf")
        ragged = len(rows) - max(Counter(map(len, rows)).values())
        texts = [str(cell) for row in rows for cell in row if is_text(cell)]
        if separator != " ":
            return (len(texts) + ragged) / len(rows)
        # Penalise spaces: they cannot show an empty cell, and a word may hide cells split by , ; or |.
        return (sum(len(re.split("[,;|]", text)) for text in texts) + ragged) / len(rows) + 0.1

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
        if len(lines[number - 1]) > csv.field_size_limit():
            raise InputError(
                f"Line {number} has a cell past the limit of {csv.field_size_limit():,} characters. Cut it."
            ) from None
        raise InputError(f"Line {number} opens a quotation that runs on into the data. Close it.") from None


def _aligned(lines: list[str], sample: list[str]) -> Iterator[tuple[int, Row]]:
    """Cells between spaces, where only their count shows which column each is in."""
    rows = [row for line in sample if holds_data(row := _split(line, " "))]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    spans = _column_spans(sample, width)
    heading, header = True, _header_line(lines, width)
    for number, line in enumerate(lines, 1):
        mark, rest = re.findall(r"(?s)^\s*([#%!]*)\s*(.*)", line)[0]
        row = _split(rest, " ")
        if not row:
            continue
        if heading and spans and number > 1 and len(line) - len(line.lstrip()) > spans[1][1]:
            row = (clean(f"# {rest}"),)  # Numbers that stand clear of the first columns belong to the header.
        elif heading and len(row) != width and (names := _names_above(line, spans)):
            mark, row = "", names
        elif len(row) == width - 1 and rest.count('"') == 2 * len(row):
            row = ("", *row)  # R writes no name above its row names.
        elif len(row) != width and (mark or not holds_data(row) or is_text(row[0])):
            # A header whose names hold spaces, or else a title.
            row = tuple(map(clean, re.split(r"\s{2,}|\t", rest.strip())))
            row = row if len(row) == width else (clean(rest),)
        elif len(row) != width and number < header:
            row = (clean(f"# {rest}"),)  # The settings of a program, above its table.
        elif (len(row) < width and number > 1) or any(map(is_value, row[width : width + 1])):
            raise InputError(
                f"Line {number} has {len(row)} cells where most have {width}, and spaces do not show "
                "which is which. Write NA in each empty cell."
            )
        heading = heading and not holds_data(row)
        yield number, (mark + str(row[0]), *row[1:])


def _header_line(lines: list[str], width: int) -> int:
    """The number of the line that names each column above the first full row, or 0."""
    header = 0
    for number, line in enumerate(lines[:_SAMPLE], 1):
        if len(row := _split(line, " ")) == width:
            if holds_data(row):
                return header
            header = header or number * all(map(is_text, row))
    return 0


def _column_spans(sample: list[str], width: int) -> list[tuple[int, int]]:
    """The characters that each column takes up, if the last rows are padded to fixed widths."""
    full = (line for line in reversed(sample) if len(row := _split(line, " ")) == width and holds_data(row))
    rows = list(islice(full, 5))
    if len(rows) < 3 or any("  " not in line or "\t" in line for line in rows):
        return []
    words = [[word.span() for word in _WORD.finditer(line)][:width] for line in rows]
    spans = [(min(s for s, _ in column), max(e for _, e in column)) for column in zip(*words, strict=True)]
    return spans if all(left[1] <= right[0] for left, right in pairwise(spans)) else []


def _names_above(line: str, spans: list[tuple[int, int]]) -> Row:
    """The words of a line by the column that they stand above, if each of four or more has its own."""
    if len(spans) < 4 or holds_data(tuple(map(clean, re.split(r"\s{2,}", line)))):
        return ()
    names: list[list[str]] = [[] for _ in spans]
    ends = [end for _, end in spans]
    for word in _WORD.finditer(line):
        column = min(bisect_right(ends, word.start()), len(spans) - 1)
        if column + 1 < len(spans) and word.end() > spans[column + 1][0]:
            return ()
        # The second word of a name may hang over the right of its column.
        hangs = column and word.end() <= spans[column][0] and word.start() <= ends[column - 1] + 1
        names[column - bool(hangs and len(word[0]) < 3)].append(word[0])
    return tuple(clean(" ".join(words)) for words in names) if all(names) and "  " in line.strip() else ()
