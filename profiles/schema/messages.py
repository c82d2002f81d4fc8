"""pydantic's errors, said in the words of the machine file."""

import json
import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from diecam.errors import suggest
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.keys import KeyPath, key_name
from diecam.profiles.schema.motion import explain_motion

_ABSENT = object()
_NUMBER = "Write a plain number, without quotes or a unit."
_TABLE = "must be a table. Write it as {{ key = value, ... }}."
_PROBLEMS = {
    "float_type": f"must be a number. {_NUMBER}",
    "int_type": "must be a whole number. Write it without quotes or a decimal point.",
    "finite_number": f"is not finite. {_NUMBER}",
    "string_type": "must be text. Put it in quotes.",
    "bool_type": "must be true or false. Write that without quotes.",
    "list_type": "must be a list. Put it in [ ], or write its header as [[name]].",
    "dict_type": _TABLE,
    "model_type": _TABLE,
    "model_attributes_type": _TABLE,
    "greater_than": "is too small. Make it greater than {gt:g}.",
    "greater_than_equal": "is too small. Make it at least {ge:g}.",
    "less_than": "is too large. Make it less than {lt:g}.",
    "less_than_equal": "is too large. Make it at most {le:g}.",
    "too_short": "has too few entries. Give at least {min_length}.",
    "too_long": "has too many entries. The limit is {max_length:,}.",
    "string_too_short": "is empty. Give it some text.",
    "string_too_long": "is too long. The limit is {max_length} characters.",
}


def explain(error: ValidationError, root: type[BaseModel], data: Any) -> list[SpecError]:
    """One fault for each mistake in `data`. A misspelt key is not also called missing."""
    details = error.errors(include_url=False)[:200]
    faults = [_fault(detail, root, data) for detail in details]
    meant = {
        (*fault.path[:-1], guess[1])
        for fault in faults
        if (guess := re.search(r"not a known key. Did you mean '(.*)'", fault.problem))
    }
    return [
        fault for fault in faults if fault.path not in meant or _at(data, fault.path) != _ABSENT
    ]


def describe(fault: SpecError, data: Any) -> str:
    """Such as `axes.press.motion[2].law = "cycloid" is not ...`. Lists count from 1."""
    value = _at(data, fault.path)
    key = key_name(fault.path) or "The file"
    key = key if len(key) <= 200 else key[:197] + "..."
    hidden = value is _ABSENT or (isinstance(value, dict | list) and len(_shown(value)) > 60)
    return f"{key}{'' if hidden else ' = ' + _shown(value)} {fault.problem}"


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return repr(value)
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = re.sub(r'"([\w-]+)": ', r"\1 = ", text) if isinstance(value, dict | list) else text
    return text if len(text) <= 80 else text[:77] + "..."


def _at(data: Any, path: KeyPath) -> Any:
    for part in path:
        try:
            data = data[part]
        except (KeyError, IndexError, TypeError):
            return _ABSENT
    return data


def _file_path(location: KeyPath, data: Any, missing: bool) -> KeyPath:
    """pydantic's location, less the names of union members, which are no keys of the file."""
    path: KeyPath = ()
    for number, part in enumerate(location):
        last = number == len(location) - 1
        node = _at(data, path)
        is_tag = not last and isinstance(node, dict) and node.get("type") == part
        is_tag = is_tag and location[number - 1] != part
        if (last and missing) or (not is_tag and _at(node, (part,)) is not _ABSENT):
            path = (*path, part)
    return path


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models(inner)


def _known_keys(root: type[BaseModel], data: Any, path: KeyPath) -> list[str]:
    """The keys that the table at `path` may have."""
    models = [root]
    for depth, part in enumerate(path):
        fields = [m.model_fields[part] for m in models if part in m.model_fields]
        if fields and not (depth and _names_entries(root, path[:depth])):
            models = [model for field in fields for model in _models(field.annotation)]
        kind = _at(data, (*path[: depth + 1], "type"))
        tagged = [m for m in models if kind in _tags(m)]
        models = tagged or models
    return list(dict.fromkeys(key for model in models for key in model.model_fields))


def _names_entries(root: type[BaseModel], path: KeyPath) -> bool:
    """Whether the keys under this top-level table are the user's own names, as with `axes`."""
    field = root.model_fields.get(str(path[0]))
    return len(path) == 1 and field is not None and get_args(field.annotation)[:1] == (str,)


def _tags(model: type[BaseModel]) -> tuple[Any, ...]:
    field = model.model_fields.get("type")
    return get_args(field.annotation) if field else ()


def _fault(detail: ErrorDetails, root: type[BaseModel], data: Any) -> SpecError:
    kind, context, value = detail["type"], detail.get("ctx", {}), detail["input"]
    path = _file_path(detail["loc"], data, kind == "missing")
    cause = explain_motion(value) if kind == "motion" else context.get("error")
    if isinstance(cause, SpecError):
        return cause.under(*path)
    if kind == "missing":
        example = " Add format = 1 as the first line." if path == ("format",) else " Add it."
        return SpecError("is missing." + example, *path)
    if kind == "extra_forbidden":
        known = _known_keys(root, data, path[:-1])
        remedy = suggest(str(path[-1]), known) if known else "Remove it."
        return SpecError(f"is not a known key. {remedy}", *path)
    if kind == "union_tag_not_found":
        return SpecError("is missing. Add it, to say what this is.", *path, "type")
    if kind == "union_tag_invalid":
        choices = re.findall(r"'([^']*)'", context["expected_tags"])
        return SpecError(f"is not known. {suggest(context['tag'], choices)}", *path, "type")
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        remedy = suggest(str(value), choices) if choices else f"Write {context['expected']}."
        return SpecError(f"is not known. {remedy}", *path)
    if cause is not None:
        return SpecError(str(cause), *path)
    problem = _PROBLEMS.get(kind)
    return SpecError(problem.format(**context) if problem else f"is wrong: {detail['msg']}.", *path)
