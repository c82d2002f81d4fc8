"""Whatever a release offered to programs is still there.

`interface.txt` lists it, and only ever grows. Running this file adds what is new.
"""

import dataclasses
import enum
import importlib
import inspect
import re
from functools import cache, cached_property
from pathlib import Path

import typer
from promises.listing import add_to, beyond, listed

from diecam.cli.main import build_app
from diecam.profiles.schema.editors import json_schema

LIST = Path(__file__).with_name("interface.txt")
PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def parameters(function):
    """`rate@1` may be passed second; `rate=` may be left out."""
    given = inspect.signature(function).parameters.values()
    for place, each in enumerate(each for each in given if each.name not in ("self", "cls")):
        yield each.name if each.kind is each.KEYWORD_ONLY else f"{each.name}@{place}"
        if each.default is not each.empty:
            yield f"{each.name}="


def fields(thing):
    if isinstance(thing, enum.EnumType):
        return [f"{each.name}={each.value}" for each in thing]
    if dataclasses.is_dataclass(thing):
        return [each.name for each in dataclasses.fields(thing) if not each.name.startswith("_")]
    return getattr(thing, "_fields", ())


def class_entries(name, kind):
    """The fields, then each method and property that diecam defines, and the constructor."""
    yield name, fields(kind)
    for base in reversed(kind.__mro__):
        for key, member in vars(base).items() if base.__module__.startswith("diecam") else ():
            member = getattr(member, "__func__", member)
            if key.startswith("_") and key not in ("__init__", "__call__", "__enter__", "__len__"):
                continue
            if isinstance(member, property | cached_property):
                yield f"{name}.{key}", ["property"]
            elif inspect.isfunction(member):
                yield f"{name}.{key}", parameters(member)


def python_entries():
    promise = PAGE.read_text(encoding="utf-8").partition("## What is promised")[2]
    for path in re.findall(r"`(diecam\.[\w.]+)`", promise):
        module = importlib.import_module(path)
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing):
                yield from class_entries(f"{path}.{name}", thing)
            else:
                yield f"{path}.{name}", parameters(thing) if inspect.isfunction(thing) else ()


def command_entries():
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = [flag for each in command.params for flag in each.opts]
        yield f"diecam {name}", [flag for flag in flags if flag.startswith("-")]


def table_entries(node, path, tables):
    """Each table of the machine file with its keys. `law=dwell` is a word that a key takes, and
    `law?` says that a key may be left out."""
    if "$ref" in node:
        node = tables[node["$ref"].rpartition("/")[2]]
    for form in node.get("oneOf", []) + node.get("anyOf", []):
        yield from table_entries(form, path, tables)
    for part, suffix in (("items", "[]"), ("additionalProperties", ".NAME")):
        if isinstance(node.get(part), dict):
            yield from table_entries(node[part], path + suffix, tables)
    if keys := node.get("properties"):
        if kind := keys.get("type", {}).get("const"):
            path += f"({kind})"
        words = [f"{key}={word}" for key, each in keys.items() for word in each.get("enum", ())]
        optional = [f"{key}?" for key in keys if key not in node.get("required", ())]
        yield path, [*keys, *words, *optional]
        for key, each in keys.items():
            yield from table_entries(each, f"{path}.{key}", tables)


@cache
def offered():
    schema = json_schema()
    entries = [*python_entries(), *command_entries()]
    entries += table_entries(schema, "machine file", schema["$defs"])
    return {name: set(facts) for name, facts in entries}


def test_nothing_that_was_promised_is_gone():
    assert beyond(listed(LIST), offered()) == {}


def test_whatever_is_public_is_listed():
    assert beyond(offered(), listed(LIST)) == {}, f"If it is meant to be public, run {__file__}"


if __name__ == "__main__":
    add_to(LIST, offered())
