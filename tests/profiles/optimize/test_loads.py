"""Motors, mechanisms and the goals at a fixed rate, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLES, STARTER
from support.machines import HEAD, axis_text, seg
from support.optimize import designed, index, limits, moving_s, ringing, servo

from diecam.profiles import check, load, loads
from diecam.profiles.dynamics import Dynamics
from diecam.profiles.optimize import ConflictError, optimize, settings_for
from diecam.profiles.optimize.model.dual import Dual
from diecam.profiles.optimize.model.effort import load_with_gradient
from diecam.profiles.optimize.model.problem import Problem
from diecam.profiles.optimize.optimizer import begin

ANGLES = np.arange(0.001, 360, 0.002)
WEDGE = [{"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}]
STROKE = [
    seg("modified_sine", 150, 256),
    seg("dwell", 180, min_deg=30),
    seg("modified_sine", 360, 0),
]
FREE_STOP = "[optimize]\nkeep_quick_stop = false\n"  # the closed forms are for the steady rate


def turntable(motor, dwell_deg=160, rate=3600):
    """A turn of 1 kg m2, which the motor feels as 0.04 through a reduction of 5."""
    keys = {"unit": "deg", "load": {"inertia_kg_m2": 1.0}, "servo": motor}
    return HEAD.replace("3600", str(rate)) + FREE_STOP + index(360, {"min_deg": dwell_deg}, **keys)


def torque(machine):
    """Torque and rpm of a motor without friction, straight from the axis's dynamics."""
    axis = machine.axes["a"]
    motion, dynamics = axis.input(ANGLES).per_second(machine.master_deg_s), Dynamics(axis)
    rad = axis.spec.servo.rad_per_unit
    load_nm = dynamics.force(*motion[:3]) * dynamics.input_scale / rad
    return load_nm + axis.spec.servo.inertia_kg_m2 * rad * motion.d2, motion.d1 * rad * 30 / math.pi


TURN_RAD = 2 * math.pi * 5


@pytest.mark.slow
def test_peak_torque_gives_the_bang_bang_time():
    least_s = 2 * math.sqrt(TURN_RAD * 0.05 / 100)
    assert 1 < moving_s(designed(turntable(servo()))) / least_s < 1.005


@pytest.mark.slow
def test_motor_friction_slows_the_start_and_helps_the_stop():
    motor = {**servo(), "friction": {"dry_nm": 40}}
    least_s = math.sqrt(2 * TURN_RAD * 0.05 * (1 / (100 - 40) + 1 / (100 + 40)))
    assert 1 < moving_s(designed(turntable(motor))) / least_s < 1.005


@pytest.mark.slow
def test_the_rms_torque_of_a_steady_shaft_is_its_friction():
    # One turn a second through a reduction of 5 is 300 rpm.
    motor = {**servo(), "friction": {"dry_nm": 3, "viscous_nm_per_krpm": 10}}
    shaft = axis_text("uniform", name="shaft", load={"inertia_kg_m2": 1.0}, servo=motor)
    machine = loads(turntable(servo()) + shaft)
    result = optimize(machine, settings_for(machine, goal="rms_torque"))
    assert result.before.axes["shaft"].figures["rms_torque"].value == pytest.approx(3 + 10 * 0.3)


@pytest.mark.slow
def test_motor_speed_gives_the_trapezoid():
    speed, acc = 1500 * math.pi / 30, 100 / 0.05
    assert (
        1
        < moving_s(designed(turntable(servo(rpm=1500)))) / (TURN_RAD / speed + speed / acc)
        < 1.005
    )


@pytest.mark.slow
def test_rms_torque_gives_the_parabola():
    # The least mean square of acceleration over a move is 12 s^2 / t^4.
    least_s = math.sqrt(0.05 * TURN_RAD * math.sqrt(12 * 200 / 360) / 30)
    assert 1 < moving_s(designed(turntable(servo(peak=500, rated=30)))) / least_s < 1.01


@pytest.mark.slow
def test_a_press_keeps_its_motor_through_the_linkage_and_the_cut():
    cut = {"rule_mm": 25000, "force_n_mm": 40, "depth_mm": 0.6, "build_up": "sudden"}
    motor = servo(330, 150, 3600, 0.035, {"lead_mm": 40}, corner_speed_rpm=1500)
    plate = {"mass_kg": 800, "vertical": True, "friction_n": 400, "efficiency": 0.9, "cut": cut}
    text = HEAD + axis_text(STROKE, stages=WEDGE, load=plate, servo=motor)
    # Only its inertia carries it through the cut, so it could not stop there.
    assert not optimize(loads(text)).improved
    machine = designed(text + FREE_STOP)
    needed, rpm = torque(machine)
    available = machine.axes["a"].spec.servo.motor.torque_limit_nm(rpm)
    shares = np.abs(needed / available).max(), np.sqrt(np.mean(needed**2)) / 150
    assert all(0.99 < share <= 1 for share in shares), shares
    assert np.abs(rpm).max() <= 3600


