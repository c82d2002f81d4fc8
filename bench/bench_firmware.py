"""The firmware's size, and its instructions per tick on a Cortex-M4F, counted under Unicorn.

tests/support/firmware_counts.py has the scenarios, and docs/firmware.md says what is counted.
Every tick is also compared, bit for bit, with the host's build of the same sources.
"""

import argparse
import statistics
import sys
from pathlib import Path

from measure import report

from diecam.errors import InputError
from diecam.hw.firmware import build

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support.firmware_counts import PER_AXIS_TARGET, WORST_TICK_TARGET, count

MOST_BYTES = {"flash": 128 * 1024, "RAM": 96 * 1024}


def measure(compiler: str, thorough: bool, profile: bool) -> None:
    try:
        image = build(compiler=compiler)
    except InputError as error:
        report(f"firmware, {compiler}", f"not measured. {error}")
        return
    for name, size in (("flash", image.flash_bytes), ("RAM", image.ram_bytes)):
        most = MOST_BYTES[name]
        report(f"{name}, {compiler}", f"{size:,} bytes", f"{most:,}", size <= most)
    counts = count(image, 4000, places=12) if thorough else count(image, 1000, places=4)
    for master, steps in counts.steps.items():
        mean, most = statistics.fmean(steps) / 3, max(steps) / 3
        report(
            f"instructions per coupled axis, {master} master, {compiler}",
            f"{mean:.0f} on average, {most:.0f} where every axis starts a cycle",
            str(PER_AXIS_TARGET),
            mean <= PER_AXIS_TARGET,
        )
    scenario, worst = max(counts.worst.items(), key=lambda item: item[1])
    report(
        f"worst three-axis tick of {counts.ticks:,}, {compiler}",
        f"{worst:,} instructions, in '{scenario}'",
        f"{WORST_TICK_TARGET:,}",
        worst <= WORST_TICK_TARGET,
    )
    for scenario, worst in counts.worst.items() if profile else ():
        shares = (f"{name} {n}" for name, n in counts.profiles[scenario].items() if n >= 25)
        print(f"  {scenario}: {worst}: {', '.join(shares).replace('diecam_', '')}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("compilers", nargs="*", default=["gcc", "zig"])
    parser.add_argument("--thorough", action="store_true", help="six times the ticks, at 4 kHz")
    parser.add_argument("--profile", action="store_true", help="each scenario's worst, by function")
    options = parser.parse_args()
    for name in options.compilers:
        measure(name, options.thorough, options.profile)
