"""The verdict on a design: steps, limits, motors, interlocks, ramps, and the highest rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from diecam.errors import DesignError
from diecam.profiles.cams.model import mechanical_cam
from diecam.profiles.cams.verdict import CamVerdict
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.curve import Step
from diecam.profiles.motion.extremes import span
from diecam.profiles.motion.laws import TRANSITIONS
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.motion import Segment
from diecam.profiles.stages.base import through
from diecam.profiles.tables.table import Table
from diecam.profiles.verify.finding import Finding
from diecam.profiles.verify.interlocks import InterlockCheck, check_interlock, interlock_findings
from diecam.profiles.verify.limits import (
    DESIGN_SLACK,
    ORDERS,
    TABLE_SLACK,
    WORDS,
    Peak,
    limited_peak,
    peaks,
    rate_unit,
)
from diecam.profiles.verify.motors import (
    crawl_findings,
    motor_findings,
    motor_limits,
    rate_at_motor_limit,
)
from diecam.profiles.verify.stops import overload_findings, rate_at_stated_ramps, refused_ramps
from diecam.profiles.verify.windows import creeps
from diecam.units import CYCLE_DEG, rate_at_speed

__all__ = [
    "AxisCheck",
    "CheckResult",
    "Finding",
    "InterlockCheck",
    "LimitedBy",
    "check",
    "limit_unit",
]


_FEWEST_COUNTS = 100


@dataclass(frozen=True)
class AxisCheck:
    """The input of one axis."""

    unit: str
    advance: float
    peaks: dict[str, Peak]
    steps: tuple[Step, ...]
    table_points: int | None  # None if no table can be made
    table_error: float | None


@dataclass(frozen=True)
class LimitedBy:
    """What sets the highest rate."""

    axis: str
    limit: str


@dataclass(frozen=True)
class CheckResult:
    """The verdict on a design. Nothing in it is simulated."""

    passed: bool
    rate_per_hour: float
    max_rate_per_hour: float  # infinite if no limit is given
    limited_by: LimitedBy | None
    interlocks: tuple[InterlockCheck, ...]
    axes: dict[str, AxisCheck]
    findings: tuple[Finding, ...]  # errors first


def check(machine: Machine) -> CheckResult:
    """Judge the design, its tables, its motors and its stated ramps at the machine's rate."""
    result, bounds = _judged(machine)
    rate, limited_by = _with_motors(machine, *min(bounds, key=lambda pair: pair[0]))
    has_tables = all(axis.table_points for axis in result.axes.values())
    if has_tables and (lower := rate_at_stated_ramps(machine, rate)):
        rate, limited_by = lower[0], LimitedBy(*lower[1:])
    known = math.isfinite(rate)
    return replace(result, max_rate_per_hour=rate, limited_by=limited_by if known else None)


def design_findings(machine: Machine) -> tuple[Finding, ...]:
    """The findings of `check`, without its search for the highest rate."""
    return _judged(machine)[0].findings


@lru_cache(maxsize=8)
def _judged(machine: Machine) -> tuple[CheckResult, list[tuple[float, LimitedBy]]]:
    """The result without its highest rate, and each rate at which the design reaches a limit."""
    axes, findings, bounds = {}, [], list[tuple[float, LimitedBy]]()
    for name, axis in machine.axes.items():
        axes[name], found = _check_axis(machine, axis)
        overloads = list(motor_findings(axis, machine.rate_per_hour))
        findings += [*found, *(overloads or crawl_findings(axis))]
        bounds += _rate_bounds(axis, axes[name])
        if axis.spec.cam:
            cam = CamVerdict(axis, mechanical_cam(axis), machine.master_deg_s)
            findings += cam.findings
            bounds += [(rate, LimitedBy(name, limit)) for limit, rate in cam.highest_rates.items()]
    interlocks = tuple(check_interlock(machine, interlock) for interlock in machine.interlocks)
    for interlock, result in zip(machine.interlocks, interlocks, strict=True):
        findings += interlock_findings(machine, interlock, result)
    # A ramp cannot hold where the steady rate does not, so that is said first, and alone.
    if all(finding.severity != "error" for finding in findings):
        findings += [finding for _, finding in refused_ramps(machine)]
        findings += overload_findings(machine)
    checked = CheckResult(
        passed=all(finding.severity != "error" for finding in findings),
        rate_per_hour=machine.rate_per_hour,
        max_rate_per_hour=math.inf,
        limited_by=None,
        interlocks=interlocks,
        axes=axes,
        findings=tuple(sorted(findings, key=_gravity)),
    )
    return checked, bounds


