"""Time zones, as headings and cells name them."""

import re

# CST, AST and BST have other meanings too. These are North America's and Britain's.
_HOURS = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "AST EDT",
    -3: "ADT BRT",
    0: "Z UTC GMT WET",
    1: "CET MEZ BST WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST",
    8: "AWST HKT SGT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
ZONES = {name: 3600.0 * hours for hours, names in _HOURS.items() for name in names.split()}
"""The offset from UTC in seconds, by name."""


def offset_seconds(text: str) -> float:
    """An offset such as +1, -0400 or +05:30."""
    sign, hours, minutes = re.findall(r"([+-])(\d\d??):?(\d\d)?$", text)[0]
    return (3600.0 * int(hours) + 60 * int(minutes or 0)) * (-1 if sign == "-" else 1)


def heading_zone(heading: str) -> float | None:
    """The one offset that a heading states. "EST/EDT" states none."""
    if stated := re.search(r"(?i)(?<![a-z])(?:GMT|UTC) ?([+-]\d\d?(?::?\d\d)?)", heading):
        return offset_seconds(stated[1])
    # In lower case the other names are words: est, wet.
    words = [w.upper() if w in ("utc", "gmt") else w for w in re.findall("[A-Za-z]{3,}", heading)]
    offsets = {ZONES[word] for word in words if word in ZONES}
    return offsets.pop() if len(offsets) == 1 else None


def zone_name(offset: float) -> str:
    """An offset as UTC-05:00."""
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
