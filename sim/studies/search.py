"""Many simulations for one answer: the highest rate that passes, and the worst angle to stop at."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from diecam.ccore.config import MIN_TICKS_PER_CYCLE
from diecam.ccore.units import in_range
from diecam.profiles import Finding, Machine, check
from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR, MIN_RATE_PER_HOUR
from diecam.profiles.schema.scenario import Stop
from diecam.profiles.verify.limits import WORDS
from diecam.profiles.verify.ramps import SPEED_RESERVE
from diecam.profiles.verify.rates import bisect_rate, rounded_down, speed_at_limit
from diecam.sim.control.program import switches_rate
from diecam.sim.results import RateSearch, ScenarioResult, SimulationResult, StopFigures, StopSweep
from diecam.sim.runs.findings import design_errors
from diecam.sim.runs.run import Setup
from diecam.sim.runs.scenarios import also_failing, run_scenario
from diecam.sim.studies.simulation import (
    DEFAULT_CYCLES,
    choose_scenarios,
    judge,
    set_up,
    steady_findings,
)
from diecam.sim.studies.stage import Recheck
from diecam.units import Progress

RESOLUTION = 0.001  # of the rate

# Ringing comes and goes with the rate, so the search walks down from above before it bisects.
_STEPS_DOWN = [0.98] * 35 + [0.85] * 18
_WIDEST_GAP = 0.25
_LOWEST_SHARE = 0.02  # of the first rate that fails
_SAME_AT_ANY_RATE = {"unstable", "table", "missed_ticks", "line_bandwidth", "queue_dry"}
# The power of the rate that each grows with, at the most.
_MOTOR_ORDERS = {"motor_speed": 1, "rms_torque": 2, "peak_torque": 3}
_USUAL_RUNS = 25


def highest_rate(
    machine: Machine,
    cycles: int = DEFAULT_CYCLES,
    *,
    scenarios: Sequence[str] | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> RateSearch:
    """The highest rate at which `simulate` passes, to 0.1 %, and what fails above it. It is never
    above the highest rate of `check`."""
    setup = set_up(machine, cycles, seed, list(choose_scenarios(machine, scenarios).values()))
    return search_rate(setup, cycles, scenarios, progress=progress)


def search_rate(
    setup: Setup,
    cycles: int = DEFAULT_CYCLES,
    scenarios: Sequence[str] | None = None,
    *,
    own: tuple[SimulationResult, Recheck | None] | None = None,
    progress: Progress | None = None,
) -> RateSearch:
    """`own` is what `judge` gave at the machine's own rate, if the caller has it."""
    machine = setup.machine
    rates = _Rates(setup, cycles, scenarios, progress)
    if own:
        rates.note(machine.rate_per_hour, *own)
    designed, ceiling = check(machine).max_rate_per_hour, rate_ceiling(machine)
    floor = machine.rate_per_hour if own and own[0].passed else 0.0
    top = max(_rounded(min(designed, ceiling)), floor)
    if not floor and (errors := design_errors(rates.setup_at(top).machine)):  # no rate mends these
        return RateSearch(False, None, errors[0], 1, rates.verdict(machine.rate_per_hour))
    if not floor and _hopeless(found := rates.errors(machine.rate_per_hour)):
        return RateSearch(False, None, found[0], 1, rates.verdict(machine.rate_per_hour))
    start = top if designed < ceiling else min(_rounded(machine.rate_per_hour), top)
    # The whole verdict is slow. So the search goes by the runs that have failed so far, and asks
    # for the verdict only where they all pass. If that fails, it has found another such run.
    low, high = _bracket(rates, start, top, floor)
    # Near a limit, scatter can fail one rate after another. So each failure takes a longer step.
    gap = RESOLUTION
    while low and not rates.verdict(low).passed:
        high, gap = low, min(2 * gap, _WIDEST_GAP)
        if not rates.passes(low := max(_rounded(high * (1 - gap)), floor)):
            low, high = _walk_down(rates, low, floor)
        if not floor and high < start * _LOWEST_SHARE:
            low = None
    if low is None:
        return RateSearch(False, None, rates.errors(high)[0], rates.runs, rates.verdict(high))
    if low < high:
        low, high = bisect_rate(
            rates.passes_verdict, low, high, resolution=RESOLUTION, middle=_middle
        )
        return RateSearch(True, low, rates.errors(high)[0], rates.runs, rates.verdict(low))
    faster = machine.at_rate(min(max(top, low) * (1 + RESOLUTION), MAX_RATE_PER_HOUR))
    cause = next(iter(design_errors(faster)), None)
    return RateSearch(True, low, cause, rates.runs, rates.verdict(low))