@pytest.mark.slow
def test_the_tools_acceleration_holds_through_the_linkage():
    given = loads(HEAD + axis_text(STROKE, stages=WEDGE, limits=limits(acc=60000, tool_acc=8000)))
    machine = designed(given.text)
    tool = np.abs(machine.axes["a"].output(ANGLES).d2) * machine.master_deg_s**2
    assert 0.997 * 8000 < tool.max() <= 8000
    # No drive of the plate itself could be quicker than 8000 mm/s^2 both ways.
    assert 1 < moving_s(machine) / (4 * math.sqrt(80 / 8000)) < 1.1


@pytest.mark.slow
def test_a_load_that_the_motor_cannot_hold_is_a_conflict():
    lift = [seg("cycloidal", 180, 100), seg("cycloidal", 360, 0)]
    motor = servo(10, 5, gearbox={"lead_mm": 100})
    text = HEAD + axis_text(lift, load={"mass_kg": 40, "vertical": True}, servo=motor)
    with pytest.raises(ConflictError) as caught:
        optimize(loads(text))
    assert caught.value.demands[0] == "the RMS torque of a"


@pytest.mark.slow
def test_the_least_rms_torque_is_that_of_the_parabola():
    given = loads(turntable(servo()))
    result = optimize(given, settings_for(given, goal="rms_torque"))
    rms = np.sqrt(np.mean(torque(result.machine)[0] ** 2))
    assert 1 < rms / (0.05 * TURN_RAD * math.sqrt(12 * 200 / 360) / (200 / 360) ** 2) < 1.02
    assert result.rate_per_hour == 3600
    assert result.after.axes["a"].figures["rms_torque"].value == pytest.approx(rms, rel=1e-4)
    before = np.sqrt(np.mean(torque(given)[0] ** 2))
    assert result.gain_percent == pytest.approx(100 * (1 - rms / before), abs=0.02)
    # The RMS torque goes with the index angle to the power of -1.5.
    assert result.binding[0].kind == "min_deg"
    assert result.binding[0].gain_percent == pytest.approx(100 * (1 - (200 / 216) ** 1.5), abs=0.3)


def test_the_least_energy_is_that_of_the_flattest_trapezoid():
    keys = {"limits": limits(acc=30000), "load": {"mass_kg": 50}}
    machine = designed(HEAD + index(1000, {"min_deg": 180}, **keys), goal="energy")
    least_mm_s = 30000 * (0.5 - math.sqrt(0.25 - 4 * 1000 / 30000)) / 2
    top = np.abs(machine.axes["a"].input(ANGLES).d1).max() * 360
    assert 1 < (top / least_mm_s) ** 2 < 1.03  # all that is drawn is kinetic energy


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["rate", "rms_torque"])
def test_the_best_gear_matches_the_inertias(goal):
    machine = designed(turntable(servo()), goal=goal, size_gear=["a"])
    assert machine.axes["a"].spec.servo.gearbox.reduction == pytest.approx(10, rel=0.02)


@pytest.mark.slow
def test_the_best_gear_respects_the_motors_speed():
    def time_s(reduction):
        speed, acc = 1500 * math.pi / 30 / reduction, 100 / (0.01 * reduction + 1 / reduction)
        return 2 * math.pi / speed + speed / acc

    best = min(np.arange(4, 10, 0.01), key=time_s)
    machine = designed(turntable(servo(rpm=1500, gearbox={"reduction": 30})), size_gear=["a"])
    assert machine.axes["a"].spec.servo.gearbox.reduction == pytest.approx(best, rel=0.03)
    assert moving_s(machine) == pytest.approx(time_s(best), rel=0.005)


def worst_ringing(machine, low_hz, high_hz, damping=0.0, name="transport"):
    return max(ringing(machine, hz, damping, name) for hz in np.linspace(low_hz, high_hz, 13))


@pytest.mark.slow
def test_a_quiet_index_rings_far_less_than_a_modified_sine():
    given = load(EXAMPLES / "quiet_index.toml")
    result = optimize(given)
    before, after = (worst_ringing(each, 10.8, 13.2) for each in (given, result.machine))
    assert after < before / 20
    assert moving_s(result.machine, "transport") == pytest.approx(0.3, abs=1e-5)
    for figures, simulated in ((result.before, before), (result.after, after)):
        stated = figures.axes["transport"].figures["vibration"].value
        assert stated == pytest.approx(simulated, rel=0.03, abs=1e-3)