def _with_motors(machine: Machine, rate: float, limited_by: LimitedBy) -> tuple[float, LimitedBy]:
    """The highest rate up to this one at which every motor keeps its limits."""
    for name, axis in machine.axes.items():
        for kind, limit in motor_limits(axis.spec.servo).items() if axis.spec.servo else ():
            if (found := rate_at_motor_limit(axis, kind, limit, rate)) < rate:
                rate, limited_by = found, LimitedBy(name, kind)
    return rate, limited_by


def _gravity(finding: Finding) -> tuple[bool, bool, float]:
    """Errors first; among them a collision, then the greatest excess."""
    excess = abs(finding.value / finding.limit) if finding.value and finding.limit else math.inf
    return finding.severity != "error", finding.kind != "interlock", -excess


def _check_axis(machine: Machine, axis: Axis) -> tuple[AxisCheck, list[Finding]]:
    speed = machine.master_deg_s
    design = peaks(axis.input, axis.limits, speed)
    if axis.limits.tool_acc:
        design["tool_acc"] = limited_peak(axis.output, 2, axis.limits.tool_acc, speed)
    findings = [*_step_findings(axis, speed), *_limit_findings(axis, design, DESIGN_SLACK, "")]
    findings += [*_dwell_findings(axis, speed), *_creep_findings(axis), *_count_findings(axis)]
    findings += _swing_findings(axis)
    points = error = None
    try:
        table = machine.table(axis.name)
    except DesignError as fault:
        if not any(step.order == 0 for step in axis.input.steps):
            findings.append(Finding("error", "table", str(fault), "", axis.name))
    else:
        points, error = len(table), table.error
        tabled = peaks(table.curve, axis.limits, speed)
        kept = {name: tabled[name] for name in tabled if not design[name].exceeds(DESIGN_SLACK)}
        findings += _limit_findings(axis, kept, TABLE_SLACK, "the table's ")
        findings += _reach_findings(axis, table)
    curve = axis.input
    return AxisCheck(axis.input_unit, curve.advance, design, curve.steps, points, error), findings


def limit_unit(axis: Axis, limit: str) -> str:
    """The unit of one of an axis's limits, such as mm/s^2."""
    if limit == "tool_acc":
        return rate_unit(axis.output_unit, 2)
    return rate_unit(axis.input_unit, ORDERS[limit])


def _segments(axis: Axis, *laws: str) -> Iterator[tuple[Segment, float, float]]:
    """Each segment of the file under one of these laws, with its master angle and its length."""
    start_deg = axis.spec.start_deg
    for segment in axis.spec.motion if isinstance(axis.spec.motion, list) else []:
        if segment.law in laws:
            yield (
                segment,
                (start_deg + axis.spec.phase_deg) % CYCLE_DEG,
                segment.end_deg - start_deg,
            )
        start_deg = segment.end_deg


def _rate_bounds(axis: Axis, result: AxisCheck) -> Iterator[tuple[float, LimitedBy]]:
    for limit, peak in result.peaks.items():
        yield peak.max_rate_per_hour, LimitedBy(axis.name, limit)
    for dwell, _, length_deg in _segments(axis, "dwell"):
        if dwell.min_s:
            yield rate_at_speed(length_deg / dwell.min_s), LimitedBy(axis.name, "min_s")


def _dwell_findings(axis: Axis, master_deg_s: float) -> Iterator[Finding]:
    for dwell, master_deg, length_deg in _segments(axis, "dwell"):
        for length, least, unit, remedy in (
            (length_deg, dwell.min_deg, "deg", "Lengthen it."),
            (length_deg / master_deg_s, dwell.min_s, "s", "Lengthen it, or run slower."),
        ):
            if least and length < least * (1 - DESIGN_SLACK):
                message = (
                    f"{axis.name}: the dwell from master {master_deg:g} deg lasts {length:.6g} "
                    f"{unit}, less than the {least:g} asked for."
                )
                yield Finding(
                    "error",
                    "dwell",
                    message,
                    remedy,
                    axis=axis.name,
                    master_deg=master_deg,
                    value=length,
                    limit=least,
                )


def _creep_findings(axis: Axis) -> Iterator[Finding]:
    """A mistyped last position is a valid advance, which walks a press into its frame."""
    motion = axis.output if axis.spec.motion_at == "output" else axis.input
    if axis.spec.advance is None and creeps(motion):
        unit = axis.output_unit if motion is axis.output else axis.input_unit
        low, high = span(motion)
        yield Finding(
            "warning",
            "creep",
            f"{axis.name}: the motion goes out by {high - low:.6g} {unit} and does not quite come "
            f"back, so it moves on by {motion.advance:.6g} {unit} in every cycle.",
            "End it where it starts. If that is meant, state it with 'advance'.",
            axis.name,
            value=motion.advance,
        )


