"""A motion of the tool, carried back through each stage in turn."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from diecam.profiles.inverse.branch import Branch, Range, home_branch
from diecam.profiles.inverse.dead_centre import DeadCentreError
from diecam.profiles.inverse.monotonic import Inverse
from diecam.profiles.inverse.stroke import through_branch
from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.extremes import span
from diecam.profiles.motion.jet import Array, Index, Jet
from diecam.profiles.schema.base import SpecError
from diecam.profiles.stages.base import Crank, Stage, split
from diecam.profiles.stages.linear import LinearStage

SNAP = 1e-6  # a motion that comes this close to the end of the reach is taken to end there


def reach(stages: Sequence[Stage]) -> Range:
    """The least and greatest position of the tool, without a stage passing a dead centre."""
    return _branches(stages)[-1].reach if stages else (-math.inf, math.inf)


def solve(motion: Curve, stages: Sequence[Stage], continuous: bool = False) -> list[Curve]:
    """The motion at the input of each stage and, last, at the tool. All have the same breaks."""
    for number, stage in enumerate(stages):
        if not stage.invertible:
            raise SpecError(
                "holds its output still while its input turns, so the tool's motion does not "
                "settle the input's. State the input's motion, or drive the tool directly.",
                "stages",
                number,
            )
    branches = _branches(stages)
    turning = _turning_stage(branches) if continuous else None
    _check_reach(motion, reach(stages), continuous)
    curves = [motion]
    for number, branch in reversed(list(enumerate(branches))):
        try:
            curves[0] = _snapped(curves[0], branch)
            curves.insert(0, _back(curves[0], branch, number == turning))
            branch.stage.advance(curves[0].advance)
            branch.stage.check_reach(*span(curves[0]))
        except SpecError as error:
            raise error.under("stages", number) from None
        except DeadCentreError as error:
            raise DeadCentreError(error.quantity, error.master_deg, number) from None
    return [split(curve, curves[0].breaks) for curve in curves]


def _branches(stages: Sequence[Stage]) -> list[Branch]:
    found, offered = [], (-math.inf, math.inf)
    for stage in stages:
        found.append(home_branch(stage, offered))
        offered = found[-1].reach
    return found


def _turning_stage(branches: Sequence[Branch]) -> int:
    """The first stage that turns rotation into a stroke."""
    number = next((number for number, branch in enumerate(branches) if not branch.endless), None)
    if number is not None:
        stage = branches[number].stage
        turns = isinstance(stage, Crank) and math.isinf(stage.travel()[1])
        if turns and len(stage.dead_centres()) == 2:
            return number
    raise SpecError(
        "needs a crank that makes one stroke out and back in each turn, and these stages do not "
        "start with one. Remove it.",
        "continuous",
    )


def _check_reach(motion: Curve, within: Range, continuous: bool) -> None:
    (low, high), (least, most) = span(motion), within
    if math.isinf(most):
        return
    stated = f"{_number(low)} to {_number(high)}"
    possible = f"{_number(least)} to {_number(most)}"
    if low < least - SNAP or high > most + SNAP:
        raise SpecError(
            f"is out of reach: it takes the tool from {stated}, and the stages reach from "
            f"{possible}. Shorten the stroke, or change the mechanism.",
            "motion",
        )
    if motion.advance:
        raise SpecError(
            f"is out of reach: it advances {motion.advance:g} each cycle, and the stages reach "
            f"from {possible}. End the motion where it starts.",
            "motion",
        )
    if continuous and (low > least + SNAP or high < most - SNAP):
        raise SpecError(
            f"needs the whole stroke, {possible}, for the crank to turn on, and the motion runs "
            f"from {stated}. Use the whole stroke, or remove 'continuous'.",
            "continuous",
        )


def _number(value: float) -> str:
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def _snapped(motion: Curve, branch: Branch) -> Curve:
    """The motion, stretched by a trace so that it meets exactly the ends that it nearly meets."""
    if branch.endless:
        return motion
    (low, high), (least, most) = span(motion), branch.reach
    first = least if low < least + SNAP else low
    last = most if high > most - SNAP else high
    if high - low > 2 * SNAP:
        factor = (last - first) / (high - low)
        offset = first - low * factor
    else:
        factor, offset = 1.0, (first - low) or (last - high)
    return replace(motion, piece=lambda index, x: motion.piece(index, x).scaled(factor, offset))


def _back(motion: Curve, branch: Branch, turning: bool) -> Curve:
    """The input of one stage."""
    stage = branch.stage
    if isinstance(stage, LinearStage):
        gain = 1 / stage.gain
        return replace(
            motion,
            piece=lambda index, x: motion.piece(index, x).scaled(gain),
            advance=motion.advance / stage.gain,
        )
    if not branch.endless:
        return through_branch(motion, branch, turning)
    # A shaft that turns unevenly: solve within one turn, and add the whole turns.
    within_turn, per_turn = Inverse(stage.jet, -360, 360), stage.advance(360)

    def piece(index: Index, x: Array) -> Jet:
        wanted = motion.piece(index, x)
        turns = np.round(wanted.pos / per_turn)
        return within_turn(wanted.scaled(1, -turns * per_turn)).scaled(1, 360 * turns)

    return replace(motion, piece=piece, advance=motion.advance * 360 / per_turn)
