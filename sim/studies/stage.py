"""What the stages of the verdict share: their outcome, one judged run, and many runs at once."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from diecam.profiles import Finding
from diecam.profiles.schema.scenario import ScenarioSpec
from diecam.sim.monitors.peak_hold import Reading, figure
from diecam.sim.results import ScenarioResult, SweepResult
from diecam.sim.runs.findings import passes
from diecam.sim.runs.run import Setup
from diecam.sim.runs.scenarios import play, titled

# How far each reading has to stay from its limit, by its `what`.
Reserves = Mapping[str, float]
# Repeats only what failed, on a machine with another rate or ramp. Searches start with these.
Recheck = Callable[[Setup], Sequence[Finding]]


@dataclass(frozen=True)
class Outcome:
    """The findings of one stage. `recheck` is set if one is an error."""

    findings: tuple[Finding, ...] = ()
    recheck: Recheck | None = None
    sweep: SweepResult | None = None
    not_judged: tuple[str, ...] = ()


@dataclass(frozen=True)
class Probe:
    """A scenario that the verdict runs unasked."""

    spec: ScenarioSpec
    title: str
    reserves: Reserves = field(default_factory=dict)

    def run(self, setup: Setup) -> "Probed":
        """It fails if the scenario does, or if a reading lies within its reserve."""
        result, seen, halves = play(setup, self.spec, self.title, brief=True)
        whole, *parts = ({each.what: each for each in part} for part in (seen, *halves))
        return Probed(self, titled(result, self.title), whole, parts).held_to(self.reserves)

    def recheck(self, setup: Setup) -> Sequence[Finding]:
        return self.run(setup).result.findings


@dataclass(frozen=True)
class Probed:
    """A probe that has run. If it is a ramp, `halves` has the readings of each half of that."""

    probe: Probe
    result: ScenarioResult
    readings: Mapping[str, Reading]
    halves: Sequence[Mapping[str, Reading]] = ()

    def held_to(self, reserves: Reserves) -> "Probed":
        """As if its probe had had these reserves, which are no less than its own."""
        probe, result = replace(self.probe, reserves=reserves), self.result
        if result.passed and (close := too_close(self.readings.values(), reserves)):
            failed = titled(replace(result, passed=False, findings=tuple(close)), probe.title)
            result = replace(failed, findings=(*failed.findings, *result.findings))
        return replace(self, probe=probe, result=result)

    @property
    def severity(self) -> tuple[bool, bool, float]:
        """The worst run has the highest: a failure, then a collision, then the hardest load."""
        shares = [each.value / each.limit for each in self.readings.values() if not each.is_least]
        shares += [
            abs(each.value / each.limit)
            for each in self.result.findings
            if each.kind != "interlock" and each.value and each.limit
        ]
        collides = any(lock.margin_deg < 0 and not lock.passed for lock in self.result.interlocks)
        return not self.result.passed, collides, max(shares, default=0.0)


def too_close(seen: Iterable[Reading], reserves: Reserves) -> list[Finding]:
    """An error for each reading that keeps its limit, but by less than its reserve."""
    return [
        Finding(
            "error",
            each.kind,
            f"{each.what} comes to {figure(each.value)} {each.unit}. That is too near its limit, "
            f"because it can vary by {figure(reserve)} between runs.",
            "Lower the rate a little, or allow more.",
            axis=each.axis,
            master_deg=None,
            value=each.value,
            limit=each.limit + (reserve if each.is_least else -reserve),
        )
        for each in seen
        if 0 <= each.room < (reserve := reserves.get(each.what, 0.0))
    ]


def run_all(setup: Setup, probes: Sequence[Probe], *, warm: bool = False) -> list[Probed]:
    """On every core, since the C loop holds no lock. The result does not depend on their number.

    The first runs alone and works out what they share, unless a like run has made `setup` warm.
    """
    done = [] if warm else [probes[0].run(setup)]
    rest = probes[len(done) :]
    if (workers := min(len(rest), _cores())) < 2:
        return [*done, *(probe.run(setup) for probe in rest)]
    pool = ThreadPoolExecutor(workers)
    try:
        return [*done, *pool.map(lambda probe: probe.run(setup), rest)]
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def outcome_of(name: str, done: Sequence[Probed]) -> Outcome:
    """The worst of many runs stands for them all. Any run's warnings count, the gravest first."""
    worst = max(done, key=lambda each: each.severity)
    failed = sum(not each.result.passed for each in done)
    margins = (lock.margin_deg for each in done for lock in each.result.interlocks)
    sweep = SweepResult(
        name, not failed, len(done), failed, min(margins, default=math.inf), worst.result
    )
    warnings = [f for each in done for f in each.result.findings if f.severity == "warning"]
    warnings.sort(key=lambda each: -abs((each.value or 0) / (each.limit or 1)))
    findings = (*(each for each in worst.result.findings if each.severity == "error"), *warnings)
    return Outcome(findings, None if passes(findings) else worst.probe.recheck, sweep)
