"""A smooth curve within a tolerance of measured or rounded points, with dwells exactly flat.

It is one periodic quintic B-spline, fitted by least squares. Knots are added only where a point
is missed. A B-spline lies within its coefficients, so fixing those keeps a dwell flat and
bounding them keeps a move from overshooting it.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from diecam.profiles.motion.jet import Array
from diecam.profiles.tables.dwells import Dwell, find_dwells
from diecam.profiles.tables.quintics import through_points
from diecam.profiles.tables.shape import smooth_through
from diecam.units import CYCLE_DEG

MAX_KNOTS = 4000

_DEGREE = 5
_SHORTEST_DEG = 1e-4
_FIRST_PASS_POINTS = 4000


def smooth_within(x: Array, y: Array, tolerance: float) -> Array | None:
    """Rows of master, position, slope and curvature, or None if no smooth curve comes so near."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a singular system gives NaN, which fails the test below
        rows = _fitted(x, y, tolerance)
    if rows is None or not np.isfinite(rows).all():
        return None
    # Between very uneven points a spline can swing far out, and still meet them all.
    curve = through_points(rows)
    beyond = np.abs(curve.samples.pos - np.interp(curve.grid[1], x, y))
    rises = np.abs(np.diff(y))
    room = np.max([np.roll(rises, shift) for shift in (-1, 0, 1)], axis=0) + 3 * tolerance
    return rows if (beyond <= room[np.searchsorted(x[1:-1], curve.grid[1])]).all() else None


