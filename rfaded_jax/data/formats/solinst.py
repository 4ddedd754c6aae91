"""The XML that Solinst's loggers write (.xle)."""

import io
import re
from xml.etree import ElementTree

from rfaded_jax.data.formats.cells import Row, clean
from rfaded_jax.data.formats.limits import check_extent
from rfaded_jax.data.formats.table import Table, make_table
from rfaded_jax.data.read_options import Log
from rfaded_jax.model.errors import InputError


def xml_table(text: str, log: Log) -> Table | None:
    """The readings in a logger's XML; None for text that is no markup."""
    if not re.match(r"(?i)\s*<(\?xml|!doctype|html|body_xle)", text):
        return None
    if "<Body_xle" not in text:
        raise InputError("This is XML or HTML, but not a Solinst .xle file. Export the data as CSV.")
    # Entities can only be declared in a document type, so without one nothing is expanded or fetched.
    if "<!DOCTYPE" in text:
        raise InputError("The XML declares a document type, which is not read. Delete its <!DOCTYPE ...>.")
    names = {"date": "Date", "time": "Time", "ms": "ms"}
    records: list[dict[str, str]] = []
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text.lstrip())):
            if channel := re.fullmatch(r"(ch\d+)_data_header", element.tag.lower()):
                name, unit = (clean(element.findtext(tag, "")) for tag in ("Identification", "Unit"))
                names[channel[1]] = f"{name} ({unit})" if unit else name
            elif element.tag == "Log":
                records.append({child.tag.lower(): clean(child.text or "") for child in element})
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"The XML is damaged ({error}). Export the data again.") from None
    if not records:
        raise InputError("This Solinst file holds no readings. Export the data again.")
    check_extent(len(records), len(names), sum(map(len, records)), "one for each channel")
    log.notes.append("A Solinst logger's XML. Its readings are counted as lines.")
    rows: dict[int, Row] = {n: tuple(r.get(tag, "") for tag in names) for n, r in enumerate(records, 1)}
    return make_table(list(names.values()), rows)