class _Rates:
    """The machine at each rate that has been tried, and the runs that have failed at any."""

    def __init__(
        self, setup: Setup, cycles: int, scenarios: Sequence[str] | None, progress: Progress | None
    ) -> None:
        self._setup, self._cycles, self._scenarios = setup, cycles, scenarios
        self._progress = progress
        self._setups = {setup.machine.rate_per_hour: setup}
        self._verdicts: dict[float, SimulationResult] = {}
        self._rechecks: list[Recheck] = [partial(steady_findings, cycles=cycles)]
        self._errors: dict[float, Sequence[Finding]] = {}

    @property
    def runs(self) -> int:
        return len(self._setups)

    def setup_at(self, rate: float) -> Setup:
        if rate not in self._setups:
            self._show(rate)
            self._setups[rate] = self._setup.like(self._setup.machine.at_rate(rate))
        return self._setups[rate]

    def _show(self, rate: float) -> None:
        if self._progress:
            self._progress(self.runs / (self.runs + _USUAL_RUNS / 2), f"{rate:,.0f} per hour")

    def note(self, rate: float, result: SimulationResult, recheck: Recheck | None) -> None:
        self._verdicts[rate] = result
        self._errors[rate] = [each for each in result.findings if each.severity == "error"]
        if recheck:
            self._rechecks.insert(0, recheck)

    def verdict(self, rate: float) -> SimulationResult:
        if rate not in self._verdicts:
            self.note(
                rate,
                *judge(
                    self.setup_at(rate),
                    self._cycles,
                    self._scenarios,
                    progress=lambda *_: self._show(rate),
                ),
            )
        return self._verdicts[rate]

    def errors(self, rate: float) -> Sequence[Finding]:
        """Those of the first run that fails at this rate, of the runs that have failed before."""
        for recheck in () if rate in self._errors else self._rechecks:
            if found := [e for e in recheck(self.setup_at(rate)) if e.severity == "error"]:
                self._errors[rate] = found
                break
        return self._errors.get(rate, ())

    def passes(self, rate: float) -> bool:
        return not self.errors(rate)

    def passes_verdict(self, rate: float) -> bool:
        return self.passes(rate) and self.verdict(rate).passed


def _bracket(rates: _Rates, high: float, top: float, floor: float) -> tuple[float | None, float]:
    """A rate that passes and one just above that fails. They are equal if `top` passes."""
    if top <= floor:
        return floor, floor
    while rates.passes(high):
        if high == top:
            return top, top
        high = min(_rounded(high * 1.5), top)
    return _walk_down(rates, high, floor)


def _walk_down(rates: _Rates, high: float, floor: float) -> tuple[float | None, float]:
    """The same, from a rate that fails. `floor` is a rate that is known to pass, or 0."""
    lowest = high * _LOWEST_SHARE
    for step in _STEPS_DOWN:
        if not floor and (_hopeless(rates.errors(high)) or high < lowest):
            break
        low = max(_rounded(high * min(step, _motor_share(rates.errors(high)))), floor)
        if low < high and rates.passes(low):
            return bisect_rate(rates.passes, low, high, resolution=RESOLUTION, middle=_middle)
        high = low
    if floor:
        return bisect_rate(rates.passes, floor, high, resolution=RESOLUTION, middle=_middle)
    return None, high


def rate_ceiling(machine: Machine) -> float:
    """What the file and the controller take, with room for a scenario that goes faster."""
    shares = (percent for each in machine.spec.scenarios for percent in each.percents)
    most = min(
        MAX_RATE_PER_HOUR,
        3600 * machine.tick_hz / MIN_TICKS_PER_CYCLE,
        machine.spec.controller.max_rate_per_hour or math.inf,
    )
    return min(most * 100 / max([100, *shares]), _fittings_rate(machine))


