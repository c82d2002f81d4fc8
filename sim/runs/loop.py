"""The C loop from Python: a controller, the plants around it, and the trackers that watch them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from diecam.ccore import STEP_ADDRESS, Controller
from diecam.profiles.schema.plant import RPM
from diecam.sim._plant import ffi, lib
from diecam.sim.plant.servo import AxisModel
from diecam.sim.results import AxisTrace, Samples, Traces

Signal = Literal["tool", "tool_speed", "tool_error", "ideal_speed", "phase_deg", "setpoint"]

_BATCH_TICKS = 1 << 18  # progress and Ctrl-C are seen between batches
_CROSSING_ROOM = 8192
_TRACE_ROOM = 16384
_CROSSING = np.dtype(
    [("tracker", "i8"), ("cell", "i8")]
    + [(name, "f8") for name in ("tick", "master_deg", "master_deg_s", "probe", "least", "most")]
)


class Until(IntEnum):
    """What ends `Loop.run` before its ticks are used up."""

    COUNTED = lib.SIM_UNTIL_COUNTED
    SETTLED = lib.SIM_UNTIL_SETTLED
    CHANGED = lib.SIM_UNTIL_CHANGED
    FAULT = lib.SIM_UNTIL_FAULT


class Crossing(NamedTuple):
    """A signal has passed a level. `least` and `most` are the probe's, in the cell it left."""

    tracker: int
    cell: int
    tick: float
    master_deg: float
    master_deg_s: float
    probe: float
    least: float
    most: float


@dataclass(frozen=True)
class Tracker:
    """Tells `listener` whenever a signal of an axis passes one of some levels.

    Cell n lies between levels n - 1 and n. With a period, the levels repeat and the cells count on.
    """

    source: tuple[str, Signal]
    levels: Sequence[float]
    listener: Callable[[Crossing], None]
    period: float = 0.0
    probe: tuple[str, Signal] | None = None


