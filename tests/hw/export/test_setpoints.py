import numpy as np
import pytest
from support import CASES
from support.machines import HEAD, axis_text, seg

from diecam.errors import InputError
from diecam.hw.export.setpoints import write_setpoints
from diecam.profiles import load, loads

MACHINE = load(CASES / "timing.toml")


@pytest.mark.slow
def test_both_formats_hold_the_design_tick_by_tick(tmp_path):
    assert write_setpoints(MACHINE, tmp_path / "s.npz", cycles=15) == 40_000
    write_setpoints(MACHINE, tmp_path / "s.CSV", cycles=15)
    lines = (tmp_path / "s.CSV").read_text().splitlines()
    assert lines[0] == "# diecam setpoints 1"
    header, *rows = (line for line in lines if line[0] != "#")
    table = np.loadtxt(rows, delimiter=",")
    with np.load(tmp_path / "s.npz") as arrays:
        assert (arrays["format"], arrays["tick_hz"], arrays["machine"]) == (1, 4000, MACHINE.name)
        for name, column in zip(header.split(","), table.T, strict=True):
            np.testing.assert_array_equal(arrays[name], column)
        np.testing.assert_array_equal(arrays["tick"], np.arange(40_000))
        for name, axis in MACHINE.axes.items():
            design = axis.input(arrays["time_s"] * 540).per_second(540)
            assert np.abs(arrays[f"{name}.position_mm"] - design.pos).max() < 0.0011
            assert np.abs(arrays[f"{name}.counts"] - design.pos * 10_000).max() < 11
            assert np.abs(arrays[f"{name}.velocity_mm_s"] - design.d1).max() < 1


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_equal_runs_give_equal_bytes(tmp_path, suffix):
    for name in "ab":
        write_setpoints(MACHINE, tmp_path / f"{name}.{suffix}", "press")
    content = (tmp_path / f"a.{suffix}").read_bytes()
    assert content == (tmp_path / f"b.{suffix}").read_bytes()
    assert b"press" in content and b"transport" not in content


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    head = HEAD.replace("Test", "x,=1+1;=2")
    write_setpoints(loads(head + axis_text([seg("dwell", 360)], '"=a"')), tmp_path / "s.csv")
    for line in (tmp_path / "s.csv").read_text().splitlines():
        assert not any(cell.startswith("=") for cell in line.replace(";", ",").split(","))


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("s.txt", {}, "End the name in .csv or .npz"),
        ("s.csv", {"cycles": 10_000}, "above the limit"),
        ("s.npz", {"cycles": 0}, "number of cycles"),
        ("s.npz", {"axis": "pres"}, "Did you mean 'press'"),
    ],
)
def test_refusals_write_nothing(tmp_path, name, keys, words):
    with pytest.raises(InputError, match=words):
        write_setpoints(MACHINE, tmp_path / name, **keys)
    assert not list(tmp_path.iterdir())
