"""The cam table: the one form that the core runs and every export derives from."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array
from diecam.profiles.tables.quintics import hermite, quintic_curve

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


@dataclass(frozen=True, eq=False)
class Table:
    """Quintics between knots that run from master 0 to 360.

    `before` and `after` have three rows, position, slope and curvature, and a column for each
    knot. They differ only where the motion has a step.
    """

    knots: Array
    before: Array
    after: Array
    advance: float
    error: float = 0.0  # the greatest distance from the design, between the knots too

    def __len__(self) -> int:
        """The number of points, with both 0 and 360."""
        return len(self.knots)

    @cached_property
    def coefficients(self) -> Array:
        """Six rows, from the constant up, in master degrees from each segment's start."""
        return hermite(np.diff(self.knots), self.after[:, :-1], self.before[:, 1:])

    @cached_property
    def curve(self) -> Curve:
        return quintic_curve(self.knots, self.coefficients, self.advance)

    def to_ppoly(self) -> "PPoly[np.float64]":
        """The first cycle as a scipy spline over 0..360."""
        from scipy.interpolate import PPoly

        return PPoly(self.coefficients[::-1].astype(np.float64), self.knots.astype(np.float64))
