"""Every export format. The command, its help and the contract tests take them from here."""

from diecam.hw.export import (
    c_header,
    codesys,
    delimited,
    lenze,
    outline,
    plcopen,
    rockwell,
    setpoints,
    sew,
    siemens,
    twincat,
    xlsx,
)
from diecam.hw.export.model import FileFormat, Format

# Cam tables. The first variant of each name is its default.
VARIANTS = (
    delimited.CSV,
    delimited.XYVA,
    xlsx.FORMAT,
    twincat.FORMAT,
    codesys.FORMAT,
    plcopen.CODESYS,
    plcopen.TWINCAT,
    siemens.BASIC,
    siemens.POINTS,
    rockwell.CUBIC,
    rockwell.LINEAR,
    lenze.FORMAT,
    sew.SEMICOLON,
    sew.TAB,
    c_header.FORMAT,
)
FORMATS = tuple(dict.fromkeys(form.name for form in VARIANTS))

# Files that are no cam table.
OTHER_FORMATS = (setpoints.CSV, setpoints.NPZ, outline.CSV, outline.DXF)


def every_format() -> dict[str, Format | FileFormat]:
    """Each format by its name, in its default variant."""
    found: dict[str, Format | FileFormat] = {}
    for form in (*VARIANTS, *OTHER_FORMATS):
        found.setdefault(form.name, form)
    return found


def variants_of(name: str) -> list[str]:
    """The names of a format's variants, if it has any."""
    return [form.variant for form in VARIANTS if form.name == name and form.variant]
