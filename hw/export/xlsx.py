"""An Excel workbook: a sheet of points for each axis, and one of notes."""

import gc
import io
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from diecam.errors import InputError
from diecam.hw.export.delimited import headings
from diecam.hw.export.methods import LINES
from diecam.hw.export.model import POINT_OPTIONS, Format, PlacedCam
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import Points
from diecam.hw.importing.workbook import Workbook

_DATE = datetime(2000, 1, 1)  # the bytes must not depend on the day


def _sheet_name(cam: PlacedCam) -> str:
    name = cam.task.name
    return f"{name} cam" if name.lower() == "history" else name  # Excel keeps that one for itself


def _write(cams: Sequence[PlacedCam]) -> bytes:
    from openpyxl import Workbook as Book

    book = Book()
    book.remove(book.worksheets[0])
    book.properties.creator = "diecam"
    book.properties.created = book.properties.modified = _DATE
    machine = cams[0].task.machine
    # Users' names follow a word of ours, so no cell can start a formula.
    notes = [f"Machine: {machine.name}", f"Rate: {machine.rate_per_hour:g} per hour"]
    for cam in cams:
        sheet = book.create_sheet(_sheet_name(cam))
        sheet.append(headings(cam.task, f"position_{cam.task.axis.input_unit}"))
        for row in zip(cam.points.master.tolist(), cam.points.position.tolist(), strict=True):
            sheet.append(row)
        sheet.freeze_panes = "A2"
        sheet.column_dimensions["A"].width = sheet.column_dimensions["B"].width = 20
        notes += ["", f"Axis: {cam.task.axis.name}", cam.coupling, str(cam.task.label(sheet.title))]
    sheet = book.create_sheet("About these cams")
    for note in notes:
        # XML cannot hold every character, and a name must not pass for a label.
        text = (
            note if note.startswith("diecam-cam=") else note.replace("diecam-cam=", "diecam-cam ")
        )
        sheet.append([text.translate({0xFFFE: "?", 0xFFFF: "?"}) or None])
    draft = io.BytesIO()
    with zipfile.ZipFile(draft, "w") as archive:
        _save(book, archive)
    return _dated_alike(draft)


def _save(book: Any, archive: zipfile.ZipFile) -> None:
    """openpyxl drafts each sheet in a temporary file, which can fail on a full disk."""
    from openpyxl.writer.excel import ExcelWriter

    hook = sys.unraisablehook
    try:
        ExcelWriter(book, archive).save()
        return
    except Exception as error:
        # Where lxml is installed, openpyxl uses it, and it has an error of its own for this.
        if not (isinstance(error, OSError) or str(error).startswith("IO_")):
            raise
        problem = str(getattr(error, "strerror", error))
        # The abandoned writer fails once more as it is collected, and would print a traceback.
        sys.unraisablehook = lambda unraisable: None
    gc.collect()
    sys.unraisablehook = hook
    raise InputError(
        f"The workbook cannot be drafted in {tempfile.gettempdir()} ({problem}). Make room there."
    )


def _dated_alike(draft: io.BytesIO) -> bytes:
    """The archive with fixed dates. It is not compressed, since versions of zlib differ."""
    result = io.BytesIO()
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            part = zipfile.ZipInfo(name, _DATE.timetuple()[:6])
            part.create_system = 0
            target.writestr(part, source.read(name))
    return result.getvalue()


def _read(content: bytes) -> list[Points]:
    book = Workbook(content)
    return [book.points(sheet, ImportOptions()) for sheet in book.tables]


# A workbook stores numbers, and the spreadsheet shows them with the user's own decimal mark.
FORMAT = Format("xlsx", ".xlsx", LINES, _write, _read, max_points=40_000, options=POINT_OPTIONS)
