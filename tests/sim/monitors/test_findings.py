"""Each kind of finding: a machine that trips it, and a near twin that does not."""

import json
import math

import pytest
from support import EXAMPLES
from support.sim import complaints, errors, slide, starter

from diecam.cli.terminal import json_text
from diecam.errors import InputError
from diecam.profiles import check, load, loads
from diecam.sim import simulate

RINGING = {
    "axes.transport.load.friction_n": 0,
    "axes.transport.servo.compliance.damping_ratio": 0.01,
    "axes.transport.servo.in_position": 5,
}
SOFT = RINGING | {"simulation.sheet_register": None, "axes.transport.servo.in_position": 0.2}
CHAIN_HZ = "axes.transport.servo.compliance.frequency_hz"
LIFT = {"load.vertical": True, "load.mass_kg": 5000, "servo.motor.max_speed_rpm": 1e6}

SMALL = {"servo.motor.rated_torque_nm": 3}
DROOPING = SMALL | {
    "servo.motor.peak_torque_nm": 6,
    "servo.motor.corner_speed_rpm": 100,
    "servo.motor.max_speed_rpm": 2500,
}
WATCHED = {"controller.axes.a.following_error": 1}
LATE = {"controller.axes.a.following_error": 0.2, "servo.loops.delay_ms": 2}
LOOSE = {
    "axes.transport.load.friction_n": 0,
    "axes.transport.servo.in_position": 1,
    "simulation.sheet_register.max_vibration": None,
}
SWINGING = RINGING | {"simulation.sheet_register.max_error": None}
EXACT_CUT = {"simulation.cut.max_slip_percent": 1}
SPRING_HZ = "servo.compliance.frequency_hz"
FRAME = "axes.press.servo.compliance.stiffness_n_mm"

# The kind and its axis; the machine; the key that differs, as it passes and as it fails.
TWINS = [
    ("vel", "a", slide, {}, "limits.vel", 801, 799),
    ("acc", "a", slide, {}, "limits.acc", 10_100, 10_000),
    ("jerk", "a", slide, {}, "limits.jerk", 258_000, 248_000),
    ("tool_acc", "a", slide, {"limits.tool_acc": 11_000}, SPRING_HZ, 60, 14),
    ("peak_torque", "a", slide, SMALL, "servo.motor.peak_torque_nm", 4.9, 4.7),
    ("peak_torque", "a", slide, DROOPING, "servo.motor.max_speed_torque_nm", 4.5, 3.5),
    ("rms_torque", "a", slide, {}, "servo.motor.rated_torque_nm", 2.45, 2.35),
    ("motor_speed", "a", slide, {}, "servo.motor.max_speed_rpm", 2420, 2380),
    ("braking_power", "a", slide, {}, "servo.max_braking_power_w", 97, 93),
    ("following_error", "a", slide, WATCHED, "servo.loops.delay_ms", 1.4, 1.6),
    ("following_error", "a", slide, LATE, "controller.axes.a.following_lag_ms", 1.6, 1.4),
    ("tool_error", "a", slide, {"servo.max_tool_error": 0.3}, SPRING_HZ, 34, 28),
    ("unstable", "a", slide, {}, "servo.loops.bandwidth_hz", 240, 260),
    ("interlock", "press", starter, {}, "axes.transport.servo.loops.delay_ms", 25, 27),
    ("interlock", "press", starter, SOFT, CHAIN_HZ, 28, 24),
    ("register", "transport", starter, LOOSE, "axes.transport.servo.gearbox.backlash", 0.02, 0.3),
    ("vibration", "transport", starter, SWINGING, CHAIN_HZ, 30, 20),
    ("pressure_time", "press", starter, {}, "simulation.pressure.min_ms", 120, 126),
    ("pressure_time", "press", starter, {}, FRAME, 2e6, 1.5e6),
    ("knife_slip", "cutter", starter, EXACT_CUT, "axes.cutter.load.cut.force_n_mm", 16, 80),
]
NO_TRIP = {"controller": {}}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "axis", "machine", "edits", "key", "sound", "faulty"), TWINS)
def test_twins(kind, axis, machine, edits, key, sound, faulty):
    edits = NO_TRIP | edits
    # A knife that slips by 1 % at speed slips by more in a stop, so that pair runs only steadily.
    scenarios = [] if kind == "knife_slip" else None
    assert complaints(simulate(machine(edits | {key: sound}), scenarios=scenarios)) == []
    result = simulate(machine(edits | {key: faulty}))
    assert not result.passed and (axis, kind) in errors(result)
    finding = next(each for each in result.findings if each.kind == kind)
    assert finding.cycle in (0, 1, 2, 3) and 0 <= finding.master_deg < 360
    assert finding.limit is not None and finding.remedy and "{" not in finding.message
    assert json.loads(json_text(result))["passed"] is False


