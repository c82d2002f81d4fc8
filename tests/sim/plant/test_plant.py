"""The plant against python-control, against `solve_ivp`, and against closed forms."""

import math

import control
import numpy as np
import pytest
from support.sim import errors, slide, started, starter
from support.sim_reference import Reference

from diecam.sim import simulate, trace
from diecam.sim.plant.servo import model_axis
from diecam.sim.plant.stability import worst_mode

TICK_S = 1 / 4000
METRES_PER_RAD = 0.02 / (2 * math.pi)
ROTOR, LOAD = 0.001, 50 * METRES_PER_RAD**2


def assert_within_a_percent_of_peak(ours, theirs):
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


def linear_loop(bandwidth_hz, frequency_hz, delay_ticks=0, dead_ticks=1, feedforward=1.0):
    """The slide in python-control, in motor radians: from setpoint to motor, tool and torque."""
    omega = 2 * math.pi * frequency_hz
    k, c, viscous, lag = LOAD * omega**2, 2 * 0.03 * LOAD * omega, 0.5 * 0.03 / math.pi, 0.0002
    rates = [
        [0, 1, 0, 0, 0],
        [-k / ROTOR, -(c + viscous) / ROTOR, k / ROTOR, c / ROTOR, 1 / ROTOR],
        [0, 0, 0, 1, 0],
        [k / LOAD, c / LOAD, -k / LOAD, -c / LOAD, 0],
        [0, 0, 0, 0, -1 / lag],
    ]
    plant = control.ss(rates, np.eye(5)[:, 4:] / lag, np.eye(5)[::2], 0)
    plant = control.ss(control.c2d(plant, TICK_S), inputs="command", outputs=["q", "x", "torque"])
    z, crossover = control.tf([1, 0], [1], TICK_S), 2 * math.pi * bandwidth_hz
    one, late, inertia = z / z, 1 / z**delay_ticks, ROTOR + LOAD

    def block(system, source, target):
        return control.ss(control.minreal(system, verbose=False), inputs=source, outputs=target)

    speed_loop = inertia * crossover * (1 + crossover / 4 * TICK_S * z / (z - 1))
    blocks = [
        plant,
        block(late * crossover / 4, "r", "from_r"),
        block(late * feedforward, "v", "from_v"),
        block(late * feedforward * TICK_S / 2, "a", "from_a"),
        block(crossover / 4 + (1 - 1 / z) / TICK_S, "q", "from_q"),
        control.summing_junction(["from_r", "from_v", "-from_a", "-from_q"], "error"),
        block(speed_loop, "error", "feedback"),
        block(late * inertia, "a", "forward"),
        control.summing_junction(["feedback", "forward"], "demand"),
        block(one / z**dead_ticks, "demand", "command"),
    ]
    return control.interconnect(blocks, inputs=["r", "v", "a"], outputs=["q", "x", "torque"])


def linear_slide(bandwidth_hz, frequency_hz, delay_ticks=0, dead_ticks=1, feedforward=1.0):
    loops = {
        "bandwidth_hz": bandwidth_hz,
        "delay_ms": delay_ticks / 4,
        "dead_time_ms": dead_ticks / 4,
        "speed_feedforward": feedforward,
    }
    edits = {
        "servo.loops": loops,
        "servo.compliance.frequency_hz": frequency_hz,
        "servo.friction.viscous_nm_per_krpm": 0.5,
        "servo.motor.peak_torque_nm": 1000,
        "controller.ramp_s": 0.25,
    }
    return slide(edits, {"type": "start", "at_deg": 330})


@pytest.mark.slow
@pytest.mark.parametrize("case", [(40, 30), (15, 12, 4, 2), (80, 150, 1, 0), (30, 60, 0, 1, 0.7)])
def test_the_linear_case_agrees_with_python_control(case):
    machine, rad_per_mm = linear_slide(*case), 0.001 / METRES_PER_RAD
    ours, given = trace(machine, scenario="start").axes["a"], started(machine, 330, 5000)
    setpoints = np.hstack([given.position, given.velocity, given.acceleration]).T * rad_per_mm
    motor, tool, torque = control.forced_response(linear_loop(*case), U=setpoints).outputs
    assert_within_a_percent_of_peak(
        ours.following_error[:5000], (motor - setpoints[0]) / rad_per_mm
    )
    assert_within_a_percent_of_peak(ours.tool_error[:5000], (tool - setpoints[0]) / rad_per_mm)
    assert_within_a_percent_of_peak(ours.torque_nm[:5000], torque)


@pytest.mark.slow
@pytest.mark.parametrize("case", [(150, 60), (170, 60), (400, 200), (60, 30, 0, 8), (20, 30, 0, 8)])
def test_stability_agrees_with_python_control_and_with_the_run(case):
    machine = linear_slide(*case)
    radius = np.abs(linear_loop(*case).poles()).max()
    servo = model_axis(machine, "a").servo
    growth = worst_mode(servo, servo.gains).growth_per_s
    assert growth == pytest.approx(math.log(radius) / TICK_S, rel=1e-3)
    result = simulate(machine, scenarios=[])
    assert (("a", "unstable") in errors(result)) == (radius > 1)
    assert (result.axes["a"].servo.peak_torque_nm > 100) == (radius > 1)


