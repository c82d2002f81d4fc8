"""One move by the core's setpoints, from turning the drives on to leaving them: a run or a jog."""

import gc
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from diecam.errors import LinkError
from diecam.hw.drives.base import QueueDriver, log
from diecam.hw.drives.following_error import ErrorLimits, FollowingErrorMonitor
from diecam.hw.drives.group import DriveGroup
from diecam.hw.drives.player import CyclicPlayer, Player, QueuePlayer
from diecam.hw.drives.setpoints import Script, SetpointGenerator, Start
from diecam.hw.recording import Recorder
from diecam.sim.control.program import Program
from diecam.units import Progress


@dataclass(frozen=True, kw_only=True)
class Move:
    drives: DriveGroup
    program: Program
    start: Start
    restart: Callable[[Mapping[str, float]], Start]  # from where the drives came on
    script: Script
    cycles: int = 1
    reach: Mapping[str, tuple[float, float]]
    limits: Mapping[str, ErrorLimits]
    clear_faults: bool = False
    power_off: bool = False

    def first_steps(self) -> Iterator[str]:
        """The plan, up to the script."""
        drives, start = self.drives, self.start
        if self.clear_faults:
            yield "Clear the drives' faults."
        for driver in drives.drivers:
            yield from driver.plan(self.reach)
        yield from drives.power_on_steps()
        if moves := [
            f"{axis.name} from {start.positions[axis.name]:z.6g} to "
            f"{start.targets[axis.name]:z.6g} {axis.unit}"
            for axis in drives.axes
            if axis.name in start.off_cam
        ]:
            yield f"Approach the cams slowly, in {start.approach_s:.1f} s: {', '.join(moves)}."

    def play(
        self,
        stop: threading.Event,
        recorder: Recorder | None = None,
        progress: Progress | None = None,
    ) -> Player:
        """Raises LinkError once a fault has stopped the machine."""
        drives, player = self.drives, None
        drives.require_no_fault(self.clear_faults)
        for name, reference in drives.references.items():
            reference.begin_move(drives.driver_of[name].counter(name), self.reach[name])
        gc.freeze()  # a full collection of all that is loaded would take several periods
        try:
            start = self._confirmed(drives.power_on())
            generator = SetpointGenerator(
                self.program, start, self.script, self.cycles, drives.period_s
            )
            monitor = FollowingErrorMonitor(generator, drives.axes, self.limits, recorder)
            kind = QueuePlayer if isinstance(drives.drivers[0], QueueDriver) else CyclicPlayer
            player = kind(drives.drivers, generator, monitor, self.cycles, progress, stop)
            player.play()
        finally:
            gc.unfreeze()
            # A run that was cut short may have left a load raised, and nobody has looked yet.
            cut_short = not player or player.problem or player.interrupted
            ended = bool(player and player.generator.newest.last and not cut_short)
            suspects = [*player.failed, player.first_faulty_axis] if player else []
            unreleased = drives.release(self.power_off and ended, suspects)
            lost = self._note_end(player)
            if player:
                player.monitor.finish()
        if player.error:
            raise player.error
        if player.problem:
            rehome = [f"Home '{name}' before the next run." for name in lost]
            raise LinkError(" ".join([self._stop_message(player), *rehome, *unreleased]))
        if unreleased:
            raise LinkError(" ".join(unreleased))
        if self.power_off and not ended:
            log.warning("The run was cut short, so the drives stay on.")
        return player

    def _confirmed(self, positions: Mapping[str, float]) -> Start:
        """An axis may sag as its brake opens. One that is far from the plan was misread."""
        for axis in self.drives.axes:
            gap = abs(positions[axis.name] - self.start.positions[axis.name])
            if gap > self.limits[axis.name].error:
                raise self.drives.driver_of[axis.name].refusal(
                    axis.name,
                    f"has moved by {gap:.4g} {axis.unit} since it was read, so the run was not "
                    "started. Let the machine come to rest.",
                )
        return self.restart(positions)

    def _note_end(self, player: Player | None) -> list[str]:
        """Returns the axes that an alarm has left without a reference."""
        drives, point = self.drives, player.generator.newest if player else None
        for name, reference in drives.references.items():
            moved = point is not None and name in point.axes
            reference.end_move(
                drives.driver_of[name].counter(name),
                point.axes[name].position if point and moved else drives.positions[name],
                point.master_deg if point and not self.start.free else None,
            )
        if player and not player.problem:
            return []
        gone = player.lost if player else []
        return drives.note_alarms([n for n, each in drives.driver_of.items() if each not in gone])

    def _stop_message(self, player: Player) -> str:
        text, cycle = player.problem or "", player.generator.newest.master_deg / 360
        faults = []
        for name, driver in self.drives.driver_of.items():
            if name in (player.first_faulty_axis, *player.failed) and driver not in player.lost:
                with suppress(LinkError):
                    faults += [f"'{name}' reports {it}" for it in [driver.fault_of(name)] if it]
        if faults:
            text += f" Now {'; '.join(faults)}. Remove the cause, and then add `clear_faults=True`."
        if self.start.free or len(player.failed) == len(self.drives.axes):
            return text
        who = "The other axes were" if player.failed else "The machine was"
        return f"{text} {who} stopped on the cam, at master {cycle % 1 * 360:.1f} deg."
