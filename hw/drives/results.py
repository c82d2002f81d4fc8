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
    # The drive's own flag, which a power cycle clears. None if it has none that can be read.
    homed: bool | None = None
    # Whether the drive has lost what `enable` and `teach` leave in its volatile memory, so that it
    # was reset since. None if that cannot be told.
    restarted: bool | None = None
    # An alarm that can have spoilt the position: feedback, phasing or supply. It goes after
    # "its drive reported ". The host remembers it, because clearing it mends nothing.
    lost: str | None = None
    serial: str | None = None
    limits: tuple[int, ...] = ()  # the ways, 1 or -1 in the axis's unit, that a switch blocks
    inputs: Mapping[str, bool] = field(default_factory=dict, hash=False)
    protection: Mapping[str, str] = field(default_factory=dict, hash=False)  # name to text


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
    refusal: str | None = None  # without `arm`: why the armed run would be refused
