"""The curve through every point: least jerk, flat in dwells, and never beyond the points.

Each result is rows of master, position, slope and curvature, for the `points` motion.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Array
from diecam.profiles.tables.resampling import Flags, cubic_spline
from diecam.units import CYCLE_DEG

# Arrays here hold one entry for each segment and the point that starts it, and wrap around.


def _at(values: np.ndarray, shift: int) -> np.ndarray:
    return np.roll(values, -shift)


def _ends(slope: Array, curvature: Array) -> tuple[Array, Array]:
    starts = np.array([slope, curvature])
    return starts, np.roll(starts, -1, axis=1)


@dataclass(frozen=True, eq=False)
class _Knots:
    x: Array  # these two have the closing point as well
    y: Array
    slope: Array
    curvature: Array  # on the side that is no line
    lines: Flags
    monotonic: Flags  # segments that must not reverse
    wrap_step: float = 0.0  # the curvature at 0, less that at 360

    @property
    def h(self) -> Array:
        return np.diff(self.x)

    @property
    def s(self) -> Array:
        return np.diff(self.y) / self.h

    @property
    def dwells(self) -> Flags:
        return self.lines & np.equal(self.s, 0)

    @property
    def faulty(self) -> Flags:
        return self.monotonic & _reversing(self.h, self.s, *_ends(self.slope, self.curvature))


def smooth_through(
    x: Array,
    y: Array,
    *,
    straight: Flags | None = None,
    end_slopes: tuple[float, float] | None = None,
    exact: bool = True,
) -> Array:
    """The rows of a smooth curve through the positions `y` at the master angles `x`.

    If `straight` marks only some segments as lines, the others are a controller's cubic spline,
    which takes the place of least jerk. Lines and steps in acceleration are inferred from the
    points only if they are `exact`.
    """
    if straight is None or straight.all():  # a table of lines says nothing of the motion between
        knots = _by_least_jerk(x, y, None, exact)
        if (ends := _dwell_ends(x, y, knots.faulty, knots.dwells)).size:
            at = np.searchsorted(x, ends[0])
            x, y = np.insert(x, at, ends[0]), np.insert(y, at, ends[1])
            knots = _by_least_jerk(x, y, None, exact)
    else:
        knots = _by_spline(_by_least_jerk(x, y, straight, exact), end_slopes)
    knots = _with_later_starts(knots)
    x, y, lines = knots.x, knots.y, knots.lines
    slope, curvature = _limited(
        knots.h, knots.s, knots.slope, knots.curvature, knots.monotonic, lines | _at(lines, -1)
    )
    starts = np.array([x[:-1], y[:-1], slope, np.where(lines, 0, curvature)])
    ends = np.array([x[1:], y[1:], _at(slope, 1), np.where(lines, 0, _at(curvature, 1))])
    ends[3, -1] -= knots.wrap_step
    return _rows(starts, ends)


def _by_least_jerk(x: Array, y: Array, straight: Flags | None, exact: bool) -> _Knots:
    h = np.diff(x)
    s = np.diff(y) / h
    bends = 2 * (s - _at(s, -1)) / (h + _at(h, -1))
    turning = _turning(h, s, bends, float(np.ptp(y)))
    lines = _lines(h, s, (s == 0) & ~turning, straight, exact)
    on_line = lines | _at(lines, -1)
    stepping = _stepping(lines, bends) & exact
    free = np.where(s * _at(s, -1) == 0, turning | _at(turning, -1), turning & _at(turning, -1))
    at_rest = (s * _at(s, -1) <= 0) & ~free & ~on_line
    slope = np.where(lines, s, np.where(on_line, _at(s, -1), 0))
    slope, curvature = _least_jerk(h, s, lines, slope, on_line | at_rest, on_line & ~stepping)
    return _Knots(x, y, slope, curvature, lines, ~lines & ~turning)


def _by_spline(knots: _Knots, end_slopes: tuple[float, float] | None) -> _Knots:
    """The controller's spline, less its small steps in acceleration and its overshoot of dwells."""
    lines, dwells = knots.lines, knots.dwells
    on_line = lines | _at(lines, -1)
    spline = cubic_spline(knots.x, knots.y, lines, end_slopes or (knots.slope[0], knots.slope[0]))
    before, after = spline.sides
    slope = np.where(on_line, knots.slope, (before.d1 + after.d1)[:-1] / 2)
    both = (before.d2 + after.d2)[:-1]
    # A gentle move may leave rest with a step too, so its own curvature counts besides the peak.
    sizes = np.abs([before.d2, after.d2]).max(axis=0)[:-1]
    near = sizes
    for _ in range(2):
        near = np.max([near, _at(near, 1) * ~lines, _at(near * ~lines, -1)], axis=0)
    large = np.clip(0.7 * near, 1e-3 * sizes.max(), 0.25 * sizes.max())
    stepping = np.abs(both) > large
    # The sides differ at the wrap alone. The longer segment would stray further, so it leads.
    share = knots.h**2 / (knots.h**2 + _at(knots.h, -1) ** 2)
    joined = share * after.d2[:-1] + (1 - share) * before.d2[:-1]
    curvature = np.where(on_line, both * stepping, joined)
    beside_dwell = ~lines & (_at(dwells, -1) | _at(dwells, 1))
    step = float(after.d2[0] - before.d2[0])
    if on_line[0] or beside_dwell[[0, -1]].any() or abs(step) <= large[0]:
        return _Knots(knots.x, knots.y, slope, curvature, lines, beside_dwell)
    curvature[0] = after.d2[0]
    return _Knots(
        x=knots.x,
        y=knots.y,
        slope=slope,
        curvature=curvature,
        lines=lines,
        monotonic=beside_dwell,
        wrap_step=step,
    )


