"""The motion laws side by side, judged by what they do to the tool through the mechanism."""

import math
from dataclasses import dataclass

from diecam.errors import DesignError, InputError
from diecam.profiles.analysis.mechanism import speed_at_cut
from diecam.profiles.machine.axis import Axis, build_axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.extremes import peak, span
from diecam.profiles.motion.laws import LAWS
from diecam.profiles.schema.base import Unit
from diecam.profiles.schema.motion import Segment
from diecam.profiles.stages.base import CUT_MM
from diecam.profiles.verify.limits import peaks

_RANKED = [name for name in LAWS if name not in ("dwell", "linear")]


@dataclass(frozen=True)
class LawAtTool:
    """Peaks in the axis's units and seconds. Jerk is infinite where the acceleration steps."""

    law: str
    tool_vel: float
    tool_acc: float
    tool_jerk: float
    tool_acc_step: float  # the largest jump in acceleration
    cut_vel: float | None  # into the last millimetre of a stroke
    input_vel: float
    input_acc: float
    max_rate_per_hour: float  # by the velocity, acceleration and jerk limits of the input


@dataclass(frozen=True)
class LawRanking:
    axis: str
    rate_per_hour: float
    input_unit: Unit
    output_unit: Unit
    laws: tuple[LawAtTool, ...]  # the lowest peak acceleration of the tool first
    refused: dict[str, str]  # laws that the mechanism cannot follow, and why


def rank_laws(machine: Machine, axis: str | None = None) -> LawRanking:
    """Put each law in every move of an axis. Dwells, `linear`, `poly5` and `poly7` stay."""
    chosen = machine.axis(axis)
    motion = chosen.spec.motion
    if not isinstance(motion, list) or not any(segment.law in _RANKED for segment in motion):
        raise InputError(
            f"Axis '{chosen.name}' has no law to exchange. Give it a list of segments with a "
            "law such as cycloidal."
        )
    ranked, refused = [], {}
    for law in _RANKED:
        changed = {"motion": _with_law(motion, chosen.spec.start, law), "cam": None, "load": None}
        try:
            trial = build_axis(chosen.name, chosen.spec.model_copy(update=changed))
        except (DesignError, InputError) as error:
            refused[law] = str(error).removeprefix(f"{chosen.name}: ").split(". ")[0]
        else:
            ranked.append(_judge(law, trial, machine.master_deg_s))
    ranked.sort(key=lambda row: (float(f"{row.tool_acc:.9g}"), row.tool_jerk))
    units = chosen.input_unit, chosen.output_unit
    return LawRanking(chosen.name, machine.rate_per_hour, *units, tuple(ranked), refused)


def _with_law(motion: list[Segment], position: float, law: str) -> list[Segment]:
    changed = []
    for number, segment in enumerate(motion):
        end = position if segment.to is None else segment.to
        # The one law that is not symmetric gets its resting end at a dwell, or else at the bottom.
        before, after = (motion[(number + k) % len(motion)].law == "dwell" for k in (-1, 1))
        mirror = after if before != after else end < position
        keys = {"law": law, "inflection": None, "mirror": mirror}
        changed.append(segment.model_copy(update=keys) if segment.law in _RANKED else segment)
        position = end
    return changed


def _judge(law: str, axis: Axis, speed: float) -> LawAtTool:
    tool, driven = axis.output, peaks(axis.input, axis.limits, speed)
    lowest_step = min((step.order for step in tool.steps), default=3)
    vel, acc, jerk = (
        peak(tool, order).value * speed**order if order <= lowest_step else math.inf
        for order in (1, 2, 3)
    )
    jump = max((abs(step.size) for step in tool.steps if step.order == 2), default=0.0)
    low, high = span(tool)
    strokes = axis.output_unit == "mm" and not tool.advance and high - low > CUT_MM
    return LawAtTool(
        law=law,
        tool_vel=vel,
        tool_acc=acc,
        tool_jerk=jerk,
        tool_acc_step=jump * speed**2,
        cut_vel=speed_at_cut(tool) * speed if strokes else None,
        input_vel=driven["vel"].value,
        input_acc=driven["acc"].value,
        max_rate_per_hour=min(top.max_rate_per_hour for top in driven.values()),
    )
