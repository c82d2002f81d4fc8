"""What a controller will make of a file, held against the design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from diecam.hw.export.model import Method, Task
from diecam.hw.importing.points import Points
from diecam.profiles import Curve
from diecam.profiles.motion.curve import difference
from diecam.profiles.motion.extremes import peak
from diecam.profiles.verify.limits import ORDERS, WORDS, rate_unit

_NEGLIGIBLE = 1e-5  # of a peak or a limit


@dataclass(frozen=True)
class Proof:
    """One axis, as read back from the file. Figures are in the axis's unit and seconds, at the
    machine's rate. Errors are the worst anywhere between the points."""

    axis: str
    name: str  # in the file
    unit: str
    points: int
    interpolation: str
    tolerance: float
    position_error: float
    velocity_error: float
    acceleration_error: float
    velocity_step: float  # the largest at a point; 0 if there is none
    acceleration_step: float
    advance: float  # per cycle
    coupling: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # what may harm the machine


def position_error(task: Task, method: Method, points: Points) -> float:
    """How far the controller's curve through these points can be from the design."""
    errors = (difference(curve, task.design) for curve in method.curves(task, points))
    return max(peak(error, 0).value for error in errors) + method.rounding(task)


def prove(task: Task, method: Method, points: Points, coupling: str, notes: Sequence[str]) -> Proof:
    """The errors of a table in position, velocity and acceleration."""
    curves, speed = method.curves(task, points), task.machine.master_deg_s
    errors = [difference(curve, task.design) for curve in curves]
    position, velocity, acceleration = (
        max(peak(error, order).value for error in errors) * speed**order for order in range(3)
    )
    steps = [_largest_step(curves[0], task.design, order) * speed**order for order in (1, 2)]
    position += method.rounding(task)
    return Proof(
        axis=task.axis.name,
        name=points.name,
        unit=task.axis.input_unit,
        points=len(points),
        interpolation=method.description,
        tolerance=task.tolerance,
        position_error=position,
        velocity_error=velocity,
        acceleration_error=acceleration,
        velocity_step=steps[0],
        acceleration_step=steps[1],
        advance=task.design.advance if task.advances else 0.0,
        coupling=coupling,
        notes=(*_step_notes(task, steps, points), *notes),
        warnings=tuple(_warnings(task, curves[0], points, position)),
    )


def _largest_step(curve: Curve, design: Curve, order: int) -> float:
    before, after = curve.sides
    step = float(np.abs(after[order] - before[order]).max())
    return step if step > _NEGLIGIBLE * np.abs(design.samples[order]).max() + 1e-12 else 0.0


def _step_notes(task: Task, steps: Sequence[float], points: Points) -> Iterator[str]:
    unit = task.axis.input_unit
    if steps[0]:
        yield (
            f"The velocity steps at the points, by up to {steps[0]:.3g} {rate_unit(unit, 1)}. "
            "The acceleration is an impulse there; its error is that between the points."
        )
    if steps[1]:
        yield f"The acceleration steps, by up to {steps[1]:.3g} {rate_unit(unit, 2)}."
    if points.slope is not None and task.design.steps:
        angles = ", ".join(f"{step.master_deg:g}" for step in task.design.steps[:8])
        yield (
            f"The design's steps in acceleration (master {angles}"
            f"{', ...' if len(task.design.steps) > 8 else ''} deg) are blended within the "
            "tolerance, since a point holds one curvature."
        )


def _warnings(task: Task, curve: Curve, points: Points, error: float) -> Iterator[str]:
    unit, speed = task.axis.input_unit, task.machine.master_deg_s
    if error > task.tolerance:
        yield (
            f"{len(points):,} evenly spaced points stray by {error:.3g} {unit}, more than the "
            f"axis's tolerance of {task.tolerance:g}."
        )
    for name, order in ORDERS.items():
        if limit := getattr(task.axis.limits, name):
            reached = peak(curve, order).value * speed**order
            if reached > limit * (1 + _NEGLIGIBLE) > peak(task.design, order).value * speed**order:
                yield (
                    f"In this format the {WORDS[name]} reaches {reached:,.6g} "
                    f"{rate_unit(unit, order)}, above the limit of {limit:,.6g} that the design "
                    "keeps. Try a finer tolerance, another format or a lower rate."
                )
    lost = curve.advance - task.design.advance
    if abs(lost) > 1e-10 * max(1, abs(task.design.advance)):
        yield (
            f"The stored advance is off by {lost:.3g} {unit}, and that adds up in every cycle. "
            "Choose a `slave_scale` that makes it a whole number, or correct it in the controller."
        )
    if points.master[-1] != task.master_per_cycle:
        yield (
            f"The stored cycle is {points.master[-1]:.12g} master units, not "
            f"{task.master_per_cycle:.12g}, and that adds up in every cycle. Choose a whole "
            "`master_per_cycle`."
        )
