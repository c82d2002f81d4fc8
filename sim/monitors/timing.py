"""The controller's own timing: its tick, and the serial line that feeds it setpoints."""

import math

from diecam.ccore import Refused, Status
from diecam.ccore.device import MAX_POINT_TICKS
from diecam.errors import DesignError
from diecam.profiles import Finding, Machine
from diecam.profiles.schema.scenario import StreamSpec
from diecam.sim.control.program import Program
from diecam.sim.control.streaming import (
    LONGEST_POINT_S,
    REPLY,
    REQUEST_OVERHEAD,
    SAMPLE_SHARE,
    point_bytes,
    point_spacing_s,
    points_per_frame,
    rehearse,
    representative_cycles,
)
from diecam.sim.monitors.peak_hold import Moment, PeakHold, TimedFinding, figure, timed
from diecam.sim.results import StreamFigures

_BITS_PER_BYTE = 10


def tick_findings(machine: Machine, missed: int, first: Moment) -> list[TimedFinding]:
    """It fails if a tick can be missed, whether or not this run's luck has shown one."""
    spec, period_us = machine.spec.simulation.tick, 1e6 / machine.tick_hz
    longest_us = spec.jitter_us + spec.work_us
    at = first if missed else Moment(0, 0)
    seen = f"{missed:,} were missed, the first" if missed else "None happened to be, from the start"
    return timed(
        "missed_ticks",
        None,
        PeakHold(period_us, longest_us, at, at if longest_us > period_us else None),
        f"A tick ends up to {figure(longest_us)} us after it was due, so it can miss the next, "
        f"which is due after {figure(period_us)} us. {seen} {{at}}.",
        f"Lower tick_hz to {int(1e6 / max(longest_us, period_us)):,}, or use a faster board.",
    )


def stream_figures(spec: StreamSpec, axes: int, tick_hz: int) -> StreamFigures:
    """The host sends a frame whenever one fits under `buffer_ms`, and waits for each reply. The
    queue is lowest when a stall begins just as a frame is due."""
    size, byte_ms = point_bytes(axes), 1000 * _BITS_PER_BYTE / spec.baud
    per_frame = points_per_frame(axes)
    chosen_s = point_spacing_s(axes, spec.baud / _BITS_PER_BYTE)
    point_s = spec.point_ms / 1000 if spec.point_ms else chosen_s
    point_ms = 1000 * math.ceil(point_s * tick_hz - 1e-9) / tick_hz
    buffer_points = max(math.ceil(spec.buffer_ms / point_ms), 2)
    per_frame = min(per_frame, max(buffer_points // 3, 1))
    request_ms = (per_frame * size + REQUEST_OVERHEAD) * byte_ms + spec.turnaround_ms
    share = (request_ms + REPLY * byte_ms) / (per_frame * point_ms) + SAMPLE_SHARE
    in_hand_ms = (buffer_points - per_frame) * point_ms - request_ms
    # Between two stalls, the line must also make good what the first one cost.
    recovered_ms = 1000 * spec.host_stall_every_s * (1 - share)
    least_ms = in_hand_ms - spec.host_stall_ms if spec.host_stall_ms <= recovered_ms else -math.inf
    return StreamFigures(point_ms, share, least_ms, max(0.0, min(in_hand_ms, recovered_ms)))


def stream_findings(spec: StreamSpec, found: StreamFigures, tick_hz: int) -> list[Finding]:
    """An error if the line or the queue cannot carry the setpoints."""
    faster = "Raise the baud rate, or upload tables, which need no stream."
    if found.line_share > 1:
        message = (
            f"At {spec.baud:,} baud, a point every {found.point_ms:g} ms needs "
            f"{found.line_share:.0%} of the line."
        )
        return [
            Finding(
                "error",
                "line_bandwidth",
                message,
                faster,
                axis=None,
                master_deg=None,
                value=found.line_share,
                limit=1,
            )
        ]
    longest_ms = 1000 * min(LONGEST_POINT_S, MAX_POINT_TICKS / tick_hz)
    if found.point_ms > longest_ms:
        message = (
            f"At {spec.baud:,} baud the points are {found.point_ms:g} ms apart, and the stream "
            f"allows {longest_ms:g} ms at this tick_hz."
        )
        limits = found.point_ms, longest_ms
        return [Finding("error", "line_bandwidth", message, faster, None, None, *limits)]
    if found.least_fill_ms >= 0:
        return []
    message = (
        f"A host stall of {spec.host_stall_ms:g} ms every {spec.host_stall_every_s:g} s empties "
        f"the queue, and the machine stops. It bridges {figure(found.longest_stall_ms)} ms."
    )
    more = f"Raise buffer_ms to {1.5 * (spec.buffer_ms - found.least_fill_ms):,.0f}, or use tables."
    remedy = more if math.isfinite(found.least_fill_ms) else faster
    limits = spec.host_stall_ms, found.longest_stall_ms
    return [Finding("error", "queue_dry", message, remedy, None, None, *limits)]


def point_findings(program: Program, point_ms: float) -> list[Finding]:
    """Whether the device's queue takes the points of a run. It joins them by cubics."""
    point_ticks = round(point_ms * program.config.tick_hz / 1000)
    try:
        rehearse(program, representative_cycles(program), point_ticks)
    except Refused as error:
        return [_too_few_points(error, point_ms)]
    except DesignError:
        pass  # the controller trips without any queue, and the other runs report that
    return []


def _too_few_points(error: Refused, point_ms: float) -> Finding:
    problem, remedy = "the curves through them go beyond its limits", "Lower the rate"
    if error.status == Status.BAD_NUMBER:
        problem = "it moves more than 2,000,000 counts between two"
        remedy = "Lower its counts_per_unit"
    return Finding(
        "error",
        "line_bandwidth",
        f"{error.axis}: with streamed points {point_ms:g} ms apart, {problem}.",
        f"{remedy}, raise the baud rate, or upload tables, which need no stream.",
        error.axis,
    )
