"""From a problem to a finished machine: solve, write, and measure what was written."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

from diecam.errors import DesignError, InputError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.optimize.model.candidate import SplineCandidate, first_candidate, thinned
from diecam.profiles.optimize.model.constraints import LIMITS, Bounds, Constraint
from diecam.profiles.optimize.model.measure import Measurement
from diecam.profiles.optimize.model.outline import least_period_s
from diecam.profiles.optimize.model.problem import Problem
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.model.vibration import least_vibration
from diecam.profiles.optimize.solve import solver
from diecam.profiles.optimize.write.machine_file import motion_changes, rewritten, switch_changes
from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR, MIN_RATE_PER_HOUR
from diecam.profiles.verify.checks import CheckResult, check
from diecam.profiles.verify.rates import bisect_rate, rounded_down

OnStep = Callable[[float], None]

FAULT = 2e-3  # a solution whose rows are broken by more has failed

_HEADROOM = 3e-4  # of each limit, at a fixed rate: no lower rate can make up for rounding there
_WIDE_HEADROOM = 0.01  # of the limits that are known at fewer points
_THINNING = {"rate": 0.02, "rms_torque": 0.01, "energy": 0.02, "vibration": 0.004}
_WORTH_A_KNOT = 1e-3  # of the goal
_WORTH_A_CHANGE = 5e-4
_STOP = Constraint("stop_s")


def _quiet(share: float) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Solved:
    candidate: SplineCandidate
    solution: solver.Solution

    @property
    def score(self) -> float:
        """The logarithm of the goal, lower being better."""
        return self.solution.score


@dataclass(frozen=True, eq=False)
class Design:
    """A machine file at the rate that it is to run at."""

    machine: Machine
    measured: Measurement
    passed: bool  # on paper
    solved: Solved | None = None  # None for the motions that were given

    @property
    def rate(self) -> float:
        return self.machine.rate_per_hour

    @cached_property
    def checked(self) -> CheckResult:
        return check(self.machine)


class Search:
    def __init__(self, problem_spec: ProblemSpec) -> None:
        self.problem_spec, self.goal = problem_spec, problem_spec.settings.goal
        self.given = self.judge(problem_spec.machine, problem_spec.bounds)
        self.references = self._references()
        if self.goal == "rate":
            self._require_a_limit()

    def _require_a_limit(self) -> None:
        """A limit on an axis that stands, or on the acceleration of a line shaft, is none."""
        machine, unbounded = (
            self.problem_spec.machine,
            {**self.problem_spec.bounds, Constraint("max_rate"): math.inf},
        )
        rates = self.given.measured.highest_rate(unbounded), self._dwell_rate(machine)
        if min(rates) >= MAX_RATE_PER_HOUR and not machine.spec.controller.max_rate_per_hour:
            raise InputError(
                f"{machine.source}: nothing limits the rate. Give an axis that moves "
                "limits = { vel = ..., acc = ..., jerk = ... } or a servo."
            )

    def _references(self) -> dict[str, float]:
        """What each axis's figure is divided by, before the axes are added up."""
        found = {}
        for name in self.problem_spec.aimed:
            servo = self.problem_spec.machine.axes[name].spec.servo
            value = max(self.given.measured.axes[name].value(self.goal, self.given.rate), 1e-9)
            rms = servo.motor.rated_torque_nm if servo else value
            found[name] = {"rms_torque": rms**2, "energy": 1.0}.get(self.goal, value)
        if self.goal != "vibration":
            return found
        axes = self.problem_spec.machine.axes
        loud = {name: value for name, value in found.items() if value > least_vibration(axes[name])}
        return loud or found

    def cost(self, design: Design) -> float:
        """The goal as one number, lower being better."""
        if self.goal == "rate":
            return 1 / design.rate
        power = 2 if self.goal == "rms_torque" else 1
        terms = []
        for name, reference in self.references.items():
            measured = design.measured.axes[name]
            floor = least_vibration(measured.axis) if self.goal == "vibration" else 0.0
            terms.append(max(measured.value(self.goal, design.rate), floor) ** power / reference)
        return max(float(sum(terms) ** (1 / power)), 1e-300)

    def better(self, design: Design, than: Design) -> bool:
        wanted = self.cost(than) * (1 - _WORTH_A_CHANGE)
        return design.passed and (not than.passed or self.cost(design) < wanted)

    def judge(self, machine: Machine, bounds: Bounds, most: float = math.inf) -> Design:
        """The machine at its highest rate up to `most`; or, for the other goals, at its own."""
        measured = Measurement(machine, self.problem_spec.modes)
        rate = min(measured.highest_rate(bounds), self._dwell_rate(machine), most)
        own = machine.rate_per_hour
        if self.goal == "rate":
            rate = max(rounded_down(rate), own if own <= rate else 0)
        else:
            rate = own if own <= rate * (1 + 1e-9) else 0.0
        rate = measured.quiet_rate(bounds, self._stopping_rate(machine, rate))
        if rate < MIN_RATE_PER_HOUR or (self.goal != "rate" and rate != own):
            return Design(machine, measured, False)
        if rate != own:
            machine = rewritten(machine, {("rate_per_hour",): rate})
        design = Design(machine, measured, True)
        margins = [lock.margin_deg for lock in design.checked.interlocks]
        kept = all(
            margin >= bounds[Constraint("interlock", "", n)] - 1e-9
            for n, margin in enumerate(margins)
        )
        return design if design.checked.passed and kept else replace(design, passed=False)

    def _stops(self, machine: Machine, rate: float) -> bool:
        """Whether the ramps that the file states keep every axis and motor within its limits."""
        if _STOP not in self.problem_spec.bounds:
            return True
        return self.problem_spec.controller.takes(machine.at_rate(max(rate, MIN_RATE_PER_HOUR)))

    def _stopping_rate(self, machine: Machine, rate: float) -> float:
        """The highest rate up to this one from which the controller can stop as stated."""
        # A machine that is refused even at a crawl has another fault, which the simulation names.
        if self._stops(machine, rate) or not self._stops(machine, MIN_RATE_PER_HOUR):
            return rate
        if self.goal != "rate":
            return 0.0
        low, high = bisect_rate(
            lambda trial: self._stops(machine, trial),
            MIN_RATE_PER_HOUR,
            rate,
            resolution=2e-4,
            middle=lambda low, high: math.sqrt(low * high),
        )
        own = machine.rate_per_hour
        stated = rounded_down(low) < own <= high and self._stops(machine, own)
        return own if stated else rounded_down(low)

    def _dwell_rate(self, machine: Machine) -> float:
        """The highest rate at which every dwell is long enough; 0 if an angle is too small."""
        own = self.problem_spec.settings.of
        least_s = max(
            least_period_s(axis, own(name).min_dwell_deg, own(name).min_dwell_s)
            for name, axis in machine.axes.items()
        )
        return 3600 / least_s * (1 + 1e-12) if least_s else math.inf

    def fresh(self, goal: str) -> SplineCandidate:
        rate = self.given.rate
        if goal == "rate":
            highest = self.given.measured.highest_rate(self.problem_spec.bounds)
            rate = (
                highest
                if MIN_RATE_PER_HOUR < highest < self.problem_spec.bounds[Constraint("max_rate")]
                else rate
            )
        return first_candidate(self.problem_spec.outlines, self.problem_spec.spans, 3600 / rate)

    def solve(
        self,
        candidate: SplineCandidate,
        bounds: Bounds,
        reach: float = solver.FIRST_REACH,
        last_reach: float = solver.LAST_REACH,
        goal: str | None = None,
        on_step: OnStep = _quiet,
    ) -> Solved:
        goal = goal or self.goal
        room = dict.fromkeys(LIMITS, 1 - _HEADROOM * (goal != "rate"))
        room["vibration"] = room["stop_s"] = 1 - _WIDE_HEADROOM
        aimed = {
            constraint: bound * room.get(constraint.kind, 1) for constraint, bound in bounds.items()
        }
        problem = Problem(self.problem_spec, candidate, aimed, goal, self.references)
        found = solver.solve(problem, problem.start, reach, last_reach=last_reach, on_step=on_step)
        return Solved(problem.candidate(found.x), found)

    def design(
        self, bounds: Bounds, start: SplineCandidate | None = None, on_step: OnStep = _quiet
    ) -> tuple[Design | None, Solved]:
        """The best that meets these bounds, if anything does, and the solution with all knots."""
        reach = solver.FIRST_REACH / (1 if start is None else 2)
        full = self.solve(
            start or self.fresh(self.goal),
            bounds,
            reach,
            on_step=lambda share: on_step(0.7 * share),
        )
        if FAULT / 10 < full.solution.fault < 30 * FAULT:  # near enough for small steps to mend
            full = self.solve(full.candidate, bounds, reach=0.005, last_reach=1e-4)
        if full.solution.fault > FAULT:
            return None, full
        thin = self.solve(
            thinned(full.candidate, _THINNING[self.goal]),
            bounds,
            reach=0.03,
            on_step=lambda share: on_step(0.7 + 0.2 * share),
        )
        worth = _WORTH_A_KNOT * (50 if self.goal == "vibration" else 1)
        good = thin.solution.fault <= FAULT and thin.score <= full.score + worth
        solved, aimed = thin if good else full, dict(bounds)
        passing: list[Design] = []
        for _ in range(4):
            design = self._written(solved, bounds)
            wanted = 3600 / solved.candidate.period_s
            if design and design.passed and design.rate > 0.995 * wanted:
                return self._least_changed(design, bounds), full
            passing += [design] if design and design.passed else []
            # The solver sees the nonlinear limits at nodes only. Aim lower by what it missed.
            shares = design.measured.shares(bounds, wanted) if design else {}
            for constraint, share in shares.items():
                aimed[constraint] /= 1.001 * share if 1 < share < math.inf else 1
            if design and not self._stops(design.machine, wanted):
                aimed[_STOP] *= 0.97
            solved = self.solve(solved.candidate, aimed, reach=0.02, last_reach=2e-4)
        return min(passing, key=self.cost, default=None), full

    def _written(
        self, solved: Solved, bounds: Bounds, kept: Collection[str] = (), most: float = math.inf
    ) -> Design | None:
        problem_spec, candidate = self.problem_spec, solved.candidate
        try:
            machine = rewritten(problem_spec.machine, motion_changes(problem_spec, candidate, kept))
            machine = rewritten(machine, switch_changes(problem_spec, candidate, machine, kept))
            return replace(self.judge(machine, bounds, most), solved=solved)
        except (InputError, DesignError):  # the reader refuses what was written
            return None

    def _least_changed(self, design: Design, bounds: Bounds) -> Design:
        """Give back its own motion to each axis that can keep it at no cost."""
        assert design.solved
        kept: list[str] = []
        for name, each in self.problem_spec.outlines.items():
            own = {
                constraint: bound for constraint, bound in bounds.items() if constraint.axis == name
            }
            points = self.given.checked.axes[name].table_points or math.inf
            if (
                each.reshaped
                and name not in self.references
                and not each.axis.input.steps
                and points <= self.problem_spec.settings.max_points
                and max(self.given.measured.shares(own, design.rate).values(), default=0) <= 1
            ):
                trial = self._written(design.solved, bounds, [*kept, name], design.rate)
                if trial and trial.passed and trial.rate >= design.rate:
                    design, kept = trial, [*kept, name]
        return design
