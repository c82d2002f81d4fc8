"""Starts and stops from every angle.

A grid of angles comes first. Then the search looks between them, wherever a reading could still
reach its limit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from diecam.errors import DesignError
from diecam.profiles import Finding
from diecam.profiles.machine.machine import with_controller
from diecam.profiles.schema.scenario import ScenarioSpec, Start, Stop
from diecam.profiles.verify.stops import RampKey, ramp_fault, ramp_loads, rounded_up_s
from diecam.sim.runs.findings import passes
from diecam.sim.runs.run import Setup
from diecam.sim.runs.trial import MOST_RAMP_TICKS
from diecam.sim.studies.stage import Outcome, Probe, Probed, Recheck, Reserves, outcome_of, run_all
from diecam.units import CYCLE_DEG, JERK_SHARE, ramp_limits

_FINEST_DEG = 0.2
_MOST_REFINEMENTS = 64
_BATCH = 4
# Between two angles, a reading may change this many times as fast as it does beside them.
_STEEPNESS = 1.5
# Of each limit: what is kept free, at the least, for the angles that were not tried.
_LEAST_RESERVE = 0.003
_LEAST_RESERVE_DEG = 0.01
_LONGEST_ADVICE_S = 120.0
_ADVICE_RESOLUTION = 0.02


@dataclass(frozen=True)
class RampKind:
    """One way to change the master's speed, and the key that says how long it takes."""

    name: Literal["quick stop", "start", "stop"]
    key: RampKey
    finest_grid_deg: float
    coarsest_grid_deg: float

    def seconds(self, setup: Setup) -> float:
        return float(getattr(setup.supervised.config, self.key))

    def spec(self, at_deg: float) -> ScenarioSpec:
        if self.name == "start":
            return Start(type="start", at_deg=at_deg)
        return Stop(type="stop", at_deg=at_deg, quick=self.name == "quick stop")


# A lost host, and every other fault, ends in a quick stop.
RAMP_KINDS = (
    RampKind("quick stop", "quick_stop_s", 10.0, 30.0),
    RampKind("start", "ramp_s", 15.0, 45.0),
    RampKind("stop", "ramp_s", 15.0, 60.0),
)


def sweep_ramp(setup: Setup, kind: RampKind, scatter: Reserves) -> Outcome:
    """The verdict on this kind of ramp, from any angle."""
    if (seconds := kind.seconds(setup)) * setup.machine.tick_hz > MOST_RAMP_TICKS:
        return Outcome(
            not_judged=(f"a {kind.name} of {seconds:,.0f} s, except by the rigid model",)
        )

    def probes(angles: Sequence[float], reserves: Reserves) -> list[Probe]:
        title = f"A {kind.name} from master {{:.5g}} deg"
        return [Probe(kind.spec(angle), title.format(angle), reserves) for angle in angles]

    first = probes([0.0], scatter)[0].run(setup)
    reserves = _reserves(first, scatter)
    done = run_all(setup, probes(_grid(setup, kind), reserves))
    limit = len(done) + _MOST_REFINEMENTS
    while all(each.result.passed for each in done) and len(done) < limit:
        done.sort(key=lambda each: each.probe.spec.at_deg)
        if not (angles := _doubtful_angles(done, reserves)):
            break
        done += run_all(setup, probes(angles, reserves))
    return outcome_of(kind.name, done)


def _reserves(sample: Probed, scatter: Reserves) -> Reserves:
    least = {
        what: _LEAST_RESERVE_DEG if each.kind == "interlock" else _LEAST_RESERVE * each.limit
        for what, each in sample.readings.items()
    }
    return {what: max(scatter.get(what, 0.0), least.get(what, 0.0)) for what in {*scatter, *least}}


def _grid(setup: Setup, kind: RampKind) -> list[float]:
    """Even steps, and the angles from which the rigid model expects the hardest loads."""
    machine, seconds = setup.machine, kind.seconds(setup)
    ramp_deg = machine.master_deg_s * seconds / 2
    step = min(max(ramp_deg / 4, kind.finest_grid_deg), kind.coarsest_grid_deg)
    angles = set(np.linspace(0, CYCLE_DEG, round(CYCLE_DEG / step), endpoint=False).tolist())
    # The acceleration is full between these two moments, each with its speed and its angle.
    build_s, change = JERK_SHARE * seconds, JERK_SHARE / (1 - JERK_SHARE) / 2
    slow_deg = machine.master_deg_s * change * build_s / 3
    fast_deg = machine.master_deg_s * build_s - slow_deg
    acc = ramp_limits(machine.master_deg_s, seconds)[0]
    moments = [(1 - change, -acc, fast_deg), (change, -acc, ramp_deg - slow_deg)]
    if kind.name == "start":
        moments = [(change, acc, slow_deg), (1 - change, acc, ramp_deg - fast_deg)]
    for load in ramp_loads(machine):
        curves = [(load.along_cycle(speed, rise), after) for speed, rise, after in moments]
        (at, values), after_deg = max(curves, key=lambda each: each[0][1].max())
        if values.max() > load.limit / 2:
            angles.add(float(at[values.argmax()] - after_deg) % CYCLE_DEG)
    return sorted({round(angle, 2) % CYCLE_DEG for angle in angles})


