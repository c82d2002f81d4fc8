"""The script of `hil` on a board, which also changes its tables on the way."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby

import numpy as np
from scipy.interpolate import PPoly

from diecam.ccore import Cam, MasterState
from diecam.ccore.units import PHASES
from diecam.hw.link.plan import table_bytes
from diecam.hw.link.run import BoardRun
from diecam.hw.session.hil_script import ScenarioResult, hil_steps
from diecam.profiles import Machine
from diecam.sim.control.program import Program
from diecam.units import CYCLE_DEG

_SETTLED = (MasterState.RUNNING, MasterState.RESTING)

log = logging.getLogger("diecam")


def _halved(machine: Machine, name: str, counts_per_unit: float) -> Cam:
    """The same motion on twice the knots: other bits, but nothing that the machine could feel."""
    table = machine.table(name)
    spline = table.to_ppoly()
    knots = np.union1d(spline.x, (spline.x[:-1] + spline.x[1:]) / 2)
    factorials = np.cumprod([1, 1, 2, 3, 4, 5])
    terms = [spline(knots[:-1], order) / factorials[order] for order in range(5, -1, -1)]
    return Cam.from_ppoly(PPoly(np.array(terms), knots), counts_per_unit, advance=table.advance)


class HilRunner:
    """`results` has an entry for each scenario that was begun."""

    def __init__(self, machine: Machine, program: Program, memory_bytes: int) -> None:
        self._run: BoardRun
        self._commands = program.commands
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
        """Run every scenario, and then so many cycles at the full rate."""
        self._run = run
        run.goal = (cycles + 4) * PHASES
        steps = hil_steps(run.program, cycles, lambda: -(-run.state.master // PHASES))
        # groupby asks for a step only when the one before it has been carried out.
        for name, group in groupby(steps, key=lambda step: step[0]):
            with self._scenario(name):
                if name == "start":
                    run.load_tables()
                    run.place()
                    run.couple()
                    run.activity = name
                for _, command in group:
                    run.goal = command.value if name == "full rate" else run.goal
                    run.send(command)
                    run.wait(lambda state: not state.busy and state.master_state in _SETTLED)
            if name == "speed change" and self._others:
                with self._scenario("table change"):
                    self._change_tables()

    @contextmanager
    def _scenario(self, name: str) -> Iterator[None]:
        twin, finished = self._run.twin, False
        ticks, mismatches = twin.tick, twin.mismatches
        self._run.activity = name
        try:
            yield
            finished = True
        finally:
            wrong = twin.mismatches - mismatches
            self.results.append(
                ScenarioResult(name, finished and not wrong, twin.tick - ticks, wrong)
            )

    def _change_tables(self) -> None:
        run = self._run
        for cams in (self._others, {name: run.program.cams[name] for name in self._others}):
            for name, cam in cams.items():
                run.stage(name, cam)
            run.poll()
            angle = (run.state.master % PHASES * CYCLE_DEG / PHASES + 90) % CYCLE_DEG
            run.send(self._commands.change(cams, at_deg=angle))
            run.wait(lambda state: not state.busy)
