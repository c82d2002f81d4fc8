"""A machine as the optimiser sees it: what may change, and what has to hold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from diecam.errors import DesignError, InputError
from diecam.profiles.dynamics.motor import RigidDrive
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.optimize.model.candidate import LEAST_SPANS
from diecam.profiles.optimize.model.constraints import Bounds, Constraint, stated
from diecam.profiles.optimize.model.controller import ControllerLimits
from diecam.profiles.optimize.model.gaps import Gap, gaps_of
from diecam.profiles.optimize.model.outline import Outline, is_kept, outline, whole
from diecam.profiles.optimize.model.vibration import Mode, mode_of, require_resolvable
from diecam.profiles.schema.motion import MAX_SEGMENTS, Points, RotaryCutter
from diecam.profiles.schema.optimize import OptimizeSpec
from diecam.profiles.schema.scenario import FormatChange
from diecam.profiles.verify.stops import ramps_of
from diecam.units import CYCLE_DEG

MAX_MOVES = 60  # of all axes together

_SPANS = {"plain": 12, "loaded": 16, "ringing": 24}  # for each move, where the table has room


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    machine: Machine
    settings: OptimizeSpec
    controller: ControllerLimits
    outlines: dict[str, Outline]
    drives: dict[str, RigidDrive]
    modes: dict[str, Mode]
    spans: dict[str, int]
    gaps: tuple[Gap, ...]
    bounds: Bounds
    ramp_s: float  # of a start, for which the motors keep room too
    aimed: tuple[str, ...]  # the axes that a goal at a fixed rate is about
    notices: tuple[str, ...]


def prepare(machine: Machine, settings: OptimizeSpec, controller: ControllerLimits) -> ProblemSpec:
    """Raises InputError if the goal makes no sense for this machine."""
    outlines, notices = {}, []
    for name, axis in machine.axes.items():
        _require_closed(axis)
        outlines[name], why = _outline(machine, axis, settings)
        notices += [f"{name} keeps its shape: {why}"] if why else []
    outlines |= {} if settings.rephase else _held_on_line_shaft(outlines)
    moves = sum(part.kind == "move" for each in outlines.values() for part in each.parts)
    if moves > MAX_MOVES:
        raise InputError(
            f"{machine.source} has {moves} moves, and the optimiser takes {MAX_MOVES}. Set "
            "fixed = true on some axes; or, if a table is noisy, raise its tolerance."
        )
    modes = {n: mode for n, axis in machine.axes.items() if (mode := mode_of(axis, settings))}
    bounds = stated(machine, outlines, settings)
    highest = machine.spec.controller.max_rate_per_hour or math.inf
    bounds[Constraint("max_rate")] = min(highest, controller.highest_rate)
    if stop_s := machine.spec.controller.quick_stop_s:
        bounds[Constraint("stop_s")] = stop_s
    aimed = _aimed(machine, settings, outlines, modes)
    for name, own in settings.axes.items():
        if own.size_gear and not machine.axes[name].spec.servo:
            raise InputError(f"{name} has no motor to size a gear for. Add [axes.{name}.servo].")
        if own.max_vibration and name not in modes:
            raise InputError(f"max_vibration needs a frequency_hz in [optimize.axes.{name}].")
    ringing = [n for n in modes if Constraint("vibration", n) in bounds]
    ringing += aimed if settings.goal == "vibration" else ()
    for name in ringing:
        require_resolvable(modes[name], name, 3600 / machine.rate_per_hour)
    spans = {}
    for name, each in outlines.items():
        loaded = each.axis.spec.servo or each.axis.spec.load or each.axis.limits.tool_acc
        wanted = _SPANS["ringing" if name in ringing else "loaded" if loaded else "plain"]
        spans[name] = max(LEAST_SPANS, min(wanted, _room(machine, each, settings.max_points)))
    drives = {name: RigidDrive(axis) for name, axis in machine.axes.items()}
    gaps = gaps_of(machine, outlines)
    return ProblemSpec(
        machine=machine,
        settings=settings,
        controller=controller,
        outlines=outlines,
        drives=drives,
        modes=modes,
        spans=spans,
        gaps=gaps,
        bounds=bounds,
        ramp_s=ramps_of(machine).ramp_s if stop_s else math.inf,
        aimed=aimed,
        notices=tuple(notices),
    )


def _require_closed(axis: Axis) -> None:
    for step in axis.input.steps:
        if step.order == 0:
            raise DesignError(
                f"{axis.name}: the position steps by {step.size:.6g} at master "
                f"{step.master_deg:g}, so its levels are not clear. Make the motion end where the "
                "next part starts."
            )


def _outline(machine: Machine, axis: Axis, settings: OptimizeSpec) -> tuple[Outline, str]:
    """The axis's parts and, if it has to keep its shape unasked, the reason."""
    spec, own = axis.spec, settings.of(axis.name)
    why = "" if spec.fixed else _reason_to_keep(machine, axis, settings)
    found = None if spec.fixed or why else outline(axis, own.min_dwell_deg, own.min_dwell_s)
    if found is None:
        if not (spec.fixed or why) and isinstance(spec.motion, list | Points):
            why = "it never rests or turns round, so it has no levels to go by."
        pinned = spec.fixed or settings.keep_angles or _has_other_format(machine, axis)
        return whole(axis, pinned, own.min_dwell_s), why
    parts = []
    for part in found.parts:
        # Ringing counts from the start of a dwell, so the goal must not be met by losing that.
        if settings.goal == "vibration" and part.kind == "dwell":
            part = part if part.min_deg or part.min_s else replace(part, min_deg=part.length_deg)
        parts.append(replace(part, pinned=True) if settings.keep_angles else part)
    return replace(found, parts=tuple(parts)), ""


