"""Terminal output. Results go to standard output; messages and progress to standard error."""

import dataclasses
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any


def say(text: str = "") -> None:
    """One line of a result."""
    sys.stdout.write(text + "\n")


def tell(text: str) -> None:
    """One line of a message."""
    sys.stderr.write(text + "\n")
    sys.stderr.flush()


def plain(value: Any) -> Any:
    """Result objects as JSON data. Infinity, which JSON lacks, becomes null."""
    if dataclasses.is_dataclass(value):
        # Bulky fields, such as traces, are declared with repr=False.
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    """A result as strict JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False, default=str) + "\n"


def say_json(value: Any) -> None:
    """Print a result as strict JSON."""
    sys.stdout.write(json_text(value))


def say_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns, the first to the left and the rest to the right. Cells are plain text."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        say("  ".join([first.ljust(widths[0]), *cells]).rstrip())


@contextmanager
def progress(title: str) -> Iterator[Callable[..., None]]:
    """A progress bar on a terminal, and nothing elsewhere. Call it with (share done, state)."""
    if not sys.stderr.isatty():
        yield lambda share, state="": None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (
        title,
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda share, state="": bar.update(task, completed=share, description=state)
