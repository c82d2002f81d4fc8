"""A candidate as a new machine file."""

import re
import textwrap
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from diecam.profiles.machine.editing import Group, SegmentList, edited
from diecam.profiles.machine.machine import Machine
from diecam.profiles.machine.reader import loads
from diecam.profiles.optimize.model.candidate import SplineCandidate
from diecam.profiles.optimize.model.outline import Outline, segment_angles
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.write.segments import edges_deg, retimed, written
from diecam.profiles.schema.keys import KeyPath
from diecam.profiles.schema.motion import RotaryCutter
from diecam.units import CYCLE_DEG

Changes = dict[KeyPath, Any]

_HEADING = re.compile(r"# optimised: the move from \S+ to \S+")


def rewritten(machine: Machine, changes: Changes) -> Machine:
    """The machine with these changes made in its text."""
    return loads(edited(machine.text, changes, _HEADING), machine.source) if changes else machine


def with_comments(machine: Machine, paragraphs: Sequence[str]) -> Machine:
    """The same machine, with these at the top of its text."""
    lines = "".join(f"# {line}\n" for each in paragraphs for line in textwrap.wrap(each, 98))
    return loads(f"{lines}\n{machine.text}", machine.source) if lines else machine


def motion_changes(
    problem_spec: ProblemSpec, candidate: SplineCandidate, kept: Collection[str] = ()
) -> Changes:
    """The new motions and gears. The axes in `kept` stay as they were written."""
    changes: Changes = {}
    for name, outline in problem_spec.outlines.items():
        if name not in kept:
            changes |= {
                ("axes", name, *path): new for path, new in _axis_changes(outline, candidate)
            }
        if problem_spec.settings.of(name).size_gear:
            servo = outline.axis.spec.servo
            reduction = float(f"{candidate.reductions[name]:.5g}")
            if servo and "gearbox" in servo.model_fields_set:
                changes["axes", name, "servo", "gearbox", "reduction"] = reduction
            else:
                changes["axes", name, "servo", "gearbox"] = {"reduction": reduction}
    return changes


def switch_changes(
    problem_spec: ProblemSpec, candidate: SplineCandidate, new: Machine, kept: Collection[str]
) -> Changes:
    """A switch that names an axis goes on and off where that axis does the same as before."""
    changes: Changes = {}
    for number, switch in enumerate(problem_spec.machine.spec.switches):
        if (name := switch.axis) is None or name in kept:
            continue
        outline = problem_spec.outlines[name]
        edges = edges_deg(outline, candidate.parts[name], candidate.period_s)
        on, off = (
            round(retimed(outline, edges, new.axes[name].input, angle) % CYCLE_DEG, 2)
            for angle in (switch.on_deg, switch.off_deg)
        )
        off = off if (on - off) % CYCLE_DEG else round((on + 0.01) % CYCLE_DEG, 2)
        for key, angle in (("on_deg", on), ("off_deg", off)):
            if (angle - getattr(switch, key)) % CYCLE_DEG:
                changes["switches", number, key] = angle
    return changes


def _axis_changes(outline: Outline, candidate: SplineCandidate) -> Iterator[tuple[KeyPath, Any]]:
    spec, parts = outline.axis.spec, candidate.parts[outline.axis.name]
    phase_deg = spec.phase_deg
    if not outline.reshaped or isinstance(spec.motion, RotaryCutter):
        shift = edges_deg(outline, parts, candidate.period_s)[0] - outline.parts[0].start_deg
        if abs(shift) > 1e-9:
            phase_deg += shift
            wrapped = phase_deg if abs(phase_deg) <= CYCLE_DEG else phase_deg % CYCLE_DEG
            yield ("phase_deg",), round(wrapped, 10)
        if not outline.reshaped:
            return
    new = written(outline, parts, candidate.period_s, phase_deg)
    if isinstance(spec.motion, RotaryCutter):
        # The path takes its start from the window, and the cutter itself closes it.
        yield ("motion", "return_path"), SegmentList([Group(new.parts[1][:-1])])
        return
    groups, owners = [], _owners(outline)
    for number, (part, segments) in enumerate(zip(outline.parts, new.parts, strict=True)):
        heading = f"# optimised: the move from {part.start:.8g} to {part.end:.8g}"
        replaces = [old for old, owner in enumerate(owners) if owner == number]
        groups.append(Group(segments, replaces, heading * (part.kind == "move")))
    yield ("motion",), SegmentList(groups)
    for key, value in (("start_deg", new.start_deg), ("start", new.start)):
        if value != getattr(spec, key):
            yield (key,), value
    if spec.motion_at != "input":
        yield ("motion_at",), "input"
        yield ("continuous",), None
        if spec.advance is not None:
            yield ("advance",), float(outline.axis.input.advance)
    if spec.motion_at != "input" or (spec.unit is None and not spec.stages):
        yield ("unit",), outline.axis.input_unit


def _owners(outline: Outline) -> list[int]:
    """For each segment of the old list, the part that it has become a piece of."""
    if not isinstance(outline.axis.spec.motion, list):
        return []
    return [outline.locate(start + 0.005)[0] for start, _ in segment_angles(outline.axis)]