def _with_later_starts(knots: _Knots) -> _Knots:
    """Lengthen a dwell into a segment that would overshoot it, where that alone is a cure."""
    for side in (1, -1):
        at = np.flatnonzero(knots.faulty & _at(knots.dwells, -side))
        far = (at + (side > 0)) % len(knots.h)
        lengths = np.zeros(len(at))
        for share in np.arange(0.15, 0.99, 0.05):
            h = share * knots.h[at]
            zero, moving = np.zeros((2, len(at))), np.array([knots.slope, knots.curvature])[:, far]
            ends = (zero, moving) if side > 0 else (moving, zero)
            lengths = np.where(_reversing(h, knots.s[at] / share, *ends), lengths, h)
        at, lengths = at[lengths > 1e-6], lengths[lengths > 1e-6]
        angles = knots.x[at + 1] - lengths if side > 0 else knots.x[at] + lengths
        new = at + (side < 0)  # the part of each segment that is now a dwell
        knots = _Knots(
            x=np.insert(knots.x, at + 1, angles),
            y=np.insert(knots.y, at + 1, knots.y[new]),
            slope=np.insert(knots.slope, at + 1, 0),
            curvature=np.insert(knots.curvature, at + 1, 0),
            lines=np.insert(knots.lines, new, True),
            monotonic=np.insert(knots.monotonic, new, False),
            wrap_step=knots.wrap_step,
        )
    return knots


def _rows(starts: Array, ends: Array) -> Array:
    """Both ends of every segment, less repeats and the points inside a dwell."""
    rows = np.stack([starts.T, ends.T], axis=1).reshape(-1, 4)
    rows = rows[np.append(True, np.diff(rows, axis=0).any(axis=1))]
    level = ~np.diff(rows[:, 1:], axis=0).any(axis=1) & ~rows[1:, 2:].any(axis=1)
    return np.asarray(np.delete(rows, np.flatnonzero(level[1:] & level[:-1]) + 1, axis=0))


def rows_of(curve: Curve, positions: Array) -> Array:
    """A piecewise polynomial of degree 5 or less, with its steps. `positions` are at its breaks."""
    before, after = (np.array([curve.breaks, positions, side.d1, side.d2]) for side in curve.sides)
    rounding = 1e-9 * np.abs(after).max(axis=1, keepdims=True)
    joined = np.where(np.abs(after - before) <= rounding, np.where(before == 0, 0, after), after)
    before = np.where(np.abs(joined - before) <= 2 * rounding, joined, before)
    return _rows(joined[:, :-1], before[:, 1:])


def stated_rows(rows: Array, straight: Flags | None) -> Array:
    """Rows whose slopes and curvatures are given. A `straight` segment ignores both."""
    if straight is None:
        return rows
    rows = rows.T
    x, y = rows[:2]
    starts, ends = rows[:, :-1].copy(), rows[:, 1:].copy()
    lines = straight & (np.diff(x) > 0)
    secants = np.diff(y)[lines] / np.diff(x)[lines]
    for side in (starts, ends):
        same = np.isclose(side[2, lines], secants, rtol=1e-9, atol=0)
        side[2, lines], side[3, lines] = np.where(same, side[2, lines], secants), 0
    return _rows(starts, ends)


