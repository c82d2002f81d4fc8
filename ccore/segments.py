"""Packs polynomial pieces into the core's table, splitting them until float32 holds a count."""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from diecam.ccore._core import lib
from diecam.ccore.splines import TERMS, Array, Pieces, shifted
from diecam.ccore.units import PHASE_PER_DEG, PHASES
from diecam.errors import InputError
from diecam.units import CYCLE_DEG

HEADER = np.dtype(
    [("advance", "<i8"), ("count", "<u4"), ("rest_phase", "<u4"), ("peak", "<f4", 3), ("_", "<u4")]
)
SEGMENT = np.dtype([("start", "<u4"), ("base", "<i4"), ("c", "<f4", TERMS)])

FLOAT_ERROR_COUNTS = 0.23
LARGEST_STEP_COUNTS = 0.5
LARGEST_COUNTS = 2**31 - 2

_PHASE_PER_X = PHASES // lib.DIECAM_X_PER_CYCLE
_POWERS = np.arange(TERMS)[:, None]
# Each rounding costs at most 2^-24 of a term. Term k meets one in its coefficient, k in x,
# 2 k + 1 in Horner's scheme and one where the cycle's origin is added.
_ERROR_WEIGHTS = (3 * _POWERS + 3) * 2.0**-24

Phases = NDArray[np.int64]


def pack(pieces: Pieces, counts_per_unit: float, advance: float | None) -> bytes:
    """The header and the segments, as the core and the link take them."""
    with np.errstate(over="ignore", invalid="ignore"):
        counts = Pieces(pieces.breaks, pieces.terms * counts_per_unit)
        gain = _advance(counts) if advance is None else advance * counts_per_unit
        edges, terms = _split(counts, counts_per_unit)
    if not (np.abs(terms[0]).max() < LARGEST_COUNTS and abs(gain) < LARGEST_COUNTS):
        raise _too_far(counts_per_unit)
    _require_joints(edges, terms, gain, counts_per_unit)

    segments = np.zeros(len(edges) - 1, SEGMENT)
    segments["start"] = edges[:-1]
    segments["base"] = np.rint(terms[0])
    terms[0] -= segments["base"]
    terms[np.abs(terms) < 1e-36] = 0  # denormals are slow, and too small to matter
    segments["c"] = terms.T
    header = np.zeros((), HEADER)
    header["advance"] = round(gain * 2**32)
    header["count"] = len(segments)
    header["rest_phase"] = _rest_phase(edges, terms)
    header["peak"] = _peaks(edges, segments["c"].T.astype(float))
    return header.tobytes() + segments.tobytes()


def _too_far(counts_per_unit: float) -> InputError:
    return InputError(
        f"At {counts_per_unit:g} counts per unit the cam is too large: a cycle must stay within "
        f"{LARGEST_COUNTS / counts_per_unit:.6g} units of 0. Lower counts_per_unit."
    )


def _advance(counts: Pieces) -> float:
    """The end less the start. What is a whole number but for rounding is taken as one."""
    last = counts.terms[:, -1] * (CYCLE_DEG - counts.breaks[-2]) ** _POWERS[:, 0]
    gain = float(last.sum() - counts.terms[0, 0])
    rounding = 4 * np.finfo(float).eps * (np.abs(last).sum() + np.abs(counts.terms[0]).max())
    return float(np.rint(gain)) if abs(gain - np.rint(gain)) <= rounding else gain


