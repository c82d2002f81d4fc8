"""What happens to the sheet: its register, its time under pressure, and its cut."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from diecam.profiles import Axis, Machine
from diecam.profiles.dynamics.model import knife_cut_deg
from diecam.profiles.schema.motion import Copy, RotaryCutter
from diecam.profiles.schema.scenario import Contact, CutSpec, PressureSpec, RegisterSpec
from diecam.profiles.stages.slotted_link import SlottedLink
from diecam.sim.monitors.interlocks import cells_of
from diecam.sim.monitors.peak_hold import (
    FIRST_CROSSING,
    Moment,
    PeakHold,
    Reading,
    TimedFinding,
    figure,
    readings,
    timed,
)
from diecam.sim.plant.mechanics import Body
from diecam.sim.results import CutFigures, PressureFigures, RegisterFigures
from diecam.sim.runs.loop import Crossing, Loop, Signal, Tracker

_WHOLE_CYCLE_DEG = 360 - 1e-4  # the master's speed is rounded


class _ContactMonitor:
    """Calls `contact` for each one that ends after the run-in."""

    def __init__(self, machine: Machine, contact: Contact, probe: tuple[str, Signal]) -> None:
        self.plate = machine.axes[contact.axis]
        levels, self._cells = cells_of(self.plate, contact.above, contact.below)
        period = abs(self.plate.output.advance)
        self.tracker = Tracker((contact.axis, "tool"), levels, self._crossed, period, probe)
        self.count = 0
        self._touch: Crossing | None = None
        self._level = contact.below if contact.above is None else contact.above
        self._due_deg = math.inf  # by when the plate must next touch, or let go
        self._missed: Moment | None = None

    def expect_strokes(self, loop: Loop) -> None:
        """The machine runs steadily from now on, so each cycle has its stroke."""
        self._due_deg = loop.c.master_deg + _WHOLE_CYCLE_DEG

    def _crossed(self, crossing: Crossing) -> None:
        inside = self._cells[crossing.cell % len(self._cells)]
        if inside == bool(self._touch):
            return
        if math.isfinite(self._due_deg):
            self._note_gap(crossing)
            self._due_deg = crossing.master_deg + _WHOLE_CYCLE_DEG
        touch, self._touch = self._touch, crossing if inside else None
        if touch and math.isfinite(touch.tick) and crossing.tick > FIRST_CROSSING:
            self.count += 1
            self.contact(touch, crossing)

    def _note_gap(self, now: Crossing) -> None:
        if now.master_deg > self._due_deg and not self._missed:
            self._missed = Moment(now.tick, self._due_deg - _WHOLE_CYCLE_DEG + 360)

    def contact(self, touch: Crossing, release: Crossing) -> None:
        raise NotImplementedError

    def finish(self, loop: Loop, running: bool) -> None:
        if running:
            self._note_gap(loop.so_far(self.tracker))

    def untouched(self, kind: str, remedy: str, reach: float = math.nan) -> list[TimedFinding]:
        name, unit = self.plate.name, self.plate.output_unit
        seen = PeakHold(self._level, reach, self._missed, self._missed)
        what = (
            f"{name}: the tool has made no stroke past {self._level:g} {unit} for a whole cycle, "
        )
        what += "{at}." if math.isnan(reach) else f"{{at}}. It reaches {reach:.6g} {unit}."
        return timed(kind, name, seen, what, remedy)


class _DragMonitor(_ContactMonitor):
    """A transport that is on its setpoint is out of register too, if that has not arrived."""

    def __init__(self, machine: Machine, spec: RegisterSpec, mechanism: Body) -> None:
        super().__init__(machine, spec.contact, (spec.axis, "setpoint"))
        self.way = PeakHold(spec.max_error or (spec.max_vibration and 2 * spec.max_vibration))
        self._mechanism = mechanism

    def contact(self, touch: Crossing, release: Crossing) -> None:
        if release.most > release.least:
            tool = self._mechanism.tool_at(np.linspace(release.least, release.most, 257))
            self.way.offer(float(np.ptp(tool)), touch.tick, touch.master_deg)


class RegisterMonitor(_ContactMonitor):
    """Measures the sheet's position and vibration while the plate touches it."""

    def __init__(self, machine: Machine, spec: RegisterSpec, mechanism: Body) -> None:
        super().__init__(machine, spec.contact, (spec.axis, "tool_error"))
        self.spec, self._unit = spec, machine.axes[spec.axis].output_unit
        self._error, self._vibration = PeakHold(spec.max_error), PeakHold(spec.max_vibration)
        self.drag = _DragMonitor(machine, spec, mechanism)

    def contact(self, touch: Crossing, release: Crossing) -> None:
        self._error.offer(touch.probe, touch.tick, touch.master_deg)
        self._vibration.offer((release.most - release.least) / 2, touch.tick, touch.master_deg)

    def finish(self, loop: Loop, running: bool) -> None:
        """A machine can stop with the plate on the sheet."""
        super().finish(loop, running)
        for monitor in (self, self.drag):
            if monitor._touch and math.isfinite(monitor._touch.tick) and not loop.lost_axis:
                monitor.contact(monitor._touch, loop.so_far(monitor.tracker))

    def readings(self) -> list[Reading]:
        axis, unit = self.spec.axis, self._unit
        error = readings("register", axis, "the sheet's register error", unit, self._error)
        return error + readings("vibration", axis, "the sheet's vibration", unit, self._vibration)

    def forget_peaks(self) -> None:
        self._error.forget()
        self._vibration.forget()

    def figures(self) -> RegisterFigures:
        return RegisterFigures(self.spec.axis, self.count, self._error.value, self._vibration.value)

    def findings(self) -> list[TimedFinding]:
        axis, unit, way = self.spec.axis, self._unit, self.drag.way
        touches = f"{self.plate.name} touches it {{at}}"
        found = timed(
            "register",
            axis,
            self._error,
            f"{axis}: the sheet is {figure(self._error.value)} {unit} out of register when "
            f"{touches}; {self.spec.max_error or 0:g} is allowed.",
            f"Give {axis} more time to settle, a smoother law, or less backlash and friction.",
        )
        found += timed(
            "vibration",
            axis,
            self._vibration,
            f"{axis}: the sheet still swings by {figure(self._vibration.value)} {unit} when "
            f"{touches}; {self.spec.max_vibration or 0:g} is allowed.",
            f"Stiffen or damp {axis}, make its move longer or smoother, or lower the rate.",
        )
        found += timed(
            "register",
            axis,
            way,
            f"{axis}: its setpoint moves the sheet by {figure(way.value)} {unit} after {touches}; "
            f"{way.limit or 0:g} is allowed.",
            f"Retime {axis}, so that it rests throughout the contact.",
        )
        remedy = "Check the contact of sheet_register, which is a position of the tool."
        return found + self.untouched("register", remedy)


