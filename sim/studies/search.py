"""Many simulations for one answer: the highest rate that passes, and the worst angle to stop at."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from diecam.ccore.config import MIN_TICKS_PER_CYCLE
from diecam.ccore.units import in_range
from diecam.profiles import Machine, check
from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR, MIN_RATE_PER_HOUR
from diecam.profiles.schema.scenario import Stop
from diecam.profiles.verify.limits import WORDS
from diecam.profiles.verify.ramps import SPEED_RESERVE
from diecam.profiles.verify.rates import bisect_rate, rounded_down, speed_at_limit
from diecam.sim.control.program import switches_rate
from diecam.sim.results import RateSearch, ScenarioResult, SimulationResult, StopFigures, StopSweep
from diecam.sim.runs.findings import design_errors
from diecam.sim.runs.scenarios import also_failing, run_scenario
from diecam.sim.studies.simulation import DEFAULT_CYCLES, set_up, simulate
from diecam.units import Progress

RESOLUTION = 0.001  # of the rate

# Ringing comes and goes with the rate, so the search walks down from above before it bisects.
_STEPS_DOWN = [0.98] * 35 + [0.85] * 18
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
    results: dict[float, SimulationResult] = {}

    def passes(rate: float) -> bool:
        if rate not in results:
            if progress:
                progress(len(results) / (len(results) + _USUAL_RUNS / 2), f"{rate:,.0f} per hour")
            results[rate] = simulate(machine.at_rate(rate), cycles, scenarios=scenarios, seed=seed)
        return results[rate].passed

    designed, ceiling = check(machine).max_rate_per_hour, rate_ceiling(machine)
    top = _rounded(min(designed, ceiling))
    if errors := design_errors(machine.at_rate(top)):  # no rate mends these
        result = simulate(machine, cycles, scenarios=scenarios, seed=seed, progress=progress)
        return RateSearch(False, None, errors[0], 1, result)
    high = top if designed < ceiling else min(_rounded(machine.rate_per_hour), top)
    while passes(high):
        if high == top:
            faster = machine.at_rate(min(top * (1 + RESOLUTION), MAX_RATE_PER_HOUR))
            cause = next(iter(design_errors(faster)), None)
            return RateSearch(True, top, cause, len(results), results[top])
        high = min(_rounded(high * 1.5), top)
    lowest = high * _LOWEST_SHARE
    for step in _STEPS_DOWN:
        if _hopeless(results[high]) or high < lowest:
            break
        low = _rounded(high * min(step, _motor_share(results[high])))
        if passes(low):
            low, high = bisect_rate(passes, low, high, resolution=RESOLUTION, middle=_middle)
            return RateSearch(True, low, results[high].findings[0], len(results), results[low])
        high = low
    return RateSearch(False, None, results[high].findings[0], len(results), results[high])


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


def _motor_share(result: SimulationResult) -> float:
    """Where a motor is far too small, the share of the rate that is worth trying next."""
    shares = [
        speed_at_limit(each.value, each.limit, _MOTOR_ORDERS[each.kind])
        for each in result.findings
        if each.kind in _MOTOR_ORDERS and each.value and each.limit
    ]
    return float(max(min(shares, default=1.0), 0.5))


def _hopeless(result: SimulationResult) -> bool:
    ideal = all(axis.ideal for axis in result.axes.values()) and not result.scenarios
    return any(
        each.kind in _SAME_AT_ANY_RATE
        or each.kind.endswith("_step")  # of a scenario's next format
        or (ideal and each.kind == "interlock")
        for each in result.findings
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
                spec.at_deg, result.passed, result.event_deg, result.event_s, margin, share, loaded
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
        ):
            if limit:
                yield peak / limit, f"{WORDS[key]} of {name}"
        if axis.servo:
            yield axis.servo.peak_torque_share, f"torque of {name}"
