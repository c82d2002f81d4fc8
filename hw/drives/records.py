"""What the host remembers of each drive between two commands: one small file for a drive."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, Protocol

from platformdirs import user_state_path
from pydantic import BaseModel, ConfigDict, ValidationError

from diecam.errors import InputError
from diecam.files import write_whole

FOLDER_VARIABLE = "DIECAM_STATE_DIR"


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
    """A file for each drive, so that programs which run different drives never share one."""

    @property
    def folder(self) -> Path:
        stated = os.environ.get(FOLDER_VARIABLE)
        return Path(stated or user_state_path("diecam", appauthor=False)) / "drives"

    def get(self, drive: str) -> Record | None:
        return _read(self._path(drive))

    def put(self, record: Record) -> None:
        try:
            write_whole(self._path(record.drive), json.dumps(record.model_dump(), indent=1) + "\n")
        except InputError as error:
            raise InputError(
                f"The reference of '{record.axis}' cannot be kept in {self.folder}. Set "
                f"{FOLDER_VARIABLE} to a folder that can be written."
            ) from error

    def __iter__(self) -> Iterator[Record]:
        for path in sorted(self.folder.glob("*.json")):
            with suppress(UnreadableRecord):
                if record := _read(path):
                    yield record

    def _path(self, drive: str) -> Path:
        return self.folder / f"{hashlib.sha256(drive.encode()).hexdigest()[:16]}.json"


def _read(path: Path) -> Record | None:
    try:
        return Record.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValidationError):
        raise UnreadableRecord(path) from None