def _held_on_line_shaft(outlines: dict[str, Outline]) -> dict[str, Outline]:
    """These axes stay where they are, and the others move around them."""
    return {
        name: replace(each, parts=tuple(replace(part, pinned=True) for part in each.parts))
        for name, each in outlines.items()
        if each.axis.spec.on_line_shaft
    }


def _reason_to_keep(machine: Machine, axis: Axis, settings: OptimizeSpec) -> str:
    spec, limits = axis.spec, axis.limits
    if not isinstance(spec.motion, list | Points | RotaryCutter):
        return "it follows the line shaft. To free it, give it a list of segments."
    if isinstance(spec.motion, RotaryCutter) and spec.motion_at == "output":
        return "a knife that is designed at the tool has no return path at the input."
    if spec.cam is not None:
        return "it is cut as a mechanical cam. Remove 'cam' to reshape it, and add it again after."
    if _has_other_format(machine, axis):
        return "a format_change scenario gives it a second motion, with the same start."
    conditions = (c for each in machine.interlocks for c in (each.when, each.require))
    tested = any(c.axis == axis.name and c.moving is not None for c in conditions)
    if isinstance(spec.motion, RotaryCutter) and tested:
        return "an interlock depends on its standstill."
    segments = spec.motion if isinstance(spec.motion, list) else []
    if spec.motion_at == "output" and any(is_kept(axis, n) for n in range(len(segments))):
        return "a fixed or linear move of the tool cannot be written as a move of the input."
    aimed = settings.goal == "vibration" and mode_of(axis, settings) is not None
    aimed |= settings.goal in ("rms_torque", "energy") and spec.load is not None
    if not (limits.acc or limits.jerk or limits.tool_acc or spec.servo or aimed):
        return "nothing limits its acceleration. Give it limits.acc or a servo."
    return ""


def _has_other_format(machine: Machine, axis: Axis) -> bool:
    """Whether a scenario changes to a motion that a retiming of this axis would not carry along."""
    changes = (each for each in machine.spec.scenarios if isinstance(each, FormatChange))
    changed = any(axis.name in each.motion for each in changes)
    return changed and not isinstance(axis.spec.motion, RotaryCutter)


def _room(machine: Machine, outline: Outline, max_points: int) -> int:
    """The spans that each move may have. The table has both 0 and 360 as points of their own."""
    moves = sum(part.kind == "move" for part in outline.parts)
    if not moves:
        return 0
    taken = 2 + isinstance(outline.axis.spec.motion, RotaryCutter)  # the cut is a joint
    for part in outline.parts:
        taken += part.kind != "move"
        if part.kind == "kept" and part.segment is not None:
            within = (machine.table(outline.axis.name).knots - part.start_deg) % CYCLE_DEG
            taken += 2 * int(np.sum((within > 1e-6) & (within < part.length_deg - 1e-6)))
    return (min(max_points, MAX_SEGMENTS) - taken) // moves


def _aimed(
    machine: Machine, settings: OptimizeSpec, outlines: dict[str, Outline], modes: dict[str, Mode]
) -> tuple[str, ...]:
    if settings.goal == "rate":
        return ()
    if settings.goal == "vibration":
        kinds = {name: {part.kind for part in outlines[name].parts} for name in modes}
        found = [name for name in modes if {"move", "dwell"} <= kinds[name]]
        need = (
            "a move into a dwell, and a natural frequency. Give `frequency_hz`, or frequency_hz in "
            "[optimize.axes.NAME]"
        )
    else:
        found = [name for name, axis in machine.axes.items() if axis.spec.servo or axis.spec.load]
        need = "a load or a servo. Add [axes.NAME.load]"
    if not found:
        raise InputError(f"{machine.source}: the goal '{settings.goal}' needs an axis with {need}.")
    # An axis that cannot change would only dilute the gain.
    free = [name for name in found if outlines[name].reshaped or settings.of(name).size_gear]
    return tuple(free or found)