def _agree(values: list[Array], share: float) -> Flags:
    low, high = np.min(values, axis=0), np.max(values, axis=0)
    return np.asarray((low * high > 0) & (high - low <= share * np.maximum(high, -low)))


def _turning(h: Array, s: Array, bends: Array, stroke: float) -> Flags:
    """Segments in which the motion may turn round, because the points show a smooth reversal.

    Elsewhere it turns at a point, and two equal positions are a dwell.
    """
    small = np.abs(s * h) < 1e-3 * stroke
    parabola = _agree([_at(bends, k) for k in range(-2, 3)], 0.35)
    fine = small & _at(small, -1) & _agree([_at(bends, k) for k in range(-1, 2)], 1)
    peak = (s * _at(s, -1) < 0) & (parabola | fine)
    astride = (s == 0) & (_at(s, -1) * _at(s, 1) < 0)
    astride &= _agree([_at(bends, k) for k in range(-2, 4)], 0.2)
    return np.asarray((peak | _at(peak, 1) | astride) & (len(h) >= 12))


def _long_lines(h: Array, s: Array) -> Flags:
    """Long segments that the short ones on both sides run into, as in a table made for chords."""
    found = np.full(len(h), len(h) > 4)
    # A joint or the wrap may cut one line in two.
    goes_on = {side: np.abs(_at(s, side) - s) <= 1e-5 * np.abs(s) for side in (-1, 1)}
    length = h + _at(h, -1) * goes_on[-1] + _at(h, 1) * goes_on[1]
    for side in (-1, 1):
        near, far = _at(s, side) - s, _at(s, 2 * side) - s
        ends = (length >= 3 * _at(h, side)) & (near * far >= 0) & (far**2 >= 6.25 * near**2)
        ends &= ~goes_on[side]
        found &= ends | (goes_on[side] & _at(ends, side))
    return found


def _lines(h: Array, s: Array, dwells: Flags, stated: Flags | None, exact: bool) -> Flags:
    def same_as(shift: int) -> Flags:
        return np.asarray(np.abs(s - _at(s, shift)) <= 1e-9 * np.abs(s).max())

    lines = np.zeros_like(dwells)
    if stated is not None:
        lines = stated.copy()
    elif exact:
        middles = same_as(-1) & same_as(1)
        lines = middles | _at(middles, -1) | _at(middles, 1) | _long_lines(h, s)
    lines |= dwells
    # Two lines of different slopes need a segment between them to bend in.
    corner = (_at(lines, -1) & ~same_as(-1)) | (_at(lines, 1) & ~same_as(1))
    corner |= (_at(dwells, -1) | _at(dwells, 1)) & ~dwells
    return np.asarray(dwells | (lines & ~corner))


def _stepping(lines: Flags, bends: Array) -> Flags:
    """Ends of lines where the points show a step in acceleration, as after a harmonic law."""
    found = np.zeros_like(lines)
    for side, edge in ((1, _at(lines, -1) & ~lines), (-1, lines & ~_at(lines, -1))):
        long_move = ~np.any([_at(lines, k if side > 0 else -k - 1) for k in range(24)], axis=0)
        found |= edge & long_move & _agree([_at(bends, side * k) for k in (1, 2, 3)], 0.1)
    return found


