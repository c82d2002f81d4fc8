"""What the host remembers of each drive between two commands: one small file for a drive."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, Protocol

from pydantic import BaseModel, ConfigDict, ValidationError

from diecam.hw.session.state_folder import state_file, state_folder, write_state


class Record(BaseModel):
    """The axis that a drive was last referenced for."""

    model_config = ConfigDict(frozen=True)

    format: Literal[1] = 1
    drive: str  # its type, its serial number or else its port, and its address
    machine: str
    axis: str
    unit: str
    scale: float
    zero: float
    home: float | None = None  # the position that the file gave its home
    absolute: bool = False  # the file said that its encoder is absolute
    unhomed: bool = False  # it has said so, and has not said the opposite since
    taught: bool = False  # the zero holds only for the counter as diecam has left it
    wrapped: bool = False  # `zero` is not the file's, because the counter has wrapped
    lost: str | None = None  # why the reference is gone
    lost_until_reset: bool = False  # homing by other means after a reset brings it back
    master_deg: float | None = None  # where the last job on the cams ended


class UnreadableRecord(Exception):
    """With the place of a record that is damaged, or of a later format."""


class Records(Protocol):
    def get(self, drive: str) -> Record | None: ...

    def put(self, record: Record) -> None: ...

    def __iter__(self) -> Iterator[Record]: ...


class MemoryRecords:
    """For simulated drives, which do not outlive the program either."""

    def __init__(self) -> None:
        self._records: dict[str, Record] = {}

    def get(self, drive: str) -> Record | None:
        return self._records.get(drive)

    def put(self, record: Record) -> None:
        self._records[record.drive] = record

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records.values())


class FileRecords:
    @property
    def folder(self) -> Path:
        return state_folder("drives")

    def get(self, drive: str) -> Record | None:
        return _read(state_file("drives", drive))

    def put(self, record: Record) -> None:
        text = json.dumps(record.model_dump(), indent=1) + "\n"
        write_state(state_file("drives", record.drive), text, f"The reference of '{record.axis}'")

    def __iter__(self) -> Iterator[Record]:
        for path in sorted(self.folder.glob("*.json")):
            with suppress(UnreadableRecord):
                if record := _read(path):
                    yield record


def _read(path: Path) -> Record | None:
    try:
        return Record.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValidationError):
        raise UnreadableRecord(path) from None
