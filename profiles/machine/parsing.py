"""From the text of a machine file to its data, with errors in the user's words."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from diecam.errors import InputError
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.machine import MachineSpec
from diecam.profiles.schema.messages import describe, explain

_MOST_FAULTS_SHOWN = 8


@contextmanager
def naming_keys(data: dict[str, Any], source: str) -> Iterator[None]:
    """Turn what is wrong with this data into one InputError that names each key and its value."""
    try:
        yield
        return
    except ValidationError as error:
        faults = explain(error, MachineSpec, data)
    except SpecError as error:
        faults = [error]
    lines = [f"{source}: {describe(fault, data)}" for fault in faults[:_MOST_FAULTS_SHOWN]]
    if len(faults) > len(lines):
        lines.append(f"and {len(faults) - len(lines)} more.")
    raise InputError("\n".join(lines)) from None


def parse(text: str, source: str) -> dict[str, Any]:
    """The tables of a TOML text. Raises InputError with the line and the remedy."""
    if not text.strip():
        raise InputError(f"{source}: is empty. 'diecam init FILE' writes a file to start from.")
    # The parser takes quadratic time over a key of very many dotted parts.
    if re.search(r"^[ \t\[]*(?:(?:[\w \t-]++|\"[^\"\n]*+\"|'[^'\n]*+')++\.){32}", text, re.M):
        raise InputError(f"{source}: has a key of more than 32 parts. Check that it is TOML.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {_syntax_fault(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{source}: has a value that is nested too deeply or far too long. "
            "Check that it is a machine file."
        ) from None


def _syntax_fault(message: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    if not place:
        return f"is not valid TOML: {message}. Check that every bracket and quote is closed."
    line = text.split("\n")[int(place[1]) - 1].strip()
    code = line.split("#")[0]
    if re.search(r"=\s*-?\d+,\d", code):
        remedy = "Write numbers with a decimal point, and without thousands separators."
    elif re.search("[\u2018-\u201f\u00ab\u00bb]", code):
        remedy = 'Use straight quotes ("), not typographic ones.'
    elif odd := re.search("[\u00a0\u2000-\u2015\u202f\u2212]", code):
        remedy = f"Retype the character U+{ord(odd[0]):04X} as a plain space or minus sign."
    elif "overwrite" in message or "twice" in message or "Duplicate" in message:
        remedy = "Give each key and each table once."
    elif "\\" in code:
        remedy = "Put text that holds a backslash in 'single quotes'."
    else:
        remedy = "Put text in quotes, numbers without units, and commas between items."
    cause = message[: place.start()]
    return f"line {place[1]} is not valid TOML ({cause}): {line[:100]}\n{remedy}"
