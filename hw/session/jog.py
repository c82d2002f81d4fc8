"""How far and how fast a jog may go, on a board and on drives alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from diecam.ccore import Config
from diecam.ccore.units import in_range
from diecam.errors import InputError
from diecam.hw.session.clearance import enters, holds_at_rest, sides
from diecam.sim.control.program import Program

_SPEED_SHARE = 0.05  # of approach_vel
_STROKE_SHARE = 0.1  # the longest jog of an axis that is not referenced
_INCHING_SHARE = 0.02  # of the rate
_FASTEST_INCHING_SHARE = 0.1


@dataclass(frozen=True)
class Jog:
    """One slow move. For the master, `by` is in degrees and `vel` in degrees a second."""

    by: float
    vel: float
    plan: tuple[str, ...]


def cam_range(program: Program, name: str) -> tuple[float, float]:
    """The lowest and the highest position within one cycle."""
    position = program.cams[name].evaluate(np.linspace(0, 360, 7201)).position
    return float(position.min()), float(position.max())


def jog_vel(config: Config, name: str, vel: float | None = None) -> float:
    """The speed that was asked for, or else the default."""
    axis = config.axes[config.index(name)]
    most = axis.move.vel or 1.0
    if vel is None:
        return _SPEED_SHARE * most
    return in_range(f"speed of '{name}' in {axis.unit}/s", vel, most / 1000, most)


def plan_jog(
    program: Program, name: str, by: float, vel: float | None, positions: Mapping[str, float]
) -> Jog:
    """The jog of one axis, or InputError. `positions` has the axes that are referenced."""
    config = program.config
    axis, (low, high) = config.axes[config.index(name)], cam_range(program, name)
    here, stroke, vel = positions.get(name), (high - low) or 1.0, jog_vel(config, name, vel)
    most = stroke * (_STROKE_SHARE if here is None else 1)
    if not 0 < abs(by) <= most:
        why = " while its position is not known" * (here is None)
        raise InputError(
            f"One jog moves '{name}' by more than 0 and at most {most:.4g} {axis.unit}{why}, "
            f"not by {by:g}. Jog in several steps."
        )
    if here is not None and axis.travel:
        beyond = [max(axis.travel[0] - at, at - axis.travel[1], 0) for at in (here, here + by)]
        if beyond[1] > beyond[0]:
            raise InputError(
                f"This jog would take '{name}' from {here:z.6g} to {here + by:z.6g} {axis.unit}, "
                f"beyond its travel of {list(axis.travel)}. Jog less far, or the other way."
            )
    plan = [f"Move {name} by {by:+g} {axis.unit} at {vel:.3g} {axis.unit}/s, off its cam."]
    for lock, own, other in sides(config, name):
        if not holds_at_rest(config, other, positions):
            continue
        if here is not None and not enters(config, own, here, here + by):
            continue
        anywhere = any(it.moving and (it.low, it.high) == (-math.inf, math.inf) for it in own)
        if (here is None and not anywhere) or other[0].axis not in positions:
            plan.append(
                f"Nothing supervises the interlock '{lock.name}': keep {other[0].axis} clear."
            )
            continue
        raise InputError(
            f"This jog of '{name}' would break the interlock '{lock.name}'. "
            f"Jog '{other[0].axis}' clear first, or inch the master."
        )
    return Jog(by, vel, tuple(plan))


def plan_inching(config: Config, by_deg: float, vel: float | None) -> Jog:
    """The jog of the master with all axes on their cams, or InputError."""
    full = config.rate_per_hour / 10  # degrees a second
    if not 0 < abs(by_deg) <= 360:
        raise InputError(
            f"One jog moves the master by more than 0 and at most 360 deg, not by {by_deg:g}."
        )
    if (most_back_deg := config.max_reverse_deg) is not None and -by_deg > most_back_deg:
        raise InputError(
            f"One jog moves the master back by at most {most_back_deg:g} deg. If the machine may "
            "run backwards, raise max_reverse_deg under [controller], or set allow_reverse = true."
        )
    vel = _INCHING_SHARE * full if vel is None else vel
    in_range("master's speed in deg/s", vel, full / 1e5, _FASTEST_INCHING_SHARE * full)
    step = f"Inch the master by {by_deg:+g} deg at {vel:.3g} deg/s, with all axes on their cams."
    return Jog(by_deg, vel, (step,))


def unsupervised(config: Config) -> Config:
    """For jogs and homing. Travel and interlocks would trip on positions that mean nothing, and
    on the way out of a bad place. `plan_jog` and `plan_homing` judge them instead."""
    axes = [replace(axis, travel=None, period=None) for axis in config.axes]
    return replace(config, axes=axes, interlocks=(), switches=(), encoder=None)
