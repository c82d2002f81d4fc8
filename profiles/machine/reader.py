"""Read a machine file."""

from diecam.files import StrPath, read_text
from diecam.profiles.machine.machine import Machine, from_text

MAX_FILE_BYTES = 16 * 2**20


def load(path: StrPath) -> Machine:
    """The machine that a file describes. Raises InputError with the key and the remedy."""
    return load_again(path, None)


def load_again(path: StrPath, before: Machine | None) -> Machine:
    """`load`, but quicker: the axes that have not changed are taken from `before`."""
    return from_text(read_text(path, MAX_FILE_BYTES), str(path), before)


def loads(text: str, source: str = "machine file") -> Machine:
    """`load`, from the text of a file. `source` names it in messages."""
    return from_text(text, source)
