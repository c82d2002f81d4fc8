"""The noise and the lag of the encoder master, worked out from the estimator's equations."""

import math
from dataclasses import dataclass

import numpy as np

from diecam.ccore.config import Config
from diecam.errors import InputError
from diecam.units import CYCLE_DEG, ramp_limits

_SETTLING_TIME_CONSTANTS = 24


@dataclass(frozen=True)
class EstimatorFigures:
    """Noise is the RMS that counting in whole counts causes, taken as white."""

    count_deg: float
    noise_deg: float
    speed_noise_deg_s: float
    acceleration_noise_deg_s2: float
    lag_s2: float  # the greatest lag after a step in acceleration, divided by that step
    ramp_lag_deg: float  # that lag, for the acceleration of the machine's own ramp
    settling_s: float


def estimator_figures(config: Config) -> EstimatorFigures:
    """At constant speed and at constant acceleration there is no lag."""
    from scipy.signal import lfilter

    if (encoder := config.encoder) is None:
        raise InputError("There is no master encoder. Describe one under [controller.encoder].")
    hz = config.tick_hz
    gain = 2 * math.pi * encoder.filter_hz / hz
    ticks = np.arange(math.ceil(2 * _SETTLING_TIME_CONSTANTS / gain))
    # With L for one pole, the estimate is 10 L^3 - 15 L^4 + 6 L^5 of the reading.
    passes = [(ticks == 0).astype(float)]
    for _ in range(5):
        passes.append(np.asarray(lfilter([0, gain], [1, gain - 1], passes[-1]), float))
    estimate = 10 * passes[3] - 15 * passes[4] + 6 * passes[5]
    lead = encoder.dead_time_s * hz
    response = estimate + lead * np.diff(estimate, append=0)

    count_deg = CYCLE_DEG * encoder.cycles / encoder.counts
    noise, speed_noise, acceleration_noise = (
        count_deg / math.sqrt(12) * float(np.linalg.norm(np.diff(response, order))) * hz**order
        for order in range(3)
    )
    error = (passes[0] - estimate).cumsum().cumsum().cumsum()
    lag_s2 = float(np.abs(error).max()) / hz**2 + encoder.dead_time_s**2 / 2
    acceleration = CYCLE_DEG * ramp_limits(config.rate_per_hour / 3600, config.ramp_s)[0]
    return EstimatorFigures(
        count_deg=count_deg,
        noise_deg=noise,
        speed_noise_deg_s=speed_noise,
        acceleration_noise_deg_s2=acceleration_noise,
        lag_s2=lag_s2,
        ramp_lag_deg=lag_s2 * acceleration,
        settling_s=_SETTLING_TIME_CONSTANTS / gain / hz,
    )
