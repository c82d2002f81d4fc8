"""What a simulation returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from diecam.profiles import Finding

Samples = NDArray[np.float64]


@dataclass(frozen=True)
class Gains:
    """The drive's gains, as given or as derived from the bandwidth."""

    position_gain_per_s: float
    speed_gain_nm_s_rad: float
    integral_time_ms: float
    inertia_kg_m2: float  # the mean over a cycle, at the motor, with the motor's own


@dataclass(frozen=True)
class ServoFigures:
    """Errors are peaks, in the unit of the input or the tool. Each share is of its limit."""

    following_error: float
    tool_error: float
    peak_torque_nm: float
    peak_torque_share: float  # of the envelope, at the speed of the moment
    rms_torque_nm: float
    rms_torque_share: float
    peak_speed_rpm: float
    peak_speed_share: float
    drawn_j_per_cycle: float  # at the motor's shaft, as is the regenerated energy
    regenerated_j_per_cycle: float
    peak_braking_power_w: float
    gains: Gains


@dataclass(frozen=True)
class AxisFigures:
    """The peaks are those of the core's setpoints, in `unit` and seconds."""

    unit: str
    tool_unit: str
    ideal: bool  # it has no servo, so it is taken to follow its setpoints exactly
    peak_vel: float
    peak_acc: float
    peak_jerk: float
    peak_tool_acc: float  # of the simulated tool, in its own unit
    servo: ServoFigures | None


@dataclass(frozen=True)
class InterlockFigures:
    """The least margin of the run. It is infinite if the two conditions never both came up."""

    name: str
    passed: bool
    margin_deg: float
    margin_ms: float
    cycle: int | None
    master_deg: float | None


@dataclass(frozen=True)
class RegisterFigures:
    """The worst of all contacts, in the unit of the transport's tool."""

    axis: str
    contacts: int
    error: float
    vibration: float


@dataclass(frozen=True)
class PressureFigures:
    """The time that the sheet spends under the plate."""

    axis: str
    strokes: int
    least_ms: float
    reach: float  # the deepest position of the shallowest stroke


@dataclass(frozen=True)
class CutFigures:
    """The worst of all cuts, with its sign: a long sheet and a fast knife are positive."""

    cuts: int
    length_error_mm: float
    slip_percent: float


@dataclass(frozen=True)
class TickFigures:
    """How late the latest tick was, and how many were missed."""

    latest_us: float
    missed: int


@dataclass(frozen=True)
class StreamFigures:
    """The fill is what the queue holds beyond its reserve. Below 0, the machine stops."""

    point_ms: float
    line_share: float  # of the line's time that requests and replies take
    least_fill_ms: float
    longest_stall_ms: float  # that the queue would bridge


@dataclass(frozen=True)
class AxisTrace:
    """An error is the actual position less the ideal. An ideal axis has no motor columns."""

    unit: str
    tool_unit: str
    setpoint: Samples = field(repr=False)
    actual: Samples = field(repr=False)
    tool: Samples = field(repr=False)
    tool_error: Samples = field(repr=False)
    torque_nm: Samples | None = field(repr=False)
    speed_rpm: Samples | None = field(repr=False)

    @property
    def following_error(self) -> Samples:
        return self.actual - self.setpoint


@dataclass(frozen=True)
class Traces:
    """One row per tick, or per few. The master angle counts on past 360."""

    tick: NDArray[np.int64] = field(repr=False)
    time_s: Samples = field(repr=False)
    master_deg: Samples = field(repr=False)
    axes: dict[str, AxisTrace]


@dataclass(frozen=True)
class RunFigures:
    """What one run shows: the steady one, or a scenario."""

    passed: bool
    simulated_s: float
    ticks: int
    axes: dict[str, AxisFigures]
    interlocks: tuple[InterlockFigures, ...]
    register: RegisterFigures | None
    pressure: PressureFigures | None
    cuts: dict[str, CutFigures]
    timing: TickFigures
    findings: tuple[Finding, ...]  # errors first, in the order in which they came up


@dataclass(frozen=True)
class ScenarioResult(RunFigures):
    """`event_s` and `event_deg` run from the scenario's start until the machine has settled."""

    name: str
    type: str
    event_s: float
    event_deg: float
    fault: str | None  # why the controller stopped the machine, if it did


@dataclass(frozen=True)
class SweepResult:
    """One kind of run that the verdict makes unasked, from many angles or at many speeds."""

    name: str  # "quick stop", "start", "stop" or "encoder"
    passed: bool
    runs: int
    failed_runs: int
    least_margin_deg: float
    worst: ScenarioResult


@dataclass(frozen=True)
class SimulationResult(RunFigures):
    """The figures are those of the steady run; `passed` and `findings` cover every other too."""

    rate_per_hour: float
    cycles: int
    seed: int
    stream: StreamFigures | None
    scenarios: tuple[ScenarioResult, ...]
    scenarios_not_run: tuple[str, ...]  # since the steady run already fails
    steady_cycle: Traces | None = field(repr=False)  # the last one, with master from 0 to 360
    quick_stop_s: float | None = None  # None if the machine has no tables
    sweeps: tuple[SweepResult, ...] = ()
    not_judged: tuple[str, ...] = ()  # what a PASS does not cover


@dataclass(frozen=True)
class RateSearch:
    """`rate_per_hour` is None if no rate passes; `result` is then that of the slowest tried."""

    passed: bool
    rate_per_hour: float | None
    limited_by: Finding | None  # what fails just above; None if nothing does
    runs: int
    result: SimulationResult


@dataclass(frozen=True)
class StopFigures:
    """One stop of a sweep."""

    at_deg: float
    passed: bool
    stop_deg: float  # how far the master runs on
    stop_s: float
    least_margin_deg: float
    load_share: float  # the greatest of any torque, acceleration or jerk, against its limit
    loaded: str  # which of them that is


@dataclass(frozen=True)
class StopSweep:
    """Stops from every angle, and the worst of them."""

    passed: bool
    worst_deg: float
    worst: ScenarioResult
    stops: tuple[StopFigures, ...]