@pytest.mark.slow
def test_a_quiet_index_stays_quiet_over_a_range_of_speeds():
    text = (EXAMPLES / "quiet_index.toml").read_text()
    text = text.replace("frequency_percent = 10", "frequency_percent = 5\nlowest_rate_percent = 60")
    given, machine = loads(text), designed(text + "damping_ratio = 0.03\n")
    worst = [
        max(
            ringing(m.at_rate(rate), hz, 0.03, "transport")
            for rate in range(3600, 6001, 300)
            for hz in (11.4, 12.6)
        )
        for m in (given, machine)
    ]
    assert worst[1] < worst[0] / 10


@pytest.mark.slow
def test_the_highest_rate_keeps_a_limit_on_vibration():
    quiet = "[optimize.axes.a]\nfrequency_hz = 12\nmax_vibration = 0.2\n"
    machine = designed(HEAD + index(dwell={"min_s": 0.1}, limits=limits(5000, 60000, 3e6)) + quiet)
    assert 0.15 < worst_ringing(machine, 10.8, 13.2, name="a") <= 0.2
    # A robust input shaper adds one period to the quickest move. Shaping the move costs less.
    assert moving_s(machine) < 0.30333 + 1 / 12


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["rate", "rms_torque", "vibration"])
def test_the_slopes_of_the_model_predict_a_small_step(goal):
    machine = load(STARTER)
    search = begin(machine, settings_for(machine, goal=goal, size_gear=["press"]))
    candidate = search.solve(search.fresh(goal), search.problem_spec.bounds, 0.02, 0.005).candidate
    problem = Problem(
        search.problem_spec, candidate, search.problem_spec.bounds, goal, search.references
    )
    model = problem.model(problem.start)
    step = 1e-7 * model.scale * np.random.default_rng(0).uniform(-1, 1, len(model.scale))
    step[model.low == model.high] = 0
    moved = problem.model(problem.start + step)
    predicted = sum((cost.grad * step[cost.cols]).sum() for cost in model.costs)
    if goal != "vibration":
        assert moved.goal - model.goal == pytest.approx(predicted, rel=0.01)
    checked = set()
    for rows, after in zip(model.rows, moved.rows, strict=True):
        kind = getattr(rows.constraint, "kind", None)
        if kind in ("rms_torque", "interlock", "pressure_time", "tool_acc", "peak_torque"):
            predicted = (rows.excess.grad * step[rows.excess.cols]).sum(axis=1)
            error = np.abs(after.excess.value - rows.excess.value - predicted)
            assert np.quantile(error, 0.9) < 0.02 * np.abs(predicted).max() + 2e-8, rows.constraint
            checked.add(kind)
    assert len(checked) == 5


@pytest.mark.slow
def test_the_differenced_slopes_of_a_load_match_the_exact_ones():
    """The linkage's ratio and the inertia have exact slopes, against which the rest are trusted."""
    machine = load(STARTER)
    search = begin(machine, None)
    problem = Problem(
        search.problem_spec, search.fresh("rate"), search.problem_spec.bounds, "rate", {}
    )
    variables = problem.axes["press"]
    nodes = variables.nodes(problem.start, math.inf)
    nodes = replace(nodes, pos=Dual.of(nodes.pos.value, np.arange(len(nodes.pos))))
    ratio, ratio_slope, inertia, half_slope, *_ = load_with_gradient(variables.drive, nodes)
    for found, exact in ((ratio, ratio_slope.value), (inertia, 2 * half_slope.value / 1000)):
        np.testing.assert_allclose(found.grad[:, 0], exact, rtol=0, atol=1e-8 * np.abs(exact).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "spring_n", "kind"),
    [({}, 5, "lift_off"), ({"width_mm": 12, "max_stress_mpa": 330}, 60, "hertz_stress")],
)
def test_a_mechanical_cam_caps_the_rate(keys, spring_n, kind):
    cam = axis_text(
        [seg("cycloidal", 90, 30), seg("dwell", 180), seg("cycloidal", 270, 0), seg("dwell", 360)],
        name="stop",
        cam={"type": "disc", "prime_radius_mm": 55, "roller_radius_mm": 10, **keys},
        load={"mass_kg": 15, "vertical": True, "spring_n": spring_n},
    )
    alone = check(loads(HEAD + cam))
    result = optimize(loads(HEAD + index(limits=limits(5000, 60000, 3e6)) + cam))
    share = math.sqrt(1 - 0.2) if kind == "lift_off" else 1  # the default margin
    assert result.improved and result.rate_per_hour == math.floor(share * alone.max_rate_per_hour)
    assert result.binding[0].kind == alone.limited_by.limit == kind
