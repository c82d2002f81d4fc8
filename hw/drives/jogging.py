"""The moves of `jog`: one axis off its cam, or the master with all axes on theirs."""

import math
from collections.abc import Mapping

from diecam.ccore import Config
from diecam.errors import DesignError, InputError
from diecam.hw.drives.base import WAYS, log
from diecam.hw.drives.following_error import ErrorLimits, error_limits
from diecam.hw.drives.group import DriveGroup
from diecam.hw.drives.move import Move
from diecam.hw.drives.reference import Reference
from diecam.hw.drives.setpoints import (
    Start,
    free_start,
    reach_from,
    rehearse,
    start_at,
    start_on_cams,
)
from diecam.hw.session.jog import plan_inching, plan_jog, unsupervised
from diecam.hw.session.reference import CHANGED
from diecam.sim.control.program import Program

_REHEARSAL_SHARE = 0.1  # of the rate, so that a crawl takes no longer to rehearse


def axis_jog(
    program: Program, drives: DriveGroup, by: float, vel: float | None, known: Mapping[str, float]
) -> tuple[Move, tuple[str, ...]]:
    """The move of the group's one axis, and its lines of the plan."""
    ((name, info),) = drives.infos.items()
    jog = plan_jog(program, name, by, vel, known)
    if (way := 1 if by > 0 else -1) in info.limits:
        remedy = f"Jog it in the {WAYS[-way]} direction."
        if -way in info.limits:
            remedy = "Both of its limits are active: check their wiring."
        raise InputError(f"'{name}' is at its {WAYS[way]} limit, and goes no further. {remedy}")
    _require_speeds(drives, {name: jog.vel})
    if (cause := drives.references[name].cause or "").startswith(CHANGED):
        log.warning("Warning: check that this is the drive of '%s', because %s.", name, cause)
    drives.leave_limits()
    free = Program(unsupervised(program.config), {name: program.cams[name]})
    command = free.commands.move_axis(name, by, velocity=jog.vel, relative=True)
    move = Move(
        drives=drives,
        program=free,
        start=free_start(drives.positions),
        restart=free_start,
        script=lambda *_: iter([("jogging", command)]),
        reach={name: (info.position + min(by, 0), info.position + max(by, 0))},
        limits=_limits(program.config, drives),
    )
    return move, jog.plan


def master_jog(
    program: Program, drives: DriveGroup, by_deg: float, vel: float | None
) -> tuple[Move, tuple[str, ...]]:
    """The move, and its lines of the plan."""
    config, axes, make = program.config, drives.axes, program.commands
    jog = plan_inching(config, by_deg, vel)
    drives.require_ready_for_cams()
    trial = make.move(by_deg / 360, _REHEARSAL_SHARE * config.rate_per_hour)
    start = rehearse(program, stand_of(program, drives.references), trial)
    if isinstance(start, str):
        raise DesignError(
            f"The master cannot be inched from here, so nothing was moved. {start} Jog the axes "
            "clear one by one."
        )
    share = jog.vel * 10 / config.rate_per_hour
    _require_speeds(
        drives,
        {a.name: max(a.cam_vel * share, a.approach_vel * (a.name in start.off_cam)) for a in axes},
    )
    command, master_deg = make.move(by_deg / 360, jog.vel * 10), start.master_deg
    first, last = sorted(math.floor(deg / 360) for deg in (master_deg, master_deg + by_deg))
    move = Move(
        drives=drives,
        program=program,
        start=start,
        restart=lambda at: start_at(program, axes, at, drives.resolutions, master_deg),
        script=lambda *_: iter([("inching", command)]),
        reach=reach_from(start, axes, first, last),
        limits=_limits(config, drives),
    )
    return move, (f"Take the master to stand at {master_deg % 360:.1f} deg.", *jog.plan)


def stand_of(program: Program, references: Mapping[str, Reference]) -> Start:
    """The master angle at which these axes stand, or which they are nearest to."""
    each = references.values()
    return start_on_cams(
        program,
        [one.axis for one in each],
        {one.axis.name: one.info.position for one in each},
        {one.axis.name: one.info.resolution for one in each},
        [one.master_deg for one in each if one.master_deg is not None],
    )


def _limits(config: Config, drives: DriveGroup) -> dict[str, ErrorLimits]:
    return {
        axis.name: error_limits(axis, config, drives.resolutions[axis.name], None, False)
        for axis in drives.axes
    }


def _require_speeds(drives: DriveGroup, speeds: Mapping[str, float]) -> None:
    for axis in drives.axes:
        for limit in filter(None, (axis.spec.max_vel, drives.infos[axis.name].max_vel)):
            if speeds[axis.name] > limit:
                raise InputError(
                    f"'{axis.name}' would reach {speeds[axis.name]:.4g} {axis.unit}/s, and its "
                    f"drive's speed limit is {limit:.4g} {axis.unit}/s. Give a lower `vel`, or "
                    "raise that limit."
                )
