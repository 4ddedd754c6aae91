"""The spellings of units. Only times are ever converted."""

import re
import unicodedata

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "wk": 604800.0, "yr": 31557600.0}

_SPELLINGS = {
    "ms": "msec milliseconds",
    "s": "sec secs second seconds sek",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days tage jours dias",
    "wk": "week weeks",
    "yr": "yrs year years",
    "mm": "millimetres millimeters",
    "cm": "centimetres centimeters",
    "m": "metre metres meter meters",
    "km": "kilometres kilometers",
    "ft": "foot feet",
    "mi": "mile miles",
    "in": "inch inches",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in (symbol, *words.split())}
_AMOUNT = r"[munpk]?(g|mol|eq|bq|ci)|tu"
_CONCENTRATION = re.compile(
    rf"({_AMOUNT})[a-z-]*(/([mud]?l|[cd]?m\^?3|k?g)|[._]?l\^?-1|_l)|pp[mbt]|[mud]?s[/_]c?m|rfu|[mun]m(ol)?ar"
)
_OTHER = re.compile(
    r"°[cf]|deg ?[cf]|%|-|m?v|volts?|k?pa|psi|ntu|ts|rn|[hms:]{4,8}|[a-z°1][a-z^\d]{0,4}/[a-z][a-z^\d]{0,3}"
)


def canonical_unit(unit: str) -> str:
    """The symbol for a unit of time or length; any other unit as it is written."""
    unit = unit.strip(" .")
    # Capitals tell molar from metres and millisiemens from milliseconds.
    return unit if unit in ("M", "mM", "mS") else _SYMBOLS.get(unit.lower(), unit)


def unit_key(unit: str) -> str:
    """A form in which two spellings of one unit are equal, such as µg/L and ug l-1."""
    key = unicodedata.normalize("NFKC", canonical_unit(unit)).lower()
    key = key.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-").replace(" ", "")
    return re.sub(r"[._]?l\^?-1$|_l$", "/l", key)


def unit_role(unit: str) -> str | None:
    """What a unit measures: "x", "t", "c" or "other"; None if it is no unit that is known here."""
    symbol, key = canonical_unit(unit), unit_key(unit)
    if symbol in _SPELLINGS:
        return "t" if symbol in SECONDS else "x"
    if _CONCENTRATION.fullmatch(key) or symbol == "mM" or key == "um":
        return "c"
    return "other" if _OTHER.fullmatch(key) and key != "c/c0" else None