def test_a_saturated_motor_reports_the_torque_that_it_would_need():
    needed = simulate(slide()).axes["a"].servo.peak_torque_nm
    result = simulate(
        slide({"servo.motor.peak_torque_nm": 3.5, "servo.motor.rated_torque_nm": 3.5})
    )
    finding = next(each for each in result.findings if each.kind == "peak_torque")
    assert (finding.value, finding.limit) == pytest.approx((needed, 3.5), rel=0.002)
    assert result.axes["a"].servo.peak_torque_nm == pytest.approx(3.5)


def test_a_trip_on_a_tick_s_travel_has_a_remedy_that_works():
    """The slide's 800 mm/s are 0.8 mm in a tick, far more than its servo lags."""
    edits = {"tick_hz": 1000, "controller.axes.a.following_error": 0.2}
    (finding,) = simulate(slide(edits), 1).findings
    assert finding.value == pytest.approx(0.8, abs=0.05)
    assert "following_lag_ms = 1 in" in finding.remedy
    assert simulate(slide(edits | {"controller.axes.a.following_lag_ms": 1}), 1).passed


@pytest.mark.slow
@pytest.mark.parametrize("phase_deg", [-0.01, 0, 0.01])
def test_one_cycle_has_its_cut_wherever_that_falls(phase_deg):
    edits = {"axes.cutter.servo": None, "axes.cutter.phase_deg": phase_deg}
    assert simulate(starter(edits), 1).cuts["cutter"].cuts == 1


def test_findings_come_in_the_order_in_which_they_happen():
    result = simulate(
        slide({"limits.vel": 790, "limits.acc": 10_000, "servo.motor.rated_torque_nm": 2})
    )
    assert [each.kind for each in result.findings] == ["acc", "vel", "rms_torque"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "loops",
    [
        {"bandwidth_hz": 5000},
        {"position_gain_per_s": 1e5},
        {"speed_gain_nm_s_rad": 1e9},
        {"integral_time_ms": 0.01},
        {"dead_time_ms": 30},
    ],
)
def test_an_unstable_loop_is_a_finding_with_a_remedy_that_works(loops):
    result = simulate(slide({"servo.loops": loops}))
    assert result.findings[0].kind == "unstable"
    assert all(map(math.isfinite, list(vars(result.axes["a"].servo).values())[:-1]))
    advised = float(result.findings[0].remedy.split("= ")[1].split()[0])
    mended = {"dead_time_ms": loops.get("dead_time_ms", 0.25), "bandwidth_hz": advised}
    assert ("a", "unstable") not in errors(simulate(slide({"servo.loops": mended})))


def test_a_load_that_the_motor_cannot_hold_ends_the_run():
    result = simulate(slide(LIFT), cycles=1000)
    assert ("a", "runaway") in errors(result) and result.simulated_s < 20
    strong = {"servo.motor.peak_torque_nm": 500, "servo.motor.rated_torque_nm": 300}
    assert simulate(slide(LIFT | strong)).passed


@pytest.mark.slow
def test_one_example_passes_check_and_fails_simulate():
    machine = load(EXAMPLES / "ringing_chain.toml")
    assert check(machine).passed
    assert errors(simulate(machine)) == [("transport", "vibration")]
    smoother = loads(
        machine.text.replace('"modified_sine", end_deg = 200', '"poly4567", end_deg = 200')
    )
    assert check(smoother).passed and simulate(smoother).passed


@pytest.mark.slow
def test_the_starter_passes_with_every_axis_modelled():
    result = simulate(load(EXAMPLES / "die_cutter.toml"))
    assert result.findings == () and len(result.scenarios) >= 5
    assert all(0.1 < axis.servo.peak_torque_share < 0.8 for axis in result.axes.values())
    cycle = result.steady_cycle
    assert cycle.master_deg[0] == pytest.approx(0) and 359.8 < cycle.master_deg[-1] < 360
    press = cycle.axes["press"]
    assert abs(press.torque_nm).max() == pytest.approx(
        result.axes["press"].servo.peak_torque_nm, rel=0.02
    )


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"servo.compliance.frequency_hz": 30, "load": None}, "has no tool to carry"),
        ({"servo.compliance.stiffness_n_mm": 1e10}, "too fast to simulate"),
        ({"servo.loops.delay_ms": 100}, r"loops.delay_ms is too long. Keep it below 63.75"),
        ({"servo.gearbox.lead_mm": None}, "The input moves in mm"),
        ({"servo.compliance.stiffness_nm_deg": 5}, "Use stiffness_n_mm"),
    ],
)
def test_a_servo_that_makes_no_sense_is_refused(edits, words):
    with pytest.raises(InputError, match=words):
        simulate(slide(edits))
