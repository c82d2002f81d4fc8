"""What `stream` and `hil` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from diecam.hw.link.messages import DeviceInfo
from diecam.hw.session.hil_script import ScenarioResult


@dataclass(frozen=True)
class LineFigures:
    """The traffic on the serial line."""

    sent_bytes: int = 0
    received_bytes: int = 0
    retries: int = 0
    damaged_frames: int = 0  # in both directions


@dataclass(frozen=True)
class QueueFigures:
    """Of a run that streamed setpoints."""

    point_ms: float
    stop_s: float
    least_buffer_ms: float | None  # the nearest that the queue came to running dry
    deviation: Mapping[str, float]  # of the cubics between the points from the cam, in units


@dataclass(frozen=True)
class StreamResult:
    """`passed` means that the run went to its end and agreed with the simulator throughout.

    `mismatches` counts the stretches between two reports, some milliseconds long, in which any
    tick differed. `following_error` is the largest that was sampled, for axes with feedback.
    """

    passed: bool
    moved: bool  # False if the device needs `arm` and was only identified
    device: DeviceInfo
    plan: tuple[str, ...]
    units: Mapping[str, str]  # of the axes that run
    interrupted: bool = False
    cycles: float = 0.0
    device_s: float = 0.0
    ticks_compared: int = 0
    mismatches: int = 0
    first_mismatch_tick: int | None = None
    following_error: Mapping[str, float] = field(default_factory=dict)
    line: LineFigures = LineFigures()
    queue: QueueFigures | None = None
    scenarios: tuple[ScenarioResult, ...] = ()  # of `hil`