RIGID = {"axes.press.servo.compliance": None, "axes.press.servo.gearbox.backlash": 0}
WEAK = {"axes.transport.servo.motor.peak_torque_nm": 140}
# One count more or less of this axis's own encoder is already 1 % of its small peak torque.
FINE = {"axes.cutter.servo.encoder_counts_per_turn": 2**23}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "at_deg", "edits"),
    [
        ("transport", 330, {}),
        ("press", 120, {}),
        ("cutter", 0, FINE),
        ("press", 120, RIGID),
        ("transport", 330, WEAK),
    ],
)
def test_the_nonlinear_case_agrees_with_solve_ivp(name, at_deg, edits):
    """A start, and then a whole cycle at speed, with backlash, friction, losses and the cut."""
    plain = {"simulation.tick": None, "controller": {"ramp_s": 0.25}}
    machine, ticks = starter(plain | edits, {"type": "start", "at_deg": at_deg}), 4200
    ours, given = trace(machine, scenario="start").axes[name], started(machine, at_deg, ticks)
    index = list(machine.axes).index(name)
    setpoints = [each[:, index] for each in (given.position, given.velocity, given.acceleration)]
    actual, tool, torque = Reference(machine, name).run(*setpoints).T
    ideal_tool = (ours.tool - ours.tool_error)[:ticks]
    assert_within_a_percent_of_peak(ours.following_error[:ticks], actual - setpoints[0])
    assert_within_a_percent_of_peak(ours.tool_error[:ticks], tool - ideal_tool)
    assert_within_a_percent_of_peak(ours.torque_nm[:ticks], torque)


STIFF_DRIVE = {
    "servo.motor": {
        "inertia_kg_m2": 10,
        "peak_torque_nm": 1e6,
        "rated_torque_nm": 1e6,
        "max_speed_rpm": 5000,
    },
    "servo.loops": {"bandwidth_hz": 200, "dead_time_ms": 0, "current_lag_ms": 0},
}


@pytest.mark.parametrize("periods", [1.5, 2, 2.3, 3.5, 6.4])
def test_residual_vibration_of_a_cycloidal_move_is_the_closed_form(periods):
    """An undamped mass is left swinging by h |sin(pi n)| / (pi n |n^2 - 1|) after n periods."""
    spring = {"servo.compliance": {"frequency_hz": periods / 0.25, "damping_ratio": 0}}
    motion = [{"law": "dwell", "end_deg": 90}, {"law": "cycloidal", "end_deg": 180, "to": 100}]
    motion += [{"law": "dwell", "end_deg": 360}]
    edits = {"motion": motion, "controller.ramp_s": 0.25, **STIFF_DRIVE, **spring}
    run = trace(slide(edits, {"type": "start"}), scenario="start")
    after = (run.master_deg > 185) & (run.master_deg < 450)
    expected = 100 * abs(math.sin(math.pi * periods)) / (math.pi * periods * (periods**2 - 1))
    swing = np.ptp(run.axes["a"].tool[after]) / 2
    assert swing == pytest.approx(expected, rel=0.002, abs=0.001)


def test_torque_speed_and_energy_of_a_rigid_slide_are_the_closed_forms():
    servo = simulate(slide()).axes["a"].servo
    turn, inertia = 0.1 / METRES_PER_RAD, ROTOR + LOAD
    speed, peak = 2 * turn / 0.25, inertia * 2 * math.pi * turn / 0.25**2
    assert servo.gains.inertia_kg_m2 == pytest.approx(inertia)
    assert servo.peak_speed_rpm == pytest.approx(speed * 30 / math.pi, rel=0.002)
    assert servo.peak_torque_nm == pytest.approx(peak, rel=0.005)
    assert servo.rms_torque_nm == pytest.approx(peak / 2, rel=0.005)
    assert servo.regenerated_j_per_cycle == pytest.approx(inertia * speed**2, rel=0.005)
    assert servo.drawn_j_per_cycle == pytest.approx(inertia * speed**2, rel=0.005)


def test_the_motor_supplies_the_work_of_friction():
    edits = {"servo.friction.dry_nm": 0.5, "load.friction_n": 300, "load.vertical": True}
    servo = simulate(slide(edits)).axes["a"].servo
    work = 0.2 * (300 + 0.5 / METRES_PER_RAD)
    assert servo.drawn_j_per_cycle - servo.regenerated_j_per_cycle == pytest.approx(work, rel=0.005)


@pytest.mark.parametrize(
    ("edits", "lag_s"),
    [
        ({"servo.loops.delay_ms": 1.1}, 0.0011),
        ({"servo.loops.delay_ms": 3, "tick_hz": 500}, 0.003),
        ({"servo.loops": {"speed_feedforward": 0, "position_gain_per_s": 50}}, 1 / 50),
    ],
)
def test_lag_at_a_steady_speed(edits, lag_s):
    belt = {"motion": [{"law": "linear", "end_deg": 360, "to": 500}], **edits}
    errors_mm = trace(slide(belt)).axes["a"].following_error
    assert errors_mm == pytest.approx(-500 * lag_s, rel=1e-3)


@pytest.mark.slow
def test_the_frame_yields_by_force_over_stiffness():
    result = simulate(starter())
    top = starter().axes["press"].output(275).pos
    assert top - result.pressure.reach == pytest.approx((800e3 + 800 * 9.81 + 400) / 3e6, rel=0.005)


def test_the_tool_lags_by_half_the_backlash_against_friction():
    edits = {
        "servo.gearbox.backlash": 0.4,
        "servo.compliance": {"frequency_hz": 400, "damping_ratio": 0.3},
        "load.friction_n": 2000,
    }
    axis = trace(slide(edits)).axes["a"]
    play = axis.tool - axis.actual
    stretch = 2000 / (50 * (2 * math.pi * 400) ** 2) * 1000
    assert (play[500], play[2500]) == pytest.approx((-0.2 - stretch, 0.2 + stretch), rel=0.01)
