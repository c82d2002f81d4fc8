"""The library's messages name arguments. A command shows them as its own options."""

import re

# Every other option is its argument's name, with hyphens.
_OPTIONS = {
    "axes": "axis",
    "buffer_s": "buffer",
    "frequency_hz": "frequency",
    "host_timeout_s": "host-timeout",
}
_ARGUMENT = re.compile(r"`([a-z][a-z_]*)(?:=([^`]+))?`")


def with_options(message: str) -> str:
    """Such as `arm=True` as --arm, and `axes=["a", "b"]` as --axis a --axis b."""
    return _ARGUMENT.sub(_option, message)


def _option(argument: re.Match[str]) -> str:
    name, value = argument.groups()
    option = "--" + _OPTIONS.get(name, name.replace("_", "-"))
    if value in (None, "True"):
        return option
    values = re.findall(r'"([^"]*)"', value) or [value]
    return " ".join(f"{option} {each}" for each in values)
