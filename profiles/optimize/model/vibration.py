"""How much a tool on a spring still rings when its motion comes to rest."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from diecam.errors import InputError
from diecam.profiles.dynamics import Dynamics
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.jet import Array
from diecam.profiles.optimize.model.dual import Dual, stack
from diecam.profiles.optimize.solve.solver import Model
from diecam.profiles.schema.optimize import OptimizeSpec

MAX_PERIODS_PER_CYCLE = 300

_SIDES = 12  # of the polygon that stands for a circle


@dataclass(frozen=True)
class Mode:
    """A natural frequency that is known to lie in a band."""

    low_hz: float
    high_hz: float
    damping_ratio: float

    def resolvable(self, period_s: float) -> bool:
        return self.high_hz * period_s <= MAX_PERIODS_PER_CYCLE

    def omegas(self, duration_s: float, step_rad: float) -> Array:
        """Frequencies whose neighbours drift about `step_rad` apart during the motion."""
        low, high = 2 * math.pi * self.low_hz, 2 * math.pi * self.high_hz
        count = math.ceil((high - low) * duration_s / step_rad) + 5 * (high > low) + 1
        # Closer at the edges of the band, where a shaped response rises most steeply.
        even = np.linspace(0, 1, min(count, round(25 / step_rad)))
        return np.asarray(low + (high - low) * (even + (1 - np.cos(np.pi * even)) / 2) / 2)

    def response(self, omegas: Array, time_s: Array) -> tuple[NDArray[np.complex128], ...]:
        """What a unit impulse at each time adds to the complex amplitude at the last, and the
        exponent of that. Rows are frequencies."""
        damped = omegas[:, None] * math.sqrt(1 - self.damping_ratio**2)
        exponent = self.damping_ratio * omegas[:, None] - 1j * damped
        return np.exp(exponent * (time_s - time_s.max())) / damped, exponent


def mode_of(axis: Axis, settings: OptimizeSpec) -> Mode | None:
    """Running slower is the same as ringing faster, so a range of speeds widens the band."""
    own = settings.of(axis.name)
    spring = axis.spec.servo.compliance if axis.spec.servo else None
    hz = own.frequency_hz or (spring.frequency_hz if spring else None)
    if spring and not hz and (inertia := float(Dynamics(axis).tool(np.zeros(1)).inertia[0])):
        stiffness = 1000 * (spring.stiffness_n_mm or 0) + math.degrees(spring.stiffness_nm_deg or 0)
        hz = math.sqrt(stiffness / inertia) / (2 * math.pi)
    if not hz:
        return None
    damping = own.damping_ratio
    if damping is None:
        damping = min(spring.damping_ratio, 0.9) if spring else 0.0
    spread = settings.frequency_percent / 100
    return Mode(hz * (1 - spread), hz * (1 + spread) * 100 / settings.lowest_rate_percent, damping)


def least_vibration(axis: Axis) -> float:
    """The table's tolerance, at the tool. To ring less than that is no gain."""
    tool, driven = (float(np.ptp(curve.samples.pos)) for curve in (axis.output, axis.input))
    return axis.spec.tolerance * tool / (driven or 1.0)


def require_resolvable(mode: Mode, axis: str, period_s: float) -> None:
    """Raises InputError if the tool rings too fast for the optimiser to follow."""
    if not mode.resolvable(period_s):
        raise InputError(
            f"{axis} would ring up to {mode.high_hz * period_s:,.0f} times in a cycle, and the "
            f"optimiser follows {MAX_PERIODS_PER_CYCLE}. So stiff a tool hardly rings: check "
            "frequency_hz, or leave vibration out for this axis."
        )


def residual(mode: Mode, time_s: Array, impulse: Array) -> float:
    """The greatest amplitude over the band, from the tool's acceleration times each weight."""
    omegas = mode.omegas(float(np.ptp(time_s)), 0.05)
    chunks = np.array_split(omegas, len(omegas) // 50 + 1)
    return max(float(np.abs(mode.response(each, time_s)[0] @ impulse).max()) for each in chunks)


def residual_sides(model: Model, mode: Mode, time: Dual, impulse: Dual) -> Dual:
    """Rows whose greatest is at least the residual, and at most 4 % more.

    At each frequency, they are the sides of a polygon in the plane of the complex amplitude.
    """
    cols = np.union1d(time.cols, impulse.cols)
    duration_s = float(np.ptp(time.value))
    share, exponent = mode.response(mode.omegas(duration_s, 0.5), time.value)
    # The phase counts from the middle of the motion, so it turns least from one frequency to the
    # next. The decay counts up to the end.
    share = share * np.exp(0.5j * exponent.imag * duration_s)
    times = time.dense(cols)
    end = times[time.value.argmax()]
    middle = (times[time.value.argmin()] + end) / 2
    amplitude = share @ impulse.value
    slopes = share @ impulse.dense(cols) + (share * exponent * impulse.value) @ (times - middle)
    slopes -= amplitude[:, None] * exponent.real * (end - middle)
    shared = np.broadcast_to(cols, slopes.shape)
    real = model.helper(Dual(amplitude.real, shared, slopes.real))
    imag = model.helper(Dual(amplitude.imag, shared, slopes.imag))
    angles = 2 * np.pi * np.arange(_SIDES) / _SIDES
    return stack([real * math.cos(a) + imag * math.sin(a) for a in angles]) / math.cos(
        math.pi / _SIDES
    )