def _swing_findings(axis: Axis) -> Iterator[Finding]:
    """A polynomial takes its neighbours' curvature and jerk, which can throw it far off its way."""
    at = -1 if axis.spec.motion_at == "output" else 0
    for segment, master_deg, length_deg in _segments(axis, *TRANSITIONS):
        pos, slope, _, _ = axis.curves[at](master_deg + length_deg * np.linspace(0, 1 - 1e-6, 201))
        low, high = sorted(pos[[0, -1]].tolist())
        beyond = float(max(low - pos.min(), pos.max() - high))
        from_rest = np.abs(slope[[0, -1]]).max() < 1e-3 * np.abs(slope).max()
        if from_rest and beyond > 0.01 * (high - low) > 1e-6 * beyond:
            yield Finding(
                "warning",
                "swing",
                f"{axis.name}: the {segment.law} from master {master_deg:g} deg swings "
                f"{beyond:.4g} {axis.units[at]} beyond its ends.",
                "Its curvature and jerk at the ends come from its neighbours unless they are "
                "stated. State smaller ones, or use a law such as poly345.",
                axis=axis.name,
                master_deg=master_deg,
                value=beyond,
            )


def _count_findings(axis: Axis) -> Iterator[Finding]:
    travel = float(np.ptp(axis.input.samples.pos))
    if 0 < (counts := travel * axis.counts_per_unit) < _FEWEST_COUNTS:
        yield Finding(
            "warning",
            "counts",
            f"{axis.name}: the whole travel of {travel:.6g} {axis.input_unit} is only "
            f"{counts:.3g} setpoint counts, so the core moves it in coarse steps.",
            f"Raise counts_per_unit, which is {axis.counts_per_unit:g}.",
            axis.name,
            value=counts,
            limit=_FEWEST_COUNTS,
        )


def _reach_findings(axis: Axis, table: Table) -> Iterator[Finding]:
    """A table may overshoot the design by its tolerance, and so pass where a linkage locks."""
    if not any(math.isfinite(stage.travel()[1]) for stage in axis.spec.stages):
        return
    try:
        through(table.curve, axis.spec.stages)
    except SpecError:
        yield Finding(
            "error",
            "table",
            f"{axis.name}: the table strays {table.error:.3g} {axis.input_unit} from the design, "
            "which takes the mechanism beyond its reach.",
            "Lower the tolerance, or shorten the stroke.",
            axis.name,
        )


def _step_findings(axis: Axis, master_deg_s: float) -> Iterator[Finding]:
    remedies = [
        "Make the motion end where the next part starts.",
        "No drive can follow that. Join the segments with the law poly5.",
        "The jerk is infinite there. Join with a law such as cycloidal, modified_sine or poly5.",
    ]
    if axis.spec.motion_at == "output":
        remedies[2] = (
            "The jerk is infinite there. At a dead centre, stop short of it or state the input's "
            "motion; elsewhere use a law such as cycloidal."
        )
    for step in axis.input.steps:
        size = step.size * master_deg_s**step.order
        fatal = step.order < 2 or axis.limits.jerk is not None
        yield Finding(
            "error" if fatal else "warning",
            f"{step.quantity}_step",
            f"{axis.name}: the {step.quantity} steps by {size:,.6g} "
            f"{rate_unit(axis.input_unit, step.order)} at master {step.master_deg:g} deg"
            f"{'' if step.master_deg else ', the wrap'}.",
            remedies[step.order],
            axis=axis.name,
            master_deg=step.master_deg,
            value=size,
        )


def _limit_findings(
    axis: Axis, found: dict[str, Peak], slack: float, whose: str
) -> Iterator[Finding]:
    for name, peak in found.items():
        if peak.exceeds(slack) and math.isfinite(peak.value):  # a step has its own finding
            unit = limit_unit(axis, name)
            yield Finding(
                "error",
                name,
                f"{axis.name}: {whose}{WORDS[name]} reaches {peak.value:,.7g} {unit} at master "
                f"{peak.master_deg:.1f} deg, above the limit of {peak.limit:,.7g}.",
                f"Run at no more than {math.floor(peak.max_rate_per_hour * 10) / 10:,.1f} per "
                "hour, or give the move more master angle.",
                axis=axis.name,
                master_deg=peak.master_deg,
                value=peak.value,
                limit=peak.limit,
            )
