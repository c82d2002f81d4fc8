"""Whether a servo's loops are stable: the poles of the sampled loop, with the mechanism held at
the positions where it is lightest and heaviest. Dry friction and the torque limit are left out,
since they only turn a growing oscillation into a lasting one."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from diecam.profiles import Finding
from diecam.sim.plant.servo import Servo, derived_gains
from diecam.sim.results import Gains, Samples

_SLOWEST_GROWTH_PER_S = 0.01  # below this, an undamped spring that the loops cannot reach


@dataclass(frozen=True)
class Oscillation:
    """A pole of the closed loop, with the mechanism held at a master angle."""

    growth_per_s: float
    frequency_hz: float
    master_deg: float


def poles(servo: Servo, gains: Gains, inertia: float, slope: float) -> Samples:
    """The closed loop's poles, in z."""
    period, rad = 1 / servo.loop_hz, servo.spec.rad_per_unit
    moves, pushes = _sampled_mechanics(servo, inertia, slope)
    # The states: the mechanics', the last reading, the integral, and the commands on their way.
    size = len(moves)
    reading, integral, queue = size, size + 1, size + 2
    unit = np.eye(queue + servo.dead_loops)
    gain = gains.speed_gain_nm_s_rad * rad**2 / inertia
    error = -gains.position_gain_per_s * unit[0] - (unit[0] - unit[reading]) / period
    summed = unit[integral] + gain * period * 1000 / gains.integral_time_ms * error
    *waiting, command = [gain * error + summed, *unit[queue:]]
    mechanics = moves @ unit[:size] + np.outer(pushes, command)
    return np.asarray(np.linalg.eigvals(np.vstack([mechanics, unit[0], summed, *waiting])))


def _sampled_mechanics(servo: Servo, inertia: float, slope: float) -> tuple[Samples, Samples]:
    """The states are position, speed, torque over inertia, and the tool's position and speed."""
    position, speed, torque, tool, tool_speed, command = range(6)
    rates = np.zeros((6, 6))
    rates[position, speed] = rates[tool, tool_speed] = 1
    rates[speed, speed] = -servo.motor_viscous / inertia
    used = [position, speed]
    if lag_s := servo.spec.loops.current_lag_ms / 1000:
        rates[speed, torque] = 1
        rates[torque, [torque, command]] = -1 / lag_s, 1 / lag_s
        used += [torque]
    else:
        rates[speed, command] = 1
    if servo.stiffness:
        k, c = servo.stiffness, servo.damping
        push = np.array([k * slope, c * slope, 0, -k, -c, 0])
        rates[speed] -= slope * push / inertia
        rates[tool_speed] += push / servo.mechanics.tool_inertia
        used += [tool, tool_speed]
    step = np.asarray(expm(rates / servo.loop_hz), dtype=float)
    return step[np.ix_(used, used)], step[used, command]


def _modes(servo: Servo, gains: Gains) -> list[Oscillation]:
    angles = np.arange(0.0, 360.0)
    inertia, slope = servo.along_cycle(angles)
    coupling = slope**2 / inertia * bool(servo.stiffness)
    halfway = np.abs(coupling - coupling.max() / 2)
    picks = (pick(x) for x in (inertia, coupling, halfway) for pick in (np.argmin, np.argmax))
    return [
        Oscillation(
            math.log(abs(pole)) * servo.loop_hz,
            abs(float(np.angle(pole))) / math.tau * servo.loop_hz,
            float(angles[at]),
        )
        for at in sorted(set(map(int, picks)))
        for pole in poles(servo, gains, inertia[at], slope[at])
        if pole
    ]


def worst_mode(servo: Servo, gains: Gains) -> Oscillation:
    """The pole that grows fastest, anywhere in the cycle."""
    return max(_modes(servo, gains), key=lambda mode: mode.growth_per_s)


@lru_cache(maxsize=64)
def slowest_mode(servo: Servo) -> Oscillation:
    """The pole that takes longest to die away. An offset that never does is no ringing."""
    modes = [
        mode
        for mode in _modes(servo, servo.gains)
        if mode.frequency_hz or mode.growth_per_s < -_SLOWEST_GROWTH_PER_S
    ]
    if (
        servo.stiffness
        and servo.damping
        and (servo.spec.friction.dry_nm or servo.spec.gearbox.backlash)
    ):
        # Friction or play can hide the tool from the loops. Then only its own damping acts.
        mass = servo.mechanics.tool_inertia
        hz = math.sqrt(servo.stiffness / mass) / math.tau
        modes.append(Oscillation(-servo.damping / mass / 2, hz, 0.0))
    return max(modes, key=lambda mode: mode.growth_per_s)


def settling_s(servo: Servo) -> float:
    """How long ringing takes to die away, or to build up, to within 0.1 %."""
    decay_per_s = -slowest_mode(servo).growth_per_s
    return math.log(1000) / decay_per_s if decay_per_s > 0 else math.inf


@lru_cache(maxsize=64)
def instability(servo: Servo) -> Finding | None:
    """A finding if the servo loop is unstable."""
    mode = worst_mode(servo, servo.gains)
    if mode.growth_per_s <= _SLOWEST_GROWTH_PER_S:
        return None
    stable_hz = _stable_bandwidth(servo)
    return Finding(
        "error",
        "unstable",
        f"{servo.axis.name}: the servo loop is unstable. With the mechanism as at master "
        f"{mode.master_deg:g} deg, an oscillation at {mode.frequency_hz:.3g} Hz doubles every "
        f"{1000 * math.log(2) / mode.growth_per_s:.3g} ms.",
        f"With bandwidth_hz = {stable_hz:g} and no gains given, it is stable."
        if stable_hz
        else "Shorten the dead time or the current lag, or damp the load.",
        axis=servo.axis.name,
        master_deg=mode.master_deg,
        value=mode.growth_per_s,
        limit=0.0,
        cycle=0,
    )


def _stable_bandwidth(servo: Servo) -> float | None:
    for step in range(30):
        hz = float(f"{servo.spec.loops.bandwidth_hz * 0.8**step:.2g}")
        # A quarter more must hold too: a loop at the edge of stability rings for ever.
        trials = (derived_gains(hz * more, servo.gains.inertia_kg_m2) for more in (1.25, 1))
        if hz >= 0.1 and all(
            worst_mode(servo, gains).growth_per_s <= _SLOWEST_GROWTH_PER_S for gains in trials
        ):
            return hz
    return None
