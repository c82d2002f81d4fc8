"""The controller's own timing: its tick, and the serial line that feeds it setpoints."""

import math

from diecam.ccore.device import MAX_POINT_TICKS
from diecam.profiles import Finding, Machine
from diecam.profiles.schema.scenario import StreamSpec
from diecam.sim.monitors.peak_hold import Moment, PeakHold, TimedFinding, figure, timed
from diecam.sim.results import StreamFigures

# The serial protocol's sizes, in bytes. A test holds them to the link's own.
POINTS_BODY = 243
REQUEST_OVERHEAD = 12
REPLY = 44
SAMPLE_SHARE = 0.1  # of the line, for the telemetry that replies carry

_BITS_PER_BYTE = 10
# `diecam stream` spaces its points to fill this share of the line, with this time per exchange.
_POINT_SHARE, _EXCHANGE_S, _SHORTEST_POINT_S = 0.3, 0.004, 0.002
LONGEST_POINT_MS = 25.0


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


def point_bytes(axes: int) -> int:
    return 4 + 8 * axes


def stream_figures(spec: StreamSpec, axes: int, tick_hz: int) -> StreamFigures:
    """The host sends a frame whenever one fits under `buffer_ms`, and waits for each reply. The
    queue is lowest when a stall begins just as a frame is due."""
    size, byte_ms = point_bytes(axes), 1000 * _BITS_PER_BYTE / spec.baud
    per_frame = POINTS_BODY // size
    chosen_s = (size * byte_ms / 1000 + _EXCHANGE_S / per_frame) / _POINT_SHARE
    point_s = spec.point_ms / 1000 if spec.point_ms else max(chosen_s, _SHORTEST_POINT_S)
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
    faster = "Raise the baud rate, or upload tables, which need no stream."
    if found.line_share > 1:
        message = (
            f"At {spec.baud:,} baud, a point every {found.point_ms:g} ms needs "
            f"{found.line_share:.0%} of the line."
        )
        return [
            Finding("error", "line_bandwidth", message, faster, None, None, found.line_share, 1)
        ]
    longest_ms = min(LONGEST_POINT_MS, 1000 * MAX_POINT_TICKS / tick_hz)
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
