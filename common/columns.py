"""Long tables of numbers, written as CSV or `.npz` a block at a time, whole or not at all."""

import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from diecam.errors import InputError
from diecam.files import StrPath, csv_header, csv_rows, open_whole

MAX_NUMBERS = {".csv": 50_000_000, ".npz": 250_000_000}  # about 1 GB and 2 GB

Block = Mapping[str, NDArray[Any]]
AddBlock = Callable[[Block], None]
Facts = Mapping[str, str | int | float]

_CSV_ROWS = 4096


def check_size(path: StrPath, rows: float, columns: int) -> None:
    """Refuse a file of an unknown kind, or one that would be too large, before any work."""
    most = MAX_NUMBERS.get(Path(path).suffix.lower())
    if most is None:
        raise InputError(f"{path}: is of no known kind. End the name in .csv or .npz.")
    if rows * columns > most:
        raise InputError(
            f"{path}: would hold {rows * columns:,.0f} numbers, above the limit of {most:,}. "
            "Write fewer cycles."
        )


@contextmanager
def column_writer(path: StrPath, kind: str, version: int, facts: Facts) -> Iterator[AddBlock]:
    """Gives a function that takes blocks of rows, all with the same columns."""
    check_size(path, 0, 0)
    writer = _npz if Path(path).suffix.lower() == ".npz" else _csv
    rows = 0
    with open_whole(path) as stream, writer(stream, kind, version, facts) as write:

        def add(block: Block) -> None:
            nonlocal rows
            rows += _length(block)
            check_size(path, rows, len(block))
            write(block)

        yield add


def _length(block: Block) -> int:
    return len(next(iter(block.values())))


def _one_cell(value: object) -> str:
    """A comment must stay one cell, or a spreadsheet could take a part of it for a formula."""
    return "".join(quote(letter) if letter in '%,;"\t\r\n' else letter for letter in str(value))


@contextmanager
def _csv(stream: BinaryIO, kind: str, version: int, facts: Facts) -> Iterator[AddBlock]:
    lines = [f"# diecam {kind} {version}\n"]
    lines += [f"# {_one_cell(name)}: {_one_cell(value)}\n" for name, value in facts.items()]

    def write(block: Block) -> None:
        if lines:
            stream.write(("".join(lines) + csv_header(block)).encode())
            lines.clear()
        for at in range(0, _length(block), _CSV_ROWS):
            part = (column[at : at + _CSV_ROWS].tolist() for column in block.values())
            stream.write(csv_rows(part).encode())

    yield write


@contextmanager
def _npz(stream: BinaryIO, kind: str, version: int, facts: Facts) -> Iterator[AddBlock]:
    """An archive holds one column after another, so the blocks wait in a file on disk."""
    types: dict[str, np.dtype[Any]] = {}
    spans: dict[str, list[tuple[int, int]]] = {}
    with tempfile.TemporaryFile() as spool, zipfile.ZipFile(stream, "w") as archive:

        def write(block: Block) -> None:
            for name, column in block.items():
                types[name] = column.dtype
                spans.setdefault(name, []).append((spool.tell(), spool.write(column.tobytes())))

        yield write
        for name, value in {"kind": kind, "format": version, **facts}.items():
            with archive.open(_entry(name), "w") as entry:
                np.save(entry, np.array(value))
        for name, parts in spans.items():
            rows = sum(size for _, size in parts) // types[name].itemsize
            with archive.open(_entry(name), "w") as entry:
                header = {"descr": types[name].str, "fortran_order": False, "shape": (rows,)}
                np.lib.format.write_array_header_1_0(entry, header)
                for start, size in parts:
                    spool.seek(start)
                    entry.write(spool.read(size))


def _entry(name: str) -> zipfile.ZipInfo:
    """Without a date or a system, so that equal runs give equal files."""
    entry = zipfile.ZipInfo(f"{name}.npy")
    entry.create_system = 3
    return entry