def _split(counts: Pieces, counts_per_unit: float) -> tuple[Phases, Array]:
    """The phases where segments meet, and the terms in x about each segment's middle."""
    knots = np.rint(counts.breaks * PHASE_PER_DEG).astype(np.int64)
    edges = np.unique(knots)
    while len(edges) - 1 <= lib.DIECAM_MAX_SEGMENTS:
        starts, widths = edges[:-1], np.diff(edges)
        piece = np.searchsorted(knots, starts, side="right") - 1
        middles_deg = (starts + widths // 2) * (CYCLE_DEG / PHASES)
        terms = shifted(counts.terms[:, piece], middles_deg - counts.breaks[piece])
        terms *= (CYCLE_DEG / lib.DIECAM_X_PER_CYCLE) ** _POWERS
        if not np.abs(terms[0]).max() < LARGEST_COUNTS or not np.isfinite(terms).all():
            raise _too_far(counts_per_unit)
        error = (_ERROR_WEIGHTS * np.abs(terms) * (widths / 2 / _PHASE_PER_X) ** _POWERS)[1:].sum(0)
        if error.max() <= FLOAT_ERROR_COUNTS:
            return edges, terms
        # The error falls faster than the width, so split gently and look again.
        parts = np.clip(np.ceil(error / FLOAT_ERROR_COUNTS), 1, 3).astype(np.int64)
        if (steep := np.flatnonzero((parts > 1) & (widths == 1))).size:
            raise InputError(
                f"The cam is too steep at master {middles_deg[steep[0]]:.6g} deg: it all but "
                "jumps. Give the move more angle, or lower counts_per_unit."
            )
        added = [(starts + widths * k // parts)[parts > k] for k in (1, 2)]
        edges = np.unique(np.concatenate([edges, *added]))
    raise InputError(
        f"The cam needs more than {lib.DIECAM_MAX_SEGMENTS} segments. "
        "Use fewer knots, or lower counts_per_unit."
    )


def _ends(edges: Phases) -> tuple[Array, Array]:
    """x at the start and at the end of each segment."""
    widths = np.diff(edges)
    return -(widths // 2) / _PHASE_PER_X, (widths - widths // 2) / _PHASE_PER_X


def _at(terms: NDArray[np.floating], x: Array) -> Array:
    return np.asarray(polynomial.polyval(x, terms, tensor=False))


def _require_joints(edges: Phases, terms: Array, gain: float, counts_per_unit: float) -> None:
    first, last = (_at(terms, x) for x in _ends(edges))
    steps = np.append(first[1:], first[0] + gain) - last
    worst = np.abs(steps).argmax()
    if abs(steps[worst]) > LARGEST_STEP_COUNTS:
        raise InputError(
            f"The cam's position steps by {steps[worst] / counts_per_unit:.6g} at master "
            f"{edges[worst + 1] / PHASE_PER_DEG:.6g} deg. No axis can follow that: "
            "make each piece start where the one before it ends."
        )


def _peaks(edges: Phases, terms: Array) -> list[float]:
    """The largest slope, curvature and third derivative, per cycle."""
    low, high = _ends(edges)
    grid = low + (high - low) * np.linspace(0, 1, 17)[:, None]
    padded = np.pad(terms, ((0, 1), (0, 0)))
    found = []
    for order in (1, 2, 3):
        value, rise, bend = (polynomial.polyder(padded, order + n) for n in range(3))
        x = grid
        for _ in range(3):  # Newton's method, from every sample, for the turning points
            curve = _at(bend, x)
            with np.errstate(over="ignore"):
                step = np.divide(_at(rise, x), curve, out=np.zeros_like(x), where=curve != 0)
            x = np.clip(x - step, low, high)
        top = max(np.abs(_at(value, grid)).max(), np.abs(_at(value, x)).max())
        found.append(min(top * float(lib.DIECAM_X_PER_CYCLE) ** order, 2.9e38))
    return found


def _rest_phase(edges: Phases, terms: Array) -> int:
    """The middle of the longest dwell. Without one, that of the segment that bends most: a knife
    keeps web speed while it cuts, so it does not wait in the web."""
    widths = np.diff(edges)
    dwells = widths * ~terms[1:].any(axis=0)
    best = dwells.argmax() if dwells.any() else np.abs(terms[2]).argmax()
    return int(edges[best] + widths[best] // 2)
