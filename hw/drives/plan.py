"""What is settled before a port is opened: which drives run, and what their cams ask of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from diecam.ccore import Cam
from diecam.errors import DesignError, InputError
from diecam.hw.drives.base import DriveAxis
from diecam.hw.session.hil_script import SHIFT_DEG
from diecam.hw.session.homing import home_position, states_homing
from diecam.hw.session.plan import checked_program
from diecam.profiles import Machine
from diecam.profiles.schema.drive import AnyDrive
from diecam.sim.control.program import Program

LEAST_POINTS_PER_CYCLE = 20


def has_drives(machine: Machine, axes: Sequence[str] | None = None) -> bool:
    """Whether any of these axes, by default of all, has a `drive` entry."""
    return any(machine.axis(name).spec.drive for name in _names(machine, axes))


def _names(machine: Machine, axes: Sequence[str] | None) -> list[str]:
    asked = [machine.axis(name).name for name in ([axes] if isinstance(axes, str) else axes or ())]
    return [name for name in machine.axes if name in asked or not asked]


def specs_of(machine: Machine, axes: Sequence[str] | None) -> dict[str, AnyDrive]:
    """The drives of one run. They must be of one type and period."""
    names = _names(machine, axes)
    specs = {name: spec for name in names if (spec := machine.axes[name].spec.drive)}
    if bare := [name for name in names if name not in specs]:
        others = f", or run only the others with {_options(list(specs))}" if specs else ""
        raise InputError(
            f"{machine.source} has no drive for {', '.join(bare)}. Give each a 'drive' entry"
            f"{others}. A run cannot mix drives with a diecam board; `no_drives=True` runs a board."
        )
    first = next(iter(specs.values()))
    for key in ("type", "period_ms"):
        alike = [name for name, spec in specs.items() if getattr(spec, key) == getattr(first, key)]
        if len(alike) < len(specs):
            listed = ", ".join(f"{name} {getattr(spec, key)}" for name, spec in specs.items())
            raise InputError(
                f"{machine.source}: the drives differ in {key} ({listed}), so they cannot keep "
                f"time with each other. Make them alike, or run some alone: {_options(alike)}."
            )
    return specs


def _options(names: Sequence[str]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"`axes=[{quoted}]`"


def program_for(machine: Machine, names: Sequence[str], period_ms: int) -> Program:
    """The program of a machine that passes its check, with whole ticks to a period."""
    program = checked_program(machine, names, follow=False, tables=False)
    points = 3_600_000 / machine.rate_per_hour / period_ms
    if points < LEAST_POINTS_PER_CYCLE:
        raise InputError(
            f"With period_ms = {period_ms} a cycle has only {points:.1f} points, and it needs "
            f"{LEAST_POINTS_PER_CYCLE}. Lower period_ms, or the rate."
        )
    return with_whole_ticks(program, period_ms)


def with_whole_ticks(program: Program, period_ms: int) -> Program:
    if program.config.tick_hz * period_ms % 1000 == 0:
        return program
    tick_hz = 1000 * math.ceil(program.config.tick_hz / 1000)
    return Program(replace(program.config, tick_hz=tick_hz), program.cams)


def drive_axis(machine: Machine, program: Program, name: str, spec: AnyDrive) -> DriveAxis[Any]:
    """What a drive needs to know about its axis's motion."""
    cam, config = program.cams[name], program.config
    position, slope, _ = cam.evaluate(np.linspace(0, 360, 7201))
    step_deg = machine.master_deg_s * spec.period_ms / 1000
    ahead = range(math.ceil(20 * (step_deg + SHIFT_DEG)) + 2)  # in rows of 1/20 degree
    control = machine.spec.controller.axes.get(name)
    homing = control.homing if control else None
    return DriveAxis(
        machine.axes[name],
        spec,
        home=float(position[0]),
        low=float(position.min()),
        high=float(position.max()),
        advance=cam.advance,
        cam_vel=cam.peaks[0] * machine.rate_per_hour / 3600,
        approach_vel=config.axes[config.index(name)].move.vel or 0.0,
        dwelling=np.logical_and.reduce([np.roll(slope[:-1] == 0, -at) for at in ahead]),
        brake=control.brake if control else None,
        home_position=home_position(machine, name),
        states_homing=states_homing(machine, name),
        homing_direction=1 if homing and homing.direction == "positive" else -1,
    )


def require_speed(axis: DriveAxis[Any], limit: float | None, rate_per_hour: float) -> None:
    """Refuse an axis that is faster than its drive allows."""
    if limit is None or axis.peak_vel <= limit:
        return
    remedy = f"Lower controller.axes.{axis.name}.approach_vel"
    if axis.cam_vel == axis.peak_vel:
        remedy = f"Lower the rate to {math.floor(rate_per_hour * limit / axis.cam_vel)} per hour"
    raise DesignError(
        f"'{axis.name}' reaches {axis.peak_vel:.6g} {axis.unit}/s, and its drive's speed limit is "
        f"{limit:.6g} {axis.unit}/s, so nothing was moved. {remedy}, or raise that limit."
    )


def deviation(cam: Cam, step_deg: float, interpolation: str) -> float:
    """The most that the drive's path is off the cam, wherever in the cycle the points fall."""
    share = np.linspace(0, 1, 17)[:, None]
    starts = np.linspace(0, 360, 3600, endpoint=False)
    exact, slope, _ = cam.evaluate(starts + share * step_deg)
    rise = exact[-1] - exact[0]
    path = exact[0] + share * rise * (interpolation != "step")
    if interpolation == "cubic":
        first, second = slope[0] * step_deg - rise, slope[-1] * step_deg - rise
        path += share * (1 - share) * ((1 - share) * first - share * second)
    return float(np.abs(path - exact).max())
