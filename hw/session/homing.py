"""What `home` does to each axis, and in which order, on a board and on drives alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from diecam.ccore import Config, Interlock
from diecam.ccore.units import counts_of
from diecam.errors import InputError
from diecam.hw.session.clearance import holds_at_rest, sides, touches
from diecam.hw.session.jog import cam_range, jog_vel
from diecam.profiles import Machine
from diecam.sim.control.program import Program

_SEARCH_SHARE = 1.1  # of the travel, or of the stroke
WAY_OFF_SHARE = 0.05  # of the longest search: the longest way off a home switch


@dataclass(frozen=True)
class Homing:
    """One axis's homing, in its unit. After it, the axis stands at `position`."""

    axis: str
    method: Literal["switch", "drive", "teach"]
    position: float
    direction: int = -1
    vel: float = 0.0
    furthest: float = 0.0  # a longer search has missed the home
    plan: tuple[str, ...] = ()


def states_homing(machine: Machine, name: str) -> bool:
    """Whether the file says how this axis is homed."""
    control = machine.spec.controller.axes.get(name)
    return bool(control and control.homing)


def home_position(machine: Machine, name: str) -> float | None:
    """Where the file says that this axis is at its home."""
    control = machine.spec.controller.axes.get(name)
    return control.homing.position if control and control.homing else None


def plan_homing(
    machine: Machine,
    program: Program,
    axes: Sequence[str] | None,
    teach: Mapping[str, float] | None,
    positions: Mapping[str, float],
    named: bool = True,
) -> list[Homing]:
    """The steps, in an order that keeps the interlocks, or InputError.

    `positions` has the axes that are referenced. With neither `axes` nor `teach`, all are homed.
    Only an axis that the user has `named` is taught.
    """
    teach = {machine.axis(name).name: position for name, position in (teach or {}).items()}
    names = [machine.axis(name).name for name in axes or (() if teach else machine.axes)]
    todo = [
        _homing(machine, program, name, teach.get(name)) for name in dict.fromkeys([*teach, *names])
    ]
    if not (named and axes):
        todo = [each for each in todo if each.axis in teach or not _is_left(each, positions)]
    homed = {each.axis for each in todo}
    known = {name: at for name, at in positions.items() if name not in homed}
    steps = []
    while todo:
        risks = {each.axis: _risks(program.config, each, known) for each in todo}
        step = min(todo, key=lambda each: (each.method != "teach", len(risks[each.axis])))
        lines = list(step.plan)
        for lock, other in risks[step.axis]:
            if other in known or len(names) > 1:
                remedy = f"Jog '{other}' clear first"
                if other not in known:
                    remedy = f"Make sure that '{other}' is clear, and home '{step.axis}' alone"
                raise InputError(
                    f"Homing '{step.axis}' could break the interlock '{lock.name}'. {remedy}."
                )
            lines.append(f"Nothing supervises the interlock '{lock.name}': keep {other} clear.")
        todo.remove(step)
        known[step.axis] = step.position
        steps.append(replace(step, plan=tuple(lines)))
    return steps


def _is_left(step: Homing, positions: Mapping[str, float]) -> bool:
    """After a stop in mid-cycle, an axis does not stand where it would be taught."""
    if step.method == "teach" and step.axis not in positions:
        raise InputError(
            f"'{step.axis}' is homed by teaching, so it is taken to stand where you say. Jog it to "
            f'its mark at {step.position:z.6g}, and name it with `axes=["{step.axis}"]`, alone or '
            "with the others."
        )
    return step.method == "teach"


def _require_plausible(program: Program, name: str, position: float) -> None:
    """A slip of the finger would become a long move to the cam."""
    axis = program.config.axes[program.config.index(name)]
    low, high = axis.travel or cam_range(program, name)
    spare = (0.1 if axis.travel else 0.5) * (high - low)
    if program.cams[name].advance:
        low, high, spare = -1e9, 1e9, 0
    if not low - spare <= position <= high + spare:
        raise InputError(
            f"'{name}' cannot stand at {position:g} {axis.unit}: it moves from {low:z.6g} to "
            f"{high:z.6g}. Check the position, or state the whole of controller.axes.{name}.travel."
        )


def _homing(machine: Machine, program: Program, name: str, taught: float | None) -> Homing:
    axis = program.config.axes[program.config.index(name)]
    control = machine.spec.controller.axes.get(name)
    spec = control.homing if control else None
    if taught is None and spec is None:
        raise InputError(
            f"{machine.source} does not say how to home '{name}'. Add `homing` under "
            f"[controller.axes.{name}], or give its present position with "
            f'`teach={{"{name}": POSITION}}`.'
        )
    if taught is not None:
        _require_plausible(program, name, taught)
    position = spec.position if taught is None and spec else taught
    if position is None:
        position = round(float(program.cams[name].evaluate(0.0).position), 6)
    counts_of(f"home position of '{name}'", position, axis.counts_per_unit)
    place = f"{position:z.6g} {axis.unit}"
    if taught is not None or spec is None or spec.method == "teach":
        return Homing(name, "teach", position, plan=(f"Take {name} to stand at {place} now.",))
    low, high = axis.travel or cam_range(program, name)
    furthest = _SEARCH_SHARE * (max(high, position) - min(low, position))
    vel, direction = jog_vel(program.config, name, spec.vel), 1 - 2 * (spec.direction == "negative")
    line = f"Let the drive of {name} find its home, and call that {place}."
    if spec.method == "switch":
        line = (
            f"Move {name} in the {spec.direction} direction at {vel:.3g} {axis.unit}/s, by at most "
            f"{furthest:.4g} {axis.unit}, to its home switch, and call that {place}. If it "
            f"stands on the switch, first move off it, by at most {WAY_OFF_SHARE * furthest:.3g} "
            f"{axis.unit}."
        )
    return Homing(name, spec.method, position, direction, vel, furthest, (line,))


def _risks(config: Config, step: Homing, known: Mapping[str, float]) -> list[tuple[Interlock, str]]:
    """The interlocks that this search could break, each with the other axis."""
    if step.method == "teach":
        return []
    endless = config.axes[config.index(step.axis)].period is not None
    risks = []
    for lock, own, other in sides(config, step.axis):
        # A search can only leave a zone that reaches to the far end, and has the home outside it.
        leaves_only = not endless and all(
            not zone.moving
            and math.isinf(zone.high if step.direction < 0 else zone.low)
            and not touches(config, zone, step.position, step.position)
            for zone in own
        )
        if not leaves_only and holds_at_rest(config, other, known):
            risks.append((lock, other[0].axis))
    return risks
