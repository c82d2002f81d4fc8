import math

import numpy as np
import pytest

from diecam.errors import InputError, LinkError
from diecam.hw import recording
from diecam.hw.recording import read_recording, record

FORMAT_1 = """\
# diecam recording 1
# machine: Die-cutter%2C left
# device: rig
# rate_per_hour: 4500.0
tick,time_s,master_deg,press.setpoint_mm,press.actual_mm,knife.setpoint_deg,knife.actual_deg
40,0.01,0.5,1.25,1.0,-3.0,
80,0.02,361.0,0.30000000000000004,,7.0,
# outcome: finished
"""
HEAD = {"machine": "Die-cutter, left", "device": "rig", "rate_per_hour": 4500}
UNITS = {"press": "mm", "knife": "deg"}


def test_format_1_is_written_as_it_always_was(tmp_path):
    with record(tmp_path / "r.csv", **HEAD, units=UNITS) as recorder:
        recorder.add(40, 0.01, 0.5, [1.25, -3], [1.0, math.nan])
        recorder.add(np.int64(80), 0.02, 361, np.array([0.1 + 0.2, 7]))
    assert (tmp_path / "r.csv").read_bytes() == FORMAT_1.encode()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_format_1_still_opens(tmp_path, encoding, line_end):
    (tmp_path / "r.csv").write_bytes(FORMAT_1.replace("\n", line_end).encode(encoding))
    run = read_recording(tmp_path / "r.csv")
    assert (run.machine, run.rate_per_hour, run.outcome) == ("Die-cutter, left", 4500, "finished")
    assert run.tick.tolist() == [40, 80] and run.master_deg.tolist() == [0.5, 361]
    assert run.axes["press"].setpoint.tolist() == [1.25, 0.1 + 0.2]
    np.testing.assert_array_equal(run.axes["press"].actual, [1, math.nan])
    assert (run.axes["knife"].unit, run.axes["knife"].actual) == ("deg", None)


def test_a_recording_that_a_german_spreadsheet_has_saved(tmp_path):
    (tmp_path / "r.csv").write_text(
        "# diecam recording 1;;;;\n# rate_per_hour: 4500.0;;;;\n"
        'tick;time_s;master_deg;"press.setpoint_mm";Notiz\n40;0,01;0,5;1,25E-03;gut\n;;;;\n'
    )
    run = read_recording(tmp_path / "r.csv")
    assert (run.rate_per_hour, run.time_s.tolist()) == (4500, [0.01])
    assert run.axes["press"].setpoint.tolist() == [0.00125] and "cut short" in run.outcome


@pytest.mark.parametrize("text", ["=1+1", 'a,=1;"b"', "прес.setpoint_x", "50%2C #"])
def test_users_text_comes_back_and_is_never_a_formula(tmp_path, text):
    head = {**HEAD, "machine": text + "\nnext"}
    with record(tmp_path / "r.csv", **head, units={text: "mm"}) as recorder:
        recorder.add(1, 0, 0, [0])
    run = read_recording(tmp_path / "r.csv")
    assert (run.machine, list(run.axes)) == (text + "\nnext", [text])
    lines = (tmp_path / "r.csv").read_text(encoding="utf-8").splitlines()
    assert "," not in lines[1] and not lines[4].split(",")[3].startswith("=")


def test_a_failed_run_keeps_its_rows_and_one_that_never_began_keeps_the_old_file(tmp_path):
    path = tmp_path / "r.csv"
    with pytest.raises(LinkError), record(path, **HEAD, units=UNITS) as recorder:
        recorder.add(1, 0, 0, [0, 0])
        raise LinkError("Unplugged, it seems.")
    with pytest.raises(LinkError), record(path, **HEAD, units=UNITS):
        raise LinkError("Silent.")
    assert read_recording(path).outcome == "Unplugged, it seems."
    assert list(tmp_path.iterdir()) == [path]


def test_a_long_run_never_writes_more_than_can_be_read(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recording, "MAX_BYTES", 2**20 + 1000)
    with record(tmp_path / "r.csv", **HEAD, units=UNITS) as recorder:
        for tick in range(1000):
            recorder.add(tick, 0, 0, [0, 0])
    assert 20 < len(read_recording(tmp_path / "r.csv").tick) < 100
    assert caplog.text.count("The recording is full") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("recording 1", "recording 2", "format 2.*Upgrade"),
        ("# diecam recording 1\n", "", "is not a recording"),
        ("1.25", "nan", "line 6: press.setpoint_mm is 'nan'"),
        ("1.25", "", "line 6: press.setpoint_mm is ''"),
        ("1.25,1.0", "1.25,x", "press.actual_mm is 'x'"),
        ("1.25", "1,25", "line 6: has 8 values for 7 columns"),
        ("40,", '"1,040",', "line 6: the numbers have both points and commas"),
        ("time_s", "time", "needs the columns"),
        ("4500.0", "fast", "rate_per_hour is 'fast'"),
        (FORMAT_1[FORMAT_1.index("40,") :], "", "has no rows"),
    ],
)
def test_a_damaged_recording_is_refused(tmp_path, old, new, message):
    (tmp_path / "r.csv").write_text(FORMAT_1.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "r.csv")
