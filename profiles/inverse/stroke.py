"""The input of a stage whose stroke has ends, for a motion that may go right to them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from diecam.profiles.inverse.branch import Branch
from diecam.profiles.inverse.dead_centre import DeadCentreError
from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve, merged_breaks
from diecam.profiles.motion.extremes import roots
from diecam.profiles.motion.jet import Array, Formula, Index, Jet, line, select
from diecam.profiles.schema.base import SpecError
from diecam.profiles.stages.base import split
from diecam.units import CYCLE_DEG

_AT = 1e-11  # of the reach: closer than this to a dead centre is rounding
_LONGEST_DEG = 45.0  # of the motion that the special formula covers
_NOWHERE = -1


def through_branch(motion: Curve, branch: Branch, turning: bool) -> Curve:
    """The input that gives this output. If `turning`, it goes on at each dead centre."""
    motion = _split_at_dead_centres(motion, branch)
    pieces = np.arange(len(motion.middles))
    # Arrays of two rows hold a value for the start of each piece, and one for its end.
    bounds = np.array([motion.breaks[:-1], motion.breaks[1:]])
    met = _ends_met(motion, branch)
    parked = (met[0] != _NOWHERE) & motion.resting
    whole: Array = np.zeros(len(pieces))
    used, which, advance = [branch], np.zeros_like(pieces), 0.0
    if turning:
        used, which, whole, advance = _turns(branch, met, pieces[~parked])
    joints = np.union1d(motion.joints, bounds[0, met[0] != _NOWHERE])
    changes = np.union1d(joints, _kinks(motion))

    # Next to a dead centre, up to an angle in `limits`, a special formula takes over.
    special: list[Formula] = []
    number = np.full(met.shape, _NOWHERE)
    limits = np.repeat([[-math.inf], [math.inf]], len(pieces), axis=1)
    for at, side in np.argwhere(met.T != _NOWHERE).tolist():
        own, end = used[which[at]], met[side, at] ^ which[at]  # the second has its ends swapped
        if parked[at]:
            number[0, at], limits[0, at] = len(special), math.inf
            special.append(partial(line, slope=0.0, offset=own.ends[end]))
            continue
        origin, sign = float(bounds[side, at]), 1 - 2 * side
        room = (sign * (changes - origin) - 2 * SAME_ANGLE_DEG) % CYCLE_DEG
        length = sign * min(float(room.min()) / 2, _LONGEST_DEG)
        zone = own.approaches[end].meet(partial(_one_sided, motion, sign), origin, length)
        for shift in (0.0, -sign * CYCLE_DEG):  # it may run on over master 0
            moved = replace(zone, origin=origin + shift)
            into = (bounds[side] - moved.origin) / zone.length
            inside = (into >= 0) & (into < 1)
            number[side, inside], limits[side, inside] = len(special), moved.origin + zone.length
            special.append(partial(own.approaches[end].follow, moved))

    def piece(index: Index, x: Array) -> Jet:
        index, x = np.broadcast_arrays(index, x)
        near = np.where(x < limits[0, index], number[0, index], _NOWHERE)
        near = np.where(x > limits[1, index], number[1, index], near)
        result = np.empty((4, *x.shape))
        if (here := near != _NOWHERE).any():
            result[:, here] = select(special, near[here], x[here])
        for count, own in enumerate(used):
            if (here := (near == _NOWHERE) & (which[index] == count)).any():
                result[:, here] = own.inverse(motion.piece(index[here], x[here]))
        return Jet(*result).scaled(1, whole[index])

    solved = Curve(motion.breaks, piece, advance, joints)
    for step in solved.steps:
        if step.order == 1 and met[0, np.searchsorted(bounds[0], step.master_deg)] != _NOWHERE:
            raise DeadCentreError("acceleration", step.master_deg)
    return solved


def _one_sided(curve: Curve, sign: int, master_deg: Array) -> Jet:
    """The motion just after these angles, or with a negative sign just before them."""
    nudge = sign * SAME_ANGLE_DEG / 2
    angle = master_deg - CYCLE_DEG * np.floor((master_deg + nudge) / CYCLE_DEG)
    return curve.piece(curve.index_at(angle + nudge), angle)


def _kinks(curve: Curve) -> Array:
    """The breaks at which any derivative jumps."""
    before, after = (np.array(side[1:]) for side in curve.sides)
    size = np.abs(curve.samples[1:]).max(axis=1, keepdims=True)
    return np.asarray(curve.breaks[(np.abs(after - before) > 1e-9 * size).any(axis=0)])


def _end_met(branch: Branch, pos: Array) -> Index:
    """The end of the branch at whose dead centre each position lies, if any."""
    found = np.full(pos.shape, _NOWHERE)
    close = _AT * (branch.reach[1] - branch.reach[0])
    for end in branch.approaches:
        found[np.abs(pos - branch.outputs[end]) <= close] = end
    return found


def _ends_met(motion: Curve, branch: Branch) -> Index:
    """That, for the start and for the end of each piece."""
    before, after = motion.sides
    met = _end_met(branch, after.pos[:-1])
    # A break can lie so near a flat arrival that positions do not tell them apart. Slopes do.
    slivers = (met != _NOWHERE) & (met == np.roll(met, -1)) & ~motion.resting
    for at in np.flatnonzero(slivers & (_end_met(branch, motion(motion.middles).pos) == met)):
        met[(at + (abs(before.d1[at + 1]) > abs(after.d1[at]))) % len(met)] = _NOWHERE
    return np.array([met, np.roll(met, -1)])


def _split_at_dead_centres(motion: Curve, branch: Branch) -> Curve:
    """The same motion, which now meets a dead centre only at its breaks."""
    tops = roots(motion, lambda jet: jet.d1)
    tops = tops[_end_met(branch, motion(tops).pos) != _NOWHERE]
    # Rounding scatters false reversals over a flat top, which is one arrival and not several.
    kept: list[float] = []
    for top in tops.tolist():
        known = np.append(motion.breaks, kept)
        nearest = known[np.abs(known - top).argmin()]
        if (_end_met(branch, motion(np.linspace(top, nearest, 5)).pos) == _NOWHERE).any():
            kept.append(top)
    return split(motion, merged_breaks(motion.breaks, np.array(kept)))


def _turns(branch: Branch, met: Index, moving: Index) -> tuple[list[Branch], Index, Array, float]:
    """For a crank that turns on: both branches, each piece's branch and turns, and the advance."""
    first, last = branch.ends
    pair = [branch, Branch(branch.stage, (last, first + 360), (True, True))]
    arrivals = moving[met[1, moving] != _NOWHERE]
    ends = met[1, arrivals]
    if not len(ends) or (ends == np.roll(ends, 1)).any():
        raise SpecError(
            "cannot turn on, as the motion does not visit the two ends of the stroke in turn. "
            "Change the motion, or remove 'continuous'."
        )
    # The home branch runs forwards to its end 1, and the other one comes before it.
    count = np.searchsorted(arrivals, np.arange(met.shape[1])) - int(ends[0] == 0)
    return pair, count % 2, 360.0 * (count // 2), 180.0 * len(ends)