class PressureMonitor(_ContactMonitor):
    """Measures how long and how deep the plate presses in each stroke."""

    def __init__(self, machine: Machine, spec: PressureSpec) -> None:
        super().__init__(machine, spec.contact, (spec.contact.axis, "tool"))
        self.spec, self._tick_hz = spec, machine.tick_hz
        self._least = PeakHold(spec.min_ms, math.inf)
        self._sign = -1 if spec.contact.above is None else 1
        self._depth = math.inf
        self._strokes_before = 0
        self._short_reach = math.nan  # of a plate that no longer gets there at all

    def expect_strokes(self, loop: Loop) -> None:
        super().expect_strokes(loop)
        self._strokes_before = self.count
        if not self._touch:
            loop.forget_extremes(self.tracker)

    def contact(self, touch: Crossing, release: Crossing) -> None:
        least, ms = self._least, 1000 * (release.tick - touch.tick) / self._tick_hz
        deepest = release.most if self._sign > 0 else release.least
        laps = touch.probe - self.tracker.levels[-1] if self.tracker.period else 0.0
        if laps:
            deepest -= round(laps / self.tracker.period) * self.tracker.period
        self._depth = min(self._depth, self._sign * deepest)
        if ms < least.value:
            least.value, least.at = ms, Moment(touch.tick, touch.master_deg)
            least.first = least.first or (least.at if ms < self.spec.min_ms else None)

    def finish(self, loop: Loop, running: bool) -> None:
        super().finish(loop, running)
        if self.count == self._strokes_before and not (self._touch or self.tracker.period):
            seen = loop.so_far(self.tracker)
            self._short_reach = seen.most if self._sign > 0 else seen.least

    def readings(self) -> list[Reading]:
        what, ms = "the time under pressure", self._least.value
        found = Reading(
            kind="pressure_time",
            axis=self.plate.name,
            what=what,
            unit="ms",
            value=ms,
            limit=self.spec.min_ms,
            is_least=True,
        )
        return [found] if math.isfinite(ms) else []

    def forget_peaks(self) -> None:
        if self._least.first is None:
            self._least.value, self._least.at = math.inf, None

    def figures(self) -> PressureFigures:
        least_ms = self._least.value if self.count else 0.0
        return PressureFigures(self.plate.name, self.count, least_ms, self._sign * self._depth)

    def findings(self) -> list[TimedFinding]:
        name = self.plate.name
        remedy = "Stiffen the frame, lower the cutting force, or let the stroke go deeper."
        return timed(
            "pressure_time",
            name,
            self._least,
            f"{name}: the sheet is under pressure for {figure(self._least.value)} ms {{at}}, less "
            f"than the {self.spec.min_ms:g} ms asked for.",
            "Lengthen the dwell at the top, stiffen the frame, or lower the rate.",
        ) + self.untouched("pressure_time", remedy, self._short_reach)


@dataclass(frozen=True)
class Knife:
    """What is needed to judge the cuts of an axis."""

    sheet_mm: float
    tip_mm_per_unit: float  # of the tool
    cut_at: float = 0.0  # the tool's position
    overspeed_percent: float = 0.0


