"""What the mechanisms of a machine do: derived sizes, transmission angles and dead centres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.curve import Curve, merged_breaks, shifted, uniform
from diecam.profiles.motion.extremes import crossings, highest, peak, roots, span
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.base import Unit
from diecam.profiles.schema.motion import Copy
from diecam.profiles.stages.base import CUT_MM, Crank, Figure, Stage, each_turn, through, units
from diecam.profiles.verify.limits import limited_peak
from diecam.units import CYCLE_DEG

LEAST_TRANSMISSION_DEG = 40.0  # the usual rule of thumb for a linkage under load


@dataclass(frozen=True)
class Transmission:
    """The range of a transmission angle, and where it is furthest from 90 degrees."""

    least_deg: float
    most_deg: float
    worst_at_master_deg: float


@dataclass(frozen=True)
class DeadCentre:
    """Where a stage's output reverses, and the master angles at which the motion is there."""

    input: float
    output: float
    master_deg: tuple[float, ...]


@dataclass(frozen=True)
class StageFigures:
    type: str
    copied: bool  # part of a `copy` motion, and not of the machine
    input_unit: Unit
    output_unit: Unit
    input_range: tuple[float, float]
    output_range: tuple[float, float]
    figures: dict[str, float]
    transmission: dict[str, Transmission]
    dead_centres: tuple[DeadCentre, ...]
    advice: tuple[str, ...]
    labels: dict[str, str] = field(repr=False)  # for each figure


@dataclass(frozen=True)
class AxisMechanism:
    """The stages of one axis, and the figures of its tool at the machine's rate."""

    unit: Unit
    stages: tuple[StageFigures, ...]
    tool: dict[str, float]
    labels: dict[str, str] = field(repr=False)  # for each figure of the tool


@dataclass(frozen=True)
class Mechanisms:
    rate_per_hour: float
    axes: dict[str, AxisMechanism]


def mechanisms(machine: Machine, axis: str | None = None) -> Mechanisms:
    """Describe one axis, or all of them."""
    axes = machine.axes.values() if axis is None else [machine.axis(axis)]
    described = {each.name: _axis(each, machine.master_deg_s) for each in axes}
    return Mechanisms(machine.rate_per_hour, described)


def _axis(axis: Axis, master_deg_s: float) -> AxisMechanism:
    stages = _stages(axis.spec.stages, axis.curves, axis.units, False)
    if isinstance(axis.spec.motion, Copy):
        copied = axis.spec.motion.stages
        curves = [shifted(curve, axis.spec.phase_deg) for curve in through(uniform(), copied)]
        stages = _stages(copied, curves, units(copied, "deg"), True) + stages
    tool = _tool(axis.output, axis.output_unit, master_deg_s)
    values, labels = {f.key: f.value for f in tool}, {f.key: f.label for f in tool}
    return AxisMechanism(axis.output_unit, tuple(stages), values, labels)


def _stages(
    stages: Sequence[Stage], curves: Sequence[Curve], chain_units: Sequence[Unit], copied: bool
) -> list[StageFigures]:
    found = []
    for number, stage in enumerate(stages):
        motion = curves[number]
        figures = stage.figures(motion)
        angles = {n: _transmission(stage, motion, n) for n in stage.transmission(np.zeros(1))}
        poor = [
            f"The transmission angle {name} falls to {worst:.1f} deg at master "
            f"{angle.worst_at_master_deg:.1f}. Below {LEAST_TRANSMISSION_DEG:g}, joint forces and "
            "wear rise fast."
            for name, angle in angles.items()
            if (worst := min(angle.least_deg, 180 - angle.most_deg)) < LEAST_TRANSMISSION_DEG
        ]
        found.append(
            StageFigures(
                type=stage.type,
                copied=copied,
                input_unit=chain_units[number],
                output_unit=chain_units[number + 1],
                input_range=span(motion),
                output_range=span(curves[number + 1]),
                figures={figure.key: figure.value for figure in figures},
                transmission=angles,
                dead_centres=tuple(_dead_centre(stage, motion, at) for at in stage.dead_centres()),
                advice=(*stage.advice(), *poor),
                labels={figure.key: figure.label for figure in figures},
            )
        )
    return found


