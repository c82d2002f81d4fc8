"""Importing 100,000 rows, beside numpy's reader with scipy's monotonic spline; and the exports."""

import logging
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
from measure import best_times, report
from scipy.interpolate import PchipInterpolator

from diecam.hw.export import export
from diecam.hw.importing import import_table
from diecam.profiles import check, load

STARTER = Path(__file__).resolve().parent.parent / "examples" / "die_cutter.toml"


def peer(path: Path) -> None:
    PchipInterpolator(*np.loadtxt(path, delimiter=",").T)


def peak_mib(path: Path) -> float:
    tracemalloc.start()
    import_table(path, "press")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    logging.disable(logging.WARNING)
    machine = load(STARTER)
    with tempfile.TemporaryDirectory() as folder:
        for rows in (25_000, 100_000):
            x = np.linspace(0, 360, rows + 1)
            table = np.column_stack([x, machine.axis("press").input(x).pos])
            np.savetxt(path := Path(folder) / "cam.csv", table, "%.6f", ",")
            ours, theirs = best_times(partial(import_table, path), partial(peer, path), rounds=1)
            report(
                f"import of {rows:,} CSV rows",
                f"{ours:.2f} s and {peak_mib(path):.0f} MiB; {ours / theirs:.0f} times loadtxt "
                "with PCHIP, which neither checks nor thins the table",
                "a few seconds",
                ours < 5,
            )
        result = import_table(path)
        (seconds,) = best_times(lambda: check(result.machine.at_rate(3600)), rounds=1)
        report("check of that import", f"{seconds:.2f} s, {result.axes[0].points} points")
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in table[::5].round(6).tolist():
            sheet.append(row)
        book.save(path := Path(folder) / "cam.xlsx")
        (seconds,) = best_times(partial(import_table, path), rounds=1)
        report("import of 20,000 xlsx rows", f"{seconds:.2f} s", "a few seconds", seconds < 5)
    for format in ("csv", "codesys", "rockwell"):
        (seconds,) = best_times(partial(export, machine, None, format), rounds=2)
        points = [proof.points for proof in export(machine, None, format).cams]
        report(f"proved export of the starter as {format}", f"{seconds:.2f} s, points {points}")


if __name__ == "__main__":
    main()
