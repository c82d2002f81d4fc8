"""Which kind of file this is, by its content, and which of its cams are wanted."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import PurePath

from diecam.errors import InputError, suggest
from diecam.files import decode
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import Label, Points
from diecam.hw.importing.structured_text import is_structured_text, read_structured_text
from diecam.hw.importing.text import read_text_table
from diecam.hw.importing.workbook import Workbook
from diecam.hw.importing.xml_files import read_xml


def read_cams(data: bytes, source: str, axis: str | None, options: ImportOptions) -> list[Points]:
    """The cam for this axis or, without one, every cam of the file."""
    readers: dict[str, Callable[[], Points]]
    if not data.strip():
        raise InputError("is empty. Save or export the table again.")
    if data.startswith(b"PK\x03\x04"):
        book = Workbook(data, options.skip_lines)
        readers = {name: partial(book.points, name, options, axis) for name in book.tables}
        labels = book.labels
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or a locked Excel workbook. Save it as .xlsx or as CSV.")
    else:
        text = decode(data, source)
        if text.lstrip().startswith("<"):
            cams = read_xml(text)
        elif is_structured_text(text):
            cams = read_structured_text(text)
        else:
            cams = [read_text_table(text, PurePath(source).stem, options, axis)]
        readers, labels = {}, {cam.name.casefold(): cam.label for cam in cams if cam.label}
        for number, cam in enumerate(cams, 1):  # tags of different programs may share a name
            name = f"{cam.name}#{number}" if cam.name in readers else cam.name
            readers[name] = partial(lambda cam: cam, cam)
    return [readers[name]() for name in _wanted(list(readers), labels, axis, options.cam)]


def _wanted(
    names: list[str], labels: Mapping[str, Label], axis: str | None, cam: str | None
) -> list[str]:
    if cam is None and (axis is None or len(names) == 1):
        return names
    word = (cam or axis or "").casefold()

    def aliases(name: str) -> set[str]:
        label = labels.get(name.casefold())
        own = label.axis if label else re.sub(r"(?i)_(points|cam)$|#\d+$", "", name)
        return {name.casefold(), own.casefold()}

    found = [name for name in names if word in aliases(name)]
    found = [name for name in found if cam and name.casefold() == word] or found
    if len(found) == 1:
        return found
    if cam and not found:
        raise InputError(f"has no cam '{cam}'. {suggest(cam, names)}")
    raise InputError(f"holds several cams. Name one with `cam`: {', '.join(names[:40])}.")
