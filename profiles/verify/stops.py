"""A machine's starts and stops: how long they take by default, and whether stated ones hold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from diecam.profiles.dynamics.motor import RigidDrive
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine, with_same_tables
from diecam.profiles.motion.jet import Array
from diecam.profiles.verify.finding import Finding
from diecam.profiles.verify.limits import WORDS, rate_unit
from diecam.profiles.verify.motors import drive_at
from diecam.profiles.verify.ramps import (
    RAMP_ALLOWANCE,
    RAMP_MOMENTS,
    MasterRamp,
    derivatives,
    shortest_ramp_s,
    speed_reserve,
)
from diecam.profiles.verify.rates import bisect_rate, highest_passing_rate, speed_within_limits
from diecam.units import HOUR_S, cycles_per_s, master_deg_s, ramp_limits

DEFAULT_RAMP_S = 1.0
DEFAULT_QUICK_STOP_S = 0.25
LONGEST_RAMP_S = 1e6

RampKey = Literal["quick_stop_s", "ramp_s"]

# A phase shift ramps too, so a quick stop leaves it room, and an ordinary ramp is gentler still.
_QUICK_STOP_SHARE = 0.84
_RAMP_SHARE = 0.75
# Of what a motor or a tool has left at the steady rate. The rest is for lag and ringing.
_HEADROOM_SHARE = 0.75
# The signs of the master's acceleration: a quick stop only slows down.
_SIGNS = {"quick_stop_s": (-1,), "ramp_s": (-1, 1)}


class Ramps(NamedTuple):
    """The seconds between rest and the machine's rate."""

    ramp_s: float
    quick_stop_s: float


@dataclass(frozen=True)
class RampLoad:
    """By the rigid model: the peak torque of an axis's motor, its tool's acceleration, or the
    force that pulls its roller off a mechanical cam."""

    axis: Axis
    kind: Literal["peak_torque", "tool_acc", "lift_off"]
    limit: float
    rate_per_hour: float

    def along_cycle(self, speed_share: float, master_deg_s2: float) -> tuple[Array, Array]:
        """Master angles, and the load at each."""
        speed = speed_share * master_deg_s(self.rate_per_hour)
        if self.kind == "peak_torque":
            duty = drive_at(self.axis, self.rate_per_hour).duty(speed, master_deg_s2)
            return duty.cells.master_deg.ravel(), duty.state.derated_torque_nm.ravel()
        if self.kind == "lift_off":
            duty = _without_motor(self.axis).duty(speed, master_deg_s2)
            return duty.cells.master_deg.ravel(), -duty.state.torque_nm.ravel()
        tool = self.axis.output
        load = tool.samples.d2 * speed**2 + tool.samples.d1 * master_deg_s2
        return tool.grid[1].ravel(), np.abs(load).ravel()

    def peak(self, seconds: float, signs: tuple[int, ...]) -> float:
        """The greatest load in a ramp that takes this long, from any angle."""
        acc = ramp_limits(master_deg_s(self.rate_per_hour), seconds)[0]
        return max(
            float(self.along_cycle(speed, sign * share * acc)[1].max())
            for sign in signs
            for speed, share in RAMP_MOMENTS
        )

    @cached_property
    def steady(self) -> float:
        """The greatest load without a ramp. A crawl can need more torque than the full rate."""
        return max(float(self.along_cycle(share, 0.0)[1].max()) for share in (0.0, 0.5, 1.0))

    def allowed(self, steady: float) -> float:
        """A tool has the allowance of any acceleration limit. A motor has none."""
        spare = self.kind == "tool_acc" or steady >= self.limit
        return max(self.limit, RAMP_ALLOWANCE * steady) if spare else self.limit

    def shortest_s(self, least_s: float, signs: tuple[int, ...], share: float = 1.0) -> float:
        """The shortest ramp from `least_s` up that takes at most this share of the headroom."""
        steady = self.steady
        most = steady + share * (self.allowed(steady) - steady)

        def too_short(seconds: float) -> bool:
            return seconds < LONGEST_RAMP_S and self.peak(seconds, signs) > most

        if not too_short(low := least_s):
            return least_s
        while too_short(2 * low):
            low *= 2
        return rounded_up_s(bisect_rate(too_short, low, 2 * low, resolution=0.005)[1])


@lru_cache(maxsize=32)
def _without_motor(axis: Axis) -> RigidDrive:
    """Its torque is the force at the input, which is what a cam has to give."""
    return RigidDrive(replace(axis, spec=axis.spec.model_copy(update={"servo": None})))


def rounded_up_s(seconds: float) -> float:
    """Up to a whole millisecond."""
    return math.ceil(seconds * 1000 - 1e-9) / 1000


def ramp_loads(machine: Machine) -> Iterator[RampLoad]:
    """Each motor, each tool that has a limit, and each roller that a force holds on its cam."""
    for axis in machine.axes.values():
        if servo := axis.spec.servo:
            yield RampLoad(axis, "peak_torque", servo.motor.peak_torque_nm, machine.rate_per_hour)
        if axis.limits.tool_acc:
            yield RampLoad(axis, "tool_acc", axis.limits.tool_acc, machine.rate_per_hour)
        if axis.spec.load and axis.spec.cam and axis.spec.cam.type != "conjugate":
            roller = RampLoad(axis, "lift_off", 0.0, machine.rate_per_hour)
            if roller.steady < 0:  # or else it lifts off anyway, and no ramp mends that
                yield roller


def top_rate(machine: Machine, allowed: float) -> float:
    """The highest rate that the controller stops from, where the limits allow `allowed`."""
    rate, stated = machine.rate_per_hour, machine.spec.controller.max_rate_per_hour
    return max(rate, min(stated or rate + speed_reserve(rate, allowed), allowed))


