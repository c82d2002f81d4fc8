"""The figures of a design, what holds it back, and which constraints conflict."""

import math
from collections.abc import Callable

import numpy as np

from diecam.errors import DesignError
from diecam.profiles.optimize.model.constraints import (
    CEILINGS,
    LIMITS,
    RAMP_LOADS,
    Bounds,
    Constraint,
    axis_limits,
    describe,
    unit,
)
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.results import (
    AxisDesign,
    Binding,
    ConflictError,
    DesignFigures,
    Figure,
)
from diecam.profiles.optimize.solve.search import FAULT, Design, Search, Solved

RELAXED = 0.1  # of a limit or a least
RELAXED_MARGIN_DEG = 1.0

_MOST_BINDING = 10
_PULLS = 2e-3  # a multiplier below this is that of smoothness, not of the goal


def text(value: float) -> str:
    """A figure for a message."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0:.4g}"


def figures(problem_spec: ProblemSpec, design: Design) -> DesignFigures:
    """The figures of a design that the result lists."""
    axes = {}
    for name, axis in design.machine.axes.items():
        limits = dict(axis_limits(axis, problem_spec.settings))
        kinds = ["vel", "acc", "jerk", *limits]
        kinds += ["rms_torque", "energy"] if axis.spec.load or axis.spec.servo else []
        rings = name in problem_spec.modes and axis.input.resting.any()
        kinds += (
            ["vibration"]
            if rings and problem_spec.modes[name].resolvable(3600 / design.rate)
            else []
        )
        found = {}
        for kind in dict.fromkeys(kinds):
            force = kind == "rms_torque" and not axis.spec.servo and axis.input_unit == "mm"
            label = "N" if force else unit(design.machine, Constraint(kind, name))
            value = design.measured.axes[name].value(kind, design.rate)
            found[kind] = Figure(value, label, limits.get(kind))
        moving = float(np.diff(axis.input.breaks)[~axis.input.resting].sum())
        reduction = axis.spec.servo.gearbox.reduction if axis.spec.servo else None
        axes[name] = AxisDesign(found, moving, design.checked.axes[name].table_points, reduction)
    margins = tuple(lock.margin_deg for lock in design.checked.interlocks)
    stop_s = problem_spec.controller.quick_stop_s(design.machine)
    return DesignFigures(design.rate, design.passed, axes, margins, stop_s)


def _pulling(solved: Solved, least: float = _PULLS) -> list[Constraint]:
    pull = {d: value for d, value in solved.solution.pull.items() if isinstance(d, Constraint)}
    return sorted((d for d in pull if pull[d] > least), key=lambda constraint: -pull[constraint])


def binding(
    search: Search, solved: Solved, bounds: Bounds, on_step: Callable[[float], None]
) -> tuple[Binding, ...]:
    """Each constraint whose multiplier is not zero, with the gain that solving again finds."""
    problem_spec, found = search.problem_spec, []
    constraints = [constraint for constraint in _pulling(solved) if constraint in bounds][
        :_MOST_BINDING
    ]
    # Solving on gains a little by itself, which is not to be put down to a constraint.
    base = search.solve(solved.candidate, bounds, 0.1, 0.01) if constraints else solved
    for number, constraint in enumerate(constraints):
        on_step(number / len(constraints))
        now = bounds[constraint]
        then = now * (
            1 + RELAXED if constraint.kind in (*LIMITS, *CEILINGS, "stop_s") else 1 - RELAXED
        )
        then = now - RELAXED_MARGIN_DEG if constraint.kind == "interlock" else then
        relaxed = search.solve(solved.candidate, {**bounds, constraint: then}, 0.1, 0.01)
        change = min(base.score, solved.score) - relaxed.score
        gain = math.expm1(change) if search.goal == "rate" else -math.expm1(-change)
        step = f"from {text(now)} to {text(then)} {unit(problem_spec.machine, constraint)}"
        if constraint.kind == "interlock" and then < 0 <= now:
            step = f"by {RELAXED_MARGIN_DEG:g} deg, as a wider clearance would"
        what = describe(problem_spec.machine, problem_spec.outlines, constraint)
        if now != problem_spec.bounds.get(constraint):
            what = f"{'the rate' if constraint.kind == 'max_rate' else what}, as backed off"
        found.append(
            Binding(constraint.kind, constraint.axis or None, what, step, 100 * max(gain, 0.0))
        )
    return tuple(sorted(found, key=lambda each: -each.gain_percent))


def conflict(search: Search, failed: Solved, bounds: Bounds) -> DesignError:
    """Name the constraints that cannot all be met."""
    problem_spec = search.problem_spec

    for finding in search.given.checked.findings:
        mendable = finding.kind in (*LIMITS, "interlock", "dwell")
        if finding.severity == "error" and not mendable and failed.solution.fault <= FAULT:
            return DesignError(f"{finding.message} Optimising does not mend that. {finding.remedy}")

    def error(constraints: list[Constraint], head: str, remedy: str) -> ConflictError:
        names = [
            describe(problem_spec.machine, problem_spec.outlines, constraint)
            for constraint in constraints
        ]
        lines = [
            f"  {name}"
            + (f" ({text(bounds[d])} {unit(problem_spec.machine, d)})" if d in bounds else "")
            for d, name in zip(constraints, names, strict=True)
        ]
        return ConflictError("\n".join([head, *lines, remedy]), tuple(names))

    # Angles alone, at any rate and with moves as quick as may be.
    angles = {d: bound for d, bound in bounds.items() if d.kind in ("interlock", "min_deg")}
    timing = search.solve(search.fresh("none"), angles, goal="none")
    if timing.solution.fault > FAULT / 20 and (constraints := _pulling(timing, 1.0)):
        head = "No timing meets all of these demands, at any rate:"
        return error(constraints, head, "Relax one of them.")
    if search.goal != "rate":
        fastest = search.solve(search.fresh("rate"), bounds, goal="rate")
        rate, asked = 3600 / fastest.candidate.period_s, problem_spec.machine.rate_per_hour
        if fastest.solution.fault <= FAULT and rate < asked * 1.002:
            head = (
                f"{text(asked)} per hour is out of reach. These demands allow {text(rate)} at most:"
            )
            return error(_pulling(fastest), head, "Lower the rate, or relax one of them.")
    broken = {d: by for d, by in failed.solution.broken.items() if isinstance(d, Constraint)}
    constraints = [
        d for d in _pulling(failed, 1.0) if d in bounds or d.kind in ("fixed", *RAMP_LOADS)
    ]
    constraints = sorted(
        constraints, key=lambda constraint: -broken.get(constraint, 0)
    ) or _pulling(failed)
    head = "No motion was found that meets all of these demands:"
    return error(constraints, head, "Relax the first, which is missed by the most, or another.")
