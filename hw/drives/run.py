"""One run on identified drives: the plan, the refusals, and the result."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from diecam.errors import LinkError
from diecam.files import StrPath
from diecam.hw.drives import plan
from diecam.hw.drives.base import DriveAxis, log
from diecam.hw.drives.following_error import error_limits
from diecam.hw.drives.group import DriveGroup, deferred_interrupt
from diecam.hw.drives.move import Move
from diecam.hw.drives.player import Player
from diecam.hw.drives.results import DriveResult, Timing, Traffic
from diecam.hw.drives.setpoints import find_start, reach_from, start_at, stream_steps
from diecam.hw.recording import record as recording
from diecam.hw.session.hil_script import SHIFT_DEG, hil_steps
from diecam.hw.session.plan import run_step
from diecam.profiles import Machine
from diecam.sim.control.program import Program
from diecam.units import Progress


@dataclass(frozen=True, kw_only=True)
class DriveOptions:
    """The arguments of `stream` or `hil`."""

    cycles: int
    arm: bool
    clear_faults: bool
    power_off: bool
    record: StrPath | None
    progress: Progress | None
    stop: threading.Event | None
    hil: bool = False
    tolerance: float | None = None


class DriveRun:
    def __init__(
        self,
        machine: Machine,
        program: Program,
        drives: DriveGroup,
        *,
        options: DriveOptions,
        sim: bool,
    ) -> None:
        self.machine, self.program, self.drives = machine, program, drives
        self.options, self.sim = options, sim

    def run(self) -> DriveResult:
        machine, options, drives = self.machine, self.options, self.drives
        armed, refusal = options.arm or self.sim, None
        try:
            drives.require_ready_for_cams()
        except LinkError as error:
            if armed:
                raise
            refusal = str(error)
        for axis in drives.axes:
            self._check_drive(axis)
        move = self._move()
        step_deg = machine.master_deg_s * drives.period_s
        result = DriveResult(
            passed=False,
            moved=False,
            simulated=self.sim,
            drives=tuple(drives.infos.values()),
            plan=tuple(self._plan(move)),
            units={axis.name: axis.unit for axis in drives.axes},
            deviation={
                name: plan.deviation(cam, step_deg, drives.drivers[0].interpolation)
                for name, cam in self.program.cams.items()
            },
            timing=Timing(drives.period_s * 1000),
            tolerance={
                name: each.tolerance for name, each in move.limits.items() if each.tolerance
            },
            refusal=refusal,
        )
        if not armed:
            return result
        if options.stop and options.stop.is_set():
            return replace(result, interrupted=True)
        with (
            deferred_interrupt(options.stop) as stop,
            recording(
                options.record,
                machine=machine.name,
                device="; ".join(info.name for info in result.drives),
                rate_per_hour=machine.rate_per_hour,
                units=result.units,
            ) as recorder,
        ):
            result = self._result_of(result, move.play(stop, recorder, options.progress))
            if not result.passed:
                recorder.outcome = "interrupted" if result.interrupted else "mismatch"
        return result

    def _check_drive(self, axis: DriveAxis[Any]) -> None:
        limit = self.drives.infos[axis.name].max_vel
        plan.require_speed(axis, limit, self.machine.rate_per_hour)
        if limit is None and axis.spec.max_vel is None:
            log.warning(
                "The drive of '%s' tells no speed limit that can be used. State it as max_vel.",
                axis.name,
            )
        if self.sim:
            return
        if axis.vertical and axis.has_watchdog and not axis.brake:
            log.warning(
                "'%s' holds a vertical load. If the host dies, the drive's watchdog can let it "
                "fall: it needs a brake. watchdog_ms = 0 leaves the watchdog off.",
                axis.name,
            )
        if self.drives.references[axis.name].unchecked:
            log.warning(
                "The drive of '%s' does not tell whether it is homed. Check the position that it "
                "was found at, or state its `homing`.",
                axis.name,
            )

    def _move(self) -> Move:
        program, options, drives = self.program, self.options, self.drives
        config, axes = program.config, drives.axes
        # An axis that is not referenced is only planned for, as if it had been homed.
        positions = {
            name: each.axis.home if each.cause else each.info.position
            for name, each in drives.references.items()
        }
        start = find_start(program, axes, positions, drives.resolutions)
        # Before its last run, `hil` makes two ramps and two phase shifts.
        cycles = options.cycles + options.hil * (
            3 + (3 * config.ramp_s + 10) * config.rate_per_hour / 3600
        )
        return Move(
            drives=drives,
            program=program,
            start=start,
            restart=lambda at: start_at(program, axes, at, drives.resolutions, start.master_deg),
            script=hil_steps if options.hil else stream_steps,
            cycles=options.cycles,
            reach=reach_from(start, axes, 0, cycles - 1),
            limits={
                axis.name: error_limits(
                    axis, config, drives.resolutions[axis.name], options.tolerance, options.hil
                )
                for axis in axes
            },
            clear_faults=options.clear_faults,
            power_off=options.power_off,
        )

    def _plan(self, move: Move) -> Iterator[str]:
        options, master_deg = self.options, move.start.master_deg
        yield from move.first_steps()
        if master_deg:
            yield f"End the cycle that stands at master {master_deg % 360:.1f} deg."
        if options.hil:
            yield (
                f"Start at 50 % of the rate and go up to 80 %, shift all axes by {SHIFT_DEG:g} deg "
                "and back, stop, and end that cycle."
            )
        every = f" with a point every {self.drives.period_s * 1000:g} ms"
        yield run_step(self.program.config, options.cycles, every)
        names = set(self.drives.infos)
        for lock in self.machine.interlocks:
            involved = {lock.when.axis, lock.require.axis}
            if involved & names and (idle := involved - names):
                yield f"Nothing supervises the interlock '{lock.name}': keep {idle.pop()} clear."
        yield from self.drives.power_off_steps(options.power_off)

    def _result_of(self, result: DriveResult, player: Player) -> DriveResult:
        monitor, timing, wires = (
            player.monitor,
            player.timing,
            [driver.wire for driver in self.drives.drivers],
        )
        largest = monitor.largest
        counts = [(w.sent_bytes, w.received_bytes, w.damaged, w.unanswered) for w in wires]
        return replace(
            result,
            passed=not player.interrupted and not monitor.mismatches.total(),
            moved=True,
            timing=timing,
            interrupted=player.interrupted,
            cycles=max(player.generator.newest.master_deg / 360, 0.0),
            device_s=timing.points * timing.period_ms / 1000,
            ticks_compared=monitor.compared.total(),
            mismatches=monitor.mismatches.total(),
            following_error={n: largest[n] for n in self.drives.infos if n in largest},
            following_error_rms=monitor.rms,
            line=Traffic(*map(sum, zip(*counts, strict=True))),
            scenarios=monitor.scenarios(not player.interrupted) if self.options.hil else (),
        )
