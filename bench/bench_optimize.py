"""The optimiser against its bounds: the timing study, ruckig, the starter and a quiet index."""

import sys
import time
from pathlib import Path

import numpy as np
from measure import report

from diecam.profiles import load, loads
from diecam.sim import simulate
from diecam.sim.optimize import optimize

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from support import optimize as cases  # noqa: E402  (the machines and measures of the tests)


def timed(machine):
    """The whole job, as the command does it, with its CPU seconds."""
    start = time.process_time()
    result = optimize(machine)
    return result, time.process_time() - start


def timing_study():
    result, seconds = timed(load(ROOT / "tests" / "cases" / "timing.toml"))
    bound = cases.timing_bound(1000, (5000, 60000, 3e6), 80, 30, (2000, 20000, 4e6))
    share = result.rate_per_hour / bound
    report(
        "optimize, timing study",
        f"{result.before.rate_per_hour:,.0f} to {result.rate_per_hour:,.0f} per hour, "
        f"{share:.2%} of the bound of {bound:,.0f}, in {seconds:.1f} s",
        "95 % in 10 s",
        share >= 0.95 and seconds < 10,
    )


def other_sizes(count=10):
    rng, shares, times = np.random.default_rng(0), [], []
    for _ in range(count):
        lift = rng.uniform(20, 200)
        transport = tuple(rng.uniform([2000, 2e4, 5e5], [8000, 1e5, 1e7]))
        press = tuple(rng.uniform([500, 1e4, 1e6], [3000, 5e4, 1e7]))
        size = rng.uniform(300, 2000), transport, lift, lift * rng.uniform(0.1, 0.9), press
        result, seconds = timed(loads(cases.timing(*size)))
        shares.append(result.rate_per_hour / cases.timing_bound(*size))
        times.append(seconds)
    report(
        f"optimize, {count} other sizes",
        f"at least {min(shares):.2%} of the bound, in at most {max(times):.1f} s",
        "95 % in 10 s",
        min(shares) >= 0.95 and max(times) < 10,
    )


def single_moves(count=30):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(count):
        stroke, *bounds = 10 ** rng.uniform([-1, 1.5, 2.5, 3], [3.5, 4, 5, 8])
        machine = cases.designed(cases.HEAD + cases.index(stroke, limits=cases.limits(*bounds)))
        ratios.append(cases.moving_s(machine) / cases.ruckig_s(stroke, *bounds) - 1)
    report(
        f"optimize, {count} single moves",
        f"longer than ruckig's by {np.median(ratios):.3%} (median) and {max(ratios):.3%} (worst)",
        "1 %",
        max(ratios) <= 0.01,
    )


def starter():
    result, seconds = timed(load(ROOT / "examples" / "die_cutter.toml"))
    passed = simulate(loads(result.text)).passed
    report(
        "optimize, starter machine",
        f"{result.before.rate_per_hour:,.0f} to {result.rate_per_hour:,.0f} per hour "
        f"(+{result.gain_percent:.1f} %; the file states {result.stated_rate_per_hour:,.0f}), "
        f"with a quick stop of {result.after.quick_stop_s:.2f} s, "
        f"{'confirmed' if passed else 'NOT confirmed'} by simulation, in {seconds:.1f} s",
        "confirmed in 60 s",
        passed and seconds < 60,
    )


def quiet_index():
    given = load(ROOT / "examples" / "quiet_index.toml")
    result, seconds = timed(given)
    before, after = (
        max(cases.ringing(machine, hz, name="transport") for hz in np.linspace(10.8, 13.2, 97))
        for machine in (given, result.machine)
    )
    angle = result.after.axes["transport"].moving_deg
    report(
        "optimize, quiet index",
        f"{before:.3g} to {after:.3g} mm over 10.8 to 13.2 Hz, {before / after:.0f} times less "
        f"than modified sine, in {angle:.3f} of its 180 deg, in {seconds:.1f} s",
        "10 times",
        before / after >= 10 and angle <= 180 + 1e-9,
    )


if __name__ == "__main__":
    for case in (timing_study, other_sizes, single_moves, starter, quiet_index):
        case()
