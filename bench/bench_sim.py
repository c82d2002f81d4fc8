"""The simulator on the starter machine: speed, memory, and the same model in `solve_ivp`."""

import json
import subprocess
import sys
from pathlib import Path

from measure import best_times, report

from diecam.profiles import load
from diecam.sim import simulate
from diecam.sim.control.program import Program

ROOT = Path(__file__).resolve().parent.parent
STARTER = ROOT / "examples" / "die_cutter.toml"
SHIFT_S = 8 * 3600

sys.path.insert(0, str(ROOT / "tests"))
from support.sim_reference import Reference  # noqa: E402

# In a process of its own, so that its peak memory is the simulation's alone.
LONG_RUN = """
import json, sys, time
from diecam.profiles import load
from diecam.sim import simulate
result = simulate(load(sys.argv[1]), int(sys.argv[2]))
try:
    status = open("/proc/self/status").read()
    megabytes = int(status.split("VmHWM:")[1].split()[0]) / 1024
except OSError:
    megabytes = None
print(json.dumps([result.passed, time.process_time(), megabytes]))
"""


def long_run(cycles):
    command = [sys.executable, "-c", LONG_RUN, str(STARTER), str(cycles)]
    passed, seconds, megabytes = json.loads(subprocess.check_output(command))
    assert passed
    return seconds, megabytes


def main():
    machine = load(STARTER)
    cycle_s, given = 3600 / machine.rate_per_hour, Program.from_machine(machine).steady(1)

    def with_solve_ivp():
        for index, name in enumerate(machine.axes):
            columns = (given.position, given.velocity, given.acceleration)
            Reference(machine, name).run(*(each[:, index] for each in columns))

    ours, theirs = best_times(
        lambda: simulate(machine, 1000, scenarios=[]),
        with_solve_ivp,
        rounds=2,
    )
    factor = 1000 * cycle_s / ours
    report("simulate, 3 axes at 4 kHz", f"{factor:,.0f} times real time", "500", factor >= 500)
    report("simulate against solve_ivp (LSODA)", f"{theirs * 1000 / ours:,.0f} times faster")
    (_, short_mb), (seconds, long_mb) = long_run(100), long_run(round(SHIFT_S / cycle_s))
    report("an eight-hour shift", f"{seconds:.0f} s of CPU", "under 60 s", seconds < 60)
    if long_mb:
        figure = f"{long_mb:.0f} MB for the shift, {short_mb:.0f} MB for 100 cycles"
        report("peak memory", figure, "under 200 MB, level", long_mb < min(200, 1.1 * short_mb))


if __name__ == "__main__":
    main()
