import math

import pytest
from support import CASES, EXAMPLES
from support.sim import errors, slide

from diecam.errors import InputError
from diecam.profiles import check, load, loads
from diecam.sim import highest_rate, simulate, sweep_stop


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1000, 20_000])
def test_the_highest_rate_of_a_motor_is_the_closed_form(rate):
    """At 3,600 per hour the slide takes 2,400 rpm, wherever the search starts."""
    found = highest_rate(slide({"rate_per_hour": rate, "servo.motor.max_speed_rpm": 3000}), 1)
    assert found.rate_per_hour == pytest.approx(4500, rel=0.003)
    assert found.limited_by.kind == "motor_speed" and found.result.passed
    assert found.result.rate_per_hour == found.rate_per_hour


@pytest.mark.slow
def test_an_ideal_machine_reaches_the_rate_of_check():
    found = highest_rate(load(CASES / "timing.toml"))
    assert found.rate_per_hour == math.floor(check(load(CASES / "timing.toml")).max_rate_per_hour)
    assert (found.limited_by.axis, found.limited_by.kind) == ("press", "acc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fitting", "most"),
    [
        # A switch comes at most 0.399 cycles early.
        ('[[switches]]\nname = "glue"\non_deg = 0\noff_deg = 90\nlead_ms = 300', 4788),
        # 40 counts a tick, at 4 kHz and 120,000 counts a cycle.
        ("[controller.encoder]\ncounts = 120000\nmax_step_counts = 40", 4800),
    ],
)
def test_the_search_stays_within_what_switches_and_encoders_allow(fitting, most):
    text = (CASES / "timing.toml").read_text(encoding="utf-8").replace("= 5400", "= 3000")
    found = highest_rate(loads(f"{text}\n{fitting}"))
    assert found.result.passed and 0.94 * most < found.rate_per_hour < most


@pytest.mark.slow
def test_ringing_holds_a_machine_below_the_rate_of_check():
    machine = load(EXAMPLES / "ringing_chain.toml")
    rate = highest_rate(machine).rate_per_hour
    assert rate < machine.rate_per_hour < check(machine).max_rate_per_hour
    assert simulate(machine.at_rate(rate)).passed
    assert not simulate(machine.at_rate(rate * 1.002)).passed


def test_no_rate_helps_an_unstable_loop():
    found = highest_rate(slide({"servo.loops.bandwidth_hz": 900}))
    assert (found.passed, found.rate_per_hour, found.runs) == (False, None, 1)
    assert found.limited_by.kind == "unstable"


def test_a_machine_without_limits_ends_at_what_the_controller_takes():
    found = highest_rate(slide({"servo": None}), 1)
    assert found.passed and found.limited_by is None and found.rate_per_hour > 100_000


def test_the_sweep_finds_the_stops_that_brake_a_braking_axis():
    edits = {"controller.quick_stop_s": 0.05, "servo.motor.rated_torque_nm": 3}
    sweep = sweep_stop(slide(edits | {"servo.motor.peak_torque_nm": 7}), 15)
    failed = [stop.at_deg for stop in sweep.stops if not stop.passed]
    assert not sweep.passed and errors(sweep.worst) == [("a", "peak_torque")]
    assert sweep.worst_deg % 180 in (45, 60) and all(15 < at % 180 < 90 for at in failed)
    assert all(stop.stop_deg == pytest.approx(9, abs=0.3) for stop in sweep.stops)
    needed = max(stop.load_share for stop in sweep.stops) * 7
    assert sweep_stop(slide(edits | {"servo.motor.peak_torque_nm": needed * 1.01}), 15).passed


@pytest.mark.parametrize("step", [0, -5, math.nan, 1e-6, 720])
def test_an_absurd_step_is_refused(step):
    with pytest.raises(InputError, match="step"):
        sweep_stop(slide(), step)


def test_no_rate_helps_a_motor_that_cannot_carry_the_weight():
    edits = {"load.vertical": True, "servo.motor.rated_torque_nm": 1.5, "tick_hz": 500}
    loops = {"servo.loops": {"loop_hz": 500, "bandwidth_hz": 10}, "axes.a.tolerance": 0.01}
    found = highest_rate(slide(edits | loops), 1)
    assert found.rate_per_hour is None and found.limited_by.kind == "rms_torque"
