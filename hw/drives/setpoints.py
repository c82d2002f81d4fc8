"""The core's controller as a source of points: from where the axes stand, to rest on the cam."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from diecam.ccore import Command, Controller, Fault, Refused
from diecam.ccore._core import ffi
from diecam.errors import DesignError
from diecam.hw.drives.base import DriveAxis, Setpoint, StreamPoint
from diecam.hw.session.approach import nearest_angle, settle
from diecam.hw.session.hil_script import Step
from diecam.sim.control.program import Program

_REST_S = 0.2  # before the first move and after the last
_KEPT = 260  # points that can be taken back: more than any queue holds


@dataclass(frozen=True)
class Start:
    """Where the cams are joined. A master in mid-cycle is negative: that cycle is ended first."""

    master_deg: float
    positions: Mapping[str, float]
    targets: Mapping[str, float]
    shifts: Mapping[str, float]  # the whole cycles that an endless axis has behind it
    off_cam: tuple[str, ...]
    approach_s: float = 0.0
    free: bool = False  # for a jog: the axes stay off their cams, and count from where they stand


def free_start(positions: Mapping[str, float]) -> Start:
    return Start(0.0, positions, positions, positions, (), free=True)


def start_at(
    program: Program,
    axes: Sequence[DriveAxis[Any]],
    positions: Mapping[str, float],
    resolutions: Mapping[str, float],
    master_deg: float,
) -> Start:
    """Where each axis is to join its cam, from these present positions."""
    targets, shifts, off_cam = {}, {}, []
    for axis in axes:
        name, here = axis.name, positions[axis.name]
        target = float(program.cams[name].evaluate(master_deg).position)
        shifts[name] = axis.advance and round((here - target) / axis.advance) * axis.advance
        targets[name] = target + shifts[name]
        # A move of one count could break an interlock.
        if abs(here - targets[name]) > axis.margin(resolutions[name]):
            off_cam.append(name)
    return Start(master_deg, positions, targets, shifts, tuple(off_cam))


def find_start(
    program: Program,
    axes: Sequence[DriveAxis[Any]],
    positions: Mapping[str, float],
    resolutions: Mapping[str, float],
) -> Start:
    """Rehearse the approach to master 0. If that breaks an interlock, as it can after a stop in
    mid-cycle, join the cams at the angle that the axes are nearest to."""
    start = rehearse(program, start_at(program, axes, positions, resolutions, 0.0))
    if isinstance(start, Start):
        return start
    angle = nearest_angle(program, positions)
    other = rehearse(program, start_at(program, axes, positions, resolutions, angle))
    if isinstance(other, Start):
        return other
    where = ", ".join(f"{axis.name} {positions[axis.name]:.6g} {axis.unit}" for axis in axes)
    raise DesignError(
        f"The axes cannot reach their cams from where they stand ({where}), so nothing was moved. "
        f"{start} Check each drive's zero, or first move the axes clear."
    )


def start_on_cams(
    program: Program,
    axes: Sequence[DriveAxis[Any]],
    positions: Mapping[str, float],
    resolutions: Mapping[str, float],
    likely_deg: Iterable[float],
) -> Start:
    """At the angle that the axes stand at, or else are nearest to. In a dwell their positions do
    not tell it, so the likely angles are tried first."""
    for angle in (*likely_deg, 0.0):
        start = start_at(program, axes, positions, resolutions, -(-angle % 360))
        if not start.off_cam:
            return start
    angle = nearest_angle(program, positions)
    return start_at(program, axes, positions, resolutions, angle)


def reach_from(
    start: Start, axes: Sequence[DriveAxis[Any]], first: float, last: float
) -> dict[str, tuple[float, float]]:
    """How far each axis goes in the cycles of these numbers, and on its way there."""
    reach = {}
    for axis in axes:
        shifts = [start.shifts[axis.name] + cycle * axis.advance for cycle in (first, last)]
        ends = [end + shift for end in (axis.low, axis.high) for shift in shifts]
        ends.append(start.positions[axis.name])
        reach[axis.name] = min(ends), max(ends)
    return reach


def rehearse(program: Program, start: Start, then: Command | None = None) -> Start | str:
    """The start with the duration of its approach, or what is wrong with that or with `then`."""
    try:
        controller = _placed(program, start)
        if start.off_cam:
            controller.send(controller.commands.cam_in(start.off_cam))
        took = settle(controller)
        if isinstance(took, str):
            return took
        if then:
            controller.send(then)
            if isinstance(problem := settle(controller), str):
                return problem
    except Refused as refusal:
        return str(refusal)
    return replace(start, approach_s=took)


def _placed(program: Program, start: Start) -> Controller:
    controller = program.controller()
    make = controller.commands
    controller.send(make.set_master(start.master_deg))
    for name, position in start.positions.items():
        controller.send(make.set_position(name, position - start.shifts[name]))
    on_cam = [name for name in start.positions if name not in start.off_cam]
    if on_cam and not start.free:
        controller.send(make.on_cam(on_cam))
    return controller


def stream_steps(program: Program, cycles: int, next_cycle: Callable[[], int]) -> Iterator[Step]:
    """The script of `stream`."""
    yield "running", program.commands.move(cycles, relative=False)


Script = Callable[[Program, int, Callable[[], int]], Iterator[Step]]


class SetpointGenerator:
    """Gives one point a period. However it is stopped, it ends with points at rest."""

    def __init__(
        self, program: Program, start: Start, script: Script, cycles: int, period_s: float
    ) -> None:
        self.start = start
        self.ticks = round(period_s * program.config.tick_hz)
        self.activity = "approach"
        self.controller = _placed(program, start)
        self._columns = {name: program.config.index(name) for name in program.cams}
        self._approach = [program.commands.cam_in(start.off_cam)] if start.off_cam else []
        self._steps: Iterator[Step] | None = script(
            program, cycles, lambda: math.floor(self.newest.master_deg / 360) + 1
        )
        self._rest_points = self._resting = math.ceil(_REST_S / period_s)
        self._frozen = False
        self._states: deque[tuple[StreamPoint, bytes]] = deque(maxlen=_KEPT)
        self.newest = StreamPoint(-1, start.master_deg, {})

    @property
    def ending(self) -> bool:
        """Whether all motion is over."""
        controller = self.controller
        rests = controller.at_rest
        return self._frozen or (self._steps is None and rests)

    def next(self) -> StreamPoint:
        number = self.newest.number + 1
        if self._frozen:
            axes = {name: Setpoint(each.position) for name, each in self.newest.axes.items()}
            point = StreamPoint(number, self.newest.master_deg, axes)
        else:
            if number >= self._rest_points:
                self._follow_script()
            self.controller.skip(self.ticks)
            point = self._sample(number)
        if self.ending:
            self._resting -= 1
            point = replace(point, last=self._resting <= 0)
        self.newest = point
        self._states.append((point, bytes(ffi.buffer(self.controller.pointer))))
        return point

    def _follow_script(self) -> None:
        if self._steps is None or not self.controller.settled or self.controller.fault:
            return
        if self._approach:
            self.controller.send(self._approach.pop())
        elif step := next(self._steps, None):
            self.activity = step[0]
            self.controller.send(step[1])
        else:
            self._steps = None

    def _sample(self, number: int) -> StreamPoint:
        now = self.controller.now()
        rows = now.position[0].tolist(), now.velocity[0].tolist(), now.acceleration[0].tolist()
        axes = {
            name: Setpoint(rows[0][at] + self.start.shifts[name], rows[1][at], rows[2][at])
            for name, at in self._columns.items()
        }
        return StreamPoint(number, float(now.master_deg[0]), axes)

    def stop(self) -> None:
        """Ramp the master down."""
        self._steps = None
        self.controller.try_send(self.controller.commands.stop())

    def halt(self, failed: Sequence[str]) -> None:
        """The quick stop. Axes that have failed leave their cams, and brake."""
        self._steps = None
        reason = Fault.DRIVE if failed else Fault.EXTERNAL
        self.controller.try_send(self.controller.commands.fault(reason, failed))

    def go_back(self, count: int) -> None:
        """Forget the newest points, which no drive has played."""
        for _ in range(count):
            self._states.pop()
        self.newest, state = self._states[-1]
        ffi.memmove(self.controller.pointer, state, len(state))
        self._resting = self._rest_points

    def freeze(self) -> None:
        """Stay at the newest point."""
        self._steps, self._frozen = None, True
