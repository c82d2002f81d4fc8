"""What `stream` and `hil` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from diecam.hw.session.hil_script import ScenarioResult


@dataclass(frozen=True)
class DriveInfo:
    """A drive as it was found. Figures are in its axis's unit."""

    axis: str
    type: str
    name: str
    port: str
    position: float
    resolution: float
    powered: bool
    max_vel: float | None  # None if the drive does not tell
    fault: str | None


@dataclass(frozen=True)
class Timing:
    """Jitter is the error of the time between two sends; for a queue, between two refills."""

    period_ms: float
    points: int = 0
    jitter_median_ms: float = 0.0
    jitter_p99_ms: float = 0.0
    jitter_worst_ms: float = 0.0
    slips: int = 0  # sends so late that the run went on from there
    least_buffer_ms: float | None = None  # the nearest that a queue came to running dry


@dataclass(frozen=True)
class Traffic:
    sent_bytes: int = 0
    received_bytes: int = 0
    damaged_replies: int = 0
    missing_replies: int = 0


@dataclass(frozen=True)
class DriveResult:
    """`passed` means that the run went to its end, and for `hil` that it had no mismatch.

    `ticks_compared` counts the drives' readings, and `mismatches` those beyond `tolerance`.
    `deviation` is how far the drive's path between two points can be from the cam.
    """

    passed: bool
    moved: bool  # False without `arm`: the drives were only read
    simulated: bool
    drives: tuple[DriveInfo, ...]
    plan: tuple[str, ...]
    units: Mapping[str, str]
    deviation: Mapping[str, float]
    timing: Timing
    interrupted: bool = False
    cycles: float = 0.0
    device_s: float = 0.0
    ticks_compared: int = 0
    mismatches: int = 0
    tolerance: Mapping[str, float] = field(default_factory=dict)  # of `hil`
    following_error: Mapping[str, float] = field(default_factory=dict)  # the largest
    following_error_rms: Mapping[str, float] = field(default_factory=dict)
    line: Traffic = Traffic()
    scenarios: tuple[ScenarioResult, ...] = ()
