"""What the name of a column says: its role, its unit, and perhaps a place or a time."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rfaded_jax.data.formats.cells import NUMBER, STAMP
from rfaded_jax.data.formats.limits import MAX_COLUMNS
from rfaded_jax.data.units import canonical_unit, is_foreign, is_voltage, unit_role

CERTAIN, LIKELY, POSSIBLE, FAINT, LAST_RESORT = 5, 4, 3, 2, 1

_X = r"dist|distan[cz]\w*|abstand|entfernung|afstand|chainage|position|pos|расстояние|距离|距離"
_DEPTH = r"z|depth|tiefe|profondeur|profundidad|length|height"
_T = r"times?|elapsed|zeit|temps|tiempo|tempo|tijd|tid|время|时间|時間"
DATE = r"date|datetime|timestamp|datum|fecha"
_PERIOD = r"days?|hours?|hrs?|minutes?|mins?|seconds?|secs?|years?|weeks?|pv|pore volumes?"
_C = r"[ck]on[cz](s|en|entr\w*)?|c/?c[0o]|концентрация|浓度|濃度"
CONDUCTIVITY = r"ec|spc|sp ?cond|cond|conductiv\w*|conductance|leitf\w+"
_TRACER = (
    r"bromide|br|chloride|cl|nacl|salt|lithium|tritium|nitrate|rhodamine|rwt|uranine?|fluoresce\w+|dye|tracer"
    rf"|{CONDUCTIVITY}|salinity|signal|value|result|u|cdf"
)
# What a sonde logs besides: a tracer only if nothing else is.
_BYSTANDER = re.compile(
    r"\b([orl]?do|d o|o2|oxygen|chl|chlorophyll|bga|tal|algae|phyco\w+|f dom|[fc]dom"
    r"|tds|tss|solids|sal|salinity)\b"
)
_DENSITY = r"density|dichte|sigma (t|theta)"
_FOREIGN = re.compile(
    rf"\b(\w?temp|\w*temperatur\w*|pressure|press|pres|baro\w*|druck|pression|{_DENSITY}"
    r"|bat|batt|battery|wiper"
    r"|orp|redox|turb|turbidity)\d*\b|^t (c|f|k|water|air)$"
)
_DEGREES = re.compile(r"(?i:(?:[°\ufffd]|\bdeg[ ._]?|^[?*¡ø])[cf]|(?-i:\boC))(?![^\W_])")
# The temperature that a reading is corrected to is not what the column holds.
_REFERENCE = re.compile(r"(?i)(\bat |@ ?)?(?<![\d.])2[05] ?(°|o|deg ?)C\b|\btemp\w*[-. ]*(corr|comp)\w*")
_FRACTION = re.compile(r"(?i)\bfrac\w*\W+(of )?(a )?sec")
_SIGMA = r"sigma|σ|sd|std|stdev|std? dev|stddev|standard (deviation|error)|se|stderr|err|error|uncertainty|±"  # noqa: RUF001
_PLACE = r"station|site|well|location|port|sensor|probe|logger|borehole|piezometer|sampler|reach"
REPEAT = r"series|run|replicate|rep|test|experiment"
SOLUTE = r"tracer|solute|species|analyte|parameter|compound"

# The first pattern that matches the whole name decides.
_RULES = [
    (re.compile(pattern), role, strength)
    for pattern, role, strength in [
        (rf"((c|{_C}|{_TRACER}) )?({_SIGMA})( (c|{_C}))?", "sigma", CERTAIN),
        (r"(lab )?(censored|non ?detect|flag|qualifier|remark( code)?)", "censored", CERTAIN),
        (r"(method )?(detection|reporting) limit|lod|mdl|dl", "limit", CERTAIN),
        (r"(result |conc )?units?", "unit", CERTAIN),
        (rf".*\b({_SIGMA}|zone|step|interval|flag)\b.*", "", 0),
        (rf"x|{_X}", "x", CERTAIN),
        (rf"{_T}|elapsed time|time elapsed", "t", CERTAIN),
        (rf"c|{_C}", "c", CERTAIN),
        (rf"t|{DATE}|{_PERIOD}", "t", LIKELY),
        (r"(.* )?ret(ention)? time", "t", FAINT),  # A chromatograph's time, not the sample's.
        (r"vertical (position|pos)", "x", POSSIBLE),
        (rf"(.* )?({_C})( .*)?|c .*", "c", LIKELY),
        (rf"(.* )?({_X})( .*)?|x .*", "x", LIKELY),
        (rf"(.* )?({_T}|{DATE})( .*)?|(t|{_PERIOD}) \D.*|(decimal|julian) ({_PERIOD})", "t", POSSIBLE),
        (rf"(\w+ )?({_DEPTH})( .*)?", "x", POSSIBLE),
        (rf"({_PLACE}|{REPEAT}|{SOLUTE})( (id|name|no|number|code))?", "series", CERTAIN),
        (r"(.* )?(ph|discharge|flow|level|stage)( .*)?", "other", FAINT),
        (rf"(.* )?({_TRACER})( .*)?", "c", FAINT),
    ]
]
_FILLER = re.compile(r"\b(obs|observed|meas|measured|data|exp)\b|(?<=\b[xtc])(obs|data|exp|meas)\b")
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_FIGURE = r"(?P<figure>(?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_NAMED_FIGURE = re.compile(
    rf"(?<![^\W\d_])(?P<word>[xzt]|{_X}|depth|time|{_PERIOD})"
    rf"[ _]*[=:]? *{_FIGURE} *(?P<unit>[a-z]*)",
    re.IGNORECASE,
)
_MEASURE = re.compile(rf"{_FIGURE}[ _]*(?P<unit>[a-z]+)(?![/\w])", re.IGNORECASE)


class Heading(NamedTuple):
    """A column's name in plain lower-case words, its unit, and the role that they suggest."""

    name: str
    unit: str
    role: str
    strength: int


