"""Machines that pass a few steady cycles, and fail in a start, a stop, a long run or an encoder.

The verdict's own runs are checked against scenarios that a user could write.
"""

import json
import re

import numpy as np
import pytest
from support import VERDICT, diecam
from support.machines import HEAD, axis_text, seg
from support.sim import errors
from support.tight_machines import tight_machine

from diecam.errors import InputError
from diecam.hw.run import run
from diecam.profiles import check, load, loads
from diecam.sim import check as check_with_controller
from diecam.sim import highest_rate, simulate, sweep_stop, trace


def case(name):
    return load(VERDICT / f"{name}.toml")


def with_scenario(machine, **keys):
    return simulate(machine.replace({"scenarios": [{"name": "x", **keys}]}), scenarios=["x"])


@pytest.mark.slow
def test_default_ramps_are_long_enough_for_a_flywheel():
    machine = case("start_collision")
    result = simulate(machine)
    assert result.passed
    # 400 kg m2 at 600 deg/s, through 15 : 1, against 200 N m.
    assert result.quick_stop_s > 400 * np.radians(600) / 15 / 200
    warning = next(each for each in result.findings if each.kind == "quick_stop")
    assert (warning.severity, warning.value, warning.limit) == ("warning", result.quick_stop_s, 0.6)
    assert [each.name for each in result.sweeps] == ["quick stop", "start", "stop"]
    assert with_scenario(machine, type="start").passed


@pytest.mark.slow
def test_a_stop_that_is_too_short_fails_with_the_shortest_that_works():
    machine = case("stop_torque")
    assert not check(machine).passed
    result = simulate(machine)
    assert ("press", "peak_torque") in errors(result)
    seconds = float(re.search(r"quick_stop_s = ([\d.]+) under", result.findings[0].remedy)[1])
    longer = machine.replace({"controller.quick_stop_s": seconds})
    assert simulate(longer).passed and sweep_stop(longer, 15).passed
    assert not sweep_stop(machine.replace({"controller.quick_stop_s": 0.9 * seconds}), 15).passed


@pytest.mark.slow
def test_the_steady_peak_does_not_hide_a_higher_one_at_the_end_of_a_start():
    machine = tight_machine(10).at_rate(3985)
    assert with_scenario(machine, type="start", at_deg=0).passed
    assert not all(with_scenario(machine, type="start", at_deg=at).passed for at in range(345, 355))
    result = simulate(machine)
    assert ("press", "peak_torque") in errors(result)
    assert result.findings[0].message.startswith("A start from")


def test_check_counts_the_motors_and_a_stated_stop():
    stated = case("stop_torque")
    free = stated.replace({"controller.quick_stop_s": None})
    weak = free.replace({"axes.press.servo.motor.max_speed_rpm": 1600})
    assert check(stated).max_rate_per_hour < 3500 < 7000 < check(free).max_rate_per_hour
    assert check(weak).max_rate_per_hour == pytest.approx(1600 / 15 * 60, rel=1e-4)


def knife(peak_nm):
    text = """[axes.knife]
motion = { type = "rotary_cutter", sheet_mm = 600, knife_radius_mm = 140, sync_deg = 40 }
load = { inertia_kg_m2 = 0.8, cut = { rule_mm = 800, force_n_mm = 80, depth_mm = 0.1 } }
phase_deg = 47
servo.gearbox.reduction = 8
[axes.knife.servo.motor]
inertia_kg_m2 = 0.01
rated_torque_nm = 20
max_speed_rpm = 3000
peak_torque_nm = %r
"""
    return loads(HEAD + "tick_hz = 2000\n" + text % peak_nm).at_rate(8000)


def test_a_motor_that_cuts_only_at_speed_fails():
    machine = knife(41.29)
    assert simulate(machine, scenarios=[]).passed
    assert [each.kind for each in check(machine).findings] == ["crawl_torque"]
    assert not with_scenario(machine, type="start", at_deg=34.5).passed
    assert errors(simulate(machine)) == [("knife", "peak_torque")]


@pytest.mark.slow
def test_the_weakest_motor_that_passes_takes_every_start_and_stop_next_to_the_cut():
    weak, strong = 41.29, 70.0
    while strong > 1.005 * weak:
        middle = (weak + strong) / 2
        weak, strong = (weak, middle) if simulate(knife(middle)).passed else (middle, strong)
    machine = knife(strong)
    assert simulate(machine).passed
    for keys, first_deg in (({"type": "start"}, 17), ({"type": "stop"}, 303)):
        for at_deg in first_deg + np.arange(0, 30, 0.37):
            assert with_scenario(machine, **keys, at_deg=float(at_deg)).passed, (keys, at_deg)


