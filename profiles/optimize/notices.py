"""What the user should know about a new design, that its figures do not show."""

import math
from collections.abc import Iterator

import numpy as np

from diecam.profiles.optimize.explain import text
from diecam.profiles.optimize.model.constraints import cam_rates
from diecam.profiles.optimize.model.outline import is_kept, keeps_slope, outline
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.model.variables import LEAST_DWELL_DEG
from diecam.profiles.optimize.solve.search import Design
from diecam.profiles.schema.motion import Points
from diecam.units import CYCLE_DEG


def warnings(problem_spec: ProblemSpec, design: Design) -> Iterator[str]:
    """What has become worse, or is still unsafe."""
    yield from _longer_stop(problem_spec, design)
    margin = problem_spec.settings.lift_off_margin_percent
    for name, share, _ in _lift_offs(problem_spec, design):
        if share < margin - 0.05:
            yield (
                f"{name}: the roller keeps only {share:.0f} % of the force that holds it on the "
                f"cam, as in the given file. For the usual {margin:g} %, add preload, or write "
                f"lift_off_margin_percent = {margin:g} under [optimize] to lower the rate."
            )


def _lift_offs(problem_spec: ProblemSpec, design: Design) -> Iterator[tuple[str, float, float]]:
    """Each open cam's axis, the percentage of its holding force that is left, and the rate at
    which none is."""
    for name, axis in problem_spec.machine.axes.items():
        if rate := cam_rates(problem_spec.machine, axis).get("lift_off"):
            yield name, 100 * (1 - (design.rate / rate) ** 2), rate


def _longer_stop(problem_spec: ProblemSpec, design: Design) -> Iterator[str]:
    """A cam that uses all of a limit leaves the master little room to stop in."""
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


def work_on_machine(problem_spec: ProblemSpec, design: Design) -> Iterator[str]:
    """Each part on the line shaft whose phase has changed."""
    for name, axis in problem_spec.machine.axes.items():
        old, new = axis.spec.phase_deg, design.machine.axes[name].spec.phase_deg
        if axis.spec.on_line_shaft and (turn := math.remainder(new - old, CYCLE_DEG)):
            yield (
                f"Work on the machine: turn the {'cam' if axis.spec.cam else 'coupling'} of {name} "
                f"on the line shaft, so that it comes {abs(turn):.6g} master degrees "
                f"{'later' if turn > 0 else 'earlier'}. Its phase_deg was {old:.10g}, and is now "
                f"{new:.10g}. Do not run the new motions until that is done."
            )


def notices(problem_spec: ProblemSpec, design: Design) -> Iterator[str]:
    """What was kept or lost unasked, and what the file leaves unguarded."""
    yield from problem_spec.notices
    machine, new = problem_spec.machine, design.machine
    for name, share, rate in _lift_offs(problem_spec, design):
        if share < 50:
            yield (
                f"{name}: the margin against lift-off is {share:.0f} % of the force that holds the "
                f"roller on the cam. It would lift off at {text(math.floor(rate))} per hour."
            )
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
            remedy = "set fixed = true on the axis"
            if not isinstance(old.spec.motion, Points):
                remedy = "join it to its neighbours without a step in velocity"
            yield (
                f"{name}: the constant velocity at master {cruise:.4g} was not kept. If it "
                f"follows a web, {remedy}."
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
    """Where a move that was reshaped had a straight stretch, which the user did not free."""
    each = problem_spec.outlines[name]
    motion, curve = each.axis.spec.motion, each.axis.input
    if isinstance(motion, list):
        free = (s for n, s in enumerate(motion) if keeps_slope(s) and not is_kept(each.axis, n))
        return next(((s.end_deg + each.axis.spec.phase_deg) % CYCLE_DEG for s in free), None)
    if not isinstance(motion, Points):
        return None
    slopes = curve(np.arange(0.0, CYCLE_DEG + 10)).d1
    stretches = np.lib.stride_tricks.sliding_window_view(slopes, 11)
    size = np.abs(stretches).min(axis=1)
    straight = (np.ptp(stretches, axis=1) < 1e-4 * size) & (size > 0.01 * np.abs(slopes).max())
    return float(straight.argmax()) if straight.any() else None
