"""Starts and stops from every angle, and the shortest ramp that works."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from diecam.errors import DesignError
from diecam.profiles import Finding
from diecam.profiles.machine.machine import with_controller
from diecam.profiles.verify.stops import ramp_fault, rounded_up_s
from diecam.sim.runs.findings import passes
from diecam.sim.runs.run import Setup
from diecam.sim.runs.trial import MOST_RAMP_TICKS
from diecam.sim.studies.ramp_angles import (
    RAMP_KINDS,
    RampKind,
    doubtful_angles,
    first_angles,
    slow_cut_angles,
)
from diecam.sim.studies.stage import Outcome, Probe, Probed, Recheck, Reserves, outcome_of, run_all

_MOST_REFINEMENTS = 96
# Of each limit: what is kept free, at the least, for the angles that were not tried.
_LEAST_RESERVE = 0.003
_LEAST_RESERVE_DEG = 0.01
_LONGEST_ADVICE_S = 120.0
_ADVICE_RESOLUTION = 0.02


def sweep_ramp(setup: Setup, kind: RampKind, scatter: Reserves) -> Outcome:
    """The verdict on this kind of ramp, from any angle."""
    if (seconds := kind.seconds(setup)) * setup.machine.tick_hz > MOST_RAMP_TICKS:
        return Outcome(
            not_judged=(f"a {kind.name} of {seconds:,.0f} s, except by the rigid model",)
        )

    def probes(angles: Sequence[float], reserves: Reserves) -> list[Probe]:
        title = f"A {kind.name} from master {{:.5g}} deg"
        return [Probe(kind.spec(angle), title.format(angle), reserves) for angle in angles]

    first = probes([0.0], {})[0].run(setup)
    reserves = _reserves(first, scatter)
    angles = [angle for angle in first_angles(setup, kind, first.result.event_deg) if angle]
    done = [first.held_to(reserves), *run_all(setup, probes(angles, reserves), warm=True)]
    limit = len(done) + _MOST_REFINEMENTS
    while all(each.result.passed for each in done) and len(done) < limit:
        done.sort(key=lambda each: each.probe.spec.at_deg)
        if not (angles := doubtful_angles(done, reserves)):
            break
        done += run_all(setup, probes(angles, reserves), warm=True)
    outcome = outcome_of(kind.name, done)
    if not outcome.recheck:
        left = f"a {kind.name} between the {len(done)} angles tried, where a limit is very near"
        return replace(outcome, not_judged=(left,) * (len(done) >= limit))
    worst = max(done, key=lambda each: each.severity).probe

    def recheck(other: Setup) -> Sequence[Finding]:
        """With another rate or ramp, other angles lead to a slow cut."""
        found = worst.run(other).result
        if found.passed and (angles := slow_cut_angles(other, kind, found.event_deg)):
            return outcome_of(
                kind.name, run_all(other, probes(angles, reserves), warm=True)
            ).findings
        return found.findings

    return replace(outcome, recheck=recheck)


def _reserves(sample: Probed, scatter: Reserves) -> Reserves:
    least = {
        what: _LEAST_RESERVE_DEG if each.kind == "interlock" else _LEAST_RESERVE * each.limit
        for what, each in sample.readings.items()
    }
    return {what: max(scatter.get(what, 0.0), least.get(what, 0.0)) for what in {*scatter, *least}}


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
