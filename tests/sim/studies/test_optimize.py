"""Confirming by simulation, and the command."""

import json

import pytest
from support import CASES, STARTER, diecam
from support.machines import HEAD, axis_text, seg
from support.optimize import index, limits, timing

from diecam.errors import DesignError
from diecam.hw.export import export
from diecam.hw.link import stream
from diecam.hw.run import run
from diecam.profiles import load, loads
from diecam.profiles import optimize as on_paper
from diecam.profiles.machine.sections import comments
from diecam.sim import simulate
from diecam.sim.control.program import Program
from diecam.sim.control.zones import interlocks_of
from diecam.sim.studies.optimize import optimize

MOTOR = {
    "inertia_kg_m2": 0.03,
    "peak_torque_nm": 400,
    "rated_torque_nm": 300,
    "max_speed_rpm": 5000,
}


def chain(**servo):
    keys = {
        "servo": {"motor": MOTOR, "gearbox": {"lead_mm": 125}, **servo},
        "load": {"mass_kg": 100},
    }
    return HEAD + index(dwell={"min_s": 0.15}, limits=limits(5000, 60000, 3e6), **keys)


@pytest.mark.slow
def test_the_starter_gains_and_still_runs_streams_and_exports():
    given = load(STARTER)
    result = optimize(given)
    machine = loads(result.text)
    assert result.before.passed and result.gain_percent > 8
    assert run(machine).passed
    assert stream(machine, "sim", cycles=1).passed
    for name in machine.axes:
        assert len(machine.table(name)) <= 51
        assert export(machine, name, "xyva").content.count(b"\n") <= 52
        assert export(machine, name, "siemens").content
    assert set(comments(given.text)) <= set(comments(result.text))


@pytest.mark.slow
def test_a_design_that_fails_its_simulation_is_backed_off():
    given = loads(chain(compliance={"frequency_hz": 25}, max_tool_error=3.0))
    paper, confirmed = on_paper.optimize(given), optimize(given)
    assert not simulate(paper.machine).passed
    assert simulate(loads(confirmed.text)).passed
    assert confirmed.before.rate_per_hour < confirmed.rate_per_hour < paper.rate_per_hour
    assert confirmed.rounds > 1 and confirmed.backed_off
    assert any(each.what.endswith("of a, as backed off") for each in confirmed.binding)


@pytest.mark.slow
def test_nothing_passes_with_an_unstable_loop():
    with pytest.raises(DesignError, match="passes the simulation.*unstable"):
        optimize(loads(chain(loops={"bandwidth_hz": 2000})))


@pytest.mark.slow
def test_the_command_prints_before_and_after(tmp_path):
    done = diecam("optimize", CASES / "timing.toml", "--out", tmp_path / "new.toml")
    assert done.returncode == 0
    rate = load(tmp_path / "new.toml").rate_per_hour
    assert f"{rate:,.0f} per hour, 41." in done.stdout and "5,677" in done.stdout
    assert "the velocity of transport" in done.stdout and "Confirmed by simulation" in done.stdout
    assert "shaping" in done.stderr
    assert done.stdout.splitlines()[-1].startswith("Warning: After a fault, the controller's quick")


@pytest.mark.slow
def test_the_command_keeps_a_stated_stop_and_windows_line_ends_without_simulating(tmp_path):
    text = HEAD + index(limits=limits(5000, 60000, 3e6)) + "[controller]\nquick_stop_s = 0.3\n"
    (tmp_path / "old.toml").write_text(text, newline="\r\n")
    done = diecam("optimize", "old.toml", "--out", "new.toml", "--no-simulation", cwd=tmp_path)
    assert done.returncode == 0 and "Warning" not in done.stdout
    machine, data = load(tmp_path / "new.toml"), (tmp_path / "new.toml").read_bytes()
    assert machine.rate_per_hour > 10_000
    assert Program.from_machine(machine).config.quick_stop_s == 0.3  # or it is refused
    assert data.count(b"\r\n") == data.count(b"\n") == data.count(b"\r") > 10


@pytest.mark.slow
def test_the_command_gives_json_for_a_fixed_rate(tmp_path):
    (tmp_path / "old.toml").write_text(chain())
    options = "--goal", "rms-torque", "--rate", 5000, "--no-simulation", "--json"
    done = diecam("optimize", "old.toml", "--out", "new.toml", *options, cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["rate_per_hour"] == load(tmp_path / "new.toml").rate_per_hour == 5000
    before, after = (
        result[each]["axes"]["a"]["figures"]["rms_torque"] for each in ("before", "after")
    )
    assert after["value"] < before["value"] and after["limit"] == 300


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options", "status", "message"),
    [
        (timing(margin=180), ["--out", "new.toml"], 1, "interlock 'clear'"),
        (timing(), ["--out", "old.toml"], 2, "is the input file"),
        (timing(), ["--out", "new.toml", "--rate", 5000], 2, "--goal"),
    ],
    ids=["conflict", "overwrite", "rate"],
)
def test_the_command_writes_nothing_when_it_fails(tmp_path, text, options, status, message):
    (tmp_path / "old.toml").write_text(text)
    done = diecam("optimize", "old.toml", *options, cwd=tmp_path)
    assert done.returncode == status and message in done.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.toml", text)]


@pytest.mark.slow
def test_a_design_on_which_the_controller_would_trip_is_not_confirmed(monkeypatch):
    """`simulate` runs unsupervised, so it cannot see a zone that is stricter than the design."""
    stricter = interlocks_of(loads(timing(clear=1)))
    monkeypatch.setattr("diecam.sim.control.program.interlocks_of", lambda machine: stricter)
    monkeypatch.setattr("diecam.sim.studies.optimize.MAX_ROUNDS", 1)
    with pytest.raises(DesignError, match="controller stops the machine.*'clear' was broken"):
        optimize(loads(timing()))


@pytest.mark.slow
def test_notes_on_lost_dwells_and_an_unlimited_input():
    steps = [seg("cycloidal", 100, 180), seg("dwell", 180), seg("cycloidal", 280, 360)]
    crank = [{"type": "slider_crank", "crank_mm": 40, "rod_mm": 200}]
    axis = axis_text([*steps, seg("dwell", 360)], stages=crank, limits={"tool_acc": 20000})
    machine = loads(HEAD + axis.replace('unit = "mm"\n', ""))
    gone, whipped, _ = on_paper.optimize(machine).notices
    assert "the dwells at 180, 360 have all but gone" in gone
    assert "no acceleration limit at its input" in whipped


def test_a_fixed_axis_is_confirmed_at_the_rate_of_its_limit():
    motion = [seg("cycloidal", 180, 100), seg("dwell", 360)]
    result = optimize(loads(HEAD + axis_text(motion, fixed=True, limits={"vel": 500})))
    # The cycloid's peak is twice its mean: 400 mm/s at 3,600 per hour.
    assert result.simulation.passed and result.rate_per_hour == pytest.approx(4500, abs=1)
