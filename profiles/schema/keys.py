"""The one way to name a key: `axes.transport.motion[1].end_deg`. Lists count from 1."""

import json
import re

from diecam.errors import InputError

# The steps from the top of the file to a value. Here lists count from 0.
KeyPath = tuple[str | int, ...]

MAX_DEPTH = 32

_NAME = r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^.\[\]"']+)"""
_INDEX = r"\[[1-9][0-9]{0,8}\]"
_KEY = re.compile(rf"{_NAME}(?:\.{_NAME}|{_INDEX}){{0,{MAX_DEPTH - 1}}}")
_STEP = re.compile(f"{_INDEX}|{_NAME}")


def key_name(path: KeyPath) -> str:
    """The key as messages write it."""
    name = ""
    for step in path:
        if isinstance(step, int):
            name += f"[{step + 1}]"
        else:
            bare = re.fullmatch(r"[\w-]+", step)
            name += "." + (step if bare else json.dumps(step, ensure_ascii=False))
    return name.removeprefix(".")


def key_path(name: str) -> KeyPath:
    """The inverse of `key_name`. A name with a dot or a bracket in it needs quotes."""
    try:
        if isinstance(name, str) and _KEY.fullmatch(name):
            return tuple(_step(step) for step in _STEP.findall(name))
    except json.JSONDecodeError:
        pass
    raise InputError(
        f"{name!r} does not name a key. Write it like axes.press.motion[1].end_deg, and count "
        "the entries of a list from 1."
    )


def _step(text: str) -> str | int:
    if text[0] == "[":
        return int(text[1:-1]) - 1
    return str(json.loads(text)) if text[0] == '"' else text.strip("'")
