"""What the user should know about a new design, that its figures do not show."""

import math
from collections.abc import Iterator

import numpy as np

from diecam.profiles.optimize.explain import text
from diecam.profiles.optimize.model.outline import outline
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.model.variables import LEAST_DWELL_DEG
from diecam.profiles.optimize.solve.search import Design
from diecam.profiles.schema.motion import Points
from diecam.units import CYCLE_DEG


def warnings(problem_spec: ProblemSpec, design: Design) -> Iterator[str]:
    """A cam that uses all of a limit leaves the master little room to stop in."""
    if problem_spec.controller is None:
        return
    given = problem_spec.machine
    old_s, new_s = map(problem_spec.controller.quick_stop_s, (given, design.machine))
    if old_s and new_s and new_s > 1.2 * old_s:
        cycles = new_s / 2 * design.rate / 3600
        yield (
            f"After a fault, the controller's quick stop now takes {text(round(new_s, 2))} s, in "
            f"which the machine runs on for {cycles:,.1f} cycles. With the given motions at "
            f"{text(given.rate_per_hour)} per hour it took {text(round(old_s, 2))} s. The "
            "limits leave no room for a harder ramp. To keep the stop, write quick_stop_s = "
            f"{math.ceil(old_s * 100) / 100:g} under [controller] in the given file and optimise "
            "again. That gives up some of the result."
        )


def notices(problem_spec: ProblemSpec, design: Design) -> Iterator[str]:
    yield from problem_spec.notices
    machine, new = problem_spec.machine, design.machine
    changed = [name for name in machine.axes if new.axes[name].spec != machine.axes[name].spec]
    tied = {c.axis for lock in machine.interlocks for c in (lock.when, lock.require)}
    for name in changed:
        old, axis = machine.axes[name], new.axes[name]
        if not problem_spec.outlines[name].reshaped or old.spec.motion == axis.spec.motion:
            continue
        found = outline(axis)
        gone = [
            f"{part.start:.6g}"
            for part in (found.parts if found else ())
            if part.kind == "dwell" and part.length_deg < 2 * LEAST_DWELL_DEG and not part.pinned
        ]
        if gone:
            which = "dwells at {} have" if gone[1:] else "dwell at {} has"
            yield (
                f"{name}: the {which.format(', '.join(gone))} all but gone. Give min_s or min_deg "
                "to a dwell that the process needs, and optimise again."
            )
        if name not in tied and len(machine.axes) > 1 and not problem_spec.settings.keep_angles:
            yield f"{name} is in no interlock, so nothing holds its timing against the other axes."
        if not (axis.limits.acc or axis.spec.servo) and axis.limits.tool_acc and axis.spec.stages:
            yield (
                f"{name} has no acceleration limit at its input, which may be whipped through a "
                "dead centre while the tool hardly moves. Give it limits.acc or a servo."
            )
        if not axis.limits.jerk and problem_spec.settings.goal == "rate":
            yield f"{name} has no jerk limit, so its acceleration may change very fast."
        if old.spec.motion_at != "input":
            yield f"{name}: the new motion describes the input. The tool's levels are the same."
        if (cruise := _cruise(problem_spec, name)) is not None:
            remedy = "on the axis" if isinstance(old.spec.motion, Points) else "on that segment"
            yield (
                f"{name}: the constant velocity at master {cruise:.4g} was not kept. If it "
                f"follows a web, set fixed = true {remedy}."
            )
    for name, checked in design.checked.axes.items():
        if (points := checked.table_points or 0) > (most := problem_spec.settings.max_points):
            reshaped = new.axes[name].spec.motion != machine.axes[name].spec.motion
            remedy = (
                "Give it fewer moves" if reshaped else "It keeps its shape; raise its tolerance"
            )
            yield f"{name}: its table has {points} points, more than {most}. {remedy}."
    if changed:
        for switch in machine.spec.switches:
            if switch.axis is None:
                yield f"The switch '{switch.name}' names no axis, so it was not retimed. Check it."


def _cruise(problem_spec: ProblemSpec, name: str) -> float | None:
    """Where a move that was reshaped had a `linear` segment, or a table a straight stretch."""
    each = problem_spec.outlines[name]
    motion, curve = each.axis.spec.motion, each.axis.input
    if isinstance(motion, list):
        free = (s for s in motion if s.law == "linear" and not s.fixed)
        return next(((s.end_deg + each.axis.spec.phase_deg) % CYCLE_DEG for s in free), None)
    if not isinstance(motion, Points):
        return None
    slopes = curve(np.arange(0.0, CYCLE_DEG + 10)).d1
    stretches = np.lib.stride_tricks.sliding_window_view(slopes, 11)
    size = np.abs(stretches).min(axis=1)
    straight = (np.ptp(stretches, axis=1) < 1e-4 * size) & (size > 0.01 * np.abs(slopes).max())
    return float(straight.argmax()) if straight.any() else None
