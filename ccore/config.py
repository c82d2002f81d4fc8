"""The controller's configuration in users' units: mm or degrees, seconds, cycles per hour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from diecam.ccore._core import ffi, lib
from diecam.ccore.cam import DEFAULT_COUNTS_PER_UNIT, checked_counts_per_unit
from diecam.ccore.units import FURTHEST_COUNTS, counts_of, in_range, phase_of, whole_in_range
from diecam.errors import InputError, suggest
from diecam.units import ramp_limits

MIN_TICKS_PER_CYCLE = 8
LONGEST_LEAD_CYCLES = 0.399

_SMALL, _LARGE = 1.001e-6, 0.999e20  # the range that the core takes
_STEPS_PER_DEG = 2**16 / 360  # of a hysteresis, and of reverse travel


@dataclass(frozen=True)
class Limits:
    """In the axis's unit and seconds."""

    vel: float | None = None
    acc: float | None = None
    jerk: float | None = None


@dataclass(frozen=True)
class AxisConfig:
    name: str
    counts_per_unit: float = DEFAULT_COUNTS_PER_UNIT
    unit: str = "mm"
    limits: Limits = Limits()  # supervised where given
    move: Limits = Limits()  # for moves of its own; by default, slow
    brake: Limits = Limits()  # when it fails; by default, its limits
    travel: tuple[float, float] | None = None
    following_error: float | None = None
    following_lag_s: float = 0.0
    tolerance: float = 0.005  # positions this close count as the same
    period: float | None = None  # a rotary axis's turn, within which its zones are meant


@dataclass(frozen=True)
class EncoderConfig:
    """A master encoder of which `counts` counts make exactly `cycles` cycles."""

    counts: int
    cycles: int = 1
    bits: int = 32
    reversed: bool = False
    filter_hz: float = 10.0
    dead_time_s: float = 0.0
    max_step: int | None = None  # counts in one tick; by default, about thrice the highest speed
    fastest_stop_s: float | None = None  # of the line; by default a quarter of a quick stop


@dataclass(frozen=True)
class SwitchConfig:
    name: str
    on_deg: float
    off_deg: float
    lead_on_s: float = 0.0
    lead_off_s: float = 0.0
    axis: str | None = None  # whose phase shift it shares
    forward_only: bool = False
    hysteresis_deg: float = 0.0


@dataclass(frozen=True)
class Zone:
    """Holds while the axis's setpoint is in this range and, if that is stated, moves or rests."""

    axis: str
    low: float = -math.inf
    high: float = math.inf
    moving: bool | None = None


@dataclass(frozen=True)
class Interlock:
    """Broken while any zone of `when` and any zone of `forbid` hold together."""

    name: str
    when: tuple[Zone, ...]
    forbid: tuple[Zone, ...]


@dataclass(frozen=True)
class Config:
    """Checked when it is made. The ramp times are between rest and `rate_per_hour`."""

    axes: Sequence[AxisConfig]
    rate_per_hour: float = 3600.0
    tick_hz: float = 4000
    max_rate_per_hour: float | None = None  # by default 5 % above the rate
    ramp_s: float = 1.0
    quick_stop_s: float | None = None  # by default half of ramp_s
    phasing_share: float = 0.05  # of the rate: the most that a phase shift adds or takes
    trip_factor: float = 1.05
    encoder: EncoderConfig | None = None
    switches: Sequence[SwitchConfig] = ()
    interlocks: Sequence[Interlock] = ()
    max_reverse_deg: float | None = None  # the core limits only an encoder master

    def __post_init__(self) -> None:
        for key in ("axes", "switches", "interlocks"):
            object.__setattr__(self, key, tuple(getattr(self, key)))
        self.to_bytes()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def highest_rate_per_hour(self) -> float:
        if self.max_rate_per_hour is None:
            return min(1.05 * self.rate_per_hour, 3600 * self.tick_hz / MIN_TICKS_PER_CYCLE)
        return self.max_rate_per_hour

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"There is no axis '{name}'. {suggest(str(name), self.names)}")
        return self.names.index(name)

    def to_bytes(self) -> bytes:
        """The whole `diecam_config`."""
        return self._packed

    @cached_property
    def _packed(self) -> bytes:
        packed = ffi.new("diecam_config *")
        packed.axis_count = _count("axes", self.axes, lib.DIECAM_MAX_AXES)
        packed.switch_count = _count("switches", self.switches, lib.DIECAM_MAX_SWITCHES)
        if not self.axes or len(set(self.names)) < len(self.axes):
            raise InputError("The controller needs one axis or more, each with a name of its own.")
        _pack_master(self, packed)
        for index, axis in enumerate(self.axes):
            _pack_axis(axis, packed.axes[index])
        for index, switch in enumerate(self.switches):
            _pack_switch(self, switch, packed.switches[index])
        if self.encoder:
            _pack_encoder(self, self.encoder, packed.encoder, packed.stop_acceleration)
        _pack_interlocks(self, packed)
        return bytes(ffi.buffer(packed))