@lru_cache(maxsize=64)
def knife_of(axis: Axis) -> Knife | None:
    """The knife of a rotary cutter, or of a slotted link that is matched to a sheet."""
    motion, turn = axis.spec.motion, axis.output.advance
    stages = [*motion.stages] if isinstance(motion, Copy) else []
    if axis.spec.motion_at == "input":  # else the motion is the knife's own, whatever drives it
        stages += axis.spec.stages
    for link in reversed(stages if abs(turn) == 360 else []):
        if isinstance(link, SlottedLink) and link.sheet_mm and link.knife_radius_mm:
            tip = math.tau * link.knife_radius_mm / turn
            return Knife(link.sheet_mm, tip, knife_cut_deg(axis.spec))
    if isinstance(motion, RotaryCutter) and turn:
        tip = math.tau * motion.knife_radius_mm / turn
        return Knife(motion.sheet_mm, tip, knife_cut_deg(axis.spec), motion.overspeed_percent)
    return None


def length_reading_name(axis: str) -> str:
    """The `what` of a knife's reading of the sheet's length."""
    return f"the length error of {axis}"


class CutMonitor:
    """The web runs with the true master, and the simulated knife cuts it."""

    def __init__(
        self, axis: Axis, knife: Knife, spec: CutSpec, slowest_deg_s: float, warned_deg_s: float
    ) -> None:
        """Between these two speeds of the master, slip only gives a warning."""
        self._slowest_deg_s = slowest_deg_s  # slip as a share of a speed near 0 says nothing
        self._warned_deg_s, self._slow_slip = warned_deg_s, PeakHold(spec.max_slip_percent)
        self.name, self.knife, self._spec = axis.name, knife, spec
        turn = abs(axis.output.advance)
        self.tracker = Tracker(
            (axis.name, "tool"), [knife.cut_at], self._crossed, turn, (axis.name, "tool_speed")
        )
        self._length, self._slip = (
            PeakHold(spec.max_length_error_mm),
            PeakHold(spec.max_slip_percent),
        )
        self._last: Crossing | None = None
        self.count = 0
        self._judged_from = -math.inf  # the tick of the first cut that begins a judged sheet

    def judge_length_from(self, tick: float) -> None:
        """Sheets that begin earlier are meant to differ."""
        self._judged_from = tick

    def _crossed(self, cut: Crossing) -> None:
        last = self._last
        if last and (cut.cell - last.cell) * self.knife.tip_mm_per_unit <= 0:
            return  # the knife rocks, or has fallen back
        self._last = cut
        if cut.tick <= FIRST_CROSSING:
            return
        at = Moment(cut.tick, cut.master_deg)
        if cut.tick < 0:
            at = Moment(0, max(cut.master_deg, 0))
        self.count += 1
        knife = self.knife
        if last and last.tick > self._judged_from:
            error_mm = knife.sheet_mm * ((cut.master_deg - last.master_deg) / 360 - 1)
            self._length.offer(error_mm, *at)
        tip = cut.probe * knife.tip_mm_per_unit
        web = knife.sheet_mm * cut.master_deg_s / 360
        if cut.master_deg_s > self._slowest_deg_s:
            slip = 100 * (tip / web - 1) - knife.overspeed_percent
            held = self._slow_slip if cut.master_deg_s < self._warned_deg_s else self._slip
            held.offer(slip, *at)

    def readings(self) -> list[Reading]:
        name = self.name
        length = readings("sheet_length", name, length_reading_name(name), "mm", self._length)
        return length + readings("knife_slip", name, f"the slip of {name}", "%", self._slip)

    def forget_peaks(self) -> None:
        self._length.forget()
        self._slip.forget()

    def figures(self) -> CutFigures:
        return CutFigures(self.count, self._length.value, self._slip.value)

    def findings(self) -> list[TimedFinding]:
        name, length = self.name, self._length.value
        found = timed(
            "sheet_length",
            name,
            self._length,
            f"{name}: a sheet is cut {figure(abs(length))} mm too "
            f"{'long' if length > 0 else 'short'} {{at}}; "
            f"{self._spec.max_length_error_mm or 0:g} is allowed.",
            "Cut the knife's delay, change speed more gently, or give the master a cleaner signal.",
        )
        remedy = "Give it longer at web speed before the cut, or stiffen its loops or its shaft."
        found += timed("knife_slip", name, self._slip, self._slip_text(self._slip), remedy)
        remedy = "The web is almost at rest then. Reject that sheet, or stiffen the knife's loops."
        slow = self._slow_slip
        return found + timed("knife_slip", name, slow, self._slip_text(slow), remedy, "warning")

    def _slip_text(self, slip: PeakHold) -> str:
        return (
            f"{self.name}: the knife is {figure(abs(slip.value))} % too "
            f"{'fast' if slip.value > 0 else 'slow'} at the cut {{at}}; "
            f"{self._spec.max_slip_percent or 0:g} is allowed."
        )
