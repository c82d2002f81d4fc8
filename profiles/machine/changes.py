"""Values from a Python program, as the text of a machine file or as changes to that text."""

import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

from diecam.errors import InputError, suggest
from diecam.profiles.machine.editing import edited
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.keys import MAX_DEPTH, KeyPath, key_name, key_path


def text_of(data: Mapping[str, Any]) -> str:
    """A machine file with these values. Raises SpecError for one that TOML cannot hold."""
    if not isinstance(data, Mapping):
        raise InputError(f"A machine is made from a dict, not from a {type(data).__name__}.")
    return tomlkit.dumps(_plain(data, ()))


def changed_text(text: str, changes: Mapping[str, Any]) -> str:
    """The text with each change made in turn. Raises SpecError for a key that leads nowhere."""
    if not isinstance(changes, Mapping):
        raise InputError('Give the changes as a dict, such as {"rate_per_hour": 5000}.')
    known_axes = tomllib.loads(text)["axes"]
    for key, value in changes.items():
        path = key_path(key)
        new = None if value is None else _plain(value, path)
        if edits := dict(_edits(tomllib.loads(text), path, new)):
            text = edited(text, edits)
    axes = tomllib.loads(text).get("axes")
    for name, axis in axes.items() if isinstance(axes, dict) else ():
        if name not in known_axes and isinstance(axis, dict) and "motion" not in axis:
            problem = f"is no axis of this machine. {suggest(name, known_axes)}"
            raise SpecError(f"{problem} A new axis needs a motion.", "axes", name)
    return text


def _plain(value: Any, path: KeyPath) -> Any:
    """A copy in TOML's own types. A key whose value is None is left out."""
    if len(path) > MAX_DEPTH:
        raise SpecError("is nested too deeply. Check that it does not hold itself.", *path[:3])
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                raise SpecError(f"has the key {key!r}. Give every key as text.", *path)
        return {str(k): _plain(v, (*path, k)) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, (*path, number)) for number, item in enumerate(value)]
    if isinstance(value, bool | int | float | str):
        return value
    remedy = "Give a number, text, True or False, a list or a dict."
    raise SpecError(f"cannot be a {type(value).__name__}. {remedy}", *path)


def _edits(data: Any, path: KeyPath, new: Any) -> Iterator[tuple[KeyPath, Any]]:
    """The smallest edits that put `new` at this path, with any tables that it lacks."""
    for depth, step in enumerate(path):
        here, rest = path[: depth + 1], path[depth + 1 :]
        if not isinstance(data, list if isinstance(step, int) else dict):
            raise SpecError(_wrong_step(data, path[:depth]), *here)
        entries: dict[Any, Any] = dict(enumerate(data)) if isinstance(data, list) else data
        if step in entries:
            data = entries[step]
            continue
        if new is None:
            names = suggest(step, data) if isinstance(step, str) and data else "Check the key."
            raise SpecError(f"is not in the file, so it cannot be removed. {names}", *here)
        if isinstance(step, int) and step > len(data):
            raise SpecError(_beyond_the_end(len(data)), *here)
        yield here, _nested(here, rest, new)
        return
    yield from _differences(path, data, new)


def _wrong_step(parent: Any, path: KeyPath) -> str:
    name = key_name(path)
    if isinstance(parent, list):
        return f"is no key, because {name} is a list. Name an entry, such as {name}[1]."
    if isinstance(parent, dict):
        return f"is no key, because {name} is a table. Name a key in it, after a dot."
    return f"is no key, because {name} is a single value. Replace all of {name}."


def _beyond_the_end(length: int) -> str:
    return f"is beyond the end of its list, which has {length}. Entry {length + 1} adds one."


def _nested(path: KeyPath, rest: KeyPath, value: Any) -> Any:
    if not rest:
        return value
    inner = _nested((*path, rest[0]), rest[1:], value)
    if isinstance(rest[0], str):
        return {rest[0]: inner}
    if rest[0] > 0:
        raise SpecError(_beyond_the_end(0), *path, rest[0])
    return [inner]


def _differences(path: KeyPath, old: Any, new: Any) -> Iterator[tuple[KeyPath, Any]]:
    """What stays the same is not touched, so it keeps its comments and its layout."""
    if isinstance(old, dict) and isinstance(new, dict) and new:
        for key in new:
            yield from _differences((*path, key), old.get(key), new[key])
        yield from (((*path, key), None) for key in old if key not in new)
    elif _is_list_of_tables(old) and _is_list_of_tables(new):
        for number, entry in enumerate(new):
            yield from _differences((*path, number), old[number] if old[number:] else None, entry)
        yield from (((*path, number), None) for number in reversed(range(len(new), len(old))))
    elif repr(old) != repr(new):  # Python takes True for 1, and the file does not
        yield path, new


def _is_list_of_tables(value: Any) -> bool:
    return bool(value) and isinstance(value, list) and all(isinstance(v, dict) for v in value)