def _count(what: str, items: Sequence[object], most: int) -> int:
    if len(items) > most:
        raise InputError(f"The controller takes up to {most} {what}, not {len(items)}. Use fewer.")
    return len(items)


def _fitted(value: float) -> float:
    return min(max(value, _SMALL), _LARGE)


def _pack_master(config: Config, packed: Any) -> None:
    packed.tick_hz = in_range("tick_hz", config.tick_hz, 1, 1e6)
    rate = in_range("rate per hour", config.rate_per_hour, 0.01, 1e9)
    highest = in_range("highest rate per hour", config.highest_rate_per_hour, 0.01, 1e9)
    if (fastest := max(rate, highest)) > 3600 * config.tick_hz / MIN_TICKS_PER_CYCLE:
        raise InputError(
            f"At {fastest:g} per hour a cycle has fewer than {MIN_TICKS_PER_CYCLE} ticks. "
            f"Raise tick_hz to {math.ceil(fastest * MIN_TICKS_PER_CYCLE / 3600)} or more."
        )
    ramp_s = in_range("ramp time", config.ramp_s, 1e-3, 1e6)
    quick_s = ramp_s / 2 if config.quick_stop_s is None else config.quick_stop_s
    quick_s = in_range("quick stop time", quick_s, 5e-4, ramp_s)
    packed.master = [highest / 3600, *map(_fitted, ramp_limits(rate / 3600, ramp_s))]
    packed.stop_acceleration, packed.stop_jerk = map(_fitted, ramp_limits(rate / 3600, quick_s))
    share = in_range("phasing share", config.phasing_share, 1e-4, 1)
    packed.phasing_velocity = share * min(rate, highest) / 3600
    packed.trip_factor = in_range("trip factor", config.trip_factor, 1, 2)
    if config.encoder and config.max_reverse_deg is not None:
        reverse_deg = in_range("reverse travel", config.max_reverse_deg, 1e-3, 1e7)
        packed.max_reverse = max(round(reverse_deg * _STEPS_PER_DEG), 1)


def _pack_axis(axis: AxisConfig, packed: Any) -> None:
    scale = checked_counts_per_unit(axis.counts_per_unit)
    for kind, limits in (("limit", axis.limits), ("move", axis.move), ("brake", axis.brake)):
        for key, value in vars(limits).items():
            if value is not None:
                in_range(f"{key} {kind} of '{axis.name}'", value, 1e-300, 1e300)
    limit = axis.limits
    vel = axis.move.vel or (0.1 * limit.vel if limit.vel else 50.0)
    acc = axis.move.acc or min(5 * vel, 0.25 * (limit.acc or math.inf))
    jerk = axis.move.jerk or min(10 * acc, 0.25 * (limit.jerk or math.inf))
    brake_acc = max(acc, axis.brake.acc or limit.acc or 20 * acc)
    brake_jerk = max(jerk, axis.brake.jerk or limit.jerk or 50 * brake_acc)
    packed.limit = [_fitted(value * scale) if value else 0 for value in vars(limit).values()]
    packed.move = [_fitted(value * scale) for value in (vel, acc, jerk)]
    packed.brake_acceleration = _fitted(brake_acc * scale)
    packed.brake_jerk = _fitted(brake_jerk * scale)

    def counts(what: str, value: float, least: float = 0) -> float:
        return scale * in_range(f"{what} of '{axis.name}'", value, least, (2**31 - 2) / scale)

    if axis.travel:
        ends = [counts_of(f"travel of '{axis.name}'", end, scale) for end in axis.travel]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"The travel of '{axis.name}' must be a lower and a higher position.")
        packed.travel_min, packed.travel_max = ends
    if axis.following_error is not None:
        packed.following_error = max(1, round(counts("following error", axis.following_error)))
    packed.following_lag_s = in_range(f"following lag of '{axis.name}'", axis.following_lag_s, 0, 1)
    packed.tolerance = max(2, round(counts("tolerance", axis.tolerance)))
    if axis.period is not None:
        packed.period = round(counts("period", axis.period, 4.001 / scale) * 2**32)