def _doubtful_angles(done: Sequence[Probed], reserves: Reserves) -> list[float]:
    """The middles of the gaps in which a reading is likeliest to pass its limit."""
    angles = np.array([each.probe.spec.at_deg for each in done])
    widths = np.diff(angles, append=angles[0] + CYCLE_DEG)
    doubt = np.zeros(len(done))
    for what in {what for each in done for what in each.readings}:
        known = [each.readings[what].room for each in done if what in each.readings]
        rooms = np.array(
            [e.readings[what].room if what in e.readings else max(known) for e in done]
        )
        reserve, following = reserves.get(what, 0.0), np.roll(rooms, -1)
        # What lies within the reserve is scatter, not a slope.
        slopes = (np.abs(following - rooms) - reserve / 2).clip(0) / widths
        steepest = _STEEPNESS * np.max([np.roll(slopes, by) for by in (-1, 0, 1)], axis=0)
        least = (rooms + following - steepest * widths) / 2
        doubt = np.maximum(doubt, -least / (np.minimum(rooms, following) + 1e-12))
    doubt[widths < 2 * _FINEST_DEG] = 0
    gaps = [at for at in np.argsort(-doubt, kind="stable")[:_BATCH] if doubt[at] > 0]
    return [round(float(angles[at] + widths[at] / 2), 2) % CYCLE_DEG for at in gaps]


def advised(setup: Setup, kind: RampKind, failed: Outcome, scatter: Reserves) -> Outcome:
    """The failure, with the shortest ramp that works as its remedy, if one does."""
    assert failed.recheck
    if (seconds := _shortest_ramp_s(setup, kind, failed.recheck, scatter)) is None:
        return failed
    remedy = f"The shortest that works is {kind.key} = {seconds:g} under [controller]."
    if (
        (ramp_s := setup.machine.spec.controller.ramp_s)
        and kind.key != "ramp_s"
        and ramp_s < seconds
    ):
        remedy += " Raise ramp_s to that too."
    first, *rest = failed.findings
    return replace(failed, findings=(replace(first, remedy=f"{remedy} Or lower the rate."), *rest))


def _shortest_ramp_s(
    setup: Setup, kind: RampKind, recheck: Recheck, scatter: Reserves
) -> float | None:
    rechecks, stated_s = [recheck], setup.machine.spec.controller.ramp_s

    def taking(seconds: float) -> Setup:
        keys = {"ramp_s": stated_s and max(stated_s, seconds), kind.key: seconds}
        return setup.like(with_controller(setup.machine, **keys))

    def findings(seconds: float) -> Iterator[Finding]:
        other = taking(seconds)
        for each in rechecks:
            yield from each(other)

    def works(seconds: float) -> bool:
        fault = ramp_fault(taking(seconds).machine)
        return not (fault and fault[1] == kind.key) and passes(findings(seconds))

    low, step = kind.seconds(setup), 2.0
    try:
        while (high := rounded_up_s(low * step)) < _LONGEST_ADVICE_S:
            if not works(high):
                low, step = high, step**2 if step < 2 else 2.0
                continue
            while (
                high > low * (1 + _ADVICE_RESOLUTION)
                and (middle := rounded_up_s((low + high) / 2)) < high
            ):
                low, high = (low, middle) if works(middle) else (middle, high)
            kinds = (each for each in RAMP_KINDS if each.key == kind.key)
            swept = (sweep_ramp(taking(high), each, scatter).recheck for each in kinds)
            if (another := next(filter(None, swept), None)) is None:
                return high
            rechecks.insert(0, another)
            low, step = high, 1 + _ADVICE_RESOLUTION * len(rechecks)
    except DesignError:
        pass  # the controller refuses the machine for a reason that no ramp mends
    return None
