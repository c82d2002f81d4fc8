"""The inverse of a function that only rises or only falls, with exact derivatives."""

import numpy as np

from diecam.profiles.motion.jet import Array, Formula, Index, Jet, compose

_NODES = 1025
_MOST_STEPS = 60  # enough for halving alone to reach the last bit


class Inverse:
    """Finds the input between `start` and `end` at which a formula takes a value."""

    def __init__(self, formula: Formula, start: float, end: float) -> None:
        self._formula = formula
        inputs = np.linspace(start, end, _NODES)
        values = formula(inputs).pos
        order = 1 if values[-1] > values[0] else -1
        self._inputs = inputs[::order]
        self._values = np.maximum.accumulate(values[::order])  # rounding, at a flat end
        self._close = 1e-13 * float(np.abs(values).max())

    def _solve(self, value: Array) -> Jet:
        """The input, and the formula's derivatives there. Each depends on its own value alone."""
        wanted = np.clip(value, self._values[0], self._values[-1]).ravel()
        cell = np.searchsorted(self._values, wanted).clip(1, _NODES - 1)
        under, over = self._inputs[cell - 1], self._inputs[cell]
        x: Array = np.interp(wanted, self._values, self._inputs)
        left: Index = np.arange(len(x))
        found = np.empty((4, len(x)))
        for count in range(_MOST_STEPS):
            pos, d1, d2, d3 = self._formula(x)
            miss = pos - wanted[left]
            under, over = np.where(miss < 0, x, under), np.where(miss > 0, x, over)
            # Halley's step, or half the bracket if that would leave it. Two passes are usual.
            slope = d1 * d1 - miss * d2 / 2
            step = np.divide(-miss * d1, slope, out=np.zeros_like(x), where=slope != 0)
            inside = (x + step - under) * (x + step - over) <= 0
            # A short stroke of long links is noisier than its size suggests.
            done = np.abs(miss) <= self._close * (1 if count < 4 else 100)
            step = np.where(inside, step, np.where(done, 0.0, (under + over) / 2 - x))
            found[:, left] = x + step, d1 + step * (d2 + step * d3 / 2), d2 + step * d3, d3
            if done.all():
                break
            x, left, under, over = (x + step)[~done], left[~done], under[~done], over[~done]
        return Jet(*found.reshape(4, *np.shape(value)))

    def __call__(self, motion: Jet) -> Jet:
        """The motion of the input that gives this motion of the value."""
        x, d1, d2, d3 = self._solve(motion.pos)
        return compose(Jet(x, 1 / d1, -d2 / d1**3, (3 * d2 * d2 - d1 * d3) / d1**5), motion)
