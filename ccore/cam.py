"""One validated cam table in the core's form."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from diecam.ccore._core import ffi, lib
from diecam.ccore.evaluate import evaluate
from diecam.ccore.segments import HEADER, LARGEST_COUNTS, SEGMENT, pack
from diecam.ccore.splines import Array, pieces_of
from diecam.ccore.units import PHASE_PER_DEG, in_range
from diecam.errors import InputError

DEFAULT_COUNTS_PER_UNIT = 10_000.0

_DEFECTS = {
    lib.DIECAM_BAD_COUNT: f"it must have 1 to {lib.DIECAM_MAX_SEGMENTS} segments",
    lib.DIECAM_BAD_ORDER: "segment {} is out of order",
    lib.DIECAM_BAD_NUMBER: "segment {} holds a number that is too large or not finite",
    lib.DIECAM_BAD_JOINT: "the position steps at the end of segment {}",
    lib.DIECAM_BAD_PEAK: "segment {} exceeds the peaks in the header",
}


class CamValues(NamedTuple):
    """In the axis's unit, and per master degree. Each has the shape of the angles."""

    position: Array
    slope: Array
    curvature: Array


def checked_counts_per_unit(value: float) -> float:
    """The value, or an InputError if the core cannot use it."""
    return in_range("counts_per_unit", value, 1e-6, 1e12)


class Cam:
    """A table that the core has validated. It never changes. Make one with `from_ppoly`."""

    def __init__(self, data: bytes, counts_per_unit: float = DEFAULT_COUNTS_PER_UNIT) -> None:
        self._counts_per_unit = checked_counts_per_unit(counts_per_unit)
        self._data = bytes(data)
        count, spare = divmod(len(self._data) - HEADER.itemsize, SEGMENT.itemsize)
        if count < 0 or spare or count != np.frombuffer(self._data, HEADER, 1)["count"][0]:
            raise InputError("The cam table is cut short or too long. Make it again.")
        self._segments = ffi.new("diecam_segment[]", max(count, 1))
        ffi.memmove(self._segments, self._data[HEADER.itemsize :], count * SEGMENT.itemsize)
        header, where = ffi.new("diecam_table_header *"), ffi.new("uint32_t *")
        ffi.memmove(header, self._data, HEADER.itemsize)
        self._table = ffi.new("diecam_table *")
        if status := lib.diecam_table_open(self._table, header, self._segments, where):
            defect = _DEFECTS[status].format(where[0])
            raise InputError(f"The cam table is damaged: {defect}. Make it again.")

    @classmethod
    def from_ppoly(
        cls,
        spline: Any,
        counts_per_unit: float = DEFAULT_COUNTS_PER_UNIT,
        *,
        advance: float | None = None,
    ) -> Self:
        """The cam for a scipy spline of degree 5 or less over 0..360 master degrees.

        Each cycle adds `advance` to the position: by default, the spline's end less its start.
        """
        counts_per_unit = checked_counts_per_unit(counts_per_unit)
        if advance is not None:
            furthest = LARGEST_COUNTS / counts_per_unit
            advance = in_range("advance per cycle", advance, -furthest, furthest)
        return cls(pack(pieces_of(spline), counts_per_unit, advance), counts_per_unit)

    @classmethod
    def from_bytes(cls, data: bytes, counts_per_unit: float = DEFAULT_COUNTS_PER_UNIT) -> Self:
        """The reverse of `to_bytes`."""
        return cls(data, counts_per_unit)

    def to_bytes(self) -> bytes:
        """A `diecam_table_header` and its segments, as the link sends them."""
        return self._data

    def __reduce__(self) -> tuple[type[Self], tuple[bytes, float]]:
        return type(self), (self._data, self._counts_per_unit)

    def __repr__(self) -> str:
        return f"<Cam of {self.segment_count} segments, advancing {self.advance:g} per cycle>"

    @property
    def counts_per_unit(self) -> float:
        return self._counts_per_unit

    @property
    def segment_count(self) -> int:
        return int(self._table.header.count)

    @property
    def advance(self) -> float:
        """What each cycle adds to the position."""
        return float(self._table.header.advance / 2**32 / self._counts_per_unit)

    @property
    def peaks(self) -> tuple[float, ...]:
        """The largest slope, curvature and third derivative, in units and cycles."""
        return tuple(peak / self._counts_per_unit for peak in self._table.header.peak)

    @property
    def rest_deg(self) -> float:
        """Where an axis joins and leaves a running master unless it is told otherwise."""
        return float(self._table.header.rest_phase / PHASE_PER_DEG)

    @property
    def pointer(self) -> Any:
        """The `diecam_table *`. It lives as long as this object."""
        return self._table

    def evaluate(self, master_deg: ArrayLike) -> CamValues:
        """Position, slope and curvature at any master angles of any cycle, just after a joint."""
        return CamValues(*evaluate(self._table, self._counts_per_unit, master_deg))
