"""The script of `hil`. Every step keeps the machine's own motion and timing, at or below its rate,
so whatever may run the machine may run this."""

import logging
from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from diecam.ccore import Cam, MasterState
from diecam.ccore.units import PHASES
from diecam.hw.link.plan import table_bytes
from diecam.hw.link.results import ScenarioResult
from diecam.hw.link.run import BoardRun
from diecam.profiles import Machine
from diecam.sim.control.program import Program
from diecam.units import CYCLE_DEG

SHIFT_DEG = 2.0

log = logging.getLogger("diecam")


def shifting_share(program: Program) -> float:
    """The highest share of the rate for a phase shift, whose speed adds to the master's."""
    return max(1 - program.config.phasing_share, 0.01)


def _halved(machine: Machine, name: str, counts_per_unit: float) -> Cam:
    """The same motion on twice the knots: other bits, but nothing that the machine could feel."""
    table = machine.table(name)
    spline = table.to_ppoly()
    knots = np.union1d(spline.x, (spline.x[:-1] + spline.x[1:]) / 2)
    factorials = np.cumprod([1, 1, 2, 3, 4, 5])
    terms = [spline(knots[:-1], order) / factorials[order] for order in range(5, -1, -1)]
    return Cam.from_ppoly(PPoly(np.array(terms), knots), counts_per_unit, advance=table.advance)


class HilRunner:
    def __init__(self, machine: Machine, program: Program, memory_bytes: int) -> None:
        self._run: BoardRun
        self._commands = program.commands
        self._rate = program.rate_per_hour
        self._others: dict[str, Cam] = {}
        self.results: list[ScenarioResult] = []
        room = memory_bytes - table_bytes(program)
        for name, cam in program.cams.items():
            if 64 * cam.segment_count <= room and cam.segment_count < 2**14:
                other = _halved(machine, name, cam.counts_per_unit)
                if 32 * other.segment_count <= room:
                    self._others[name] = other
                    room -= 32 * other.segment_count
        if not self._others:
            log.warning("The table change is left out: the device has no room for a second table.")

    def play(self, run: BoardRun, cycles: int) -> None:
        self._run = run
        steps: dict[str, Callable[[], None]] = {
            "start": self._start,
            "speed change": lambda: self._ramp_to(0.8),
            "table change": self._change_tables,
            "phase shift": self._shift_phase,
            "stop": self._stop,
            "full rate": lambda: self._run_cycles(cycles),
        }
        if not self._others:
            del steps["table change"]
        run.goal = (cycles + 4) * PHASES
        for name, step in steps.items():
            ticks, mismatches, finished = run.twin.tick, run.twin.mismatches, False
            run.activity = name
            try:
                step()
                finished = True
            finally:
                wrong = run.twin.mismatches - mismatches
                result = ScenarioResult(name, finished and not wrong, run.twin.tick - ticks, wrong)
                self.results.append(result)

    def _start(self) -> None:
        self._run.load_tables()
        self._run.place()
        self._run.couple()
        self._run.activity = "start"
        self._ramp_to(0.5)

    def _ramp_to(self, share: float) -> None:
        self._run.send(self._commands.run(share * self._rate))
        self._run.wait(lambda state: state.master_state == MasterState.RUNNING)

    def _change_tables(self) -> None:
        run = self._run
        for cams in (self._others, {name: run.program.cams[name] for name in self._others}):
            for name, cam in cams.items():
                run.stage(name, cam)
            run.poll()
            angle = (run.state.master % PHASES * CYCLE_DEG / PHASES + 90) % CYCLE_DEG
            run.send(self._commands.change(cams, at_deg=angle))
            run.wait(lambda state: not state.busy)

    def _shift_phase(self) -> None:
        if (share := shifting_share(self._run.program)) < 0.8:
            self._ramp_to(share)
        for shift in (SHIFT_DEG, 0.0):
            self._run.send(self._commands.phase(self._run.program.cams, shift, relative=False))
            self._run.wait(lambda state: not state.busy)

    def _stop(self) -> None:
        self._run.send(self._commands.stop())
        self._run.wait(lambda state: not state.moving)

    def _run_cycles(self, cycles: int) -> None:
        run = self._run
        end = -(-run.state.master // PHASES) + cycles
        run.goal = end * PHASES
        run.send(self._commands.move(end, relative=False))
        run.wait(lambda state: not state.moving)
