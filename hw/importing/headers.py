"""What a column's heading says: its role and its unit."""

import re
import unicodedata
from dataclasses import dataclass

_UNITS = {
    "deg": "deg degs degree degrees grad gradi grados degres \u00b0 град градус градуси градусы 度",
    "rad": "rad radian radians рад",
    "rev": "rev revs revolution revolutions turn turns cycle cycles umdr",
    "counts": "count counts cnt cnts cts inc incr increments ink inkr inkremente pulse pulses "
    "steps ticks imp scaled",
    "%": "% percent prozent pct",
    "mm": "mm millimeter millimeters millimetre millimetres мм",
    "cm": "cm centimeter centimeters centimetre centimetres zentimeter см",
    "m": "m meter meters metre metres м",
    "um": "um \u03bcm micron microns micrometer micrometers micrometre micrometres mikrometer мкм",
    "in": "in inch inches zoll",
    "s": "s sec seconds sek",
    "ms": "ms msec",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}

# Words that forbid taking positions as mm or degrees, wherever they stand. "rev", "um" and "in" are
# ordinary words too, so they count only where a unit would stand.
_OTHER_UNIT = re.compile(
    r"\b(inch(es)?|zoll|thou|mils?|ft|feet|[cdn\u03bc]m|(mi[ck]ro|[cz]enti)?met(er|re)s?|microns?"
    r"|counts|cnts|cts|pulses|in[ck]rement[es]|enc|puu|[lu]u|qc|m?rad|radians|mdeg|revs|gon"
    r"|revolutions|arc(min|sec)|normali[sz]ed|normiert|мкм|см)\b"
    r"|(\bin |[\[(:=] *|\b(units?|einheit)\W+)(u?m|in)\b(?! *\w)|\bin\W*$|^u?m$"
)
_FACTOR = re.compile(
    r"(?<![\w.,])(0[.,]0*1|1/10+|1e-\d) ?(mm|deg|\u00b0)|(?<!\d)\d+ ?um\b"
    r"|\b(mm|deg) ?[*/x] ?[01][\d.,]*|\bx ?(10+|0[.,]0*1)\b"
    r"|(scale|scaling|skalierung|fa[ck]tor)\W*(?!1([.,]0*)?(?![\d.,]))\d[\d.,]*"
)
_MASTER_CLAUSE = re.compile(
    r"\b(master|leit|angle|winkel|time|zeit)[a-z]*( pos[a-z]*)?"
    r".*?(?=[,;]|\b(slave|folge|follow|pos|lift|hub|weg|stroke|travel|disp|y\b)|$)"
)
_DERIVATIVE = re.compile(
    r"\b(mm|m|deg|in|rad|counts|inc) ?(/|per ) ?(deg|grad|rad|rev|\u00b0)|\bd\d?\w ?/ ?d\w"
    r"|\w['\u2032\u2019]+(?!\w)"
)

# The first role with a match wins, so "master position" is a master and "slave speed" is neither.
_ROLES = {
    "slope": r"^slope$",
    "curvature": r"^curvature$",
    "other": r"\b(v|a|j|vel\w*|speed|acc\w*|jerk|slope|curvature|geschw\w*|beschl\w*|ruck|torque"
    r"|force|\w*moment|kraft|current|err|error|\w*fehler|rpm|rate|delta|\w*type?|comment\w*"
    r"|notes?|pressure angle|швидк\w*|скорост\w*"
    r"|прискор\w*|ускор\w*)\b",
    "master": r"\b(master\w*|leit\w*|lead(er|ing)?(?= ?(value|axis|pos|angle|$))|maestro"
    r"|ma[iî]tre|ведуч\w*|ведущ\w*)",
    "slave": r"\b(slave\w*|folge\w*|follow\w*|esclav\w*|веден\w*|ведом\w*)",
    "index": r"^(#|№|n|i|no|nr|num|number|id|idx|index|point|pt|punkt|row|line|step|sample|tick"
    r"|(point|punkt|row|line|lfd) ?(no|nr|number|index|id))$",
    "time": r"\b(t|time|zeit|час|время)\b",
    "position": r"\b(y|pos\w*|lift|disp\w*|stroke|travel|height|\w*hub|weg|хід|ход|полож\w*"
    r"|позиц\w*|перем\w*)\b",
    "angle": r"\b(x|angle|\w*winkel|phase|phi|theta|deg|degrees?|grad|[aá]ngulo|angolo|кут|угол)\b",
}


@dataclass(frozen=True)
class Heading:
    text: str
    name: str  # in lower case, without the unit
    role: str | None
    unit: str | None  # one that is not known stays as it was written, after a "?"


def unit_named(word: str) -> str | None:
    """The unit that this word stands for, if any."""
    return _UNIT_OF.get(unicodedata.normalize("NFKC", word).casefold().strip(" .[]()"))


def _plain(text: str) -> str:
    text = re.sub(r"^'(.*)'$", r"\1", text)  # or the closing quote would pass for a prime
    plain = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200].replace("\u00ba", "\u00b0"))
    return unicodedata.normalize("NFKC", plain.replace("№", "no")).casefold().strip()


def other_unit(title: str) -> str | None:
    """The words of a title which suggest that the positions are not in mm or degrees."""
    return _unit_words(
        _MASTER_CLAUSE.sub("", _plain(title).replace("_", " ")), _OTHER_UNIT, _FACTOR
    )


def _unit_words(plain: str, *patterns: re.Pattern[str]) -> str | None:
    found = (pattern.search(plain.replace("_", " ")) for pattern in patterns)
    return next((match[0].strip(" :=[(") for match in found if match), None)


def heading(text: str) -> Heading:
    """What the heading of a column says about it."""
    plain = _plain(text)
    per_time = re.search(r"(/|_|\bper )(s|sec|min)[\d^]*\b", plain) and re.search(
        r"(mm|m|deg|\u00b0|in|rad|counts) ?(/|_|per )(s|sec|min)", plain
    )
    unit = None
    for opening, bracket in re.findall(r"([\[(])([^\[\]()]*)[\])]", plain):
        if named := unit_named(re.sub(r"^in +(?=\S)", "", bracket.strip())):
            unit = named
        # Square brackets hold a unit or an index. Round ones may hold any remark.
        elif re.match(r'[\d.,/ *x^e-]*\d ?[^\W\d]+$|"$', bracket) or (
            opening == "[" and not re.fullmatch(r"[\d. ijkn-]*", bracket)
        ):
            unit = unit or "?" + bracket
    words = re.findall(r"[^\W_]+|[#%\u00b0]", re.sub(r"[\[(][^\[\]()]*[\])]", " ", plain))
    # A lone letter is a symbol, as s is for displacement, and not a unit.
    if unit is None and words and (len(words) > 1 or len(words[0]) > 1 or not words[0].isalpha()):
        unit = unit_named(words[-1])
        if unit and re.search(r"\d[.,/]\d+ ?\w+$|10 ?\w+$", plain):
            unit = "?" + plain
        if unit and len(words) > 1:
            words = words[:-2] if words[-2] == "in" else words[:-1]
    if stray := _unit_words(plain, _FACTOR, *([] if unit else [_OTHER_UNIT])):
        unit = "?" + stray
    name = " ".join(words)
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, name)), None)
    derived = role not in ("slope", "curvature") and _DERIVATIVE.search(plain)
    return Heading(text, name, "other" if per_time or derived else role, unit)
