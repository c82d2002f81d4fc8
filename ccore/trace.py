"""What a controller gave, tick by tick."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from diecam.ccore.config import Config
from diecam.ccore.splines import Array
from diecam.ccore.units import PHASES
from diecam.errors import InputError, suggest
from diecam.units import CYCLE_DEG

# diecam_row and diecam_setpoint
ROW = np.dtype(
    [
        ("tick", "u8"),
        ("master", "i8"),
        ("master_velocity", "f4"),
        ("master_acceleration", "f4"),
        ("fault", "u1"),
        ("master_state", "u1"),
        ("coupled", "u2"),
        ("busy", "u2"),
        ("switches", "u2"),
    ]
)
SETPOINT = np.dtype([("position", "i8"), ("velocity", "f4"), ("acceleration", "f4")])


@dataclass(frozen=True, eq=False)
class Trace:
    """One row per tick. Arrays about axes have a column for each, in the configuration's order."""

    config: Config
    rows: NDArray[np.void]
    setpoints: NDArray[np.void]  # the core's own structs, in counts
    edges: NDArray[np.int32]  # per tick and switch: rise and fall in 1/65536 tick, or -1

    @classmethod
    def empty(cls, config: Config, ticks: int) -> Self:
        return cls(
            config,
            np.empty(ticks, ROW),
            np.empty((ticks, len(config.axes)), SETPOINT),
            np.empty((ticks, len(config.switches), 2), np.int32),
        )

    @classmethod
    def join(cls, traces: Sequence["Trace"]) -> Self:
        """Several traces of one controller, end to end."""
        return cls(
            traces[0].config,
            np.concatenate([trace.rows for trace in traces]),
            np.concatenate([trace.setpoints for trace in traces]),
            np.concatenate([trace.edges for trace in traces]),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, ticks: slice) -> "Trace":
        return Trace(self.config, self.rows[ticks], self.setpoints[ticks], self.edges[ticks])

    @property
    def tick(self) -> NDArray[np.int64]:
        return self.rows["tick"].astype(np.int64)

    @property
    def time_s(self) -> Array:
        return self.tick / float(self.config.tick_hz)

    @property
    def master(self) -> NDArray[np.int64]:
        """The cycle in the upper 32 bits, the phase in the lower."""
        return np.asarray(self.rows["master"], np.int64)

    @property
    def master_deg(self) -> Array:
        """It counts on past 360."""
        return np.asarray(self.master * (CYCLE_DEG / PHASES), float)

    @property
    def rate_per_hour(self) -> Array:
        return np.asarray(self.rows["master_velocity"], np.float64) * 3600

    @property
    def fault(self) -> NDArray[np.uint8]:
        return np.asarray(self.rows["fault"], np.uint8)

    @property
    def master_state(self) -> NDArray[np.uint8]:
        return np.asarray(self.rows["master_state"], np.uint8)

    @property
    def coupled(self) -> NDArray[np.bool_]:
        return self._bits("coupled", len(self.config.axes))

    @property
    def switches(self) -> NDArray[np.bool_]:
        """The level of each switch at the tick."""
        return self._bits("switches", len(self.config.switches))

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.asarray(self.setpoints["position"], np.int64)

    @property
    def position(self) -> Array:
        return self._in_units(self.counts)

    @property
    def velocity(self) -> Array:
        return self._in_units(self.setpoints["velocity"])

    @property
    def acceleration(self) -> Array:
        return self._in_units(self.setpoints["acceleration"])

    def edge_times_s(self, switch: str) -> tuple[Array, Array]:
        """When a switch rose and when it fell, on the clock of `time_s`."""
        names = [each.name for each in self.config.switches]
        if switch not in names:
            raise InputError(f"There is no switch '{switch}'. {suggest(switch, names)}")
        rise, fall = (
            (self.tick + at / 65536)[at >= 0] / self.config.tick_hz
            for at in self.edges[:, names.index(switch)].T
        )
        return rise, fall

    def _bits(self, field: str, count: int) -> NDArray[np.bool_]:
        return np.asarray(self.rows[field].astype(int)[:, None] >> np.arange(count) & 1, bool)

    def _in_units(self, counts: NDArray[Any]) -> Array:
        scales = np.array([axis.counts_per_unit for axis in self.config.axes], float)
        return np.asarray(counts / scales, float)