def test_a_roller_stays_on_its_cam_in_a_ramp():
    motion = [
        seg("dwell", 190),
        seg("cycloidal", 260, 15),
        seg("cycloidal", 330, 0),
        seg("dwell", 360),
    ]
    cam = {"type": "disc", "roller_radius_mm": 10, "prime_radius_mm": 70}
    spring = {"mass_kg": 10, "spring_n": 45, "spring_n_mm": 2}
    free = loads(HEAD + axis_text(motion, cam=cam, load=spring)).at_rate(6100)

    def least_force_n(seconds):
        """Newton's law, while the master's deceleration builds up."""
        jet, built = free.axes["a"].input(np.arange(0, 360, 0.05)), np.linspace(0, 1, 50)[:, None]
        acc = jet.d2 * (610 * (1 - built**2 / 6)) ** 2 - jet.d1 * built * 610 / 0.75 / seconds
        return (45 + 2 * jet.pos + 10 * acc / 1000).min()

    result = simulate(free)
    assert result.passed and result.quick_stop_s > 0.25 and least_force_n(result.quick_stop_s) > 0
    stated = free.replace({"controller.quick_stop_s": 0.1})
    (finding,) = check(stated).findings
    assert finding.kind == "lift_off" and not simulate(stated).passed
    assert finding.value == pytest.approx(-least_force_n(0.1), rel=0.02)


def test_ringing_is_judged_once_it_has_built_up():
    machine = case("resonance_3_cycles")
    long_run = simulate(machine, 200, scenarios=[]).findings[0]
    short_run = simulate(machine).findings[0]
    assert short_run.kind == long_run.kind == "tool_error"
    assert short_run.value == pytest.approx(0.854, abs=0.005)
    assert short_run.value == pytest.approx(long_run.value, rel=0.005)


@pytest.mark.slow
def test_the_limits_hold_behind_the_machines_own_encoder():
    machine = case("encoder_jerk")
    assert simulate(machine.replace({"controller.encoder": None})).passed
    first = simulate(machine).findings[0]
    assert (first.kind, first.limit) == ("jerk", 1.5e6)
    assert first.value == pytest.approx(1.79e6, rel=0.02)


@pytest.mark.slow
def test_a_coarse_encoder_fails_with_the_counts_that_it_needs():
    machine = case("coarse_encoder")
    assert not with_scenario(machine, type="master_noise", speed_percent=3).passed
    result = simulate(machine)
    assert not result.passed
    counts = int(re.search(r"needs ([\d,]+)\.", result.findings[0].remedy)[1].replace(",", ""))
    finer = machine.replace({"controller.encoder.counts": counts})
    assert simulate(finer).passed
    assert with_scenario(finer, type="master_noise", speed_percent=3).passed


@pytest.mark.slow
def test_the_printed_rate_is_one_at_which_run_passes(tmp_path):
    done = diecam("run", VERDICT / "highest_rate.toml", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    rate, machine = summary["passing_rate_per_hour"], case("highest_rate")
    assert 5600 < rate <= 5712 and rate == int(rate)
    assert f"{rate:,.0f}" in done.stdout and "7,755" not in done.stdout
    assert f"{rate:,.0f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert rate == highest_rate(machine).rate_per_hour
    assert run(machine.at_rate(rate), search=False).passed
    assert not run(machine.at_rate(rate * 1.002), search=False).passed
    assert rate <= check(machine).max_rate_per_hour < 6000


@pytest.mark.slow
@pytest.mark.parametrize("command", ["export", "stream", "hil"])
def test_commands_warn_of_a_machine_that_fails_the_verdict(tmp_path, command):
    options = {
        "export": ["--format", "csv", "--axis", "feed", "--out", tmp_path / "feed.csv"],
        "stream": ["--port", "sim", "--cycles", 1],
        "hil": ["--port", "sim"],
    }[command]
    failing = VERDICT / "resonance_3_cycles.toml"
    assert "fails its simulation" in diecam(command, failing, *options).stderr
    passing = tmp_path / "passing.toml"
    passing.write_text(load(failing).replace({"axes.feed.servo.max_tool_error": 2}).text)
    assert "fails" not in diecam(command, passing, *options).stderr


def test_the_verdict_names_what_it_cannot_judge():
    machine = case("start_collision").replace({"interlocks": None, "axes.press.servo": None})
    unjudged = " ".join(simulate(machine).not_judged)
    assert "ideal: feed, press" in unjudged and "no interlocks" in unjudged
    assert "starts and stops" in simulate(machine, scenarios=[]).not_judged[0]


@pytest.mark.parametrize("at_deg", [10, 30, 44, 60, 85, 150, 164, 200])
def test_a_jammed_axis_is_commanded_only_within_its_stroke(at_deg):
    machine = case("failed_axis_overtravel").replace({"scenarios[1].at_deg": at_deg})
    setpoint = trace(machine, scenario="jam").axes["press"].setpoint
    assert setpoint.min() >= -1e-4 and setpoint.max() <= 80 + 1e-4
    assert np.ptp(setpoint[-100:]) == 0


@pytest.mark.slow
def test_check_refuses_what_the_controller_cannot_hold():
    stroke = [seg("cycloidal", 90, 50), seg("cycloidal", 180, 0), seg("dwell", 360)]
    lock = (
        '[[interlocks]]\nname = "{0}"\nwhen = {{ axis = "a", above = {1} }}\n'
        'require = {{ axis = "b", below = {1} }}\n'
    )
    text = HEAD + axis_text(stroke) + axis_text(stroke, name="b", phase_deg=180)
    machine = loads(text + "".join(lock.format(n, 1 + n) for n in range(24)))
    assert check(machine).passed
    for judge in (check_with_controller, simulate):
        with pytest.raises(InputError, match="controller"):
            judge(machine)
