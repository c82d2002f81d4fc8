"""Forces between a cam and its rollers: contact force, Hertz stress and lift-off."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from diecam.profiles.cams.model import MechanicalCam
from diecam.profiles.cams.surface import FaceFlank, Touch
from diecam.profiles.dynamics.cycle import Cycle, State
from diecam.profiles.dynamics.reduced import with_losses
from diecam.profiles.motion.extremes import Extreme
from diecam.profiles.motion.jet import Array, Jet
from diecam.profiles.schema.cam import sector_ratio
from diecam.profiles.verify.rates import rate_at_crossing


@dataclass(frozen=True)
class LiftOff:
    """How firmly a follower is held on. Forces are along its way: N, or N m on an arm.

    They hold for the machine's rate and every lower one, since it has to start.
    """

    unit: str
    reserve: float  # the least force onto the cam; if negative, the preload that is lacking
    master_deg: float
    spring_needed: float  # the least constant spring force that would hold it, without any other
    rate_per_hour: float  # at which it lifts off: 0 if nothing holds it, infinite if it never does


def follower_state(cam: MechanicalCam, cycle: Cycle, state: State) -> tuple[Jet, Array]:
    """The follower's motion per master degree, and the force or torque that the cam gives it."""
    motion = cam.follower.piece(cam.follower.index_at(state.middle_deg), state.master_deg)
    if not cam.fixed:
        return motion, state.force
    # The wheel is the carrier less ratio times the sector, and the carrier turns steadily.
    ratio, masses = sector_ratio(cycle.axis.spec), cycle.dynamics.link_masses(0)
    wheel, sector = (masses.get(link, (0.0, 0.0, 0.0))[1] for link in ("wheel", "sector"))
    acc = np.radians(cycle.motion(1, state).d2)
    torque = cycle.force_beyond(1, state) + (wheel + sector / ratio**2) * acc
    return motion, -ratio * with_losses(torque, cycle.direction(1, state), state.efficiency)


def contact_force_n(touch: Touch, force: Array) -> Array:
    """On one roller. A flank can only push."""
    return np.asarray(np.maximum(force / touch.lever, 0))


def stress_mpa(cam: MechanicalCam, touch: Touch, force: Array) -> Array:
    """Hertz's peak pressure for a line contact, with the force spread evenly along it."""
    spec, flank = cam.spec, cam.flanks[0]
    yielding = (1 - spec.poisson**2) / spec.modulus_gpa
    yielding += (1 - spec.roller_poisson**2) / spec.roller_modulus_gpa
    length = (spec.width_mm or math.nan) * math.hypot(
        1, flank.taper if isinstance(flank, FaceFlank) else 0
    )
    load = contact_force_n(touch, force) / length
    return np.asarray(np.sqrt(load * touch.relative_curvature * 1000 / yielding / math.pi))


def peak_force_n(cam: MechanicalCam, cycle: Cycle) -> Extreme:
    """The greatest force between the roller and the cam."""
    return _peak(cam, cycle, contact_force_n)


def peak_stress_mpa(cam: MechanicalCam, cycle: Cycle) -> Extreme:
    """The greatest Hertz stress between the roller and the cam."""
    return _peak(cam, cycle, lambda touch, force: stress_mpa(cam, touch, force))


def rate_at_stress(cam: MechanicalCam, cycle: Cycle, limit_mpa: float) -> float:
    """The rate per hour at which the stress rises through the limit, searched for from the
    cycle's own. It is 0 if no lower rate keeps the limit, and infinite if every higher one does."""

    def excess(rate: float) -> float:
        return (peak_stress_mpa(cam, cycle.at_speed(rate / 10)).value / limit_mpa) ** 2 - 1

    return rate_at_crossing(excess, cycle.master_deg_s * 10)


def _peak(cam: MechanicalCam, cycle: Cycle, measure: Callable[[Touch, Array], Array]) -> Extreme:
    def worst(state: State) -> dict[str, Array]:
        motion, force = follower_state(cam, cycle, state)
        touches = (flank.touch(motion, state.master_deg) for flank in cam.flanks)
        return {"worst": np.max([measure(touch, force) for touch in touches], axis=0)}

    return cycle.highest(worst)["worst"]


def lift_off(cycle: Cycle) -> LiftOff:
    """How firmly the roller is held on the cam, and the rate at which it leaves."""

    def measures(state: State) -> dict[str, Array]:
        least = _least_force(state)
        bare = state.loaded.whole.spring - least
        return {"pull": -least, "bare": bare, "overspeed": _overspeed(state)}

    found = cycle.highest(measures)
    pull, bare, overspeed = found["pull"], found["bare"], found["overspeed"].value
    rate = cycle.master_deg_s * 10
    return LiftOff(
        unit="N" if cycle.axis.input_unit == "mm" else "N m",
        reserve=0 - pull.value,
        master_deg=pull.master_deg,
        spring_needed=max(bare.value, 0.0),
        rate_per_hour=math.inf if overspeed <= 0 else 0.0 if overspeed > 1e6 else rate / overspeed,
    )


def _terms(state: State) -> tuple[Array, Array, Array]:
    """The force onto the cam is a + b share + c share², at a share of this speed."""
    whole, still = state.loaded.whole, np.zeros_like(state.vel)
    a = whole.total(still, still, state.direction)
    return a, whole.viscous * state.vel, whole.inertial(state.vel, state.acc)


def _least_force(state: State) -> Array:
    """At any speed from a crawl to this one."""
    a, b, c = _terms(state)
    share = np.divide(-b, 2 * c, out=np.zeros_like(b), where=(b < 0) & (-b < 2 * c))
    return np.asarray(a + np.minimum((b + c * share) * share, b + c))


def _overspeed(state: State) -> Array:
    """This speed over the one at which the force first reaches zero."""
    a, b, c = _terms(state)
    noise = 1e-9  # N: at a dead centre the static force is zero but for rounding
    held = np.maximum(a, 0) + noise * 1e-6
    square = b * b - 4 * held * np.where(np.abs(c) > noise, c, 0)
    root = (np.sqrt(np.maximum(square, 0)) - b) / (2 * held)
    return np.asarray(np.where(a < -noise, 1e9, np.where(square >= 0, root, 0)))
