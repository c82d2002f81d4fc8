"""Machines for the format tests, and readers of each format that share no code with diecam's."""

import io
import re
import struct
import tempfile
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.interpolate import BPoly, CubicSpline, PPoly

from diecam.hw.importing import ImportOptions, import_table
from diecam.profiles import load, loads
from support import CASES
from support.machines import HEAD, axis_text, seg

X = np.linspace(0, 360, 36_001)[:-1] + 0.00371
KNIFE = {"type": "rotary_cutter", "sheet_mm": 760, "knife_radius_mm": 150, "sync_deg": 40}
HARMONIC = [seg("harmonic", 90, 80), seg("dwell", 200), seg("harmonic", 290, 0), seg("dwell", 360)]


@cache
def timing():
    return load(CASES / "timing.toml")


@cache
def mixed():
    """A feed that advances, a press with steps in acceleration, and a knife that never rests."""
    feed = [seg("modified_sine", 200, 500), seg("dwell", 360)]
    axes = axis_text(feed, "feed"), axis_text(HARMONIC, "press")
    return loads(HEAD + "".join(axes) + axis_text(KNIFE, "knife", phase_deg=75))


def imported(content, axis="a", name="table.csv", **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return import_table(path, axis, ImportOptions(**options))


def curve_of(content, **options):
    return imported(content, **options).machine.axis().input


def table_text(x, y, digits=".17g", header=""):
    return header + "".join(f"{a:.17g},{b:{digits}}\n" for a, b in zip(x, y, strict=True))


def lines(x, y):
    return PPoly(np.array([np.diff(y) / np.diff(x), y[:-1]]), x)


def quintics(x, *derivatives):
    return BPoly.from_derivatives(x, np.transpose(derivatives))


def _members(text, names):
    return [np.array(re.findall(rf"\b{name} := ([^,;)]+)", text), float) for name in names.split()]


def _delimited(text):
    rows = [re.split("[,;\t]", line.split("\t//")[0]) for line in text.splitlines()]
    columns = np.array([row for row in rows if len(row) > 1 and row[0][0] != "m"], float).T
    return lines(*columns) if len(columns) == 2 else quintics(*columns)


def _structured(text):
    if ".Point[" in text:
        return lines(*_members(text, "x y"))
    for names in (
        "MasterPos SlavePos SlaveVelo SlaveAcc",
        "dX dY dV dA",
        "leadingValue followingValue velocityRatio accelerationRatio",
    ):
        if names.split()[1] + " :=" in text:
            return quintics(*_members(text, names))
    raise AssertionError("no points")


def _plcopen(content):
    members = ElementTree.fromstring(content).iterfind(".//{*}structValue/{*}value")
    return _structured("".join(f"{m.get('member')} := {m[0].get('value')};" for m in members))


def logix_tags(content):
    import l5x

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cams.L5X").write_bytes(content)
        tags = l5x.Project(str(path)).programs["DiecamCams"].tags
        return {name: tags[name].value for name in tags.names}


def _logix(content):
    tags = logix_tags(content)
    name = next(name for name in tags if name.endswith("_Cam"))
    x, y, cubic = (
        np.array([row[member] for row in tags[name]], np.float32).astype(float)
        for member in ("Master", "Slave", "SegmentType")
    )
    secants = np.diff(y) / np.diff(x)
    slopes = [
        np.float32(tags[f"{name}_StartSlope"]),
        *secants,
        np.float32(tags[f"{name}_EndSlope"]),
    ]
    terms = np.vstack([np.zeros((2, len(secants))), secants, y[:-1]])
    for run in re.finditer("1+", "".join(str(int(kind)) for kind in cubic[:-1])):
        a, b = run.span()
        ends = (1, slopes[a]), (1, slopes[b + 1])
        terms[:, a:b] = CubicSpline(x[a : b + 1], y[a : b + 1], bc_type=ends).c
    return PPoly(terms, x)


def _xlsx(content):
    import openpyxl

    rows = list(openpyxl.load_workbook(io.BytesIO(content)).worksheets[0].values)
    return lines(*np.array(rows[1:], float).T)


def _header(text):
    scale = float(re.search(r"COUNTS_PER_\w+ \((.*)\)", text)[1])
    rows = re.findall(r"\{(\d+)u, (-?\d+), \{(.*?)\}\}", text)
    edges = [*(int(row[0]) for row in rows), 2**32]
    terms = []
    for (start, base, floats), end in zip(rows, edges[1:], strict=True):
        c = struct.unpack("6f", struct.pack("6f", *(float(f[:-1]) for f in floats.split(", "))))
        x = np.polynomial.Polynomial([-((end - int(start)) // 2) / 65536, 65536 / 360])
        local = (np.polynomial.Polynomial(c)(x) + int(base)).coef / scale
        terms.append(np.pad(local, (0, 6 - len(local)))[::-1])
    return PPoly(np.transpose(terms), np.array(edges) * 360 / 2**32)


def controller_spline(format, content):
    """What the controller makes of a file of one axis, in the file's own units."""
    if format in ("plcopen", "rockwell", "xlsx"):
        return {"plcopen": _plcopen, "rockwell": _logix, "xlsx": _xlsx}[format](content)
    if format in ("twincat", "codesys", "siemens"):
        return _structured(content.decode())
    return (_header if format == "c" else _delimited)(content.decode())
