"""The spellings of units, what they measure, and the factors between them."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "wk": 604800.0, "yr": 31557600.0}
METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048, "mi": 1609.344}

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
_AMOUNT = r"[munpkMGT]?(?:g|mol|eq|bq|ci)|tu"
# What is weighed may follow the amount, as in "ug N/L" or "mg NO3-N/L". Gram-atoms are no grams.
_SPECIES = r"(?!-?(?:mol|at))[a-z-]*(?:(?<=[a-z])\d[a-z-]*)?"
_CONCENTRATION = re.compile(
    rf"({_AMOUNT})([a-z-]*|{_SPECIES})(/([mud]?l|[cd]?m\^?3|k?g)|[._]?l\^?-1|_l)|pp[mbt]"
    r"|[mud]?(s|mhos?)([/_]c?m|c?m\^?-1)|[mu]scm|rfu|[mun]m(ol)?ar"
)
# Programs that allow no slash in a name write mgL, mg.L or mg_per_L.
_UNSLASHED = re.compile(r"(?i)([mnuµμ]g|[mnuµμ]mol|[muµμ]eq|bq)[._ ]?(?:per[._ ]?)?l")
_VOLTAGE = r"[mu]?v(dc)?|(milli)?volts?"
# Temperature, pressure, density and turbidity.
_FOREIGN = (
    r"(°|o|deg(rees?)?[._]?)[cfk]|celsius|kelvin|[hkm]?pa|psi[ag]?|[md]?bar|atm|(mm|in)hg|[cm]?mh2o|[nf][tn]u"
)
_OTHER = re.compile(
    rf"{_VOLTAGE}|{_FOREIGN}|%|-|psu|ts|rn|[hms:]{{4,8}}|[a-z°1][a-z^\d]{{0,4}}/[a-z][a-z^\d]{{0,3}}"
)
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "d": 1e-1, "c": 1e-2}
_PREFIXES |= {"m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_RATIO = re.compile(rf"([TGMkdmunp]?)((?:g|mol|eq|bq|ci){_SPECIES}|s|v)(?:/([kdcmu]?)(l|m|g))?")
_PARTS = {"ppm": 1e-6, "ppb": 1e-9}
# Units whose capital M, G or T means mega, giga or tera. "MG/L" and "MS/CM" are milli, in capitals.
_LARGE = re.compile(r"[MGT](?i:bq|ci)|M(?i:g|mol|eq)$|M[Ll](?=$|/)")

AMOUNTS = {
    prefix + base: (_PREFIXES[prefix] * size, measure)
    for base, size, measure, prefixes in [
        ("g", 1.0, "g", "Mkmunp"),
        ("mol", 1.0, "mol", "kmunp"),
        ("eq", 1.0, "eq", "mu"),
        ("bq", 1.0, "bq", "TGMkmunp"),
        ("ci", 3.7e10, "bq", "kmunp"),
    ]
    for prefix in ("", *prefixes)
}
"""By its `unit_key`, each amount of tracer as a multiple of "g", "mol", "eq" or "bq"."""
AMOUNTS |= dict.fromkeys(("t", "tonne", "tonnes"), (1e6, "g"))
AMOUNTS |= dict.fromkeys(("lb", "lbs"), (453.59237, "g"))

CUBIC_METRES = {"Ml": 1e3, "m3": 1.0, "l": 1e-3, "dm3": 1e-3, "ml": 1e-6, "cm3": 1e-6, "ft3": 0.3048**3}
"""By its `unit_key`, each volume."""

# Parts by weight, in water of 1 kg/L. "ppt" is left out: it means both per thousand and per trillion.
_ALIASES = {"ppm": "mg/l", "ppb": "ug/l", "um": "umol/l", "cfs": "ft3/s"}


def canonical_unit(unit: str) -> str:
    """The symbol for a unit of time or length; any other unit as it is written, with its slash."""
    unit = unit.strip(" .")
    if unslashed := _UNSLASHED.fullmatch(unit):
        return f"{unslashed[1]}/L"
    # Capitals tell molar from metres and millisiemens from milliseconds.
    return unit if unit in ("M", "mM", "mS") else _SYMBOLS.get(unit.lower(), unit)


@lru_cache(maxsize=4096)
def unit_key(unit: str) -> str:
    """A form in which two spellings of one unit are equal, such as µg/L and ug l-1."""
    key = unicodedata.normalize("NFKC", canonical_unit(unit))
    key = key[0] + key[1:].lower() if _LARGE.match(key) else key.lower()
    key = key.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-").replace(" ", "")
    # What becomes of a micro or a degree sign in the wrong code page.
    key = re.sub(
        "^(âu|î1\N{FRACTION SLASH}4|[?\ufffd])(?=[sgm])", "u", re.sub("^(â°|[?*\ufffd])(?=[cf]$)", "°", key)
    )
    return re.sub(r"[._]?l\^?-1$|_l$", "/l", key)


@lru_cache(maxsize=4096)
def unit_role(unit: str) -> str | None:
    """What a unit measures: "x", "t", "c" or "other"; None if it is no unit that is known here."""
    symbol, key = canonical_unit(unit), unit_key(unit)
    if symbol in _SPELLINGS:
        return "t" if symbol in SECONDS else "x"
    if _CONCENTRATION.fullmatch(key) or symbol == "mM" or key == "um":
        return "c"
    return "other" if _OTHER.fullmatch(key) and key != "c/c0" else None


def quantity_key(unit: str) -> str:
    """A unit in keys of `AMOUNTS` and `CUBIC_METRES`, with any slash: "ug N/L" and "ppb" are "ug/l".

    It is empty if capitals hide whether the prefix is mega or milli, as in "MG" or "MBQ/L".
    """
    key = "mmol/l" if unit == "mM" else unit_key(unit).replace("^", "")
    if key.startswith("M") and unit.isupper() and unit != "ML":
        return ""
    return re.sub(rf"^({_AMOUNT}){_SPECIES}(?=/([mud]?l|[cd]?m3)$)", r"\1", _ALIASES.get(key, key))


def metres_in(units: Mapping[str, str]) -> float | None:
    """The metres in the unit of x, among the `units` of observations. None if that is not known."""
    return METRES.get(canonical_unit(units.get("x", "")))


def seconds_in(units: Mapping[str, str]) -> float | None:
    """The seconds in the unit of t, in the same way."""
    return SECONDS.get(canonical_unit(units.get("t", "")))


def is_voltage(unit: str) -> bool:
    """Whether a unit is one of voltage."""
    return bool(re.fullmatch(_VOLTAGE, unit_key(unit)))


def is_foreign(unit: str) -> bool:
    """Whether a unit is of something that is never a place, a time or a tracer, such as temperature."""
    return bool(re.fullmatch(_FOREIGN, unit_key(unit)))


def is_conductivity(unit: str) -> bool:
    """Whether a unit is one of electrical conductivity."""
    return unit_role(unit) == "c" and bool(re.match(r"[mud]?(s|mho)", unit_key(unit)))


def reading_factor(unit: str, to: str) -> float | None:
    """The factor between two units of a reading that differ only in prefixes, as mS/cm and µS/cm do."""

    def size(key: str) -> tuple[str, float]:
        if ratio := _RATIO.fullmatch(key):
            return f"{ratio[2]}/{ratio[4]}", _PREFIXES[ratio[1]] / _PREFIXES[ratio[3] or ""]
        return ("parts", _PARTS[key]) if key in _PARTS else (key, 1.0)

    (kind, own), (wanted, other) = size(unit_key(unit)), size(unit_key(to))
    return float(f"{own / other:.0e}") if kind == wanted else None