class Loop:
    """Owns the C state. `start` it once the controller stands where the run begins."""

    def __init__(
        self,
        controller: Controller,
        models: Mapping[str, AxisModel],
        trackers: Sequence[Tracker] = (),
        unlimited: bool = False,
    ) -> None:
        self.controller, self.models = controller, models
        self.on_batch: Callable[[], None] = lambda: None
        self.c, self.axes, self._memory = new_loop(models, controller.config.tick_hz, unlimited)
        self.c.controller, self.c.step = ffi.cast("void *", controller.address), STEP_ADDRESS
        self._listeners = [tracker.listener for tracker in trackers]
        self._numbers = {id(tracker): number for number, tracker in enumerate(trackers)}
        self._trackers = self.c.trackers = ffi.new("sim_tracker[]", len(trackers))
        self.c.tracker_count = len(trackers)
        self._levels = [ffi.new("double[]", list(tracker.levels)) for tracker in trackers]
        for tracker, c, levels in zip(trackers, self._trackers, self._levels, strict=True):
            c.levels, c.count, c.period = levels, len(levels), tracker.period
            c.source, c.stepped = self._signal(*tracker.source), tracker.source[1] == "ideal_speed"
            c.probe = self._signal(*tracker.probe) if tracker.probe else ffi.NULL
        self._crossings = np.empty(_CROSSING_ROOM, _CROSSING)
        self.c.crossings = ffi.cast("sim_crossing *", self._crossings.ctypes.data)
        self.c.crossing_room = _CROSSING_ROOM
        self._sink: Callable[[Samples], None] | None = None

    @property
    def tick(self) -> int:
        return int(self.c.tick)

    @property
    def lost_axis(self) -> str | None:
        """The axis that ran so far from its setpoint that the run was ended."""
        return list(self.axes)[self.c.lost_axis] if self.c.lost_axis >= 0 else None

    def start(self, tick: int) -> None:
        """Put the plants on their setpoints, and tell each listener the cell that it starts in."""
        self.c.tick = tick
        lib.sim_place(self.c)
        for number, listener in enumerate(self._listeners):
            lib.sim_tracker_place(self._trackers + number)
            listener(
                Crossing(
                    tracker=number,
                    cell=self._trackers[number].cell,
                    tick=-np.inf,
                    master_deg=-np.inf,
                    master_deg_s=0,
                    probe=0,
                    least=0,
                    most=0,
                )
            )

    def record(self, sink: Callable[[Samples], None], every: int = 1) -> None:
        """From now on, give `sink` blocks of rows for `to_traces`."""
        width = lib.SIM_TRACE_CLOCKS + lib.SIM_TRACE_COLUMNS * len(self.axes)
        self._sink, self._rows = sink, np.empty((_TRACE_ROOM, width))
        self.c.trace = ffi.cast("double *", self._rows.ctypes.data)
        self.c.trace_room, self.c.trace_every, self.c.trace_next = _TRACE_ROOM, every, self.tick

    def run(self, ticks: int, until: Until = Until.COUNTED) -> bool:
        """Run at most so many ticks. Returns whether `until` was reached."""
        c = self.c
        c.reached = False
        while ticks > 0 and not c.reached and c.lost_axis < 0:
            ticks -= lib.sim_run(c, min(ticks, _BATCH_TICKS), until)
            crossings = self._crossings[: c.crossing_count]
            for row in crossings[np.argsort(crossings["tick"], kind="stable")].tolist():
                self._listeners[row[0]](Crossing._make(row))
            if self._sink and c.trace_rows:
                self._sink(self._rows[: c.trace_rows].copy())
            c.crossing_count = c.trace_rows = 0
            self.on_batch()
        return bool(c.reached)

    def so_far(self, tracker: Tracker) -> Crossing:
        """The crossing that the tracker would report if its signal left its cell now."""
        number = self._numbers[id(tracker)]
        c, now = self._trackers[number], (self.tick, self.c.master_deg, self.c.master_deg_s)
        return Crossing(number, c.cell, *now, c.probe_before, c.least, c.most)

    def forget_extremes(self, tracker: Tracker) -> None:
        c = self._trackers[self._numbers[id(tracker)]]
        c.least = c.most = c.probe_before

    def _signal(self, name: str, signal: Signal) -> Any:
        axis = self.axes[name]
        if signal == "tool":
            return ffi.addressof(axis.plant.tool, "position")
        if signal == "setpoint":
            return ffi.addressof(axis.setpoint, "position")
        return ffi.addressof(axis, signal)


def new_loop(
    models: Mapping[str, AxisModel], tick_hz: float, unlimited: bool = False
) -> tuple[Any, dict[str, Any], Any]:
    """A `sim_loop`, its axes by name, and their memory, which the caller must keep."""
    loop, memory = ffi.new("sim_loop *"), ffi.new("sim_axis[]", len(models))
    loop.axes, loop.axis_count, loop.tick_hz = memory, len(models), tick_hz
    loop.slack_s = 1 / tick_hz
    for model, axis in zip(models.values(), memory, strict=True):
        model.fill(axis, unlimited)
    return loop, dict(zip(models, memory, strict=True)), memory


def to_traces(rows: Samples, models: Mapping[str, AxisModel], tick_hz: float) -> Traces:
    """The rows that the C loop recorded, as named columns."""
    axes = {}
    columns = rows[:, lib.SIM_TRACE_CLOCKS :].T.reshape(len(models), lib.SIM_TRACE_COLUMNS, -1)
    for (name, model), own in zip(models.items(), columns, strict=True):
        setpoint, actual, tool, tool_error, force, speed = own
        rad = model.servo.spec.rad_per_unit if model.servo else None
        axes[name] = AxisTrace(
            unit=model.axis.input_unit,
            tool_unit=model.axis.output_unit,
            setpoint=setpoint,
            actual=actual,
            tool=tool,
            tool_error=tool_error,
            torque_nm=force / rad if rad else None,
            speed_rpm=speed * rad / RPM if rad else None,
        )
    return Traces(rows[:, 0].astype(np.int64), rows[:, 0] / tick_hz, rows[:, 1], axes)