def _fitted(x: Array, y: Array, tolerance: float) -> Array | None:
    advance = float(y[-1] - y[0])
    dwells = find_dwells(x, y, tolerance)
    if dwells and dwells[0].end - dwells[0].start >= CYCLE_DEG:
        return np.array([[0, dwells[0].level, 0, 0], [CYCLE_DEG, dwells[0].level, 0, 0]])
    x, y = _with_gaps_filled(x, y)
    edges = np.array([angle % CYCLE_DEG for dwell in dwells for angle in (dwell.start, dwell.end)])
    grid = np.arange(0, CYCLE_DEG, 45.0)
    clear = np.abs((grid[:, None] - edges + 180) % CYCLE_DEG - 180).min(axis=1, initial=180) > 10
    knots = np.union1d(np.append(grid[clear], 0), edges)
    # Most knots can be found on a part of the points, which is quicker.
    for stride in sorted({max(1, len(x) // _FIRST_PASS_POINTS), 1}, reverse=True):
        some_x, some_y, energy = x[:-1:stride], y[:-1:stride], np.inf
        for _ in range(60):
            spline = _Spline(knots, edges, dwells, advance)
            fit = _Fit(spline, some_x, some_y, tolerance)
            coefficients, misses = fit.solve(energy)
            energy = fit.energy(coefficients)
            if misses.max() <= tolerance:
                break
            worst = misses > max(tolerance, misses.max() / 8)
            knots = _refined(knots, some_x[worst], dwells)
            if len(knots) > MAX_KNOTS or not np.isfinite(energy):
                return None
            if len(knots) == len(spline.angles):
                energy *= 100  # no knot can be added, so smoothness must give way
        else:
            return None
    # Spend what the points can spare on less jerk: until one is missed, or all are fitted worse.
    allowed = 1.2 * np.sqrt(np.mean(misses**2)) + 0.05 * tolerance
    for _ in range(6):
        energy /= 10
        smoother, misses = fit.solve(energy)
        if not misses.max() <= tolerance or np.sqrt(np.mean(misses**2)) > allowed:
            break
        coefficients = smoother
    return spline.rows(coefficients)


def _with_gaps_filled(x: Array, y: Array) -> tuple[Array, Array]:
    """Nothing would hold the spline in a wide gap, so the curve through the points fills it."""
    h = np.diff(x)
    wide = np.flatnonzero(
        (h > 4) | ((h > 0.1) & (h > 3 * np.minimum(np.roll(h, 1), np.roll(h, -1))))
    )
    if not wide.size:
        return x, y
    more = np.concatenate([np.linspace(x[at], x[at + 1], 4 + int(h[at] / 3))[1:-1] for at in wide])
    at = np.searchsorted(x, more)
    guide = through_points(smooth_through(x, y))
    return np.insert(x, at, more), np.insert(y, at, guide(more).pos)


def _inside(angles: Array, start: float, end: float) -> np.ndarray:
    return np.asarray((angles - start + 1e-9) % CYCLE_DEG <= end - start + 2e-9)


def _refined(knots: Array, missed: Array, dwells: list[Dwell]) -> Array:
    """Halve the spans with a missed point, and their neighbours where those are longer."""
    lengths = np.diff(knots, append=CYCLE_DEG)
    faulty = np.bincount(np.searchsorted(knots, missed, "right") - 1, minlength=len(knots)) > 0
    split = faulty.copy()
    for side in (-1, 1):
        split |= np.roll(faulty, side) & (lengths > 1.5 * np.roll(lengths, side))
    middles = knots + lengths / 2
    for dwell in dwells:
        split &= ~_inside(middles, dwell.start, dwell.end)
    return np.union1d(knots, middles[split & (lengths > _SHORTEST_DEG)])


@dataclass
class _Spline:
    """The knots, and the bounds of the coefficients. These repeat, plus the advance."""

    angles: Array
    edges: Array  # of dwells. Three knots there let the jerk step
    dwells: list[Dwell]
    advance: float

    def __post_init__(self) -> None:
        from scipy.sparse import csr_array

        cycle = np.sort(np.concatenate([self.angles, self.edges, self.edges]))
        count = len(cycle)
        laps, at = np.divmod(np.arange(-_DEGREE, count + _DEGREE + 1), count)
        self.knots = cycle[at] + CYCLE_DEG * laps
        laps, at = np.divmod(np.arange(count + _DEGREE), count)
        self.repeat = csr_array((np.ones(len(at)), (np.arange(len(at)), at)))
        self.lift = self.advance * laps
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)
        starts, ends = self.knots[:count], self.knots[_DEGREE + 1 : count + _DEGREE + 1]
        centres = np.convolve(self.knots[1:-1], np.ones(_DEGREE) / _DEGREE, "valid")[:count]
        flat = np.full(count, np.nan)
        for dwell in self.dwells:
            for lap in (-2, -1, 0, 1):
                shift, level = lap * CYCLE_DEG, dwell.level + lap * self.advance
                flat[(ends > dwell.start + shift + 1e-9) & (starts < dwell.end + shift - 1e-9)] = (
                    level
                )
                for first, last, above in dwell.sides:
                    near = (centres >= first + shift) & (centres <= last + shift)
                    if above:
                        self.low[near] = np.maximum(self.low[near], level)
                    else:
                        self.high[near] = np.minimum(self.high[near], level)
        self.low, self.high = (np.where(np.isnan(flat), b, flat) for b in (self.low, self.high))

    def jerk(self) -> Any:
        """The matrix from all coefficients to terms whose squares sum to about the jerk's."""
        from scipy.sparse import diags_array, eye_array

        matrix: Any = eye_array(len(self.lift)).tocsr()
        knots = self.knots
        for degree in (5, 4, 3):
            knots = knots[1:-1]
            widths = knots[degree:] - knots[:-degree]
            matrix = diags_array(degree / widths) @ (matrix[1:] - matrix[:-1])
        return (diags_array(np.sqrt(widths / 3)) @ matrix).tocsr()[: len(self.low)]

    def rows(self, coefficients: Array) -> Array:
        from scipy.interpolate import BSpline

        spline = BSpline(self.knots, self.repeat @ coefficients + self.lift, _DEGREE)
        rows = np.column_stack([self.angles, *(spline(self.angles, order) for order in range(3))])
        keep = np.ones(len(rows), dtype=bool)
        for dwell in self.dwells:
            inside = _inside(self.angles, dwell.start, dwell.end)
            laps = np.floor((self.angles[inside] - dwell.start + 1e-9) / CYCLE_DEG)
            rows[inside, 1], rows[inside, 2:] = dwell.level + laps * self.advance, 0
            keep &= ~inside | np.isin(self.angles, self.edges) | (self.angles == 0)
        rows = np.vstack([rows[keep], rows[0] + [CYCLE_DEG, self.advance, 0, 0]])
        if not rows[-2:, 2:].any() and abs(rows[-1, 1] - rows[-2, 1]) < 1e-12 * abs(rows[-1, 1]):
            rows[-2, 1] = rows[-1, 1]  # adding the advance may round
        return rows


class _Fit:
    def __init__(self, spline: _Spline, x: Array, y: Array, tolerance: float) -> None:
        from scipy.interpolate import BSpline

        self.spline, self.tolerance = spline, tolerance
        basis = BSpline.design_matrix(x.astype(np.float64), spline.knots, _DEGREE)
        self.basis, self.wanted = basis @ spline.repeat, y - basis @ spline.lift
        jerk = spline.jerk()
        self.jerk, self.jerk_lift = jerk @ spline.repeat, jerk @ spline.lift
        self.closeness, self.roughness = self.basis.T @ self.basis, self.jerk.T @ self.jerk

    def energy(self, coefficients: Array) -> float:
        return float(np.sum((self.jerk @ coefficients + self.jerk_lift) ** 2))

    def solve(self, energy: float) -> tuple[Array, Array]:
        """The coefficients, and the distance from each point.

        So much `energy` of jerk costs as much as one point that is a tolerance away. That also
        settles the coefficients which no point does.
        """
        least = 1e-12 / self.roughness.diagonal().max()
        weight = float(np.clip(self.tolerance**2 / max(energy, 1e-200), least, 1e18 * least))
        matrix = self.closeness + weight * self.roughness
        load = self.basis.T @ self.wanted - weight * (self.jerk.T @ self.jerk_lift)
        plain = self._bounded(matrix, load)
        misses = errors = self.basis @ plain - self.wanted
        # Least squares can miss a point narrowly where another curve on these knots would not.
        edge = 0.999 * self.tolerance
        stiff = 1e4 * max(1, len(errors) / len(plain))
        out = np.zeros(len(errors), dtype=bool)
        for _ in range(8):
            if not self.tolerance < np.abs(errors).max() < 2 * self.tolerance:
                break
            out = (np.abs(errors) > edge) | (out & (np.abs(errors) > 0.98 * edge))
            rows, goal = self.basis[out], self.wanted[out] + edge * np.sign(errors[out])
            pushed = self._bounded(matrix + stiff * (rows.T @ rows), load + stiff * (rows.T @ goal))
            errors = self.basis @ pushed - self.wanted
            if np.abs(errors).max() <= self.tolerance:
                return pushed, np.abs(errors)
        return plain, np.abs(misses)

    def _bounded(self, matrix: Any, load: Array) -> Array:
        from scipy.sparse.linalg import spsolve

        low, high = self.spline.low, self.spline.high
        held = low >= high
        values = np.where(held, low, 0)
        while (free := np.flatnonzero(~held)).size:
            rows = matrix.tocsr()[free]
            values[free] = spsolve(rows[:, free].tocsc(), load[free] - rows @ (values * held))
            beyond = ~held & ((values < low) | (values > high))
            if not beyond.any():
                break
            values[beyond], held = np.clip(values, low, high)[beyond], held | beyond
        return values
