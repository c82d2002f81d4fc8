"""Keeps an ODrive's circular position tied to its encoder's count during a run.

The drive adds up that position in float32, 8,000 times a second, and never corrects it. The host
reads it and the count in turn, and sets each against its own point. A reading of the one against
the two readings of the other around it is one sample of the offset, for a Kalman filter.
"""

from collections import deque
from typing import NamedTuple

from diecam.hw.drives.base import nearest
from diecam.hw.drives.odrive.motor import ODriveMotor, float32_step

DEAD_BAND_COUNTS = 0.1  # so that a motor at rest is left at rest

_STEPS_PER_S = 1000  # of float32, that the sum may lose
_TIMING_S = 0.0003  # how well the moment of a reading is known
_NOISE_COUNTS = 0.3
_DWELL_TRUSTED_S = 10.0  # for so long after a sample at rest, those in motion add only noise
_MOST_OUTLIERS = 100  # in a row


class _Reading(NamedTuple):
    time_s: float
    circular: bool
    error: float  # in turns, from the point before it
    speed: float


class DriftFilter:
    """Corrects `motor.offset`."""

    def __init__(self, motor: ODriveMotor, phase: int) -> None:
        self._motor, self._phase, self._offset = motor, phase, motor.offset
        self._readings: deque[_Reading] = deque(maxlen=3)
        self._noise = _NOISE_COUNTS / motor.cpr
        self._growth = (_STEPS_PER_S * float32_step(motor.wrap / 2)) ** 2
        self._variance, self._updated_s, self._rested_s = self._noise**2, 0.0, -_DWELL_TRUSTED_S
        self._outliers = 0

    @property
    def lost(self) -> bool:
        """Whether the two positions disagree by more than any drift."""
        return self._outliers > _MOST_OUTLIERS

    @property
    def wants_count(self) -> bool:
        return bool(self._readings) and self._readings[-1].circular

    def add_circular(self, time_s: float, value: float, turns: float, speed: float) -> None:
        error = nearest(value - turns, self._motor.offset, self._motor.wrap)
        self._add(_Reading(time_s, True, error, speed))

    def add_count(self, time_s: float, counts: float, turns: float, speed: float) -> None:
        near = self._readings[-1].error - self._motor.offset
        error = nearest((counts + self._phase) / self._motor.cpr - turns, near, 1)
        self._add(_Reading(time_s, False, error, speed))

    def _add(self, reading: _Reading) -> None:
        self._readings.append(reading)
        if len(self._readings) < 3:
            return
        first, middle, last = self._readings
        if not first.circular == last.circular != middle.circular:
            return
        speed = max(abs(each.speed) for each in self._readings)
        if not speed:
            self._rested_s = middle.time_s
        elif middle.time_s - self._rested_s < _DWELL_TRUSTED_S:
            return
        rise = last.error - first.error
        between = first.error + rise * (middle.time_s - first.time_s) / (last.time_s - first.time_s)
        sample = (middle.error - between) * (1 if middle.circular else -1)
        noise = self._noise**2 + (_TIMING_S * speed) ** 2 + (rise / 4) ** 2
        self._update(middle.time_s, nearest(sample - self._offset, 0, 1), noise)

    def _update(self, time_s: float, surprise: float, noise: float) -> None:
        variance = self._variance + self._growth * (time_s - self._updated_s)
        if surprise**2 > 36 * (variance + noise):  # a reading that was held up on the line
            self._outliers += 1
            return
        gain = variance / (variance + noise)
        self._offset += gain * surprise
        if abs(self._offset - self._motor.offset) * self._motor.cpr > DEAD_BAND_COUNTS:
            self._motor.offset = self._offset
        self._variance, self._updated_s, self._outliers = (1 - gain) * variance, time_s, 0
