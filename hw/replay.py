"""A recorded run beside what the simulator makes of the same setpoints."""

from dataclasses import dataclass, field

import numpy as np

from diecam.errors import InputError
from diecam.hw.recording import RecordedAxis, Recording
from diecam.profiles import Jet, Machine
from diecam.profiles.motion.jet import Array, compose
from diecam.sim import Plants

MAX_TICKS = 500_000  # of a longer recording, the start is replayed


@dataclass(frozen=True)
class ReplayedAxis:
    """At the recording's rows. An error is the actual position less the setpoint."""

    unit: str
    setpoint: Array = field(repr=False)
    off_cam: Array = field(repr=False)  # the setpoint less this machine's cam
    recorded_error: Array | None = field(repr=False)  # None if nothing was measured
    simulated_error: Array | None = field(repr=False)  # None for an ideal axis


@dataclass(frozen=True)
class Replay:
    recording: Recording
    time_s: Array = field(repr=False)
    axes: dict[str, ReplayedAxis]


def replay(machine: Machine, recording: Recording) -> Replay:
    """Play a recording's setpoints to the machine's servo models."""
    for name, axis in recording.axes.items():
        if name not in machine.axes or machine.axes[name].input_unit != axis.unit:
            raise InputError(
                f"The recording has an axis '{name}' in {axis.unit}, which {machine.source} lacks. "
                "Give the machine file that it was recorded with."
            )
    times = recording.time_s
    rows = np.flatnonzero(np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0)
    rows = rows[times[rows] - times[:1] <= MAX_TICKS / machine.tick_hz]
    if len(rows) < 2:
        raise InputError("The recording has fewer than two rows. Record a longer run.")
    time_s, master_deg = times[rows], recording.master_deg[rows]

    def one(name: str, axis: RecordedAxis) -> ReplayedAxis:
        setpoint = axis.setpoint[rows]
        off_cam = setpoint - machine.table(name).curve(master_deg).pos
        recorded = None if axis.actual is None else axis.actual[rows] - setpoint
        simulated = None
        if machine.axes[name].spec.servo:
            simulated = _following_error(machine, name, time_s, master_deg, off_cam)
        return ReplayedAxis(axis.unit, setpoint, off_cam, recorded, simulated)

    return Replay(
        recording, time_s, {name: one(name, axis) for name, axis in recording.axes.items()}
    )


def _following_error(
    machine: Machine, name: str, time_s: Array, master_deg: Array, off_cam: Array
) -> Array:
    from scipy.interpolate import CubicSpline

    # Rows are many ticks apart. The master and the distance from the cam change slowly, so
    # filling those in and taking the rest from the table gives back the setpoints between rows.
    ticks = np.arange(time_s[0], time_s[-1] + 1 / machine.tick_hz, 1 / machine.tick_hz)
    spline = CubicSpline(time_s, np.column_stack([master_deg, off_cam]))
    master, rest = np.array([spline(ticks, order) for order in range(4)]).transpose(2, 0, 1)
    on_cam = compose(machine.table(name).curve(master[0]), Jet(*master))
    position, velocity, acceleration, _ = np.add(on_cam, rest)
    readings = Plants(machine, [name]).play(name, position, velocity, acceleration)
    # A row holds a tick's setpoint beside the reading that the tick began with.
    return np.asarray(np.interp(time_s, ticks, np.append(position[0], readings[:-1]) - position))
