"""Opening a file, whose kind is told by its content and not by its name."""

import os
from pathlib import Path
from typing import Any

from rfaded_jax.data.formats.arrays import matlab_table, memory_table
from rfaded_jax.data.formats.decks import read_deck
from rfaded_jax.data.formats.delimited import decode, split_lines, text_lines
from rfaded_jax.data.formats.solinst import xml_table
from rfaded_jax.data.formats.table import Table, find_table
from rfaded_jax.data.formats.workbooks import OLE, ZIP, workbook_table
from rfaded_jax.data.read_options import Log, ReadOptions
from rfaded_jax.model.errors import InputError

MAX_BYTES = 200_000_000
# The XML of a workbook takes about five times the space of the same table as text.
_XML_FACTOR = 5


def is_file(source: Any) -> bool:
    """Whether a source is a path or an open file."""
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def paths_of(*arguments: Any) -> list[str]:
    """The files that these arguments name, were opened from or were read from. A unit may follow a name."""
    paths = [path for argument in arguments for path in getattr(argument, "__dict__", {}).get("_files", ())]
    for argument in filter(is_file, arguments):
        name = argument if isinstance(argument, str | os.PathLike) else getattr(argument, "name", "")
        for text in (str(name), str(name).rpartition(" ")[0]):
            if os.path.isfile(path := os.path.expanduser(text)):
                paths.append(os.path.abspath(path))
    return paths


def source_table(source: Any, options: ReadOptions, log: Log) -> Table:
    """The table in a file, or in data in memory."""
    if not is_file(source):
        return memory_table(source, options, log)
    content = _content(source)
    if content.startswith((ZIP, OLE)):
        return workbook_table(content, _XML_FACTOR * MAX_BYTES, options, log)
    if options.sheet:
        log.notes.append("This is no workbook, so --sheet does not apply.")
    version_4 = str(source).lower().endswith(".mat") and b"\0\0" in content[:20]
    if version_4 or (content.startswith(b"MATLAB") and b"MAT-file" in content[:30]):
        return matlab_table(content, MAX_BYTES, options, log)
    text = decode(content, options.encoding, log)
    if table := xml_table(text, log):
        return table
    lines = text_lines(text)
    return read_deck(lines, options, log) or find_table(split_lines(lines, options, log), log)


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