def shortest_within_limits(machine: Machine, allowed: float | None = None) -> tuple[float, str]:
    """The shortest ramp that keeps every axis within `limits`, and the axis that needs it."""
    tables = {name: machine.table(name) for name in machine.axes}
    if allowed is None:
        allowed = HOUR_S * min(
            speed_within_limits(np.abs(derivatives(table)).max(axis=1), machine.axes[name].limits)
            for name, table in tables.items()
        )
    top = cycles_per_s(top_rate(machine, allowed))
    ramp = MasterRamp(*ramp_limits(cycles_per_s(machine.rate_per_hour), 1.0))
    limits = {name: axis.limits for name, axis in machine.axes.items()}
    return max(
        (shortest_ramp_s(table, limits[name], top_cycles_per_s=top, one_second_ramp=ramp), name)
        for name, table in tables.items()
    )


@lru_cache(maxsize=16)
def ramps_of(machine: Machine, allowed: float | None = None) -> Ramps:
    """As the file states them, or else as long as the limits, the tools and the motors need.

    `allowed` is the highest rate within the limits, if the caller knows it more exactly.
    """
    spec = machine.spec.controller

    def long_enough(least_s: float, key: RampKey) -> float:
        for load in ramp_loads(machine):
            least_s = load.shortest_s(least_s, _SIGNS[key], _HEADROOM_SHARE)
        return least_s

    quick = spec.quick_stop_s
    if quick is None:
        shortest = shortest_within_limits(machine, allowed)[0] / _QUICK_STOP_SHARE
        quick = long_enough(max(DEFAULT_QUICK_STOP_S, shortest), "quick_stop_s")
    ramp = spec.ramp_s or long_enough(max(DEFAULT_RAMP_S, quick / _RAMP_SHARE), "ramp_s")
    return Ramps(min(ramp, LONGEST_RAMP_S), min(quick, ramp, LONGEST_RAMP_S))


def stated_ramps(machine: Machine) -> dict[RampKey, float]:
    """The ramp times that the file states."""
    spec = machine.spec.controller
    given: dict[RampKey, float | None] = {"ramp_s": spec.ramp_s, "quick_stop_s": spec.quick_stop_s}
    return {key: seconds for key, seconds in given.items() if seconds}


def refused_ramps(machine: Machine) -> Iterator[tuple[RampKey, Finding]]:
    """Each stated ramp that would take an axis beyond its `limits`. The controller refuses it."""
    if not (stated := stated_ramps(machine)):
        return
    shortest, axis = shortest_within_limits(machine)
    for key, given in stated.items():
        if given < shortest:
            message = (
                f"{machine.source}: controller.{key} = {given:g} would take axis '{axis}' beyond "
                "its limits."
            )
            remedy = f"Give {rounded_up_s(shortest):g} or more, or leave it out."
            yield (
                key,
                Finding(
                    "error",
                    "refused",
                    message,
                    remedy,
                    axis=axis,
                    master_deg=None,
                    value=given,
                    limit=shortest,
                ),
            )


def _overloads(machine: Machine) -> Iterator[tuple[RampKey, RampLoad, float]]:
    for key, given in stated_ramps(machine).items():
        for load in ramp_loads(machine):
            peak = load.peak(given, _SIGNS[key])
            if peak > load.limit and peak > load.allowed(load.steady):
                yield key, load, peak


def overload_findings(machine: Machine) -> Iterator[Finding]:
    """An error for each motor, tool and cam roller that a stated ramp overloads."""
    for key, load, peak in _overloads(machine):
        given, axis = stated_ramps(machine)[key], load.axis
        needed_s = load.shortest_s(given, _SIGNS[key], _HEADROOM_SHARE)
        yield Finding(
            "error",
            load.kind,
            f"{axis.name}: with controller.{key} = {given:g}, {_overload_text(load, peak)}.",
            f"Give {needed_s:g} or more, or lower the rate.",
            axis=axis.name,
            master_deg=None,
            value=peak,
            limit=load.limit,
        )


def _overload_text(load: RampLoad, peak: float) -> str:
    if load.kind == "lift_off":
        unit = "N" if load.axis.input_unit == "mm" else "N m"
        return f"the follower lifts off the cam. It lacks {peak:,.4g} {unit} of preload"
    unit = "Nm" if load.kind == "peak_torque" else rate_unit(load.axis.output_unit, 2)
    return (
        f"the {WORDS[load.kind]} reaches {peak:,.6g} {unit} by the rigid model, above the limit of "
        f"{load.limit:,.6g}"
    )


def ramp_fault(machine: Machine) -> tuple[str, RampKey] | None:
    """The first axis for which a stated ramp is too short, and that ramp's key."""
    for key, finding in refused_ramps(machine):
        return finding.axis or "", key
    return next(((load.axis.name, key) for key, load, _ in _overloads(machine)), None)


def rate_at_stated_ramps(machine: Machine, most: float) -> tuple[float, str, RampKey] | None:
    """If the stated ramps do not hold at the rate `most`: the highest at which they do, and the
    axis and the key that fail above it."""
    faults = []

    def holds(rate: float, exact: bool = False) -> bool:
        fault = ramp_fault(machine.at_rate(rate) if exact else with_same_tables(machine, rate))
        faults.extend([fault] if fault else [])
        return not fault

    rate = highest_passing_rate(holds, most) if stated_ramps(machine) else math.inf
    if math.isinf(rate):
        return None
    # Near a limit, the table for that rate has more points than the one for the file's rate.
    step = 1e-4
    while rate and step < 0.1 and not holds(rate, exact=True):
        rate, step = rate * (1 - step), 2 * step
    return rate, *faults[-1]
