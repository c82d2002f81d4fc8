"""From what a simulation finds to stricter constraints.

The optimiser's model is rigid and follows its setpoints. Each finding tightens the constraint that
is nearest to its cause, by about as much as it was missed.
"""

import math
from dataclasses import dataclass

from diecam.profiles import Finding, Machine
from diecam.profiles.optimize.model.constraints import (
    KINEMATIC,
    MOTOR,
    RAMP_LOADS,
    Bounds,
    Constraint,
    in_ramps,
)
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.solve.search import Design
from diecam.sim.results import SimulationResult

_SPARE = 0.002  # beyond what a finding asks for
_SPARE_DEG = 0.02
_SPARE_S = 1e-4
_LEAST_SHARE = 0.6  # a run that has gone wrong gives wild figures, so a round takes off no more
_MOST_DEG = 20.0
_OF_TRACKING = ("following_error", "tool_error", "register", "vibration")
_OF_CUTTING = ("sheet_length", "knife_slip")


@dataclass
class _Backoff:
    problem_spec: ProblemSpec
    design: Design
    bounds: dict[Constraint, float]
    spare: float
    in_ramp: bool  # the steady machine passes, and a start or a stop does not

    def now(self, kind: str, axis: str) -> float:
        return self.design.measured.axes[axis].value(kind, self.design.rate)

    def lower(self, kind: str, axis: str, share: float, least: float = _LEAST_SHARE) -> None:
        aim = self.now(kind, axis) * max(share * (1 - _SPARE * self.spare), least)
        if 0 < aim < self.bounds.get(Constraint(kind, axis), math.inf):
            self.bounds[Constraint(kind, axis)] = aim

    def ringing(self, axis: str | None) -> float:
        """What shaping could take off the ringing of this axis."""
        mode = self.problem_spec.modes.get(axis or "")
        if not (axis and mode and mode.resolvable(3600 / self.design.rate)):
            return 0.0
        return self.now("vibration", axis) if self.problem_spec.outlines[axis].reshaped else 0.0

    def quieten(self, errors: list[Finding], late: list[int]) -> bool:
        """Shape the ringing away, where it explains a finding. That costs far less than waiting."""
        allowed = [
            (each.axis, each.limit)
            for each in errors
            if each.kind in ("vibration", "register") and each.axis and each.limit
        ]
        for lock in (self.design.machine.interlocks[number] for number in late):
            for test in (lock.when, lock.require):
                servo = self.design.machine.axes[test.axis].spec.servo
                allowed += (
                    [(test.axis, servo.in_position)] if servo and test.moving is not None else []
                )
        loud = [(axis, limit) for axis, limit in allowed if self.ringing(axis) > limit]
        for axis, limit in loud:
            self.lower("vibration", axis, 0.8 * limit / self.ringing(axis), least=0.01)
        return bool(loud)

    def answer(self, finding: Finding) -> None:
        kind, axis, share = finding.kind, finding.axis, _share(finding)
        free = axis is not None and self.problem_spec.outlines[axis].reshaped
        stated = self.problem_spec.bounds
        if axis and kind in RAMP_LOADS and self.in_ramp and Constraint("stop_s") in stated:
            now = self.bounds.get(in_ramps(kind, axis), math.inf)
            aim = min(now, stated[Constraint(kind, axis)])
            self.bounds[in_ramps(kind, axis)] = aim * share * (1 - 4 * _SPARE * self.spare)
        elif axis and kind in (*KINEMATIC, *MOTOR):
            self.lower(kind, axis, share)
        elif axis and kind == "pressure_time" and finding.value and finding.limit:
            now_s = self.design.measured.pressure_deg / self.design.machine.master_deg_s
            short_s = (finding.limit - finding.value) / 1000
            self.bounds[Constraint(kind, axis)] = now_s + short_s + _SPARE_S * self.spare
        elif axis and free and kind in (*_OF_TRACKING, *_OF_CUTTING):
            if kind in ("vibration", "register") and self.ringing(axis):
                self.lower("vibration", axis, 0.8 * share, least=0.2)
            self.lower("jerk", axis, share)
            if self.spare > 2:
                self.lower("acc", axis, math.sqrt(share))
        elif kind != "interlock" and self.problem_spec.settings.goal == "rate":
            slower = min(0.98**self.spare, math.sqrt(max(share, 0.8)))
            self.bounds[Constraint("max_rate")] = self.design.rate * slower

    def widen(self, number: int, short_deg: float) -> None:
        now = self.design.checked.interlocks[number].margin_deg
        if math.isfinite(now):
            wider = now + min(max(short_deg, 0), _MOST_DEG) + _SPARE_DEG * self.spare
            self.bounds[Constraint("interlock", "", number)] = wider


def stricter(
    problem_spec: ProblemSpec, design: Design, result: SimulationResult, bounds: Bounds, rounds: int
) -> Bounds:
    """The bounds for the next round. The more `rounds` have failed, the more is left spare."""
    in_ramp = any(not each.passed for each in result.scenarios) or any(
        not each.passed and each.name != "encoder" for each in result.sweeps
    )
    backoff = _Backoff(problem_spec, design, dict(bounds), 2.0**rounds, in_ramp)
    errors = [each for each in result.findings if each.severity == "error"]
    late = _late(design.machine, result, errors)
    # Ringing, and a motor that falls behind, spoil every other figure. They come first, alone.
    if backoff.quieten(errors, list(late)):
        return backoff.bounds
    saturated = [each for each in errors if each.kind == "peak_torque" and _share(each) < 0.95]
    for finding in saturated or errors:
        backoff.answer(finding)
    for number, short_deg in () if saturated else late.items():
        backoff.widen(number, short_deg)
    return backoff.bounds


def _late(machine: Machine, result: SimulationResult, errors: list[Finding]) -> dict[int, float]:
    """The master degrees that each failed interlock lacks, by its number."""
    late: dict[int, float] = {}
    runs = (result, *result.scenarios, *(sweep.worst for sweep in result.sweeps))
    for number, lock in enumerate(machine.interlocks):
        seen = (each for run in runs for each in run.interlocks[number : number + 1])
        short = [lock.min_margin_deg - each.margin_deg for each in seen if not each.passed]
        # A long run has only a finding, and so has a margin that is too near its least.
        short += [
            each.limit - each.value
            for each in errors
            if each.kind == "interlock" and f"'{lock.name}'" in each.message
            if each.value is not None and each.limit is not None
        ]
        late |= {number: max(short)} if short else {}
    return late


def halfway(failed: Bounds, passed: Bounds) -> Bounds:
    """A constraint that only the stricter bounds have is doubled."""
    return {d: (failed[d] + bound) / 2 if d in failed else 2 * bound for d, bound in passed.items()}


def _share(finding: Finding) -> float:
    """The limit as a share of what was found."""
    return min(abs(finding.limit / finding.value), 1.0) if finding.value and finding.limit else 0.9
