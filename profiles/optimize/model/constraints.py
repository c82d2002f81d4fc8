"""Everything that a design has to meet, each with a name and a figure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from diecam.profiles.cams.model import mechanical_cam
from diecam.profiles.cams.verdict import CamVerdict
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.optimize.model.outline import Outline
from diecam.profiles.schema.machine import MIN_RATE_PER_HOUR
from diecam.profiles.schema.optimize import OptimizeSpec
from diecam.profiles.verify.checks import limit_unit
from diecam.profiles.verify.limits import ORDERS, WORDS
from diecam.profiles.verify.motors import MOTOR_UNITS, motor_limits

KINEMATIC = (*ORDERS, "tool_acc")
MOTOR = ("peak_torque", "rms_torque", "motor_speed", "braking_power")
LIMITS = (*KINEMATIC, *MOTOR, "vibration")  # the most that is allowed
RAMP_LOADS = ("peak_torque", "tool_acc")
CEILINGS = ("max_rate", "lift_off", "hertz_stress")  # on the rate, whatever the motions become

_WORDS = {
    **WORDS,
    "vibration": "residual vibration",
    "pressure_time": "time under pressure",
    "energy": "energy per cycle",
}
_UNITS = {
    **MOTOR_UNITS,
    "energy": "J",
    "min_s": "s",
    "min_deg": "deg",
    "interlock": "deg",
    "pressure_time": "s",
    **dict.fromkeys(CEILINGS, "per hour"),
    "stop_s": "s",
}


@dataclass(frozen=True)
class Constraint:
    kind: str
    axis: str = ""
    number: int = 0  # of the interlock, or of the part in the axis's outline


def in_ramps(kind: str, axis: str) -> Constraint:
    """A motor's or a tool's limit in starts and stops, where it is stricter than the stated one."""
    return Constraint(kind, axis, 1)


Bounds = Mapping[Constraint, float]


def stated(
    machine: Machine, outlines: Mapping[str, Outline], settings: OptimizeSpec
) -> dict[Constraint, float]:
    """The figure of each constraint in the file, less the reserve."""
    found = {}
    for name, axis in machine.axes.items():
        for kind, value in axis_limits(axis, settings):
            found[Constraint(kind, name)] = value * (1 - settings.reserve_percent / 100)
        for kind, rate in cam_rates(machine, axis).items():
            found[Constraint(kind, name)] = rate * (1 - settings.reserve_percent / 100)
            if kind == "lift_off":
                safe = _with_lift_off_margin(rate, machine, settings)
                found[Constraint(kind, name)] = min(found[Constraint(kind, name)], safe)
        for number, part in enumerate(outlines[name].parts):
            for kind, least in (("min_deg", part.min_deg), ("min_s", part.min_s)):
                if least:
                    found[Constraint(kind, name, number)] = least
    for number, interlock in enumerate(machine.interlocks):
        found[Constraint("interlock", "", number)] = interlock.min_margin_deg
    if (pressure := machine.spec.simulation.pressure) and pressure.min_ms:
        found[Constraint("pressure_time", pressure.contact.axis)] = pressure.min_ms / 1000
    return found


def cam_rates(machine: Machine, axis: Axis) -> dict[str, float]:
    """The highest rates of a mechanical cam. It keeps its shape, so only the rate bears on it."""
    if not axis.spec.cam:
        return {}
    rates = CamVerdict(axis, mechanical_cam(axis), machine.master_deg_s).highest_rates
    return {kind: rate for kind, rate in rates.items() if MIN_RATE_PER_HOUR < rate < math.inf}


def _with_lift_off_margin(lifts_at: float, machine: Machine, settings: OptimizeSpec) -> float:
    """Inertia grows with the square of the rate. The default margin never slows a machine down."""
    safe = lifts_at * math.sqrt(1 - settings.lift_off_margin_percent / 100)
    if "lift_off_margin_percent" in settings.model_fields_set or machine.rate_per_hour > lifts_at:
        return safe
    return max(safe, machine.rate_per_hour)


def axis_limits(axis: Axis, settings: OptimizeSpec) -> Iterator[tuple[str, float]]:
    """The kind and the value of each limit that an axis states."""
    values = {kind: getattr(axis.limits, kind) for kind in KINEMATIC}
    if servo := axis.spec.servo:
        values |= motor_limits(servo)
    values["vibration"] = settings.of(axis.name).max_vibration
    return ((kind, value) for kind, value in values.items() if value)


def words(kind: str) -> str:
    """The name of this kind of figure."""
    return _WORDS[kind]


def unit(machine: Machine, constraint: Constraint) -> str:
    """The unit of a constraint's bound."""
    if constraint.kind in KINEMATIC:
        return limit_unit(machine.axes[constraint.axis], constraint.kind)
    if constraint.kind == "vibration":
        return machine.axes[constraint.axis].output_unit
    return _UNITS.get(constraint.kind, "")


def describe(machine: Machine, outlines: Mapping[str, Outline], constraint: Constraint) -> str:
    """Such as "the jerk of press"."""
    kind, axis = constraint.kind, constraint.axis
    if kind == "interlock":
        return f"the margin of the interlock '{machine.interlocks[constraint.number].name}'"
    if kind == "stop_s":
        return "the time in which the controller has to stop"
    if kind == "max_rate":
        return "the highest rate of the controller"
    if kind == "lift_off":
        return f"the rate above which the roller of {axis} nearly lifts off"
    if kind == "hertz_stress":
        return f"the rate at which the cam of {axis} is overstressed"
    if kind in _WORDS and kind != "min_s":
        return f"the {_WORDS[kind]} of {axis}" + " in a ramp" * (constraint == in_ramps(kind, axis))
    part = outlines[axis].parts[constraint.number]
    if kind == "min_s" and part.kind == "kept":
        return f"the cycle time that the dwells of {axis} need"
    if kind in ("min_s", "min_deg"):
        least = "time" if kind == "min_s" else "angle"
        return f"the least {least} of the dwell of {axis} at {part.start:.6g}"
    if outlines[axis].axis.spec.on_line_shaft and not outlines[axis].axis.spec.fixed:
        return f"the phase of {axis} on the line shaft, which rephase = true under [optimize] frees"
    if len(outlines[axis].parts) == 1:
        return f"the motion of {axis}, which is kept"
    if part.kind == "kept" and not part.pinned:
        return f"the {'synchronous window' if part.segment is None else 'linear segment'} of {axis}"
    return f"the fixed angles of {axis} from master {part.start_deg:g} to {part.end_deg:g}"
