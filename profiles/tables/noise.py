"""How exact a table's numbers are."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from diecam.profiles.motion.jet import Array


def last_digit(values: Array) -> float:
    """The power of ten to which all values are rounded, 1 at most, or 0 if there is none."""
    for decimals in range(10):
        scaled = values * 10.0**decimals
        if np.abs(scaled).max() < 1e12 and np.abs(scaled - np.rint(scaled)).max() < 1e-3:
            return float(f"1e-{decimals}")
    return 0.0


def rounding_step(positions: Array) -> float:
    """The step to which all these positions were rounded, if that shows as stairs; or else 0."""
    steps = np.abs(np.diff(positions))
    steps = steps[steps > 1e-9 * np.ptp(positions)]
    if len(steps) < 30 or steps.min() > 0.03 * np.ptp(positions):
        return 0.0
    counts = steps / steps.min()
    return float(steps.min()) if np.abs(counts - counts.round()).max() < 0.01 else 0.0


def divided_weights(x: Array) -> Array:
    """The weights of the highest divided difference over each row of angles."""
    gaps = x[..., :, None] - x[..., None, :] + np.eye(x.shape[-1])
    return np.asarray(1 / gaps.prod(axis=-1))


def scatter(x: Array, y: Array) -> tuple[float, bool]:
    """How far points lie from a smooth curve at most, and whether they do so at random.

    Each moving point is held against the cubic through its four neighbours. On a smooth motion
    that miss changes sign seldom; rounding and noise make it alternate.
    """
    if len(x) < 30:
        return 0.0, False
    weights, near = divided_weights(sliding_window_view(x, 5)), sliding_window_view(y, 5)
    miss = (weights * (near - near[:, 2:3])).sum(axis=1) / np.linalg.norm(weights, axis=1)
    miss = miss[np.ptp(near, axis=1) > 0]
    if len(miss) < 20:
        return 0.0, False
    signs = np.sign(miss[np.abs(miss) > 1e-12 * np.abs(y).max()])
    at_random = len(signs) > len(miss) / 4 and np.mean(signs[1:] != signs[:-1]) > 0.5
    return float(np.quantile(np.abs(miss), 0.99)), bool(at_random)


def band(x: Array, y: Array, digit: float) -> float:
    """A distance within which a smooth curve can pass every point."""
    spread, at_random = scatter(x, y)
    if digit and spread <= 0.8 * digit:  # rounding alone gives 0.7
        return digit
    return rounded_up(2 * spread) if at_random or digit else 0.0


def rounded_up(value: float) -> float:
    """To two significant digits."""
    if value <= 0:
        return 0.0
    power = math.floor(math.log10(value)) - 1
    return float(f"{math.ceil(value / 10.0**power)}e{power}")
