"""One cam as a file states it, in the file's own units. Every reader gives these."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from diecam.errors import InputError
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.motion import MAX_POINTS
from diecam.profiles.tables.resampling import Flags

MAX_ROWS = MAX_POINTS
LABEL_FORMAT = 1

_LABEL = re.compile(r"diecam-cam=([0-9]{1,4})((?:\s++[a-z_]++=[\w%.+~-]*+)*+)")


@dataclass(frozen=True)
class Label:
    """What diecam's exports say of each cam in a comment, since no vendor's format holds it."""

    name: str  # of the array, tag or sheet
    axis: str
    unit: str
    master_per_cycle: float
    slave_scale: float
    rate_per_hour: float

    def __str__(self) -> str:
        pairs = (f"{key}={quote(str(value), safe='+')}" for key, value in vars(self).items())
        return f"diecam-cam={LABEL_FORMAT} {' '.join(pairs)}"

    @classmethod
    def all_in(cls, text: str) -> dict[str, Self]:
        """The labels in a text, by the case-folded name of their cam."""
        labels = {}
        for version, pairs in _LABEL.findall(text):
            if int(version) > LABEL_FORMAT:
                raise InputError("was written by a newer diecam. Upgrade diecam.")
            facts = {key: unquote(value) for key, value in re.findall(r"(\w+)=(\S*)", pairs)}
            try:
                keys = ("master_per_cycle", "slave_scale", "rate_per_hour")
                cycle, scale, rate = (float(facts[key]) for key in keys)
                label = cls(facts["name"], facts["axis"], facts["unit"], cycle, scale, rate)
                sound = all(1e-9 < value < math.inf for value in (cycle, abs(scale), rate))
            except (KeyError, ValueError):
                sound = False
            if not sound or label.unit not in ("mm", "deg"):
                raise InputError("has a damaged comment 'diecam-cam=...'. Restore or delete it.")
            labels[label.name.casefold()] = label
        return labels


@dataclass(frozen=True, eq=False)
class Points:
    """With slopes and curvatures the points are joined by quintics. Otherwise, with `straight`,
    by lines and cubic splines. With neither, the file does not say."""

    name: str
    master: Array
    position: Array
    slope: Array | None = None
    curvature: Array | None = None
    straight: Flags | None = None  # for each segment
    end_slopes: tuple[float, float] | None = None  # of a cubic spline
    master_unit: str | None = None
    position_unit: str | None = None
    label: Label | None = None
    closed: bool = False  # the format demands a point at the end of the cycle
    places: Sequence[int] = ()  # where each point stands in the file
    place_word: str = "line"
    notes: tuple[str, ...] = field(default=())

    def __len__(self) -> int:
        return len(self.master)

    def place(self, row: int) -> str:
        return f"{self.place_word} {self.places[row]}" if self.places else f"point {row + 1}"


def label_of(name: str, labels: Mapping[str, Label]) -> Label | None:
    """A cam that was renamed must not lose its scale unnoticed."""
    if name.casefold() not in labels and any(each.slave_scale != 1 for each in labels.values()):
        raise InputError(
            f"has scaled cams, and no comment 'diecam-cam=...' with name={name}. Put that name "
            "into its comment, or delete the comments and give `slave_scale`."
        )
    return labels.get(name.casefold())


def too_many_rows() -> InputError:
    """The error for a table beyond the limit of size."""
    return InputError(f"has more than {MAX_ROWS:,} rows. Save the table with fewer points.")


def shown(text: str) -> str:
    """A piece of a user's file, short and printable, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