def _least_jerk(
    h: Array, s: Array, lines: Flags, slope: Array, slope_set: Flags, curvature_zero: Flags
) -> tuple[Array, Array]:
    """The slopes and curvatures that are not set, for the least integral of squared jerk."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    count, moves = len(h), np.flatnonzero(~lines)
    # The integral over one quintic, in its end slopes less the secant and its end curvatures.
    form = np.array([[192, 36, 168, -24], [36, 9, 24, -3], [168, 24, 192, -36], [-24, -3, -36, 9]])
    order = np.array([0, 1, 0, 1])
    blocks = form * h[moves, None, None] ** (order[:, None] + order - 3)
    # Jerk is cheap in a long segment, which would swing out to spare a much shorter neighbour.
    usual = np.maximum(2 * np.minimum(_at(h, -1), _at(h, 1)), np.median(h))
    excess = np.maximum(h / usual, 1)
    blocks *= excess[moves, None, None] ** 2
    unknowns = (2 * moves[:, None] + np.arange(4)) % (2 * count)
    places = np.repeat(unknowns, 4, axis=1).ravel(), np.tile(unknowns, 4).ravel()
    matrix = coo_array((blocks.ravel(), places), shape=(2 * count, 2 * count)).tocsr()
    pull = (blocks[:, :, 0] + blocks[:, :, 2]) * s[moves, None]
    values = np.column_stack([slope * slope_set, np.zeros(count)]).ravel()
    free = np.flatnonzero(~np.column_stack([slope_set, curvature_zero]).ravel())
    if free.size:
        load = np.bincount(unknowns.ravel(), pull.ravel(), 2 * count) - matrix @ values
        scale = diags_array(matrix.diagonal()[free] ** -0.5)
        system = (scale @ matrix[free][:, free] @ scale).tocsc()
        values[free] = scale @ np.atleast_1d(spsolve(system, scale @ load[free], "NATURAL"))
    return values[0::2], values[1::2]


def _subdivision(parts: int = 8) -> Array:
    """From a quartic's Bernstein coefficients to those of its parts, which bound it closely."""

    def basis(t: Array) -> Array:
        return np.array([comb(4, k) * t**k * (1 - t) ** (4 - k) for k in range(5)]).T

    t = np.linspace(0, 1, 5)
    matrix = np.vstack([np.linalg.solve(basis(t), basis((n + t) / parts)) for n in range(parts)])
    return np.where(np.abs(matrix) < 1e-13, 0, matrix)


def _reversing(h: Array, s: Array, starts: Array, ends: Array) -> Flags:
    """Segments whose quintic may run against their secant somewhere."""
    (v0, a0), (v1, a1) = starts, ends
    second, fourth = v0 + h * a0 / 4, v1 - h * a1 / 4
    terms = np.array([v0, second, 5 * s - v0 - second - fourth - v1, fourth, v1])
    return np.asarray(((_subdivision() @ terms) * np.sign(s) < -1e-9 * np.abs(s)).any(axis=0))


def _dwell_ends(x: Array, y: Array, faulty: Flags, dwells: Flags) -> Array:
    """Where a move that starts between two points does start: angles, and the dwells' levels.

    Its first two steps give that, if it leaves rest with a finite jerk.
    """
    h, rise, found = np.diff(x), np.diff(y), []
    for side in (1, -1):
        at = np.flatnonzero(faulty & _at(dwells, -side) & (_at(rise, side) * rise > 0))
        ratio = np.cbrt(1 + _at(rise, side)[at] / rise[at])
        length = _at(h, side)[at] / np.maximum(ratio - 1, 1e-9)
        keep = (length < 0.95 * h[at]) & (length > 1e-4) & ~_at(dwells, 2 * side)[at]
        at, length = at[keep], length[keep]
        found.append([x[at + 1] - length, y[at]] if side > 0 else [x[at] + length, y[at + 1]])
    ends = np.hstack(found)
    return np.asarray(ends[:, np.argsort(ends[0])][:, np.sort(ends[0]) < CYCLE_DEG])


def _limited(
    h: Array, s: Array, slope: Array, curvature: Array, monotonic: Flags, on_line: Flags
) -> tuple[Array, Array]:
    """Draw the ends of each segment that reverses towards values with which none can."""
    before = _at(s, -1)
    gentler = np.where(s * before > 0, np.sign(s) * np.minimum(np.abs(s), np.abs(before)), 0)
    safe = np.where(on_line, slope, np.clip(slope, *np.sort([0 * s, 1.25 * gentler], axis=0)))
    # Near a stop, the fault is mostly a tiny value of the wrong sign there. Mend that alone first.
    faulty = _reversing(h, s, *_ends(slope, curvature)) & monotonic
    for side, length, secant, here in (
        (1, h, s, faulty),
        (-1, _at(h, -1), before, _at(faulty, -1)),
    ):
        slope = np.where(here & ~on_line & (slope * secant < 0), 0, slope)
        least = -side * 4 * slope / length
        wrong = here & (side * (curvature - least) * secant < 0) & (4 * abs(slope) < abs(secant))
        curvature = np.where(wrong, least, curvature)
    share = np.ones_like(s)
    for turn in range(200):
        values = safe + share * (slope - safe), share * curvature
        faulty = _reversing(h, s, *_ends(*values)) & monotonic
        ends = (faulty | _at(faulty, -1)) & (share > 0)
        if not ends.any():
            break
        share[ends] = np.maximum(share[ends] - (0.125 if turn < 24 else 1), 0)
    return values
