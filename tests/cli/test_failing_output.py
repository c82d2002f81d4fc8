"""A full disk or a signal gives one message, and leaves nothing behind."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import CASES, diecam

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full and POSIX limits"),
]

TIMING = CASES / "timing.toml"
COMMAND = [sys.executable, "-m", "diecam"]


def assert_one_message(done):
    assert done.returncode == 2 and done.stderr.startswith("Error: "), done.stderr
    assert "Traceback" not in done.stderr and "Exception" not in done.stderr


def test_a_full_standard_output():
    with Path("/dev/full").open("w") as full:
        command = [*COMMAND, "check", TIMING]
        assert_one_message(subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True))


@pytest.mark.parametrize("lxml", ["True", "False"])
def test_a_workbook_that_does_not_fit(tmp_path, monkeypatch, lxml):
    import resource

    monkeypatch.setenv("OPENPYXL_LXML", lxml)
    done = subprocess.run(
        [*COMMAND, "export", TIMING, "--format", "xlsx", "--out", tmp_path / "a.xlsx"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192)),
    )
    assert_one_message(done)
    assert not list(tmp_path.iterdir())


def test_a_terminated_export_leaves_no_file(tmp_path):
    options = "--format", "setpoints", "--cycles", "1000", "--out", tmp_path / "a.csv"
    with subprocess.Popen([*COMMAND, "export", TIMING, *options]) as process:
        while not list(tmp_path.iterdir()):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
    assert process.returncode and not list(tmp_path.iterdir())


def test_an_axis_name_starts_no_formula_in_a_setpoint_file(tmp_path):
    import csv

    text = (
        'format = 1\nname = "a,=2"\nrate_per_hour = 36000\n[axes."x,=1+1,"]\nmotion = "uniform"\n'
    )
    (tmp_path / "m.toml").write_text(text)
    diecam("export", "m.toml", "--format", "setpoints", "--out", "a.csv", cwd=tmp_path)
    lines = (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()[:12]
    assert any("1+1" in line for line in lines)
    assert not [cell for row in csv.reader(lines) for cell in row if cell.startswith("=")]
