"""Solve an axis from its tool. Where its laws cannot be followed, find some that can."""

from collections.abc import Iterator
from dataclasses import replace

from diecam.errors import DesignError
from diecam.profiles.inverse.chain import SNAP, reach, solve
from diecam.profiles.inverse.dead_centre import DeadCentreError
from diecam.profiles.motion.curve import Curve, shifted
from diecam.profiles.motion.program import program
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.machine import AxisSpec
from diecam.profiles.schema.motion import Segment

# These leave a stroke's end as the fourth and the second power of time. The others take the third.
# Between two rests poly7 is poly4567, and it also joins a neighbour that is under way.
_LAWS = ("poly4567", "harmonic", "poly7")
_PLAIN_KEYS = {"law", "end_deg", "to", "fixed"}


def design_at_tool(motion: Curve, spec: AxisSpec) -> list[Curve]:
    """The motion at the input of each stage and, last, at the tool."""
    try:
        return solve(motion, spec.stages, spec.continuous)
    except DeadCentreError as error:
        stage = spec.stages[error.stage].type
        raise DesignError(
            f"{error}, where the {stage} is at its dead centre. {_remedy(motion, spec)}"
        ) from None


def _remedy(motion: Curve, spec: AxisSpec) -> str:
    short = "Or stop short of the dead centre" + ", without 'continuous'" * spec.continuous
    second_best = ""
    for change, trial in _trials(motion, spec):
        if not _corners(trial) <= _corners(motion):
            continue  # the new law does not join its neighbour
        for continuous in (spec.continuous, not spec.continuous):
            try:
                solved = solve(trial, spec.stages, continuous)[0]
            except (DesignError, SpecError):
                continue
            changes = [change] if change else []
            if continuous != spec.continuous:
                changes.append("continuous = true" if continuous else "continuous = false")
            works = f"It works with {' and '.join(changes)}"
            if spec.limits.jerk is None or not solved.steps:
                return f"{works}. {short}."
            second_best = second_best or (
                f"{works}, but only without the jerk limit: the input's acceleration then steps. "
                f"{short}."
            )
    if second_best:
        return second_best
    if not isinstance(spec.motion, list):
        return (
            "Stop short of the dead centre, or state the motion as segments with the law poly4567."
        )
    return (
        "No law for the tool avoids that with this timing. Stop short of the dead centre, or set "
        'motion_at = "input": a law such as cycloidal then works, dwell included.'
    )


def _corners(motion: Curve) -> set[float]:
    """The master angles at which the position or the velocity steps."""
    return {round(step.master_deg, 6) for step in motion.steps if step.order < 2}


def _trials(motion: Curve, spec: AxisSpec) -> Iterator[tuple[str, Curve]]:
    """The motion as it is, then with each law in the moves that meet an end of the reach."""
    yield "", motion
    if not isinstance(spec.motion, list):
        return
    positions = [spec.start]
    for segment in spec.motion:
        positions.append(positions[-1] if segment.to is None else segment.to)
    ends = reach(spec.stages)
    meets = [any(abs(position - end) <= SNAP for end in ends) for position in positions]
    moves = [
        number
        for number in range(len(spec.motion))
        if positions[number] != positions[number + 1] and (meets[number] or meets[number + 1])
    ]
    shaped = any(spec.motion[number].model_fields_set - _PLAIN_KEYS for number in moves)
    plain = " (with only end_deg and to)" if shaped else ""
    for law in _LAWS if moves else ():
        segments = list(spec.motion)
        for number in moves:
            segments[number] = Segment(
                law=law, end_deg=segments[number].end_deg, to=segments[number].to
            )
        named = ", ".join(str(number + 1) for number in moves)
        trial = program(segments, spec.start, spec.start_deg)
        yield (
            f"the law {law} in segment{'s' * (len(moves) > 1)} {named}{plain}",
            shifted(replace(trial, advance=motion.advance), spec.phase_deg),
        )
