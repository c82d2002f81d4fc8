"""Where the host keeps what it must remember of boards and drives between two commands."""

import hashlib
import os
from pathlib import Path

from platformdirs import user_state_path

from diecam.errors import InputError
from diecam.files import write_whole

FOLDER_VARIABLE = "DIECAM_STATE_DIR"


def state_folder(kind: str) -> Path:
    """The folder for "boards" or "drives"."""
    stated = os.environ.get(FOLDER_VARIABLE)
    return Path(stated or user_state_path("diecam", appauthor=False)) / kind


def state_file(kind: str, device: str) -> Path:
    """A file for each device, so that programs which run different ones never share one."""
    return state_folder(kind) / f"{hashlib.sha256(device.encode()).hexdigest()[:16]}.json"


def write_state(path: Path, text: str, what: str) -> None:
    """Raises InputError if it cannot be written. `what` begins that message."""
    try:
        write_whole(path, text)
    except InputError as error:
        raise InputError(
            f"{what} cannot be kept in {path.parent}. Set {FOLDER_VARIABLE} to a folder that can "
            "be written."
        ) from error
