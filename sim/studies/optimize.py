"""Optimise a machine, confirm it by simulation, and back off until that passes too."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from diecam.errors import DesignError
from diecam.profiles import Machine
from diecam.profiles.optimize import Optimized, explain
from diecam.profiles.optimize.model.constraints import Bounds, describe, unit
from diecam.profiles.optimize.optimizer import begin, summary
from diecam.profiles.optimize.solve.search import Design, Search, Solved
from diecam.profiles.schema.machine import MIN_RATE_PER_HOUR
from diecam.profiles.schema.optimize import OptimizeSpec
from diecam.profiles.verify.rates import bisect_rate, rounded_down
from diecam.sim.results import SimulationResult
from diecam.sim.studies.optimize_backoff import halfway, stricter
from diecam.sim.studies.optimize_controller import controller_of
from diecam.sim.studies.simulation import DEFAULT_CYCLES, judge, set_up
from diecam.units import Progress

MAX_ROUNDS = 8

_RETURNS = 2
_STEPS_DOWN = [0.98] * 15 + [0.9] * 5 + [0.75] * 6  # to a thirteenth
_RESOLUTION = 0.002
_WORTH_A_ROUND = 0.01  # of the goal


@dataclass(frozen=True)
class Confirmed(Optimized):
    """`before` and `after` have both passed the simulation, unless `before.passed` is false."""

    backed_off: tuple[str, ...]  # each constraint that the simulation made stricter
    rounds: int
    simulation: SimulationResult


@dataclass(frozen=True)
class _Tried:
    design: Design
    result: SimulationResult
    bounds: Bounds
    solved: Solved | None = None

    @property
    def passed(self) -> bool:
        return self.design.passed and self.result.passed


def optimize(
    machine: Machine, settings: OptimizeSpec | None = None, *, progress: Progress | None = None
) -> Confirmed:
    """As `diecam.profiles.optimize.optimize`, but the result passes `simulate` too.

    Raises DesignError if nothing does, and ConflictError if the demands cannot be met.
    """
    show = progress or (lambda share, state: None)
    search = begin(machine, settings, controller_of(machine))
    stated = search.problem_spec.bounds
    rounds = _rounds(search, show)
    show(0.6, "simulating the given machine")
    given = _given(search)
    rivals = [each for each in rounds if each.passed]
    if rounds and not any(each.design.rate > 0.97 * rounds[0].design.rate for each in rivals):
        show(0.65, "simulating lower rates")
        least = max([MIN_RATE_PER_HOUR, *(t.design.rate for t in (given, *rivals) if t.passed)])
        slowed = (_slowed(search, each, least) for each in (rounds[0], *rounds[1:][-1:]))
        rivals += [each for each in slowed if each.passed]
    new = min(rivals, key=lambda each: search.cost(each.design), default=None)
    if new is None and not given.passed:
        finding = (rounds[-1] if rounds else given).result.findings[0]
        cause = f"{finding.message} {finding.remedy}".rstrip()
        raise DesignError(f"No design was found that passes the simulation. {cause}")
    best = new if new and (not given.passed or search.better(new.design, given.design)) else given
    explained = new or given
    before = given.design if given.passed else replace(given.design, passed=False)
    found = summary(
        search,
        before,
        best.design,
        explained.solved,
        explained.bounds,
        lambda share: show(0.7 + 0.3 * share, "what binds"),
    )
    backed_off = tuple(_changes(search, stated, best.bounds))
    if best.solved and search.goal == "rate":
        aimed = 3600 / best.solved.candidate.period_s
        if best.design.rate < 0.99 * aimed:
            step = f"from {explain.text(aimed)} to {explain.text(best.design.rate)} per hour"
            backed_off += (f"the rate, {step}",)
    return Confirmed(
        **vars(found), backed_off=backed_off, rounds=len(rounds), simulation=best.result
    )


def _verdict(machine: Machine) -> SimulationResult:
    """That of `simulate`, without the search for a remedy."""
    return judge(set_up(machine, DEFAULT_CYCLES, None, machine.spec.scenarios))[0]


def _rounds(search: Search, show: Progress) -> list[_Tried]:
    """Shape and simulate until a design passes. Then try to take back some of the last step."""
    tried: list[_Tried] = []

    def attempt(bounds: Bounds, start: _Tried | None) -> _Tried | None:
        number = len(tried)
        state = f"backing off, round {number}" if number else "shaping"
        design, solved = search.design(
            bounds,
            start.solved.candidate if start and start.solved else None,
            lambda share: show(0.6 * (1 - 0.6**number * (1 - 0.4 * share)), state),
        )
        if design is None:
            if not start and not search.given.passed:
                raise explain.conflict(search, solved, bounds)
            return None
        tried.append(_Tried(design, _verdict(design.machine), bounds, solved))
        return tried[-1]

    failed, last = None, attempt(search.problem_spec.bounds, None)
    while last and not last.passed and len(tried) < MAX_ROUNDS:
        bounds = stricter(
            search.problem_spec, last.design, last.result, last.bounds, len(tried) - 1
        )
        failed, last = last, attempt(bounds, last) if bounds != last.bounds else None
    for _ in range(_RETURNS):
        if not (failed and last and last.passed):
            break
        if search.cost(last.design) < search.cost(failed.design) * (1 + _WORTH_A_ROUND):
            break
        if (middle := attempt(halfway(failed.bounds, last.bounds), last)) is None:
            break
        failed, last = (failed, middle) if middle.passed else (middle, last)
    return tried


def _given(search: Search) -> _Tried:
    """The given motions at their best, which is never below a stated rate that passes."""
    problem_spec = search.problem_spec
    fastest = _Tried(search.given, _verdict(search.given.machine), problem_spec.bounds)
    found = _slowed(search, fastest, MIN_RATE_PER_HOUR)
    if (stated := problem_spec.machine.rate_per_hour) < search.given.rate and not (
        found.passed and found.design.rate >= stated
    ):
        design = search.judge(problem_spec.machine, problem_spec.bounds, stated)
        if (own := _Tried(design, _verdict(design.machine), problem_spec.bounds)).passed:
            return own
    return found


def _slowed(search: Search, tried: _Tried, least_rate: float) -> _Tried:
    """The same motions at a lower rate that passes both on paper and in simulation.

    Ringing comes and goes with the rate, so this walks down from above before it bisects.
    """
    if tried.passed or not tried.design.passed or search.goal != "rate":
        return tried

    best = tried

    def passes(rate: float) -> bool:
        nonlocal best
        machine = tried.design.machine.at_rate(rounded_down(rate))
        if not (result := _verdict(machine)).passed:
            return False
        bounds = search.problem_spec.bounds
        design = search.judge(tried.design.machine, bounds, machine.rate_per_hour)
        design = replace(design, solved=tried.design.solved)
        if design.rate != machine.rate_per_hour:
            result = _verdict(design.machine)
        found = replace(tried, design=design, result=result)
        if found.passed:
            best = found
        return found.passed

    high = tried.design.rate
    for share in _STEPS_DOWN:
        if (low := share * high) <= least_rate:
            break
        if passes(low):
            bisect_rate(passes, low, high, resolution=_RESOLUTION)
            break
        high = low
    return best


def _changes(search: Search, stated: Bounds, bounds: Bounds) -> Iterator[str]:
    problem_spec = search.problem_spec
    for constraint, bound in bounds.items():
        if bound != stated.get(constraint):
            was = f"from {explain.text(stated[constraint])} " if constraint in stated else ""
            what = describe(problem_spec.machine, problem_spec.outlines, constraint)
            step = f"to {explain.text(bound)} {unit(problem_spec.machine, constraint)}"
            yield f"the rate, {step}" if constraint.kind == "max_rate" else f"{what}, {was}{step}"
