"""Where the machine stands as a run begins, and the commands that take it from there."""

from dataclasses import dataclass, field, replace

from diecam.ccore import Command, Config, Refused
from diecam.ccore._core import lib
from diecam.ccore.units import PHASES, phase_of
from diecam.errors import LinkError
from diecam.hw.link.messages import Parked
from diecam.hw.session.approach import nearest_angle, settle
from diecam.sim.control.program import Program
from diecam.units import CYCLE_DEG


@dataclass(frozen=True)
class Start:
    """Where a run begins. A master in mid-cycle is negative: that cycle is finished first."""

    master: int
    counts: dict[str, int]
    off_cam: tuple[str, ...]
    # The axes that find their place on the cam by themselves, each with the counts of the whole
    # cycles that it has behind it.
    shifts: dict[str, int] = field(default_factory=dict)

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
        on_cam = [name for name in self.counts if name not in self.shifts]
        commands = [program.commands.on_cam(on_cam)] if on_cam else []
        # In one command, so that the controller can choose an order that keeps the interlocks.
        return commands + ([program.commands.cam_in(self.shifts)] if self.shifts else [])


def start_from(program: Program, parked: Parked | None, phase: int | None = None) -> Start:
    """An axis whose position the device does not know is taken to be at master 0 on its cam.

    The axes join their cams at `phase`, by default where the master last stood.
    """
    config = program.config
    master = -(-(parked.master if parked else 0) % PHASES)
    if phase is not None:
        # A line that stands a hair past master 0 has no cycle to end first.
        master = phase if phase < PHASES / CYCLE_DEG else phase - PHASES
    counts, off_cam, shifts = {}, [], {}
    for name, cam in program.cams.items():
        index = config.index(name)
        wanted = lib.diecam_table_at(cam.pointer, master).position
        here = parked.counts[index] if parked else None
        if here is None:
            here = lib.diecam_table_at(cam.pointer, 0).position
        shift = 0
        if advance := cam.pointer.header.advance:
            # An endless axis looks the same every cycle, so it goes to the nearest one.
            shift = (round(((here - wanted) << 32) / advance) * advance + (1 << 31)) >> 32
        if not advance % 2**32:
            here, shift = here - shift, 0
        # Otherwise it counts on. To count from 0 again would drop a part of a count in each run.
        counts[name] = here
        if here != wanted or shift:
            shifts[name] = shift
        off_cam += [name] * (abs(here - shift - wanted) > 1)
    return Start(master, counts, tuple(off_cam), shifts)


def clear_start(program: Program, parked: Parked | None, phase: int | None = None) -> Start:
    """A start whose approach keeps the interlocks, or LinkError. Unless a line sets `phase`, master
    0 and the angle that the axes are nearest to are tried too."""
    first = start_from(program, parked, phase)
    if not (problem := _problem(program, first)):
        return first
    positions = {
        name: first.counts[name] / cam.counts_per_unit for name, cam in program.cams.items()
    }
    for angle in (0.0, nearest_angle(program, positions)) if phase is None else ():
        if not _problem(program, start := start_from(program, parked, phase_of(angle))):
            return start
    where = ", ".join(f"{name} {position:z.6g}" for name, position in positions.items())
    raise LinkError(
        f"The axes cannot reach their cams from where they stand ({where}), so nothing was moved. "
        f"{problem} Jog them clear first."
    )


def _problem(program: Program, start: Start) -> str | None:
    if not start.shifts:
        return None
    virtual = replace(program, config=replace(program.config, encoder=None))
    controller = virtual.controller()
    try:
        controller.send(*start.placing(virtual.config))
        controller.skip(1)
        controller.send(*start.coupling(virtual))
    except Refused as refusal:
        return str(refusal)
    return outcome if isinstance(outcome := settle(controller), str) else None
