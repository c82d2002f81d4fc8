"""The angles from which the verdict starts and stops the machine.

A grid comes first, with the angles that are likely to be worst. Then the search looks between
them, wherever a reading could still reach its limit.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from diecam.profiles import Machine
from diecam.profiles.schema.scenario import ScenarioSpec, Start, Stop
from diecam.profiles.verify.motors import cut_windows
from diecam.profiles.verify.ramps import JERK_PHASE
from diecam.profiles.verify.stops import RampKey, ramp_loads
from diecam.profiles.verify.windows import Window
from diecam.sim.monitors.peak_hold import Reading
from diecam.sim.monitors.sheet import knife_of
from diecam.sim.results import Samples
from diecam.sim.runs.run import SLOW_WEB, WARNED_WEB, Setup
from diecam.sim.studies.stage import Probed, Reserves
from diecam.units import CYCLE_DEG, JERK_SHARE, ramp_limits

_FINEST_DEG = 0.03
_BATCH = 4
_NEAR_SHARE = 0.2  # of a limit
# Between two angles, a reading may change this many times as fast as it does beside them.
_STEEPNESS = 1.5
# A peak is climbed while a gap beside it could change the reading by this share of its room: for
# the whole run, and for each half of the ramp. The halves only have to bring a peak to light.
_CLIMB_SHARES = (0.0, 0.5, 0.5)
# Shares of the rate at which a ramp is made to cut. Slip is greatest just above each threshold.
_CUT_SPEEDS = (0.03, 1.02 * SLOW_WEB, 1.02 * WARNED_WEB)


@dataclass(frozen=True)
class RampKind:
    """One way to change the master's speed, and the key that says how long it takes."""

    name: Literal["quick stop", "start", "stop"]
    key: RampKey
    finest_grid_deg: float
    coarsest_grid_deg: float

    def seconds(self, setup: Setup) -> float:
        return float(getattr(setup.supervised.config, self.key))

    def spec(self, at_deg: float) -> ScenarioSpec:
        if self.name == "start":
            return Start(type="start", at_deg=at_deg)
        return Stop(type="stop", at_deg=at_deg, quick=self.name == "quick stop")


# A lost host, and every other fault, ends in a quick stop.
RAMP_KINDS = (
    RampKind("quick stop", "quick_stop_s", 10.0, 30.0),
    RampKind("start", "ramp_s", 15.0, 45.0),
    RampKind("stop", "ramp_s", 15.0, 60.0),
)


def first_angles(setup: Setup, kind: RampKind, ramp_deg: float) -> list[float]:
    """Even steps, and the angles of the hardest loads. The ramp takes `ramp_deg` of the master."""
    step = min(max(ramp_deg / 4, kind.finest_grid_deg), kind.coarsest_grid_deg)
    angles = np.linspace(0, CYCLE_DEG, round(CYCLE_DEG / step), endpoint=False).tolist()
    angles += _hardest_loads(_ramp(setup, kind, ramp_deg))
    return _rounded([*angles, *slow_cut_angles(setup, kind, ramp_deg)])


def slow_cut_angles(setup: Setup, kind: RampKind, ramp_deg: float) -> list[float]:
    """At speed, inertia carries a tool through its cut. Only a ramp that begins or ends next to
    the cut asks the motor for the whole force, and no grid is fine enough to find those."""
    ramp, angles = _ramp(setup, kind, ramp_deg), []
    for start_deg, end_deg in _cuts(setup.machine):
        angles += [ramp.to_reach(end_deg, share) for share in _CUT_SPEEDS]
        angles.append(ramp.to_reach(start_deg, _CUT_SPEEDS[0]))
    return _rounded(angles)


def _rounded(angles: Sequence[float]) -> list[float]:
    return sorted({round(angle % CYCLE_DEG, 2) % CYCLE_DEG for angle in angles})


def _ramp(setup: Setup, kind: RampKind, ramp_deg: float) -> "_Ramp":
    return _Ramp(setup.machine, kind.seconds(setup), ramp_deg, kind.name == "start")


