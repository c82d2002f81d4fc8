"""Lenze Global Drive Cam Loader: x and y on each line."""

from collections.abc import Sequence

from diecam.hw.export.delimited import read, rows
from diecam.hw.export.methods import ASSUMED_LINES
from diecam.hw.export.model import POINT_OPTIONS, Format, PlacedCam
from diecam.hw.export.source import described, text_file


def _write(cams: Sequence[PlacedCam]) -> bytes:
    (cam,) = cams
    first, *rest = rows(cam, "\t", exponents=False)
    # The manual shows comments only after a point and a separator.
    remark = " ".join(described(cam, cam.task.name))
    return text_file([f"{first}\t// {remark}", *rest], "\r\n")


FORMAT = Format("lenze", ".txt", ASSUMED_LINES, _write, read, several=False, options=POINT_OPTIONS)
