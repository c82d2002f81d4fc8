"""Traces, long runs, the plants on their own, and the command."""

import json
import tracemalloc

import numpy as np
import pytest
from support import EXAMPLES, STARTER, diecam
from support.sim import slide, started, starter

from diecam.errors import InputError
from diecam.sim import Plants, simulate, trace, write_trace
from diecam.sim.control.program import Program


def test_the_traced_setpoints_are_the_cores_own():
    machine = starter({"rate_per_hour": 4321})
    rows, core = trace(machine, 2), Program.from_machine(machine).steady(2)
    assert rows.master_deg == pytest.approx(core.master_deg, abs=1e-9)
    for index, axis in enumerate(rows.axes.values()):
        np.testing.assert_array_equal(np.rint(axis.setpoint * 10_000), core.counts[:, index])


@pytest.mark.slow
def test_files_hold_the_trace(tmp_path):
    machine = starter({"axes.cutter.servo": None})
    rows = trace(machine, 12, every=2)
    for name in ("t.csv", "t.npz"):
        write_trace(machine, tmp_path / name, 12, every=2)
    header, *lines = (x for x in (tmp_path / "t.csv").read_text().splitlines() if x[0] != "#")
    with np.load(tmp_path / "t.npz") as arrays:
        assert (arrays["kind"], arrays["format"]) == ("trace", 1)
        assert "cutter.torque_nm" not in arrays and len(arrays["tick"]) == 12 * 1600
        np.testing.assert_array_equal(arrays["press.torque_nm"], rows.axes["press"].torque_nm)
        for name, column in zip(header.split(","), np.loadtxt(lines, delimiter=",").T, strict=True):
            np.testing.assert_array_equal(arrays[name], column)


@pytest.mark.slow
def test_a_long_run_shows_progress_and_needs_no_more_memory():
    machine, shares = starter(), []

    def peak(cycles):
        tracemalloc.start()
        result = simulate(machine, cycles, progress=lambda share, state: shares.append(share))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result.passed and result.cuts["cutter"].cuts == result.register.contacts == cycles
        return most

    short = peak(100)
    shares.clear()
    assert peak(600) < short * 1.1
    assert len(shares) > 6 and shares == sorted(shares) and shares[-1] == pytest.approx(1)


def test_plants_alone_move_as_they_do_in_the_loop():
    machine = slide({"servo.compliance.frequency_hz": 30}, {"type": "start"})
    given, plants = started(machine, 0, 6000), Plants(machine)
    readings = [
        plants.play("a", part.position[:, 0], part.velocity[:, 0], part.acceleration[:, 0])
        for part in (given[:2500], given[2500:])
    ]
    in_loop = trace(machine, scenario="start").axes["a"].actual[1:6001]
    assert np.concatenate(readings) == pytest.approx(in_loop, abs=1e-6)
    plants.jam("a")
    assert np.ptp(plants.play("a", np.full(4000, 500.0), 0, 0)) < 10
    with pytest.raises(InputError, match="finite"):
        plants.play("a", [np.nan], 0, 0)


@pytest.mark.slow
def test_the_command_writes_a_scenario_and_fails_the_ringing_chain(tmp_path):
    done = diecam("simulate", STARTER, "--scenario", "quick stop", "--trace", tmp_path / "t.npz")
    assert done.returncode == 0 and "Register: " in done.stdout and "lost_host" not in done.stdout
    with np.load(tmp_path / "t.npz") as arrays:
        assert arrays["scenario"] == "quick stop" and abs(arrays["press.speed_rpm"][-1]) < 1
    done = diecam("simulate", EXAMPLES / "ringing_chain.toml", "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["findings"][0]["kind"] == "vibration"


@pytest.mark.slow
def test_the_command_searches():
    done = diecam("simulate", STARTER, "--max-rate")
    assert done.returncode == 0 and done.stdout.startswith("Highest simulated rate: 4,9")
    done = diecam("simulate", STARTER, "--sweep-stop", "--step-deg", 90)
    assert done.returncode == 0 and "4 stops" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--max-rate", "--sweep-stop"], "do not go together"),
        (["--cycles", 10**6, "--trace", "t.csv"], "above the limit"),
        (["--seed", -1], "seed"),
    ],
)
def test_the_command_refuses_wrong_options(tmp_path, options, words):
    done = diecam("simulate", STARTER, *options, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and words in done.stderr
    assert not list(tmp_path.iterdir())
