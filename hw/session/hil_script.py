"""The script of `hil`. Every step keeps the machine's own motion and timing, at or below its rate,
so whatever may run the machine may run this."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from diecam.ccore import Command
from diecam.sim.control.program import Program

SHIFT_DEG = 2.0

_START_SHARE, _CRUISE_SHARE = 0.5, 0.8  # of the rate

# The name of a scenario, and a command that is given when the command before has settled.
Step = tuple[str, Command]


@dataclass(frozen=True)
class ScenarioResult:
    """One scenario of `hil`."""

    name: str
    passed: bool
    ticks_compared: int
    mismatches: int


def hil_steps(program: Program, cycles: int, next_cycle: Callable[[], int]) -> Iterator[Step]:
    """`next_cycle` gives the cycle that starts next. It is asked after the stop."""
    make, rate, names = program.commands, program.rate_per_hour, list(program.cams)
    yield "start", make.run(_START_SHARE * rate)
    yield "speed change", make.run(_CRUISE_SHARE * rate)
    # The speed of a phase shift adds to the master's.
    if (share := max(1 - program.config.phasing_share, 0.01)) < _CRUISE_SHARE:
        yield "phase shift", make.run(share * rate)
    yield "phase shift", make.phase(names, SHIFT_DEG, relative=False)
    yield "phase shift", make.phase(names, 0.0, relative=False)
    yield "stop", make.stop()
    yield "full rate", make.move(next_cycle() + cycles, relative=False)
