"""`diecam export` and `diecam import`, as a user runs them."""

import json

import numpy as np
import pytest
from support import CASES, EXAMPLES, diecam
from support.formats import timing
from typer.testing import CliRunner

from diecam.cli.main import build_app
from diecam.errors import InputError
from diecam.hw.export import FORMATS, export

TIMING = CASES / "timing.toml"


def run(*args):
    result = CliRunner().invoke(build_app(), list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.slow
def test_from_one_vendor_to_another_in_any_locale(tmp_path):
    german = {"LC_ALL": "de_DE.UTF-8", "LANG": "de_DE.UTF-8", "TZ": "Asia/Tokyo"}
    done = diecam("export", TIMING, "--out", "cams.L5X", cwd=tmp_path, env=german)
    assert done.returncode == 0 and "MAPC" in done.stdout and not done.stderr
    assert (tmp_path / "cams.L5X").read_bytes() == export(timing(), None, "rockwell").content
    done = diecam("import", "cams.L5X", "--out", "back.toml", "--json", cwd=tmp_path)
    assert [axis["advance"] for axis in json.loads(done.stdout)["axes"]] == [1000, 0]
    run("check", tmp_path / "back.toml")
    assert (
        "ApplicationMode := 2"
        in run("export", tmp_path / "back.toml", "--out", tmp_path / "c.scl").stdout
    )


@pytest.mark.slow
def test_import_gives_notices_and_a_doubt_writes_nothing(tmp_path):
    (tmp_path / "t.csv").write_text("0;0\n90,0;12,5\n360;0\n")
    done = diecam("import", "t.csv", "--axis", "lift", "--out", "m.toml", cwd=tmp_path)
    assert done.returncode == 0 and "as mm" in done.stderr and "3,600 per hour" in done.stderr
    (tmp_path / "t.csv").write_text("0;0\n90;x\n360;0\n")
    done = diecam("import", "t.csv", "--axis", "lift", "--out", "n.toml", cwd=tmp_path)
    assert done.returncode == 2 and "line 2" in done.stderr and not (tmp_path / "n.toml").exists()


@pytest.mark.slow
def test_a_tolerance_out_of_reach_ends_with_status_1(tmp_path):
    options = "--axis", "transport", "--format", "sew", "--tolerance", "1e-4"
    done = diecam("export", TIMING, *options, "--out", tmp_path / "cam.txt")
    assert done.returncode == 1 and "can be had is 0.0004." in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_failing_machine_is_exported_with_a_warning(tmp_path):
    out = tmp_path / "press.csv"
    result = diecam("export", TIMING, "--axis", "press", "--rate", 9000, "--out", out, "--json")
    assert (
        "fails its check" in result.stderr and json.loads(result.stdout)["cams"][0]["points"] > 300
    )
    assert np.loadtxt(out, delimiter=",", skiprows=1)[[0, -1], 0].tolist() == [0, 360]


@pytest.mark.slow
def test_a_whole_machine_as_one_file_per_axis(tmp_path):
    run("export", TIMING, "--format", "xyva", "--out", tmp_path / "cams")
    assert sorted(p.name for p in (tmp_path / "cams").iterdir()) == ["press.csv", "transport.csv"]
    run("export", TIMING, "--axis", "press", "--format", "sew", "--out", f"{tmp_path}/one/")
    assert (tmp_path / "one" / "press.txt").is_file()
    with pytest.raises(InputError, match="`axis`: transport, press"):
        run("export", TIMING, "--out", tmp_path / "cams.csv")


@pytest.mark.slow
def test_setpoints_and_outlines(tmp_path):
    run("export", TIMING, "--format", "npz", "--cycles", 3, "--out", tmp_path / "s.npz")
    assert len(np.load(tmp_path / "s.npz")["tick"]) == 8000
    run("export", TIMING, "--format", "setpoints", "--axis", "press", "--out", tmp_path / "s.csv")
    assert "press.counts" in (tmp_path / "s.csv").read_text()
    cams = EXAMPLES / "face_cam_press.toml"
    run("export", cams, "--axis", "press", "--format", "outline", "--out", tmp_path / "o.csv")
    assert (tmp_path / "o.csv").read_text().startswith("x_mm,y_mm")
    run("export", cams, "--axis", "press", "--out", tmp_path / "o.dxf")
    assert "ENTITIES" in (tmp_path / "o.dxf").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format twinkat", "Did you mean 'twincat'"),
        ("--format sew --variant tabs", "Did you mean 'tab'"),
        ("--format npz", "ends in .npz"),
        ("--format setpoints --tolerance 1", "`tolerance` does not apply"),
        ("--format dxf --counts", "`counts` does not apply"),
        ("--cycles 2", "`cycles` does not apply"),
        ("--tolerance nan", "out of range"),
        ("--points 1", "out of range"),
        ("--slave-scale 0", "out of range"),
        ("--master-per-cycle -360", "out of range"),
    ],
)
def test_bad_options(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run("export", TIMING, "--axis", "press", *options.split(), "--out", tmp_path / "x.csv")


def test_the_help_names_every_format():
    text = run("export", "--help").stdout
    assert all(f" {name}," in text for name in FORMATS)