def _fittings_rate(machine: Machine) -> float:
    """The highest rate at which the switches can come early enough and the encoder be read."""
    most = switches_rate(machine)
    if encoder := machine.spec.controller.encoder:
        step = min(encoder.max_step_counts or math.inf, 2 ** (encoder.bits - 1) - 1)
        most = min(most, step * machine.tick_hz * 3600 * encoder.cycles / encoder.counts)
    shares = (percent / 100 for each in machine.spec.scenarios for percent in each.percents)
    spared = 0.99 * most / max([1 + SPEED_RESERVE, *shares])
    own = machine.rate_per_hour
    return own if spared < own <= most else spared


def _rounded(rate: float) -> float:
    """Only rounded rates are tried, so that the rate which is printed was tested."""
    return max(rounded_down(rate, slack=1e-9), MIN_RATE_PER_HOUR)


def _middle(low: float, high: float) -> float:
    return _rounded((low + high) / 2)


def _motor_share(errors: Sequence[Finding]) -> float:
    """Where a motor is far too small, the share of the rate that is worth trying next."""
    shares = [
        speed_at_limit(each.value, each.limit, _MOTOR_ORDERS[each.kind])
        for each in errors
        if each.kind in _MOTOR_ORDERS and each.value and each.limit
    ]
    return float(max(min(shares, default=1.0), 0.5))


def _hopeless(errors: Sequence[Finding]) -> bool:
    return any(
        each.kind in _SAME_AT_ANY_RATE or each.kind.endswith("_step")  # of a scenario's next format
        for each in errors
    )


def sweep_stop(
    machine: Machine,
    step_deg: float = 5.0,
    *,
    quick: bool = True,
    seed: int | None = None,
    progress: Progress | None = None,
) -> StopSweep:
    """Stop from every `step_deg` of the cycle. The worst is a failure, or else the hardest load."""
    angles = np.arange(0, 360 - 1e-9, in_range("step between stops", step_deg, 0.1, 360)).tolist()
    specs = [Stop(type="stop", at_deg=angle, quick=quick) for angle in angles]
    setup = set_up(machine, 1, seed, specs)
    stops: list[StopFigures] = []
    worst: tuple[tuple[bool, float, float], float, ScenarioResult] | None = None
    for spec in specs:
        if progress:
            progress(spec.at_deg / 360, f"{spec.at_deg:g} deg")
        result = run_scenario(setup, spec, f"stop at {spec.at_deg:g} deg")
        share, loaded = max(_loads(machine, result), default=(0.0, "nothing"))
        margin = min((lock.margin_deg for lock in result.interlocks), default=math.inf)
        stops.append(
            StopFigures(
                at_deg=spec.at_deg,
                passed=result.passed,
                stop_deg=result.event_deg,
                stop_s=result.event_s,
                least_margin_deg=margin,
                load_share=share,
                loaded=loaded,
            )
        )
        gravity = (not result.passed, max(0.0, -margin), share)
        if worst is None or gravity > worst[0]:
            worst = gravity, spec.at_deg, result
    assert worst is not None
    result = also_failing(worst[2], design_errors(machine))
    return StopSweep(result.passed, worst[1], result, tuple(stops))


def _loads(machine: Machine, result: ScenarioResult) -> Iterator[tuple[float, str]]:
    for finding in result.findings:
        if finding.kind == "peak_torque" and finding.value and finding.limit:
            yield finding.value / finding.limit, f"torque of {finding.axis}"
    for name, axis in result.axes.items():
        limits = machine.axes[name].limits
        for key, peak, limit in (
            ("acc", axis.peak_acc, limits.acc),
            ("jerk", axis.peak_jerk, limits.jerk),
            ("tool_acc", axis.peak_tool_acc, limits.tool_acc),
        ):
            if limit:
                yield peak / limit, f"{WORDS[key]} of {name}"
        if axis.servo:
            yield axis.servo.peak_torque_share, f"torque of {name}"
