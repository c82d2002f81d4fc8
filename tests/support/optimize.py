"""Machines for the optimiser's tests and benchmark, and measures that owe nothing to it."""

import math

import numpy as np

from diecam.profiles import check, loads
from diecam.profiles.optimize import settings_for
from diecam.profiles.optimize.optimizer import begin
from support.machines import HEAD, axis_text, seg, toml


def interlock(when, require, name="clear", margin=0):
    return (
        f'[[interlocks]]\nname = "{name}"\nwhen = {toml(when)}\nrequire = {toml(require)}\n'
        f"min_margin_deg = {margin}\n"
    )


def index(stroke=1000, dwell=None, **keys):
    """One move, then a dwell with these keys."""
    return axis_text([seg("modified_sine", 200, stroke), seg("dwell", 360, **dwell or {})], **keys)


def limits(vel=None, acc=None, jerk=None, **more):
    found = {"vel": vel, "acc": acc, "jerk": jerk, **more}
    return {key: value for key, value in found.items() if value}


def servo(peak=100, rated=100, rpm=1e5, inertia=0.01, gearbox=None, **more):
    motor = {"inertia_kg_m2": inertia, "peak_torque_nm": peak, "rated_torque_nm": rated}
    return {
        "motor": {**motor, "max_speed_rpm": rpm, **more},
        "gearbox": gearbox or {"reduction": 5},
    }


def timing(
    pitch=1000, transport=(5000, 60000, 3e6), lift=80, clear=30, press=(2000, 20000, 4e6), margin=0
):
    """The timing study in any size."""
    stroke = [seg("dwell", 180), seg("cycloidal", 270, lift), seg("cycloidal", 360, 0)]
    return (
        HEAD
        + index(pitch, name="transport", limits=limits(*transport))
        + axis_text(stroke, name="press", limits=limits(*press))
        + interlock(
            {"axis": "transport", "moving": True}, {"axis": "press", "below": clear}, margin=margin
        )
    )


def ruckig_s(stroke, vel, acc, jerk):
    """The least time from rest to rest. One target and no waypoints, so ruckig works locally."""
    from ruckig import InputParameter, Ruckig, Trajectory

    wanted, trajectory = InputParameter(1), Trajectory(1)
    wanted.target_position = [stroke / 1000]
    wanted.max_velocity, wanted.max_acceleration = [vel / 1000], [acc / 1000]
    wanted.max_jerk = [jerk / 1000]
    Ruckig(1).calculate(wanted, trajectory)
    return trajectory.duration


def timing_bound(pitch, transport, lift, clear, press):
    """No motion is faster: ruckig's index, and a plate above `clear` with no limit on its jerk."""
    vel, acc, _ = press
    top = min(vel, math.sqrt(acc * lift))
    ramp_mm = top**2 / 2 / acc
    rise_s = lift / top + top / acc
    if clear <= ramp_mm:
        above_s = rise_s - math.sqrt(2 * clear / acc)
    elif clear <= lift - ramp_mm:
        above_s = rise_s - top / acc - (clear - ramp_mm) / top
    else:
        above_s = math.sqrt(2 * (lift - clear) / acc)
    return 3600 / max(ruckig_s(pitch, *transport) + 2 * above_s, 2 * rise_s)


def designed(text, **options):
    """The optimised machine, without the time that explaining it takes."""
    machine = loads(text)
    search = begin(machine, settings_for(machine, **options))
    design, solved = search.design(search.problem_spec.bounds)
    assert design, solved.solution.broken
    assert_sound(design.machine)
    return design.machine


def assert_sound(machine):
    result = check(machine)
    assert result.passed, result.findings
    for name, axis in result.axes.items():
        assert not axis.steps
        # Between the knots, on a grid that has nothing to do with them.
        motion = machine.axes[name].input(np.linspace(0, 360, 30011))
        for key, values in zip(
            ("vel", "acc", "jerk"), motion.per_second(machine.master_deg_s)[1:], strict=True
        ):
            assert np.abs(values).max() <= (getattr(machine.axes[name].limits, key) or np.inf) * (
                1 + 1e-9
            )


def moving_s(machine, name="a"):
    curve = machine.axes[name].input
    return np.diff(curve.breaks)[~curve.resting].sum() / machine.master_deg_s


def ringing(machine, hz, damping=0.0, name="a"):
    """The amplitude of a mass on a spring once the first move has ended, by integration in time."""
    from scipy.signal import lsim

    axis, omega = machine.axes[name], 2 * math.pi * hz
    time = np.linspace(0, moving_s(machine, name), 3001)
    acc = (
        axis.output(axis.spec.start_deg + time * machine.master_deg_s).d2 * machine.master_deg_s**2
    )
    system = [[0, 1], [-(omega**2), -2 * damping * omega]], [[0], [-1]], np.eye(2), [[0], [0]]
    error, speed = lsim(system, acc, time)[1][-1]
    return math.hypot(error, (speed + damping * omega * error) / omega / math.sqrt(1 - damping**2))


def random_machine(rng):
    """Two or three axes of random strokes, laws and limits, with interlocks that can be kept."""
    laws = ["modified_sine", "cycloidal", "poly345", "poly4567", "harmonic", "modified_trapezoid"]

    def bounds(stroke):
        time = rng.uniform(0.1, 0.4)
        found = stroke / time * rng.uniform(1.2, 4), stroke / time**2 * rng.uniform(4, 12)
        return limits(*found, stroke / time**3 * 10 ** rng.uniform(1.5, 3.3) * (rng.random() < 0.8))

    def law(end_deg, to):
        return seg(str(rng.choice(laws)), end_deg, to)

    pitch = round(10 ** rng.uniform(0, 3.5), 2) * int(rng.choice([1, -1]))
    rest = {"min_s": 0.05} if rng.random() < 0.3 else {}
    text = HEAD + axis_text(
        [law(round(rng.uniform(100, 220)), pitch), seg("dwell", 360, **rest)],
        name="feed",
        limits=bounds(abs(pitch)),
        phase_deg=round(rng.uniform(-30, 30)),
    )
    for name in ("press", "stripper")[: rng.integers(1, 3)]:
        lift, start = round(10 ** rng.uniform(0, 2.5), 1), round(rng.uniform(150, 230))
        motion = [law(start + 70, lift)]
        if rng.random() < 0.6:
            least = [{"min_deg": 12}, {"min_s": 0.02}, {}][rng.integers(3)]
            motion.append(seg("dwell", start + 85, **least))
        if rng.random() < 0.3:
            motion.append(law(start + 120, round(0.8 * lift, 2)))
        motion += [law(start + 170, 0), seg("dwell", start + 360)]
        text += axis_text(motion, name=name, start_deg=start, limits=bounds(lift))
        require = {"axis": name, "below": round(lift * rng.uniform(0.05, 0.7), 3)}
        text += interlock({"axis": "feed", "moving": True}, require, name, int(rng.integers(6)))
    return text
