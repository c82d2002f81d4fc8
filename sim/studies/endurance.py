"""A settled machine, cycle by cycle. How its peaks scatter says how near a limit it may run.

An encoder's counts and the tick's jitter make each cycle a little different, so a long run finds
higher peaks than a short one. A machine passes only if it leaves room for that.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from diecam.errors import DesignError
from diecam.profiles import Finding
from diecam.sim.control.refusals import not_taken, tripped
from diecam.sim.monitors.peak_hold import Reading
from diecam.sim.runs.findings import passes
from diecam.sim.runs.loop import Until
from diecam.sim.runs.run import LONGEST_RUN_IN_S, Observers, Run, Setup
from diecam.sim.studies.stage import Outcome, Reserves, too_close

LONGEST_SETTLING_S = 600.0

_CYCLES = 16
_FEWEST_CYCLES = 2  # a sheet's length needs two cuts
_MOST_TICKS = 400_000
# The reserve is this many times the distance from the median cycle to the worst one.
_SCATTER_FACTOR = 2.0
# A mean hardly scatters, but that of a longer run can still differ by a little.
_MEANS = ("rms_torque", "braking_power")
_MEAN_RESERVE = 0.001  # of the limit


def endure(
    setup: Setup, *, following: bool = False, least: Reserves | None = None
) -> tuple[Outcome, Reserves]:
    """The verdict on any number of cycles, and the reserve of each reading.

    With `following`, the machine runs behind its encoder, on a steady line. `least` has reserves
    that are known from elsewhere.
    """
    title = "Following the encoder on a steady line" if following else "In a long run"
    try:
        findings, reserves = _judge(setup, following, least or {})
    except DesignError as error:
        return Outcome((not_taken("refused", error),), partial(_recheck, following)), {}
    found = tuple(replace(each, message=f"{title}: {each.message}") for each in findings)
    unsettled = (
        f"ringing that builds up for more than {LONGEST_SETTLING_S:g} s, since a tool has almost "
        "no damping",
    ) * (setup.settling_s > LONGEST_SETTLING_S and not following)
    recheck = None if passes(found) else partial(_recheck, following)
    return Outcome(found, recheck, None, unsettled), reserves


def _recheck(following: bool, setup: Setup) -> Sequence[Finding]:
    return endure(setup, following=following)[0].findings


def _judge(setup: Setup, following: bool, least: Reserves) -> tuple[list[Finding], Reserves]:
    run = Run(setup, setup.following if following else setup.supervised, False, Observers())
    if following:
        run.follow_shaft()
    run.run_in_to()
    if setup.settling_s > LONGEST_RUN_IN_S:
        run.go(
            math.ceil(min(setup.settling_s, LONGEST_SETTLING_S) * setup.machine.tick_hz),
            Until.FAULT,
        )
    run.run_steadily()
    ticks, cycles = run.ticks_in(1), defaultdict[str, list[Reading]](list)
    varies = following or any(model.servo for model in setup.models.values())
    for cycle in range(max(_FEWEST_CYCLES, min(_CYCLES * varies, _MOST_TICKS // ticks))):
        run.forget_peaks()
        length = run.ticks_in(cycle + 1) - run.ticks_in(cycle)  # so that no rounding adds up
        if run.controller.fault or run.go(length, Until.FAULT) or run.loop.lost_axis:
            break
        for each in run.readings():
            cycles[each.what].append(each)
    findings = list(run.finish().findings)
    if fault := run.controller.fault:
        findings.append(tripped(fault, following))
    reserves = dict(least)
    for what, seen in cycles.items():
        rooms = [each.room for each in seen]
        scatter = _SCATTER_FACTOR * float(np.median(rooms) - min(rooms))
        of_mean = _MEAN_RESERVE * seen[0].limit * (seen[0].kind in _MEANS)
        reserves[what] = max(scatter, of_mean, least.get(what, 0.0))
    if passes(findings):
        worst = (min(seen, key=lambda each: each.room) for seen in cycles.values())
        findings += too_close(worst, reserves)
    return sorted(findings, key=lambda each: each.severity != "error"), reserves
