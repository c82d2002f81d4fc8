import io
import json

import numpy as np
import pytest
from support import CASES, STARTER, diecam

TIMING = CASES / "timing.toml"


def edited(tmp_path, old, new):
    file = tmp_path / "m.toml"
    file.write_text(TIMING.read_text().replace(old, new))
    return file


@pytest.mark.slow
def test_run_writes_tables_a_summary_and_a_report(tmp_path):
    done = diecam("run", TIMING, "--out", tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert (
        "PASS" in done.stdout and "Highest rate: 5,677 " in done.stdout and "19.300" in done.stdout
    )
    names = {file.name for file in (tmp_path / "out").iterdir()}
    assert names == {"press.csv", "transport.csv", "report.html", "summary.json"}
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["passed"] is True
    x, y = np.loadtxt(tmp_path / "out" / "press.csv", delimiter=",", skiprows=1).T
    u = np.linspace(0, 1, 5001)
    rise = 80 * (u - np.sin(2 * np.pi * u) / (2 * np.pi))
    assert np.abs(np.interp(180 + 90 * u, x, y) - rise).max() <= 0.001


@pytest.mark.slow
def test_a_failing_design_gets_a_report_and_no_tables(tmp_path):
    done = diecam("run", edited(tmp_path, "below = 30", "below = 1"), "--out", tmp_path / "out")
    assert done.returncode == 1
    assert "FAIL" in done.stdout and "overlap" in done.stdout
    assert {file.name for file in (tmp_path / "out").iterdir()} == {"report.html", "summary.json"}
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["passed"] is False


@pytest.mark.slow
def test_bad_input_gets_status_2_and_no_output(tmp_path):
    done = diecam("run", edited(tmp_path, "cycloidal", "cycloid"), "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert "m.toml" in done.stderr and "Did you mean 'cycloidal'?" in done.stderr
    assert not (tmp_path / "out").exists()


def test_init_writes_the_starter_and_never_overwrites(tmp_path):
    assert diecam("init", tmp_path / "m.toml").returncode == 0
    assert (tmp_path / "m.toml").read_bytes() == STARTER.read_bytes()
    (tmp_path / "m.toml").write_text("mine")
    assert diecam("init", tmp_path / "m.toml").returncode == 2
    assert (tmp_path / "m.toml").read_text() == "mine"


@pytest.mark.slow
def test_check_as_json():
    done = diecam("check", TIMING, "--json", "--rate", 5700)
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"]) == (1, False)
    assert result["max_rate_per_hour"] == pytest.approx(5677.0, abs=0.05)
    assert result["limited_by"] == {"axis": "press", "limit": "acc"}
    assert result["interlocks"][0]["margin_deg"] == pytest.approx(19.300, abs=5e-4)


@pytest.mark.slow
def test_laws_as_json():
    laws = json.loads(diecam("laws", "--json").stdout)
    assert laws["cycloidal"]["ca"] == pytest.approx(2 * np.pi)
    assert laws["constant_acceleration"]["cj"] is None


@pytest.mark.slow
def test_kinematics_as_csv():
    done = diecam("kinematics", TIMING, "--axis", "transport", "--step-deg", 6)
    got = np.genfromtxt(io.StringIO(done.stdout), delimiter=",", names=True)
    expected = np.genfromtxt(CASES / "expected" / "timing.transport.csv", delimiter=",", names=True)
    assert got.dtype.names == expected.dtype.names
    np.testing.assert_allclose(got.tolist(), expected.tolist(), atol=1e-6)
