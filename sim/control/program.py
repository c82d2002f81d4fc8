"""A machine as the core takes it. The simulator, the link and the drives all start here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Self

import numpy as np

from diecam.ccore import (
    AxisConfig,
    Cam,
    Commands,
    Config,
    Controller,
    EncoderConfig,
    EstimatorFigures,
    Limits,
    SwitchConfig,
    Trace,
    estimator_figures,
)
from diecam.ccore.config import LONGEST_LEAD_CYCLES, MIN_TICKS_PER_CYCLE
from diecam.ccore.controller import MAX_RECORDED_SETPOINTS
from diecam.ccore.units import in_range
from diecam.errors import DesignError, InputError
from diecam.profiles import Machine
from diecam.profiles.schema.controller import AxisControlSpec
from diecam.profiles.tables.table import Table
from diecam.profiles.verify.ramps import speed_reserve
from diecam.profiles.verify.rates import speed_within_limits
from diecam.profiles.verify.stops import DEFAULT_QUICK_STOP_S, ramps_of, refused_ramps
from diecam.sim.control.zones import interlocks_of


class ControllerKeyError(DesignError):
    """A key under `[controller]` does not suit the cams, or the rate."""

    def __init__(
        self, message: str, axis: str | None, value: float | None, limit: float | None
    ) -> None:
        super().__init__(message, axis, value, limit)
        self.axis, self.value, self.limit = axis, value, limit

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True, eq=False)
class Program:
    """The core's configuration and tables for one machine."""

    config: Config
    cams: Mapping[str, Cam]

    @classmethod
    def from_machine(cls, machine: Machine, supervise: bool = True, encoder: bool = True) -> Self:
        """Without `supervise` nothing trips or is refused, so that a failing design can be judged
        from its setpoints. Without `encoder` the master is virtual, whatever the file says."""
        cams = {name: cam_of(machine, name) for name in machine.axes}
        try:
            return cls(_config(machine, cams, supervise, encoder), cams)
        except InputError as error:
            raise InputError(f"{machine.source}: {error}") from None

    @property
    def rate_per_hour(self) -> float:
        return self.config.rate_per_hour

    @property
    def commands(self) -> Commands:
        return Commands(self.config)

    @property
    def estimator(self) -> EstimatorFigures | None:
        """The noise and lag of the encoder master, if there is one."""
        return estimator_figures(self.config) if self.config.encoder else None

    def controller(self) -> Controller:
        """A fresh controller with the cams loaded: at rest, and no axis coupled."""
        return Controller(self.config, self.cams)

    def ticks_in(self, cycles: float) -> int:
        """The ticks that start within this many cycles at the machine's rate."""
        seconds = Fraction(repr(in_range("number of cycles", cycles, 0, 2**31))) * 3600
        return math.ceil(
            seconds * Fraction(self.config.tick_hz) / Fraction(repr(self.rate_per_hour))
        )

    def steady(self, cycles: float = 1) -> Trace:
        """Every tick of so many cycles at the machine's rate, from master 0 at tick 0."""
        ticks = self.ticks_in(cycles)
        if not 0 < ticks <= (most := MAX_RECORDED_SETPOINTS // len(self.cams)):
            raise InputError(
                f"{cycles:g} cycles are {ticks:,} ticks, and 1 to {most:,} can be recorded. "
                "Change the number of cycles, the rate or tick_hz."
            )
        controller = Controller(replace(self.config, encoder=None), self.cams)
        controller.preset()
        return Trace.join([controller.now(), controller.step(ticks - 1)])


def cam_of(machine: Machine, name: str) -> Cam:
    """An axis's table as the core takes it."""
    try:
        return _cam(machine.table(name), machine.axes[name].counts_per_unit)
    except InputError as error:
        raise InputError(f"{machine.source}: axes.{name}: {error}") from None


@lru_cache(maxsize=64)
def _cam(table: Table, counts_per_unit: float) -> Cam:
    return Cam.from_ppoly(table.to_ppoly(), counts_per_unit, advance=table.advance)


def _config(machine: Machine, cams: Mapping[str, Cam], supervise: bool, encoder: bool) -> Config:
    spec = machine.spec.controller
    rate = float(machine.rate_per_hour)
    ceiling = 3600 * machine.tick_hz / MIN_TICKS_PER_CYCLE
    # A cam's peaks are those at one cycle a second.
    allowed = 3600 * min(
        speed_within_limits(cam.peaks, machine.axes[name].limits) for name, cam in cams.items()
    )
    highest = spec.max_rate_per_hour or min(rate + speed_reserve(rate, allowed), ceiling)
    for _, found in refused_ramps(machine) if supervise else ():
        raise ControllerKeyError(
            f"{found.message} {found.remedy}", found.axis, found.value, found.limit
        )
    ramp_s, quick_stop_s = ramps_of(machine, allowed)
    if not supervise:
        highest = max(highest, rate, min(2 * rate, ceiling, 0.99 * switches_rate(machine)))
    interlocks, periods = interlocks_of(machine) if supervise else ((), {})
    followed = _encoder(machine) if encoder else None
    return Config(
        axes=[
            _axis(machine, name, cam, periods.get(name), supervise) for name, cam in cams.items()
        ],
        rate_per_hour=rate,
        tick_hz=machine.tick_hz,
        max_rate_per_hour=highest,
        ramp_s=ramp_s,
        quick_stop_s=quick_stop_s,
        phasing_share=spec.phasing_percent / 100,
        trip_factor=spec.trip_percent / 100,
        encoder=followed,
        switches=_switches(machine, followed),
        interlocks=interlocks,
        max_reverse_deg=spec.reverse_limit_deg if supervise else None,
    )


def _limits(machine: Machine, name: str) -> Limits:
    limits = machine.axes[name].limits
    return Limits(limits.vel, limits.acc, limits.jerk)


def _axis(
    machine: Machine, name: str, cam: Cam, period: float | None, supervise: bool
) -> AxisConfig:
    axis, limits = machine.axes[name], _limits(machine, name)
    spec = machine.spec.controller.axes.get(name, AxisControlSpec())
    speed = machine.rate_per_hour / 3600
    peak_vel, peak_acc, peak_jerk = (peak * speed**n for n, peak in enumerate(cam.peaks, 1))
    vel = spec.approach_vel or max(0.1 * peak_vel, 1.0)
    vel = min(vel, limits.vel or math.inf)
    acc = min(5 * vel, 0.25 * (limits.acc or math.inf))
    jerk = min(10 * acc, 0.25 * (limits.jerk or math.inf))
    brake_acc = limits.acc or max(peak_acc, peak_vel / DEFAULT_QUICK_STOP_S, acc)
    config = AxisConfig(
        name,
        axis.counts_per_unit,
        axis.input_unit,
        move=Limits(vel, acc, jerk),
        brake=Limits(acc=brake_acc, jerk=limits.jerk or max(peak_jerk, 50 * brake_acc)),
        tolerance=min(3 * axis.spec.tolerance, 1e6 / axis.counts_per_unit),
    )
    if not supervise:
        return config
    if spec.travel:
        _require_travel(machine, name, cam, spec.travel)
    return replace(
        config,
        limits=limits,
        travel=(spec.travel[0], spec.travel[1]) if spec.travel else None,
        following_error=spec.following_error,
        following_lag_s=spec.following_lag_ms / 1000,
        period=period,
    )


def _require_travel(machine: Machine, name: str, cam: Cam, travel: list[float]) -> None:
    key = f"controller.axes.{name}.travel"
    if cam.advance:
        raise InputError(f"{key} cannot hold an axis that advances every cycle. Remove it.")
    angles = np.union1d(machine.table(name).knots, np.linspace(0, 360, 7201))
    position = cam.evaluate(angles).position
    slack = 0.499 / cam.counts_per_unit
    low, high = float(position.min()), float(position.max())
    if (below := low < travel[0] - slack) or high > travel[1] + slack:
        raise ControllerKeyError(
            f"{machine.source}: the cam of '{name}' runs from {low:.9g} to {high:.9g}, beyond "
            f"{key} = {travel}. Shorten the stroke, or allow more.",
            name,
            *((low, travel[0]) if below else (high, travel[1])),
        )


def _encoder(machine: Machine) -> EncoderConfig | None:
    if (spec := machine.spec.controller.encoder) is None:
        return None
    return EncoderConfig(
        counts=spec.counts,
        cycles=spec.cycles,
        bits=spec.bits,
        reversed=spec.reversed,
        filter_hz=spec.filter_hz or min(10.0, machine.tick_hz / 10),
        dead_time_s=spec.dead_time_ms / 1000,
        max_step=spec.max_step_counts,
        fastest_stop_s=spec.fastest_stop_s,
    )


def switches_rate(machine: Machine) -> float:
    """The highest rate at which every switch can come as early as its lead asks."""
    lead_s = max((max(each.lead_on_s, each.lead_off_s) for each in _switches(machine)), default=0)
    return LONGEST_LEAD_CYCLES * 3600 / lead_s if lead_s else math.inf


def _switches(machine: Machine, encoder: EncoderConfig | None = None) -> list[SwitchConfig]:
    usual_deg = min(max(1.0, 4 * 360 * encoder.cycles / encoder.counts), 89) if encoder else 0.0
    return [
        SwitchConfig(
            name=spec.name,
            on_deg=spec.on_deg,
            off_deg=spec.off_deg,
            lead_on_s=spec.lead_ms / 1000,
            lead_off_s=(spec.lead_ms if spec.lead_off_ms is None else spec.lead_off_ms) / 1000,
            axis=spec.axis,
            forward_only=spec.forward_only,
            hysteresis_deg=usual_deg if spec.hysteresis_deg is None else spec.hysteresis_deg,
        )
        for spec in machine.spec.switches
    ]