class Coordinate(NamedTuple):
    """The place or time at the head of a column in a wide table. A bare number has no role."""

    cell: str
    unit: str
    role: str


@lru_cache(maxsize=4 * MAX_COLUMNS)
def parse_heading(text: str) -> Heading:
    """Understand "Distance (m)", "TIME", "Conc. [mg/L]", "time_min" or "Low Range, µS/cm (S/N: 1)"."""
    text = _REFERENCE.sub(" ", text).strip() or text
    name, unit = split_unit(text)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    name = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    name = " ".join(re.findall(r"[^\W_]+(?:/c[0o])?|±", name.lower()))
    name = " ".join(_FILLER.sub("", name).split()) or name
    role, strength = next(((role, s) for rule, role, s in _RULES if rule.fullmatch(name)), ("", 0))
    unit = "m" if unit == "M" and role in ("x", "series") else unit
    measures = unit_role(unit)
    if role == "t" and not unit and (period := re.search(rf"\b({_PERIOD})\b", name)):
        unit = "" if "time of day" in name else canonical_unit(period[0])
    if _FRACTION.search(text):
        role, strength = "fraction", CERTAIN
    elif against := _against(text, name, unit, role):
        role, strength = against, FAINT
    elif role == "series" and measures in ("x", "c"):
        role, strength = measures, FAINT
    elif role in ("c", "sigma") and measures in ("x", "t"):
        role, strength = "", 0
    elif measures == "c" and role in ("x", "t"):
        role, strength = "c", FAINT
    elif not role and (alone := measures or unit_role(text)) in ("t", "c"):
        role, strength, unit = str(alone), FAINT, unit or canonical_unit(text)
    if role == "c" and _BYSTANDER.search(name):
        strength = LAST_RESORT
    return Heading(name, unit, role, strength)


def _against(text: str, name: str, unit: str, role: str) -> str:
    """The role "other" or "voltage" if the name or unit overrules `role`, as in "T (°C)"; else empty."""
    tracer = role in ("c", "sigma") and bool(re.search(rf"\b({_C}|{_TRACER})\b|^c$", name))
    if unit_role(unit) == "c" and (tracer or not re.search(rf"\b({_DENSITY})\b", name)):
        return ""
    degrees = _DEGREES.search(text) or (unit in ("C", "F", "K") and role in ("t", ""))
    if degrees or is_foreign(unit) or is_foreign(text) or _FOREIGN.search(name):
        return "other"
    # A fluorometer or an electrode reports a named tracer in volts.
    volts = is_voltage(unit) or re.search(r"\b(volts?|voltage|m v|mv)\b", name)
    return ("other" if role == "other" else "voltage") if volts and not tracer else ""


def split_unit(text: str) -> tuple[str, str]:
    """A heading's name as it is written, and its unit."""
    asides = [(round_ or square).strip() for round_, square in _BRACKETS.findall(text)]
    name = _BRACKETS.sub(" ", text).strip()
    for aside in asides:
        if unit_role(aside):
            return name, "" if aside == "-" else canonical_unit(aside)
    for gap in re.finditer(r"\s+in\s+|\s*[,/]\s*|[_. ]+|-", name):
        # A sensor's serial number may follow the unit.
        head, tail = name[: gap.start()], re.sub(r"-\d[\dA-Za-z]{5,}$", "", name[gap.end() :])
        if gap[0] == "-" and (len(tail) < 3 or " " in tail):  # "Well-D" is not in days.
            continue
        # The metres of "EC 10 m" belong to the station.
        measure = head[-1:].isdigit() and unit_role(tail) in ("x", "t")
        if head and unit_role(tail) and not measure and unit_role(name) != "c":
            return head, canonical_unit(tail)
    unknown = [aside for aside in asides if len(aside) <= 14 and not re.search(r"[=:,]|^\d", aside)]
    return name, unknown[0] if unknown else ""


def parse_coordinate(text: str) -> Coordinate | None:
    """The place or time in "49", "t=49", "Day 49", "C at 10 m" or a date. "Well 3" has none."""
    if STAMP.fullmatch(text):
        return Coordinate(text, "", "t")
    text = re.sub(r"(?<=[(\[ ])x ?1(0+[)\]^]|000+\b)", "", text)  # A scale, as in "Conc (x1000)".
    if re.search(r"(?<!\w)\d[\d.]* ?(-|to) ?\d", text):  # An interval has no one place.
        return None
    text = re.sub(r"(^|= ?|at )(\d{1,3}) (?=\d{3}\b)", r"\1\2", text)  # 1 400 m
    text = re.sub(r"(?<=\d)( ?)M\b", r"\1m", text)  # In a header in capitals.
    bare = _BRACKETS.sub("", text).strip()
    if (number := NUMBER.fullmatch(bare)) and not number["unit"]:
        unit = parse_heading(text).unit
        role = unit_role(unit)
        return Coordinate(bare, unit, role) if role in ("x", "t") else Coordinate(bare, "", "")
    if named := _NAMED_FIGURE.search(text):
        word = parse_heading(named["word"])
        units = (named["unit"], parse_heading(text).unit, word.unit)
        unit = next((unit for unit in units if unit_role(unit) == word.role), "")
        return Coordinate(named["figure"], canonical_unit(unit), word.role)
    for measure in _MEASURE.finditer(text):
        if (role := unit_role(measure["unit"])) in ("x", "t"):
            return Coordinate(measure["figure"], canonical_unit(measure["unit"]), role)
    return None
