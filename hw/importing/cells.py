"""The rows of cells that a text file or a sheet holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from diecam.hw.importing.numbers import is_number

MAX_COLUMNS = 256
SAMPLE_ROWS = 300


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Grid:
    rows: list[Row]  # none is blank
    word: str = "line"
    separator: str = ""
    remarks: list[Row] = field(default_factory=list)  # comments, of which one may be the header

    def place(self, row: Row) -> str:
        return f"{self.word} {row.number}"


def sample(rows: Sequence[Row]) -> Sequence[Row]:
    """Some rows, spread over the whole table."""
    return rows[:: max(1, len(rows) // SAMPLE_ROWS)]


def numeric_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that hold a number in most rows of the table."""
    found = [[at for at, cell in enumerate(row.cells) if is_number(cell)] for row in sample(rows)]
    found = [columns for columns in found if len(columns) > 1]
    counts = Counter(at for columns in found for at in columns)
    return sorted(at for at, count in counts.items() if 2 * count > len(found))