def _pack_switch(config: Config, switch: SwitchConfig, packed: Any) -> None:
    packed.on, packed.off = phase_of(switch.on_deg), phase_of(switch.off_deg)
    if packed.on == packed.off:
        raise InputError(f"Switch '{switch.name}' goes on and off at one angle. Move one of them.")
    longest_s = LONGEST_LEAD_CYCLES * 3600 / config.highest_rate_per_hour
    what = f"lead time, in seconds, of switch '{switch.name}'"
    packed.lead_on_s = in_range(what, switch.lead_on_s, 0, longest_s)
    packed.lead_off_s = in_range(what, switch.lead_off_s, 0, longest_s)
    packed.source = lib.DIECAM_MASTER if switch.axis is None else config.index(switch.axis)
    packed.forward_only = bool(switch.forward_only)
    what = f"hysteresis of switch '{switch.name}'"
    packed.hysteresis = math.ceil(in_range(what, switch.hysteresis_deg, 0, 89) * _STEPS_PER_DEG)


def _pack_encoder(config: Config, encoder: EncoderConfig, packed: Any, quick: float) -> None:
    packed.bits = whole_in_range("encoder's width in bits", encoder.bits, 8, 32)
    packed.counts = whole_in_range("encoder's count", encoder.counts, 16, 2**32 - 1)
    packed.cycles = whole_in_range("encoder's cycles", encoder.cycles, 1, packed.counts // 16)
    packed.reversed = bool(encoder.reversed)
    hz = config.tick_hz
    packed.filter_hz = in_range("encoder's filter_hz", encoder.filter_hz, hz * 1.1e-5, hz / 10)
    packed.dead_time_s = in_range("encoder's dead time in seconds", encoder.dead_time_s, 0, 1)
    usual = config.highest_rate_per_hour / 3600 / hz * packed.counts / packed.cycles
    most = min(2 ** (packed.bits - 1) - 1, packed.counts // 4 // packed.cycles)
    if usual >= most:
        raise InputError(
            f"At the highest rate the encoder moves {usual:.0f} counts in a tick, more than a "
            f"counter of {packed.bits} bits can tell. Raise tick_hz, or use a wider counter."
        )
    step = min(math.ceil(3 * usual) + 8, most) if encoder.max_step is None else encoder.max_step
    packed.max_step = whole_in_range("encoder's largest step", step, 1, most)
    hardest = 4 * quick
    if encoder.fastest_stop_s is not None:
        stop_s = in_range("line's fastest stop", encoder.fastest_stop_s, 1e-4, 1e6)
        hardest = ramp_limits(config.rate_per_hour / 3600, stop_s)[0]
    # The estimate overshoots by up to 40 %, and a flicker of two counts must pass too.
    pole = 2 * math.pi * encoder.filter_hz
    flicker = 4 * pole**2 * (1 + 5 * pole * encoder.dead_time_s) * packed.cycles / packed.counts
    packed.max_acceleration = _fitted(1.4 * hardest + flicker)


def _pack_interlocks(config: Config, packed: Any) -> None:
    packed.interlock_count = _count("interlocks", config.interlocks, lib.DIECAM_MAX_INTERLOCKS)
    zones = [zone for lock in config.interlocks for zone in (*lock.when, *lock.forbid)]
    zones = list(dict.fromkeys(zones))
    packed.zone_count = _count("position ranges in interlocks", zones, lib.DIECAM_MAX_ZONES)
    motions = {
        None: lib.DIECAM_ZONE_ALWAYS,
        True: lib.DIECAM_ZONE_MOVING,
        False: lib.DIECAM_ZONE_RESTING,
    }
    for number, zone in enumerate(zones):
        index = config.index(zone.axis)
        ends = (
            in_range("end of a zone", end, -math.inf, math.inf) * config.axes[index].counts_per_unit
            for end in (zone.low, zone.high)
        )
        low, high = (
            round(min(max(end, -4 * FURTHEST_COUNTS), 4 * FURTHEST_COUNTS)) for end in ends
        )
        packed.zones[number] = [low, high, index, motions[zone.moving]]
    for number, lock in enumerate(config.interlocks):
        packed.interlocks[number] = [
            sum(1 << zones.index(zone) for zone in set(side)) for side in (lock.when, lock.forbid)
        ]
