"""The text of a TOML file, cut at its table headers, so that each table can be edited in place."""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from diecam.profiles.schema.keys import KeyPath

_STRINGS = (
    r'"""(?s:\\.|[^\\])*?"{3,5}|' + r"'''(?s:.)*?'{3,5}|" + r'"(?:\\.|[^"\\\n])*"|' + r"'[^'\n]*'"
)
TOKENS = re.compile(rf"{_STRINGS}|(?P<comment>#[^\n]*)|(?P<open>[\[{{])|(?P<close>[\]}}])")


@dataclass
class Section:
    """The text of one table."""

    path: KeyPath  # of its table. An entry of an array of tables ends with its number
    above: str  # the comments and blank lines over the header
    body: str  # from the header to the end of the last value's line


def comments(text: str) -> list[str]:
    """Every comment in a TOML text."""
    return [m["comment"].rstrip() for m in TOKENS.finditer(text) if m["comment"]]


def sections(text: str) -> list[Section]:
    """The first holds the keys before any header, and the last only the closing comments."""
    starts, depth = [0], 0
    for token in TOKENS.finditer(text):
        if token["open"] and not depth:
            line = text.rfind("\n", 0, token.start()) + 1
            starts += [] if text[line : token.start()].strip() else [line]
        depth += bool(token["open"]) - bool(token["close"])
    found: list[Section] = []
    above, entries = "", Counter[KeyPath]()
    for start, end in pairwise([*starts, len(text)]):
        whole = text[start:end]
        path = _path(whole.partition("\n")[0], entries) if found else ()
        cut = _end_of_values(whole)
        found.append(Section(path, above, whole[:cut]))
        above = whole[cut:]
    return [*found, Section((), above, "")]


def _path(header: str, entries: Counter[KeyPath]) -> KeyPath:
    table: Any = tomllib.loads(header)
    path: KeyPath = ()
    while isinstance(table, dict) and table:
        ((key, table),) = table.items()
        path += (key,)
    if isinstance(table, list):
        entries[path] += 1
        return (*path, entries[path] - 1)
    return path


def _end_of_values(text: str) -> int:
    blanked = TOKENS.sub(lambda m: " " * len(m[0]) if m["comment"] else m[0], text)
    last = len(blanked.rstrip())
    return last and (text.find("\n", last) + 1 or len(text))
