"""An Excel workbook: a sheet of points for each axis, and one of notes."""

import io
import zipfile
from collections.abc import Sequence
from datetime import datetime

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
    from openpyxl.writer.excel import ExcelWriter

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
    ExcelWriter(book, zipfile.ZipFile(draft, "w")).save()
    return _dated_alike(draft)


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
