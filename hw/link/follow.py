"""A run behind the line's encoder."""

import logging
import math

from diecam.ccore import MasterState
from diecam.ccore.units import PHASES, phase_of
from diecam.errors import LinkError
from diecam.hw.link.channels import DeviceState
from diecam.hw.link.line import RefusedError
from diecam.hw.link.messages import Telemetry
from diecam.hw.link.run import BoardRun
from diecam.profiles import Machine
from diecam.profiles.schema.controller import EncoderSpec
from diecam.units import CYCLE_DEG

_FLICKER_COUNTS = 3
_STANDING_DEG = 0.02  # a line that moves less while the run gets ready is taken to stand
_INDEX_SLACK_COUNTS = 8  # as on the device
_SAME_ANGLE_DEG = 1.0

log = logging.getLogger("diecam")


def follow_step(machine: Machine, cycles: int) -> str:
    """The line of the plan."""
    encoder = machine.spec.controller.encoder
    where = "master 0" if not encoder or encoder.index_deg is None else "where its index puts it"
    return f"Follow the line encoder from {where} for {cycles:,} cycles, and stop at master 0."


def follow_line(run: BoardRun, machine: Machine, cycles: int) -> None:
    """Without an index, the line and the machine both start from master 0."""
    encoder = machine.spec.controller.encoder
    assert encoder
    if run.start.master and encoder.index_deg is None:
        raise LinkError(
            f"The machine stands at master {run.start.angle_deg:.1f} deg, and following starts "
            "from 0. Run one cycle without `follow`, which ends there."
        )
    run.goal = cycles * PHASES
    run.load_tables()
    before = None if encoder.index_deg is None else run.client.state()
    if not before and run.client.keeps_references:
        _warn_unless_at_zero(encoder, run.client.state())
    run.place(_phase_by_index(encoder, before) if before else 0)
    run.wait(lambda state: state.master_state != MasterState.SETTLING)
    _require_standing(run, encoder, before)
    run.couple()
    run.activity = "following"
    _follow_to_goal(run)
    try:
        run.send(run.program.commands.stop_at(0, cycles))
    except RefusedError:  # too late, on a line that is still gathering speed
        crawls = run.state.cycles_per_s <= _running_cycles_per_s(run)
        run.send(run.program.commands.stop() if crawls else run.program.commands.stop_at(0))
    run.wait(lambda state: not state.moving)


def _counts_between(first: int, second: int) -> int:
    return (second - first + 2**31) % 2**32 - 2**31


def _warn_unless_at_zero(encoder: EncoderSpec, state: DeviceState) -> None:
    """The board has counted on since the last run, but the line may have been uncoupled."""
    counts = _counts_between(state.zero_encoder, state.encoder) * (-1 if encoder.reversed else 1)
    angle = counts * CYCLE_DEG * encoder.cycles / encoder.counts % CYCLE_DEG
    if state.has_zero and _SAME_ANGLE_DEG < angle < CYCLE_DEG - _SAME_ANGLE_DEG:
        log.warning(
            "Warning: by its counts since the last run, the line stands at master %.1f deg, and "
            "this run takes it to stand at 0. If the counts are right, do not start the line. "
            "Press Ctrl-C, and bring the line to master 0.",
            angle,
        )


def _phase_by_index(encoder: EncoderSpec, state: DeviceState) -> int:
    if not state.indexes:
        raise LinkError(
            "The board has not seen the encoder's index, so the line's angle is not known. "
            "Nothing was moved. Turn the line past its index; 'diecam home' waits for that."
        )
    past = _counts_between(state.index_encoder, state.encoder) * (-1 if encoder.reversed else 1)
    # A pulse that has failed to come shows as a long way since the last one.
    step = max(state.index_step or encoder.counts, abs(past))
    if abs(step - encoder.counts) > _INDEX_SLACK_COUNTS:
        raise LinkError(
            f"The encoder made {step:,} counts from its index without another, or to the next, and "
            f"a cycle has {encoder.counts:,}. Nothing was moved. Check the cable, and the counts."
        )
    return phase_of((encoder.index_deg or 0.0) + past * CYCLE_DEG / encoder.counts)


def _require_standing(run: BoardRun, encoder: EncoderSpec, before: DeviceState | None) -> None:
    """However slowly the line moves, it is not at the angle that the run began from."""
    count_deg = CYCLE_DEG * encoder.cycles / encoder.counts
    moved_deg = abs(run.state.master - run.start.master) * CYCLE_DEG / PHASES
    if before:
        counts = _counts_between(before.encoder, run.client.state().encoder)
        moved_deg = max(moved_deg, abs(counts) * count_deg)
    if moved_deg > max(_FLICKER_COUNTS * count_deg, _STANDING_DEG):
        where = " at master 0" * (before is None)
        raise LinkError(
            f"The line is running, at {abs(run.state.cycles_per_s) * 3600:,.0f} per hour, so its "
            f"angle is not known. Stop it{where}, run this again, and then start the line."
        )


def _running_cycles_per_s(run: BoardRun) -> float:
    """Near a standstill, the master cannot leave the encoder for a stop at an angle."""
    return 0.015 * run.program.config.highest_rate_per_hour / 3600


def _follow_to_goal(run: BoardRun) -> None:
    config, furthest = run.program.config, run.state.master
    lead_s = 0.6 * config.ramp_s + 0.2  # a stop covers half of its time at speed
    # Newer firmware stops by itself, and sooner.
    watched = config.max_reverse_deg if not run.client.keeps_references else None

    def near_goal(state: Telemetry) -> bool:
        nonlocal furthest
        furthest = max(furthest, state.master)
        if (furthest - state.master) * CYCLE_DEG / PHASES > (watched or math.inf):
            raise LinkError(
                f"The line ran backwards by more than {watched:g} deg, so the machine was stopped. "
                "If it ran forwards, swap the encoder's A and B."
            )
        speed = state.cycles_per_s
        ahead = speed * lead_s * PHASES if speed > _running_cycles_per_s(run) else 0
        return state.master + ahead >= run.goal

    run.wait(near_goal)
