"""Where the machine stands as a run begins, and the commands that take it from there."""

from dataclasses import dataclass

from diecam.ccore import Command, Config
from diecam.ccore._core import lib
from diecam.ccore.units import PHASES
from diecam.hw.link.messages import Parked
from diecam.sim.control.program import Program
from diecam.units import CYCLE_DEG


@dataclass(frozen=True)
class Start:
    """Where a run begins. A master in mid-cycle is negative: that cycle is finished first."""

    master: int
    counts: dict[str, int]
    off_cam: tuple[str, ...]

    @property
    def angle_deg(self) -> float:
        return self.master % PHASES * CYCLE_DEG / PHASES

    def placing(self, config: Config) -> list[Command]:
        """The commands that tell a controller where things stand. They move nothing."""
        return [Command(lib.DIECAM_OP_SET_MASTER, value=self.master)] + [
            Command(lib.DIECAM_OP_SET_POSITION, axes=1 << config.index(name), value=counts)
            for name, counts in self.counts.items()
        ]

    def coupling(self, program: Program) -> list[Command]:
        """The commands that couple the axes. Those off their cams approach them slowly."""
        if program.config.encoder:  # ON_CAM would rename whatever the line has crept since
            return [program.commands.cam_in(self.counts)]
        on_cam = [name for name in self.counts if name not in self.off_cam]
        commands = [program.commands.on_cam(on_cam)] if on_cam else []
        return commands + [program.commands.cam_in(name) for name in self.off_cam]


def start_from(program: Program, parked: Parked | None, phase: int | None = None) -> Start:
    """An axis whose position the device does not know is taken to be at master 0 on its cam.

    The axes join their cams at `phase`, by default where the master last stood.
    """
    config = program.config
    master = -(-(parked.master if parked else 0) % PHASES) if phase is None else -(-phase % PHASES)
    counts, off_cam = {}, []
    for name, cam in program.cams.items():
        index = config.index(name)
        wanted = lib.diecam_table_at(cam.pointer, master).position
        here = parked.counts[index] if parked else None
        if here is None:
            here = lib.diecam_table_at(cam.pointer, 0).position
        if advance := cam.pointer.header.advance:
            # An endless axis looks the same every cycle, so it goes to the nearest one.
            cycles = round(((here - wanted) << 32) / advance)
            here -= (cycles * advance + (1 << 31)) >> 32
        on_cam = abs(here - wanted) <= 1
        counts[name] = wanted if on_cam else here
        off_cam += [] if on_cam else [name]
    return Start(master, counts, tuple(off_cam))
