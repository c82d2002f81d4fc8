import math

import numpy as np
import pytest
from support import STARTER
from support.sim import errors, slide, starter

from diecam.errors import InputError
from diecam.profiles import loads
from diecam.profiles.schema.scenario import scenario_names
from diecam.sim import simulate, trace

ENCODER = {"counts": 2**20}
IDEAL = {f"axes.{name}.servo": None for name in ("transport", "press", "cutter")}


def run(machine):
    result = simulate(machine, 1, scenarios=list(scenario_names(machine.spec.scenarios)))
    (scenario,) = result.scenarios
    assert result.passed == scenario.passed and result.findings == scenario.findings
    return scenario


def test_a_start_takes_its_ramp_and_half_the_angle():
    result = run(slide({"controller.ramp_s": 2}, {"type": "start", "at_deg": 30}))
    assert result.passed and result.fault is None
    assert (result.event_s, result.event_deg) == pytest.approx((2, 360), rel=0.01)
    assert result.simulated_s == pytest.approx(4, rel=0.005)


@pytest.mark.slow
def test_a_speed_change_finds_what_the_steady_rate_does_not():
    motor = {"servo.motor.max_speed_rpm": 2600}
    assert run(slide(motor, {"type": "speed_change", "from_percent": 50, "to_percent": 107})).passed
    result = run(slide(motor, {"type": "speed_change", "name": "rush", "to_percent": 110}))
    assert errors(result) == [("a", "motor_speed")]
    assert result.findings[0].message.startswith("Scenario 'rush': a: the motor reaches")
    assert result.findings[0].value == pytest.approx(2640, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(("begin", "end"), [(100, 200), (200, 50), (50, 100)])
def test_whole_cycles_are_watched_at_the_new_speed(begin, end):
    change = {"type": "speed_change", "from_percent": begin, "to_percent": end, "cycles": 1}
    result = run(slide({"servo": None}, change))
    assert result.simulated_s - result.event_s == pytest.approx(100 / end, abs=0.0003)


@pytest.mark.slow
def test_a_speed_beyond_the_limits_is_refused_by_the_controller():
    faster = {"type": "speed_change", "to_percent": 110}
    assert run(slide({"limits.vel": 900}, faster)).passed
    assert errors(run(slide({"limits.vel": 850}, faster))) == [("a", "refused"), ("a", "vel")]


def test_a_stop_that_is_too_sharp_for_the_motor():
    def stop(seconds):
        edits = {"controller.quick_stop_s": seconds, "servo.motor.peak_torque_nm": 8}
        return run(slide(edits, {"type": "stop", "at_deg": 50}))

    assert stop(0.1).passed and stop(0.1).event_s == pytest.approx(0.1, abs=0.002)
    assert errors(stop(0.03)) == [("a", "peak_torque")]


@pytest.mark.slow
def test_a_lost_host_stops_on_the_cam_after_the_timeout():
    machine = starter({}, {"type": "lost_host", "at_deg": 10, "timeout_ms": 200})
    result, rows = run(machine), trace(machine, scenario="lost_host")
    assert result.passed and result.fault.startswith("The host fell silent")
    assert result.event_s == pytest.approx(0.45, abs=0.005)
    for name, axis in machine.axes.items():
        assert np.abs(rows.axes[name].setpoint - axis.input(rows.master_deg).pos).max() < 0.002
    assert np.ptp(rows.master_deg[-1000:]) == 0


@pytest.mark.slow
def test_a_jammed_gripper_bar_is_hit_only_if_the_plate_cannot_stop():
    def jam(at_deg):
        return run(starter({}, {"type": "jam", "axis": "transport", "at_deg": at_deg}))

    assert jam(100).passed and "following error of axis 'transport'" in jam(100).fault
    assert ("press", "interlock") in errors(jam(160))


@pytest.mark.parametrize("edits", [{}, {"servo": None}, {"servo.compliance.frequency_hz": 50}])
def test_a_jam_goes_unnoticed_without_a_following_error_limit(edits):
    jam = {"type": "jam", "axis": "a", "at_deg": 20}
    assert run(slide(edits | {"controller.axes.a.following_error": 2}, jam)).passed
    assert errors(run(slide(edits, jam))) == [("a", "jam_unnoticed")]


def test_a_register_correction_moves_the_axis_by_what_was_asked():
    offset = {"type": "register_correction", "axis": "transport", "offset": 0.5}
    rows = trace(starter({}, offset), scenario="register_correction")
    design = starter().axes["transport"].input(rows.master_deg[-1]).pos
    assert rows.axes["transport"].setpoint[-1] - design == pytest.approx(0.5, abs=0.002)


@pytest.mark.slow
def test_a_phase_shift_eats_into_the_interlock():
    def shifted(deg):
        return run(starter({}, {"type": "register_correction", "axis": "press", "shift_deg": deg}))

    steady = simulate(starter()).interlocks[0].margin_deg
    assert shifted(-3).passed
    assert shifted(-3).interlocks[0].margin_deg == pytest.approx(steady - 3, abs=0.01)
    assert errors(shifted(-6)) == [("press", "interlock")]


def stroke(to, end_deg=90):
    return [
        {"law": "cycloidal", "end_deg": end_deg, "to": to},
        {"law": "dwell", "end_deg": 180},
        {"law": "cycloidal", "end_deg": 270, "to": 0},
        {"law": "dwell", "end_deg": 360},
    ]


@pytest.mark.slow
def test_a_format_change_needs_an_angle_at_which_both_formats_agree():
    change = {"type": "format_change", "motion": {"a": stroke(150)}}
    machine = slide({}, change | {"at_deg": 300})
    assert run(machine).passed
    assert trace(machine, scenario="format_change").axes["a"].tool.max() == pytest.approx(
        150, abs=0.1
    )
    assert errors(run(slide({}, change | {"at_deg": 45}))) == [("a", "refused")]


@pytest.mark.slow
def test_the_state_that_a_scenario_leaves_must_not_overheat_the_motor():
    """Half of the cycle is two cycloids, whose RMS acceleration is their peak over root 2."""
    inertia, lead_m = 0.001 + 50 * (0.02 / math.tau) ** 2, 0.02
    rms_nm = inertia * (math.tau * 0.1 / 0.25**2) * math.tau / lead_m / 2
    longer = {"type": "format_change", "motion": {"a": stroke(150)}, "at_deg": 300}
    for scenario, factor in ((longer, 1.5), ({"type": "speed_change", "to_percent": 120}, 1.44)):
        assert run(slide({"servo.motor.rated_torque_nm": 1.02 * factor * rms_nm}, scenario)).passed
        result = run(slide({"servo.motor.rated_torque_nm": 0.98 * factor * rms_nm}, scenario))
        assert errors(result) == [("a", "rms_torque")]
        assert result.findings[0].value == pytest.approx(factor * rms_nm, rel=0.01)


@pytest.mark.slow
def test_a_plate_that_no_longer_reaches_the_sheet():
    def shortened(by):
        pressure = {"simulation.pressure.contact": {"axis": "a", "above": 99}, "servo": None}
        change = {"type": "format_change", "motion": {"a": stroke(100 - by)}, "at_deg": 300}
        offset = {"type": "register_correction", "axis": "a", "offset": -by}
        return [run(slide(pressure, each | {"cycles": 1})) for each in (change, offset)]

    assert all(result.passed for result in shortened(0.9))
    for result in shortened(1.1):
        found = [(f.kind, f.value, f.limit) for f in result.findings]
        assert found == [("pressure_time", pytest.approx(98.9), 99)]


@pytest.mark.slow
def test_a_shift_that_makes_the_transport_drag_the_sheet():
    def shifted(deg):
        shift = {"type": "register_correction", "axis": "press", "shift_deg": deg}
        return run(starter(IDEAL | {"interlocks": []}, shift))

    assert shifted(35).passed
    result, chain = shifted(60), starter().axes["transport"].output
    touch_deg = 190 + simulate(starter(IDEAL), 1).interlocks[1].margin_deg - 60
    assert errors(result) == [("transport", "register")]
    way = chain(190.0).pos - chain(touch_deg).pos
    assert result.findings[0].value == pytest.approx(way, rel=1e-3)


@pytest.mark.slow
def test_the_register_counts_when_the_machine_stops_on_the_sheet():
    """The plate touches at master 229, and the stop ends at 266."""
    stop = {"type": "stop", "at_deg": 210}
    result = simulate(
        starter({"simulation.sheet_register.max_error": 0.01}, stop), 1, scenarios="stop"
    )
    assert errors(result.scenarios[0]) == [("transport", "register")]


def test_the_jolt_with_which_a_run_in_begins_trips_nothing():
    """The steady error is 0.37 mm. Put in mid-move, the plant first reaches 0.48."""
    edits = {"load.vertical": True, "load.mass_kg": 500, "servo.gearbox.efficiency": 0.5}
    edits |= {"servo.motor.peak_torque_nm": 100, "servo.motor.rated_torque_nm": 100}
    stall = {"type": "lost_host", "at_deg": 264}
    result = simulate(slide(edits | {"controller.axes.a.following_error": 0.42}, stall), 1)
    assert result.scenarios[0].passed and result.scenarios[0].fault.startswith("The host")


@pytest.mark.slow
def test_the_interlocks_follow_the_new_format():
    motion = [{"law": "modified_sine", "end_deg": 194, "to": 360}, {"law": "dwell", "end_deg": 360}]
    change = {"type": "format_change", "motion": {"transport": motion}, "at_deg": 300}
    before = simulate(starter(IDEAL)).interlocks[0].margin_deg
    after = run(starter(IDEAL, change)).interlocks[0].margin_deg
    assert after == pytest.approx(before - 4, abs=0.001)


@pytest.mark.slow
def test_a_knife_changes_its_sheet_length_over_a_blend():
    knife = {"type": "rotary_cutter", "sheet_mm": 700, "knife_radius_mm": 150, "sync_deg": 40}
    change = {"type": "format_change", "motion": {"cutter": knife}, "at_deg": 160}
    assert errors(run(starter(IDEAL, change))) == [("cutter", "refused")]
    result = run(starter(IDEAL, change | {"over_deg": 220}))
    assert result.passed and result.cuts["cutter"].cuts == 2
    assert abs(result.cuts["cutter"].slip_percent) < 0.01
    assert abs(result.cuts["cutter"].length_error_mm) < 0.001


@pytest.mark.slow
def test_the_cut_is_timed_inside_the_tick():
    """At 1 kHz the web moves 0.95 mm in a tick, and a cycle is no whole number of ticks."""
    machine = starter(IDEAL | {"tick_hz": 1000, "rate_per_hour": 4507})
    cut = simulate(machine, 20).cuts["cutter"]
    assert cut.cuts == 20 and abs(cut.length_error_mm) < 0.001 and abs(cut.slip_percent) < 0.001


@pytest.mark.slow
def test_a_delay_changes_the_sheet_length_while_the_speed_changes():
    """A late knife lets delay times web speed pass, so what counts is the change of speed."""

    def result(delay_ms):
        edits = {"axes.cutter.servo.loops.delay_ms": delay_ms, "controller": {"ramp_s": 0.5}}
        edits["simulation.cut.max_slip_percent"] = None
        return run(starter(edits, {"type": "speed_change", "from_percent": 60, "at_deg": 150}))

    assert result(1.1).passed and errors(result(1.5)) == [("cutter", "sheet_length")]
    added = result(11.1).cuts["cutter"].length_error_mm - result(1.1).cuts["cutter"].length_error_mm
    assert added == pytest.approx(0.010 * 0.4 * 950, rel=0.01)


@pytest.mark.slow
def test_master_noise_reaches_the_axes_and_repeats_with_its_seed():
    def noisy(noise_deg):
        spec = {"type": "master_noise", "encoder": ENCODER, "noise_deg": noise_deg}
        return slide({"limits.jerk": 300_000}, spec)

    assert run(noisy(0.002)).passed
    assert ("a", "jerk") in errors(run(noisy(0.08)))
    assert "encoder jumped" in run(noisy(0.5)).fault
    first, again, other = (simulate(noisy(0.05), 1, seed=seed).scenarios for seed in (1, 1, 2))
    assert first == again and first[0].axes != other[0].axes


@pytest.mark.parametrize(
    "encoder", [ENCODER, {"counts": 4_000_000, "cycles": 9, "bits": 16, "reversed": True}]
)
def test_the_axes_follow_a_rippling_shaft(encoder):
    spec = {"type": "master_noise", "ripple_percent": 2, "ripple_hz": 0.5, "at_deg": 77}
    machine = slide({"controller.encoder": encoder}, spec)
    rows = trace(machine, scenario="master_noise")
    swing = rows.master_deg - 360 * rows.time_s
    assert np.ptp(swing) / 2 == pytest.approx(0.02 * 360 / math.pi, rel=0.001)
    assert (
        np.abs(rows.axes["a"].setpoint - machine.axes["a"].input(rows.master_deg).pos).max() < 0.1
    )


def test_missed_ticks_can_trip_the_controller():
    def stall(ticks):
        spec = {"type": "missed_ticks", "at_deg": 45, "ticks": ticks}
        edits = {"controller.axes.a.following_error": 1, "servo.motor.peak_torque_nm": 100}
        return run(slide(edits, spec))

    assert stall(4).passed and stall(4).timing.missed == 4
    assert errors(stall(50))[:2] == [("a", "following_error"), ("a", "fault")]


def test_jitter_and_a_coarse_encoder_roughen_the_torque():
    def roughness(edits):
        return np.diff(trace(slide(edits)).axes["a"].torque_nm).std()

    assert roughness({"simulation.tick.jitter_us": 100}) > 3 * roughness({})
    assert roughness({"servo.encoder_counts_per_turn": 4096}) > 30 * roughness({})


def test_a_correction_that_never_ends_is_a_finding():
    def shift(deg):
        spec = {"type": "register_correction", "axis": "a", "shift_deg": deg}
        return run(slide({"controller.phasing_percent": 0.01, "servo": None, "tick_hz": 200}, spec))

    assert shift(1).passed and errors(shift(90)) == [(None, "unfinished")]


def test_scenarios_wait_for_the_steady_run_unless_they_are_named():
    machine = slide({"servo.motor.rated_torque_nm": 1}, {"type": "stop"}, {"type": "stop"})
    result = simulate(machine)
    assert result.scenarios == () and result.scenarios_not_run == ("stop", "stop 2")
    assert [each.name for each in simulate(machine, scenarios=["stop 2"]).scenarios] == ["stop 2"]
    with pytest.raises(InputError, match="Did you mean 'stop'"):
        simulate(machine, scenarios=["stp"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('type = "jam"\naxis = "pres"', "axis = \"pres\" is no axis.*Did you mean 'press'"),
        ('type = "stopp"', "Did you mean 'stop'"),
        ('type = "stop"\nname = "late cut"', "name of another scenario"),
        ('type = "speed_change"', "changes nothing"),
        ('type = "master_noise"', "has no encoder to follow"),
        (
            'type = "format_change"\nmotion.press = [{ law = "dwell", end_deg = 9 }]',
            "in scenario 'format_change', axes.press.motion",
        ),
    ],
)
def test_a_wrong_scenario_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        simulate(loads(STARTER.read_text(encoding="utf-8") + "[[scenarios]]\n" + text))


@pytest.mark.slow
@pytest.mark.parametrize("at_deg", [10, 33, 71])
def test_a_blend_joins_coarse_tables_in_mid_move(at_deg):
    change = {"type": "format_change", "motion": {"a": stroke(110)}, "over_deg": 190}
    assert run(slide({"servo": None, "tolerance": 0.1}, change | {"at_deg": at_deg})).passed


def test_a_refused_first_speed_says_by_how_much():
    result = run(slide({"limits.vel": 850}, {"type": "speed_change", "from_percent": 110}))
    assert errors(result) == [("a", "refused"), ("a", "vel")]
    assert (result.findings[1].value, result.findings[1].limit) == pytest.approx((880, 850))


def test_a_blend_keeps_its_ends_in_a_move_of_few_tolerances():
    creep = [{"law": "modified_trapezoid", "end_deg": 360, "to": 0.09}]
    change = {"type": "format_change", "motion": {"a": creep}, "at_deg": 5, "over_deg": 350}
    edits = {"servo": None, "motion": creep, "tolerance": 0.001, "phase_deg": 47.59}
    assert run(slide(edits, change)).passed
