"""The exception tree. Each class carries the exit status that a command ends with.

A message names an argument in backticks, as Python takes it: `axis`, `arm=True` or
`mode="tables"`. The command line shows these as its options.
"""

import difflib
from collections.abc import Iterable

__all__ = ["DesignError", "DiecamError", "InputError", "LinkError"]


class DiecamError(Exception):
    """Base of every error raised on purpose. The message names the cause and the remedy."""

    exit_status = 2


class DesignError(DiecamError):
    """The input is well formed, but the design fails a check."""

    exit_status = 1


class InputError(DiecamError, ValueError):
    """A file, option or argument is wrong, or beyond a stated limit."""

    exit_status = 2


class LinkError(DiecamError):
    """A port, a cable or a device failed."""

    exit_status = 3


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    known = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), known, n=1)
    near = near or [key for key in known if key.startswith(word.casefold() + "_")]
    if near:
        return f"Did you mean '{known[near[0]]}'?"
    return f"Choose from: {', '.join(known.values())}."
