"""One cam table, and the ways in which people save it."""

import io
import zipfile

import numpy as np
import openpyxl

from support.formats import X, curve_of

ANGLES = np.arange(0, 361, 30)
LIFTS = [0, 0, -2.5, 12.5, 600.125, 1250.75, 1500, 1500, 1250.75, 600.125, 12.5, 0, 0]
SOME = X[::100]


def rows(pattern="{x},{y}", mark=".", scale=1, lift=1, last=None):
    pairs = zip(ANGLES[:last], LIFTS, strict=False)
    texts = [(f"{x * scale:.12g}", f"{y * lift:.15g}") for x, y in pairs]
    return "".join(
        pattern.format(x=x.replace(".", mark), y=y.replace(".", mark), n=n) + "\n"
        for n, (x, y) in enumerate(texts, 1)
    )


CLEAN = rows()
SAVED = {
    "header": "master_deg,position\n" + CLEAN,
    "tabs": rows("{x}\t{y}"),
    "aligned tabs": rows("{x}\t\t{y}", last=4) + rows("{x}\t{y}").split("\n", 4)[4],
    "spaces": "Master angle   Lift [mm]\n" + rows("  {x}    {y}"),
    "markdown": "| x | y |\n|---|---|\n" + rows("| {x} | {y} |"),
    "comma and space": rows("{x}, {y}"),
    "decimal commas": "Winkel;Hub\n" + rows("{x};{y}", ","),
    "decimal commas and spaces": rows("{x} {y}", ","),
    "decimal commas, comma and space": rows("{x},0, {y}", ","),
    "quoted decimal commas": rows('"{x}","{y}"', ","),
    "sep line": "sep=:\n" + rows("{x}:{y}"),
    "titles": "Cam 3 rev 2\nRate,3600\nDrawn,2024-03-01\n\nAngle (°),Lift (mm)\n" + CLEAN,
    "titles and spaces": "Cam 3 rev 2\n" + rows("{x} {y}"),
    "units row": "Angle,Lift\ndeg,cm\n" + rows(lift=0.1),
    "dashes": "Angle,Lift,Speed\n-,-,-\n" + rows("{x},{y},1.5"),
    "units in cells": rows("{x}°;{y} mm", ","),
    "inches": "Angle [deg],Lift [in]\n" + rows(lift=1 / 25.4),
    "metres in a comment": "# angle_deg lift_m\n" + rows("{x} {y}", lift=0.001),
    "count line": "13\n" + rows("{x};{y}"),
    "comments": "# one\n// two\n% three\n" + rows("{x} {y} // point {n}") + "# end\n",
    "block comments": "(* angle lift_cm *)\n"
    + rows("/* {n} */ {x} {y} (* old:", lift=0.1).replace("old:\n", "old:\n{x} 7\n5 7 *)\n"),
    "units of the master alone": "Master in counts, 36000 per rev\nScale: 1.0\n"
    + "Master [counts];Lift (press);Pos rate [mm/deg]\n"
    + rows("{x};{y};{n}", scale=100),
    "following error": "Master;Following err;Position;Slave rpm\n" + rows("{x};{n};{y};{n}"),
    "derivatives by their marks": "Pressure angle;x;s;dy/dx;y' [mm]\n" + rows("{n};{x};{y};1;{n}"),
    "lead screw": "Angle;Lead screw\n" + CLEAN.replace(",", ";"),
    "blank rows": rows("\n{x},{y}\n,\n"),
    "extra columns": "No,Angle,Velocity [mm/s],Position,Note\n" + rows('{n},{x},7,{y},"a, b"'),
    "extra unnamed column": rows("{x}\t{y}\t0.5"),
    "pandas index": ",phi_x,lift\n" + rows("{n},{x},{y}"),
    "column of the axis": "angle,b,a\n" + rows("{x},{n},{y}"),
    "derivative named like the axis": "x,y,v,a\n" + rows("{x},{y},1,{n}"),
    "semicolon comments": "; one two\n" + rows("{x} {y}") + "; 400 5\n",
    "swapped": "Slave position,Master position\n" + rows("{y},{x}"),
    "trailing separator": rows("{x};{y};"),
    "footer": CLEAN + "Maximum,1500\nEnd\n",
    "repeated row": CLEAN + "360,0\n",
    "falling": "".join(reversed(CLEAN.splitlines(True))),
    "thousands": rows("{x};{y}", ",").replace("1250,", "1.250,").replace("1500", "1.500"),
    "thousands with spaces": rows("{x};{y}", ",").replace(";1500", ";1\u202f500"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": "".join(f"{x:E} {y:+.9e}\n" for x, y in zip(ANGLES, LIFTS, strict=True)),
    "0..1": rows(scale=1 / 360),
    "0..1 open": rows(scale=1 / 360, last=-1),
    "counts": rows(scale=100),
    "counts open": rows(scale=4096 / 360, last=-1),
    "radians": rows(scale=np.pi / 180),
    "percent": "Cycle [%],Lift\n" + rows(scale=1 / 3.6),
    "open": rows(last=-1),
    "utf-16": ("Кут\tХід\r\n" + rows("{x}\t{y}\r", ",")).encode("utf-16"),
    "cp1251": ("Кут, град;Положення, мм\n" + rows("{x};{y}", ",")).encode("cp1251"),
    "cp1252": ("Länge °;Hub\n" + rows("{x};{y}")).encode("cp1252"),
    "old mac": "\ufeff" + CLEAN.replace("\n", "\r"),
}


def assert_is_clean(content, **options):
    got = curve_of(content, **options)(SOME).pos
    np.testing.assert_allclose(got, curve_of(CLEAN)(SOME).pos, rtol=0, atol=1e-7)


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
        for place, code in (formats or {}).items():
            for (cell,) in sheet[place]:
                cell.number_format = code
    book.save(data := io.BytesIO())
    return data.getvalue()


def with_part(data, name, content):
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        parts = {part: old.read(part) for part in old.namelist()} | {name: content}
    with zipfile.ZipFile(result := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for part, body in parts.items():
            new.writestr(part, body)
    return result.getvalue()
