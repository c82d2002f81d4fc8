"""Change values in the text of a machine file, and leave its comments and its layout alone."""

import copy
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from diecam.profiles.machine.sections import TOKENS, Section, comments, sections
from diecam.profiles.schema.keys import KeyPath


@dataclass(frozen=True)
class Group:
    """Segments that stand for some of the old ones, and take over their comments."""

    segments: Sequence[Mapping[str, Any]]
    replaces: Sequence[int] = ()
    heading: str = ""


@dataclass(frozen=True)
class SegmentList:
    """A new motion, to be written one segment on each line."""

    groups: Sequence[Group]


_NO_HEADINGS = re.compile("(?!)")


def edited(text: str, changes: Mapping[KeyPath, Any], own: re.Pattern[str] = _NO_HEADINGS) -> str:
    """The text with a new value at each path. None removes a key, or an entry of a list.

    Comments that match `own` are headings from an earlier run, and go with their segments.
    """
    plain = text.replace("\r\n", "\n")
    wanted = tomllib.loads(plain)
    for path, value in changes.items():
        if isinstance(value, SegmentList):
            value = [dict(segment) for group in value.groups for segment in group.segments]
        _put(wanted, path, value)
    try:
        new = _edit(plain, changes, own)
        faithful = tomllib.loads(new) == wanted
    except (TOMLKitError, LookupError, TypeError, ValueError):
        faithful = False
    if not faithful:  # a layout that tomlkit cannot edit: the values count for more
        new = tomlkit.dumps(wanted)
    lost = Counter(c for c in comments(plain) if not own.fullmatch(c)) - Counter(comments(new))
    if lost:
        new = new.rstrip("\n") + "\n\n" + "".join(f"{comment}\n" for comment in lost.elements())
    return new.replace("\n", "\r\n") if "\r\n" in text else new


def with_top_key(text: str, key: str, value: Any) -> str:
    """`edited` for a key above the first table. It is quick, since it parses only that part."""
    head = sections(text)[0].body
    return edited(head, {(key,): value}) + text[len(head) :]


def _parent(data: Any, path: KeyPath) -> Any:
    for key in path[:-1]:
        data = data.setdefault(key, {}) if isinstance(key, str) and key not in data else data[key]
    return data


def _put(data: Any, path: KeyPath, value: Any) -> None:
    parent = _parent(data, path)
    _assign(parent, path[-1], copy.deepcopy(value))


def _assign(parent: Any, key: str | int, value: Any) -> None:
    """None removes. The number after the last of a list adds an entry."""
    if value is None:
        if isinstance(key, int) or key in parent:
            del parent[key]
    elif key == len(parent):
        parent.append(value)
    else:
        parent[key] = value


def _edit(text: str, changes: Mapping[KeyPath, Any], own: re.Pattern[str]) -> str:
    """One table at a time: given a whole file, tomlkit moves tables away from their comments."""
    for path, value in changes.items():
        parts = sections(text)
        # The old value may be tables of its own, such as [[axes.x.motion]].
        tables = [part for part in parts if part.path[: len(path)] == path]
        siblings = [part for part in parts if part.path[: len(path) - 1] == path[:-1]]
        if isinstance(path[-1], int) and siblings and not tables and isinstance(value, Mapping):
            _add_entry(siblings[-1], path, value)
        else:
            parts = [part for part in parts if part.path[: len(path)] != path]
            if not tables or value is not None:
                _set_in_section(parts, path, value, tables, own)
        text = "".join(part.above + part.body for part in parts)
    return text


def _add_entry(last: Section, path: KeyPath, entry: Mapping[str, Any]) -> None:
    """One more [[table]], after the others."""
    header = ".".join(_key(step) for step in path if isinstance(step, str))
    body = f"[[{header}]]\n" + "".join(f"{_key(k)} = {_literal(v)}\n" for k, v in entry.items())
    last.body = last.body.removesuffix("\n") + "\n\n" + body


def _set_in_section(
    parts: Sequence[Section],
    path: KeyPath,
    value: Any,
    tables: Sequence[Section],
    own: re.Pattern[str],
) -> None:
    holders = (part for part in parts if part.path == path[: len(part.path)])
    holder = max(holders, key=lambda part: len(part.path))
    inside = [0 if isinstance(key, int) else key for key in holder.path]
    document = tomlkit.parse(holder.body.removesuffix("\n") + "\n")
    parent, key = _parent(document, (*inside, *path[len(inside) :])), path[-1]
    if isinstance(value, SegmentList):
        old = parent.get(key)
        notes = {number: comments(each.above + each.body) for number, each in enumerate(tables)}
        array = tomlkit.array(_array(value, notes or _notes(old), own))
        if old is not None and not isinstance(old, tomlkit.items.Array | tomlkit.items.InlineTable):
            del parent[key]
        parent[key] = array
    else:
        _assign(parent, key, None if value is None else tomlkit.value(_literal(value)))
    holder.body = tomlkit.dumps(document)


def _notes(old: Any) -> dict[int, list[str]]:
    """The comments of each segment of a list: those above it, and that at the end of its line."""
    text = old.as_string() if isinstance(old, tomlkit.items.Array) else ""
    notes: dict[int, list[str]] = {}
    count = end = 0
    for token in TOKENS.finditer(text):
        if token["comment"]:
            same_line = count and "\n" not in text[end : token.start()]
            number = min(count - bool(same_line), len(old) - 1)
            notes.setdefault(number, []).append(token["comment"].rstrip())
        elif token["open"] == "{":
            count, end = count + 1, token.end()
    return notes


def _array(value: SegmentList, notes: dict[int, list[str]], own: re.Pattern[str]) -> str:
    lines = ["["]
    for group in value.groups:
        said = [
            c for number in group.replaces for c in notes.pop(number, ()) if not own.fullmatch(c)
        ]
        rows = [f"  {_literal(segment)}," for segment in group.segments]
        if len(rows) == len(said) == 1:
            rows[0] += f" {said.pop()}"
        lines += [f"  {comment}" for comment in (*said, group.heading) if comment] + rows
    return "\n".join([*lines, "]"])


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_literal(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return repr(float(value)) if isinstance(value, float) else tomlkit.item(value).as_string()
