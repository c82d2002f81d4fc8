"""The machine behind its own encoder, at any speed from a crawl up.

Counting in whole counts adds a sawtooth to the master. It does most harm where its frequency, or
an alias of that at the tick rate, lies near the estimator's or a tool's own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from diecam.ccore import Controller, Trace
from diecam.errors import DesignError, InputError
from diecam.profiles import Finding, Machine
from diecam.profiles.machine.machine import with_controller
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.scenario import MasterNoise
from diecam.profiles.verify.limits import ORDERS, WORDS, rate_unit
from diecam.profiles.verify.ramps import RAMP_ALLOWANCE, derivatives
from diecam.sim.control.refusals import tripped
from diecam.sim.monitors.interlocks import margin_reading_name
from diecam.sim.monitors.sheet import knife_of, length_reading_name
from diecam.sim.plant.stability import slowest_mode
from diecam.sim.runs.findings import passes
from diecam.sim.runs.run import Setup
from diecam.sim.studies.endurance import endure
from diecam.sim.studies.stage import Outcome, Probe, Reserves, outcome_of, run_all
from diecam.units import CYCLE_DEG, cycles_per_s

CRAWL_PERCENT = 1.0

_PERCENTS = (80.0, 60.0, 40.0, 20.0, 10.0, 3.0, CRAWL_PERCENT)
_OF_FILTER = (0.7, 1.0, 1.5, 2.5, 4.0)  # frequencies of the sawtooth, as multiples of filter_hz
_SMOOTH_OF_FILTER = 2.7  # from this frequency up, the sawtooth is too weak to reverse the master
_MOST_CYCLE_TICKS = 1_000_000
_MOST_COUNTS = 2**24  # in a cycle
_NOISE_PERIODS = 12  # of the estimator, for which its noise is recorded
_MOST_MOMENTS = 256
_MOST_NOISE_TICKS = 200_000


def follow_encoder(setup: Setup) -> Outcome:
    """The verdict on a steady line of any speed up to the rate."""
    found, least = _noise(setup)
    steady, scatter = endure(setup, following=True, least=least)
    if steady.recheck:
        return replace(steady, recheck=_steady_findings)
    if found:
        return Outcome((*found, *steady.findings), lambda other: _noise(other)[0])
    slowest = max(CRAWL_PERCENT, 100 * setup.following.ticks_in(1) / _MOST_CYCLE_TICKS)
    probes = [
        Probe(
            MasterNoise(type="master_noise", speed_percent=percent, cycles=_cycles_at(percent)),
            f"Following the encoder at {percent:.4g} % of the rate",
            scatter,
        )
        for percent in _simulated_percents(setup)
        if percent >= slowest
    ]
    outcome = outcome_of("encoder", run_all(setup, probes)) if probes else Outcome()
    slow = f"the motors and tools behind the encoder below {min(slowest, 100):.2g} % of the rate"
    return replace(
        outcome,
        findings=(*outcome.findings, *steady.findings, *_reversal_warnings(setup)),
        not_judged=("the line's own ramps and its ripple", *[slow] * (slowest > CRAWL_PERCENT)),
    )


def _steady_findings(setup: Setup) -> Sequence[Finding]:
    return endure(setup, following=True, least=_noise(setup)[1])[0].findings


def _smooth_counts(setup: Setup) -> float:
    """The counts in a cycle with which the master never runs backwards, even at a crawl."""
    encoder = setup.following.config.encoder
    assert encoder is not None
    crawl_hz = cycles_per_s(setup.machine.rate_per_hour) * CRAWL_PERCENT / 100
    return _SMOOTH_OF_FILTER * encoder.filter_hz / crawl_hz


def _reversal_warnings(setup: Setup) -> Iterator[Finding]:
    counts = _counts_per_s(setup) / cycles_per_s(setup.machine.rate_per_hour)
    if counts < (needed := math.ceil(_smooth_counts(setup))):
        below = min(CRAWL_PERCENT * needed / counts, 100)
        yield Finding(
            "warning",
            "encoder_counts",
            f"Below {below:.2g} % of the rate, the master follows the encoder count by count, "
            "and the axes run a little backwards after each.",
            f"For a smooth crawl at {CRAWL_PERCENT:g} %, use {needed:,} counts in a cycle or more.",
            axis=None,
            master_deg=None,
            value=counts,
            limit=needed,
        )


def _cycles_at(percent: float) -> int:
    """Enough for the noise to meet each angle of the cam in several of its phases."""
    return 8 if percent > 80 else 2 if percent >= 10 else 1


def _counts_per_s(setup: Setup) -> float:
    encoder = setup.following.config.encoder
    assert encoder is not None
    return encoder.counts / encoder.cycles * setup.machine.rate_per_hour / 3600


def _percents_at(setup: Setup, hz: float, fractions: Sequence[int] = (1,)) -> Iterator[float]:
    """The lowest speed at which the sawtooth has this frequency, and the highest ones at which
    an alias has it. Near p / q counts in a tick, the alias is a q-th as high."""
    counts_per_s, tick_hz = _counts_per_s(setup), setup.machine.tick_hz
    speeds = [hz]
    for q in fractions:
        speeds.append((math.floor((counts_per_s * q + hz) / tick_hz) * tick_hz - hz) / q)
    for speed in speeds:
        if speed > 0:
            yield min(max(round(100 * speed / counts_per_s, 6), CRAWL_PERCENT), 100.0)


def _simulated_percents(setup: Setup) -> list[float]:
    encoder, rate_hz = setup.following.config.encoder, setup.machine.rate_per_hour / 3600
    assert encoder is not None
    frequencies, percents = [1.5 * encoder.filter_hz], set(_PERCENTS)
    for model in setup.models.values():
        if model.servo and (hz := slowest_mode(model.servo).frequency_hz):
            frequencies.append(hz)
            # The line can run at a speed at which a harmonic of the cam makes this tool ring.
            first = math.ceil(hz / rate_hz)
            percents |= {round(100 * hz / rate_hz / order, 6) for order in range(first, first + 3)}
    percents |= {each for hz in frequencies for each in _percents_at(setup, hz)}
    return sorted((each for each in percents if CRAWL_PERCENT <= each < 100), reverse=True)


def _noise(setup: Setup) -> tuple[list[Finding], Reserves]:
    """The setpoints' limits, with each moment of the estimator's noise at each angle of the cam.
    A line that runs for long enough meets them all, which a short simulation does not.

    The noise also shifts every event against the line. So margins and lengths get a reserve.
    """
    encoder = setup.following.config.encoder
    assert encoder is not None
    percents = {100.0, *_PERCENTS}
    for multiple in _OF_FILTER:
        percents |= set(_percents_at(setup, multiple * encoder.filter_hz, (1, 2, 3)))
    found, swing_deg = list[Finding](), 0.0
    for percent in sorted(percents, reverse=True):
        controller, trace = _follow(setup, percent)
        if controller.fault:
            own = [tripped(controller.fault, True)]
        else:
            line_deg = setup.machine.master_deg_s * percent / 100 * trace.time_s
            swing_deg = max(swing_deg, float(np.ptp(trace.master_deg - line_deg)))
            own = [] if found else list(_limit_findings(setup.machine, trace))
        title = f"Following the encoder at {percent:.4g} % of the rate"
        found = found or [replace(each, message=f"{title}: {each.message}") for each in own]
    reserves = {margin_reading_name(lock): swing_deg for lock in setup.machine.interlocks}
    for name, axis in setup.machine.axes.items():
        if knife := knife_of(axis):
            reserves[length_reading_name(name)] = knife.sheet_mm * swing_deg / CYCLE_DEG
    return found, reserves


def _follow(setup: Setup, percent: float) -> tuple[Controller, Trace]:
    """The core alone, behind a steady line at this share of the rate."""
    machine, config = setup.machine, setup.following.config
    assert config.encoder is not None
    hz = machine.tick_hz
    ticks = min(math.ceil(_NOISE_PERIODS * hz / config.encoder.filter_hz), _MOST_NOISE_TICKS)
    per_tick = _counts_per_s(setup) * percent / 100 / hz * (-1 if config.encoder.reversed else 1)
    controller = setup.following.controller()
    controller.preset(machine.rate_per_hour * percent / 100)
    counts = np.floor(per_tick * np.arange(1, ticks + 1) + 0.5).astype(np.int64)
    return controller, controller.step(ticks, encoder=counts)


def _limit_findings(machine: Machine, trace: Trace) -> Iterator[Finding]:
    speed, acc = (
        np.asarray(trace.rows[key], float) for key in ("master_velocity", "master_acceleration")
    )
    master = np.array([speed[1:], acc[1:], np.diff(acc) * machine.tick_hz])
    for name, axis in machine.axes.items():
        cam = derivatives(machine.table(name))
        for kind, order in ORDERS.items():
            limit = getattr(axis.limits, kind)
            allowed = (limit or math.inf) * (RAMP_ALLOWANCE if order > 1 else 1)
            if limit and (value := _peak(cam, master, order, allowed)) > allowed:
                message = (
                    f"{name}: the encoder's counts can take the set {WORDS[kind]} to {value:,.6g} "
                    f"{rate_unit(axis.input_unit, order)}, above the limit of {limit:,.7g}."
                )
                yield Finding(
                    "error",
                    kind,
                    message,
                    "Lower the rate.",
                    axis=name,
                    master_deg=None,
                    value=value,
                    limit=limit,
                )


def _peak(cam: Array, master: Array, order: int, of_interest: float) -> float:
    """The greatest derivative of an axis, or a bound on it if that is below `of_interest`."""

    def chained(slope: Array, moments: Array) -> float:
        (s1, s2, s3), (v, a, j) = slope[:, :, None], moments[:, None, :]
        terms = (s1 * v, s2 * v**2 + s1 * a, s3 * v**3 + 3 * s2 * v * a + s1 * j)
        return float(np.abs(terms[order - 1]).max())

    if (bound := chained(np.abs(cam), np.abs(master).max(axis=1, keepdims=True))) <= of_interest:
        return bound
    # The moments that stand out most, and the angles that the bound cannot clear.
    spread = np.abs(master - master.mean(axis=1, keepdims=True))
    moments = np.unique(np.argsort(-spread, axis=1)[:, : _MOST_MOMENTS // 3])
    blocks = np.array_split(cam, math.ceil(cam.shape[1] / 4096), axis=1)
    return max(chained(block, master[:, moments]) for block in blocks)


def advised(setup: Setup, failed: Outcome) -> Outcome:
    """The failure, with the counts that would mend it as its remedy."""
    first, *rest = failed.findings
    encoder = setup.machine.spec.controller.encoder
    assert encoder is not None
    if counts := _counts_needed(setup, failed):
        remedy = (
            f"The encoder has {encoder.counts / encoder.cycles:,.7g} counts in a cycle, and needs "
            f"{counts:,}. A lower filter_hz also helps, but lags more."
        )
    else:
        remedy = f"No finer encoder mends that. {first.remedy}"
    return replace(failed, findings=(replace(first, remedy=remedy), *rest))


def _counts_needed(setup: Setup, failed: Outcome) -> int | None:
    """The least power of two that passes, and also gives a smooth crawl."""
    encoder, recheck = setup.machine.spec.controller.encoder, failed.recheck
    assert encoder is not None and recheck is not None
    least = max(encoder.counts / encoder.cycles, _smooth_counts(setup))
    counts = 2 ** math.floor(math.log2(least))
    while (counts := 2 * counts) <= _MOST_COUNTS:
        keys = {"counts": counts, "cycles": 1, "bits": 32, "max_step_counts": None}
        finer = setup.like(with_controller(setup.machine, encoder=encoder.model_copy(update=keys)))
        try:
            if passes(recheck(finer)):
                if (again := follow_encoder(finer).recheck) is None:
                    return int(counts)
                recheck = again
        except (DesignError, InputError):
            break
    return None
