"""Names, comments and numbers for source text. Users' words never become code."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import quote

from diecam.hw.export.model import PlacedCam

_LONGEST_NAME = 24  # Logix allows 40 characters, and the formats add suffixes


def identifiers(names: Iterable[str]) -> list[str]:
    """A different stem for each name, valid in Structured Text, Logix and C.

    Formats add a suffix to it, so it cannot be a keyword.
    """
    stems: list[str] = []
    for number, name in enumerate(names, 1):
        letters = unicodedata.normalize("NFKD", name.replace("\u00df", "ss"))
        stem = "_".join(re.findall(r"[A-Za-z0-9]+", letters.encode("ascii", "ignore").decode()))
        stem = stem if stem[:1].isalpha() else f"axis{stem or number}"
        base = stem = stem[:_LONGEST_NAME].rstrip("_")
        while stem.lower() in map(str.lower, stems):
            stem, number = f"{base}_{number}", number + 1
        stems.append(stem)
    return stems


def inert(text: str) -> str:
    """Text that cannot end a comment or start a pragma in any language. The rest is %-encoded."""
    return quote(text, safe=" ,:+")


def about(cams: Sequence[PlacedCam]) -> list[str]:
    """The lines of the comment at the top of an exported file."""
    machine = cams[0].task.machine
    return [
        f"Cam tables of '{inert(machine.name)}', at {machine.rate_per_hour:g} cycles per hour.",
        "Written by diecam. Change the machine file and export again, rather than edit this.",
    ]


def described(cam: PlacedCam, name: str) -> Iterator[str]:
    """The comment above one cam. `name` is that of its array or tag."""
    task = cam.task
    unit = task.axis.input_unit
    scale = f" x {task.slave_scale:.12g}" if task.slave_scale != 1 else ""
    yield (
        f"Axis '{inert(task.axis.name)}': {len(cam.points)} points. "
        f"Master 0 to {task.master_per_cycle:.12g}, slave in {unit}{scale}."
    )
    yield from textwrap.wrap(cam.coupling, 96)
    yield str(task.label(name))


def real(value: float) -> str:
    """A literal that gives the same double back, and always has a decimal point."""
    digits, _, power = repr(float(value) + 0.0).partition("e")
    return digits + ("" if "." in digits else ".0") + (f"E{int(power)}" if power else "")


def text_file(lines: Iterable[str], ending: str = "\n") -> bytes:
    """These lines as ASCII."""
    return "".join(line + ending for line in lines).encode("ascii")