@dataclass(frozen=True)
class _Ramp:
    machine: Machine
    seconds: float
    length_deg: float
    is_start: bool

    def to_reach(self, master_deg: float, speed_share: float) -> float:
        """Where the ramp has to begin, to pass this angle at this share of the rate."""
        way = self._way_from_rest(speed_share)
        return master_deg - (way if self.is_start else self.length_deg - way)

    def _way_from_rest(self, share: float) -> float:
        """Up to the speed at which the acceleration begins to fall again."""
        building = math.sqrt(min(share / JERK_PHASE, 1))
        seconds = JERK_PHASE * JERK_SHARE * self.seconds * building**3 / 3
        seconds += max(share**2 - JERK_PHASE**2, 0) / 2 / ramp_limits(1.0, self.seconds)[0]
        return self.machine.master_deg_s * seconds


def _hardest_loads(ramp: _Ramp) -> Iterator[float]:
    """By the rigid model, at either end of the stretch in which the acceleration is full."""
    acc = ramp_limits(ramp.machine.master_deg_s, ramp.seconds)[0] * (1 if ramp.is_start else -1)
    for load in ramp_loads(ramp.machine):
        curves = [(load.along_cycle(share, acc), share) for share in (1 - JERK_PHASE, JERK_PHASE)]
        (at, values), share = max(curves, key=lambda each: each[0][1].max())
        if values.max() > load.limit / 2:
            yield ramp.to_reach(float(at[values.argmax()]), share)


def _cuts(machine: Machine) -> Iterator[Window]:
    """Of each axis that has a motor. A knife without a cutting force can still slip."""
    for axis in (each for each in machine.axes.values() if each.spec.servo):
        if windows := cut_windows(axis):
            yield from windows
        elif (knife := knife_of(axis)) and machine.spec.simulation.cut.max_slip_percent:
            angles, turn = np.arange(0, CYCLE_DEG, 0.01), abs(axis.output.advance)
            away = (axis.output(angles).pos - knife.cut_at + turn / 2) % turn - turn / 2
            at_deg = float(angles[np.abs(away).argmin()])
            yield at_deg, at_deg


def doubtful_angles(done: Sequence[Probed], reserves: Reserves) -> list[float]:
    """The middles of the gaps in which a reading is likeliest to pass its limit.

    A peak that is the same from every angle, as of the steady cycles or of breaking away from
    rest, hides the flanks of any other. So each half of the ramp is also looked at alone.
    """
    angles = np.array([each.probe.spec.at_deg for each in done])
    widths = np.diff(angles, append=angles[0] + CYCLE_DEG)
    doubt = np.zeros(len(done))
    parts = zip(*((each.readings, *each.halves) for each in done), strict=True)
    for part, climb in zip(parts, _CLIMB_SHARES, strict=False):
        if any(part):
            doubt = np.maximum(doubt, _doubt(part, widths, reserves, climb))
    doubt[widths < 2 * _FINEST_DEG] = 0
    gaps = [at for at in np.argsort(-doubt, kind="stable")[:_BATCH] if doubt[at] > 0]
    return [round(float(angles[at] + widths[at] / 2), 2) % CYCLE_DEG for at in gaps]


def _doubt(
    seen: Sequence[Mapping[str, Reading]], widths: Samples, reserves: Reserves, climb: float
) -> Samples:
    """For the gap after each angle: above 0, if a reading could pass its limit there."""
    kinds = {what: each for readings in seen for what, each in readings.items()}
    rooms = np.array([[e[what].room if what in e else np.nan for e in seen] for what in kinds])
    rooms = np.where(np.isnan(rooms), np.nanmax(rooms, axis=1, keepdims=True), rooms)
    reserve = np.array([[reserves.get(what, 0.0)] for what in kinds])
    near = np.array([[-np.inf if e.is_least else _NEAR_SHARE * e.limit] for e in kinds.values()])
    following = np.roll(rooms, -1, axis=1)
    nearer = np.minimum(rooms, following)
    # What lies within the reserve is scatter, not a slope.
    slopes = (np.abs(following - rooms) - reserve / 2).clip(0) / widths
    steepest = _STEEPNESS * np.max([np.roll(slopes, by, axis=1) for by in (-1, 0, 1)], axis=0)
    least = (rooms + following - steepest * widths) / 2
    # A peak near the limit may be far sharper than its flanks suggest. So climb to its top.
    peaks = (rooms <= following) & (rooms <= np.roll(rooms, 1, axis=1)) & (rooms < near)
    beside = peaks | np.roll(peaks, -1, axis=1)
    beside &= steepest * widths > np.maximum(reserve, climb * nearer)
    return np.asarray(np.maximum(-least / (nearer + 1e-12), beside * 1e-6).max(axis=0))