def _transmission(stage: Stage, motion: Curve, name: str) -> Transmission:
    most = highest(motion, lambda jet: stage.transmission(jet.pos)[name])
    least = highest(motion, lambda jet: -stage.transmission(jet.pos)[name])
    worst = most if most.value - 90 > 90 + least.value else least
    return Transmission(-least.value, most.value, worst.master_deg % CYCLE_DEG)


def _dead_centre(stage: Stage, motion: Curve, at: float) -> DeadCentre:
    low, high = span(motion)
    levels = each_turn([at], low - 1e-6, high + 1e-6) if isinstance(stage, Crank) else [at]
    # A motion that only touches the dead centre does so at a break, and crosses nothing.
    away = np.abs(np.subtract.outer(motion(motion.breaks).pos, levels)).min(axis=1, initial=1.0)
    angles = (motion.breaks[away < 1e-6] % CYCLE_DEG).tolist()
    for angle in crossings(motion, levels).tolist():
        if all(abs((angle - known + 180) % CYCLE_DEG - 180) > 0.1 for known in angles):
            angles.append(angle)
    return DeadCentre(at, float(stage.jet(np.array(at)).pos), tuple(sorted(set(angles))))


def _angle_where(curve: Curve, edges: Array, order: int, level: float, sign: float) -> float:
    """The master angle over which a derivative lies beyond a level that it passes at `edges`."""
    breaks = merged_breaks(curve.breaks, edges)
    values = curve((breaks[:-1] + breaks[1:]) / 2)[order]
    return float(np.diff(breaks)[sign * (values - level) > 0].sum())


def speed_at_cut(curve: Curve) -> float:
    """The slope with which a rising tool enters the last `CUT_MM` of its stroke."""
    return float(curve(crossings(curve, [span(curve)[1] - CUT_MM])).d1.max(initial=0.0))


def _tool(curve: Curve, unit: Unit, master_deg_s: float) -> list[Figure]:
    reversals = roots(curve, lambda jet: jet.d1)
    out, back = (_angle_where(curve, reversals, 1, 0.0, sign) for sign in (1, -1))
    rest = Figure("rest_deg", "at rest for", float(np.diff(curve.breaks)[curve.resting].sum()))
    tops = {k: limited_peak(curve, k, None, master_deg_s).value for k in (1, 2)}
    peaks = [
        Figure(f"peak_{key}_{unit}_{per}", f"peak {label}", tops[k])
        for k, key, per, label in ((1, "vel", "s", "velocity"), (2, "acc", "s2", "acceleration"))
    ]
    if curve.advance:
        return [Figure(f"advance_{unit}", "advance", curve.advance), rest, *peaks]

    def working(order: int) -> float:
        before, after = curve.sides
        rising = curve.breaks[np.maximum(before.d1, after.d1) > 1e-9 * peak(curve, 1).value]
        if any(step.order < order and step.master_deg in rising for step in curve.steps):
            return math.inf
        top = highest(curve, lambda jet: np.where(jet.d1 > 0, np.abs(jet[order]), 0.0))
        return top.value * master_deg_s**order

    low, high = span(curve)
    found = [
        Figure(f"stroke_{unit}", "stroke", high - low),
        Figure("working_stroke_deg", "working stroke lasts", out),
        Figure("return_deg", "return lasts", back),
        rest,
        *peaks,
        Figure(f"working_vel_{unit}_s", "peak velocity, working stroke", working(1)),
        Figure(f"working_acc_{unit}_s2", "peak acceleration, working stroke", working(2)),
    ]
    if unit == "mm" and high - low > CUT_MM:
        near = _angle_where(curve, crossings(curve, [high - CUT_MM]), 0, high - CUT_MM, 1)
        found += [
            Figure("last_mm_deg", "in the last mm for", near),
            Figure("cut_vel_mm_s", "velocity into the last mm", speed_at_cut(curve) * master_deg_s),
        ]
    return found
