"""An axis's load through one cycle of its own motion, at a steady rate."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diecam.profiles.dynamics.model import Dynamics, Loaded
from diecam.profiles.dynamics.reduced import SI_PER_UNIT, with_losses
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve, merged_breaks
from diecam.profiles.motion.extremes import Extreme, crossings, roots, span
from diecam.profiles.motion.jet import Array, Index, Jet

_AT_REST = 1e-12  # of the peak speed; less is rounding
_CANDIDATES = 8  # of the highest samples, around which a peak is sought
_ZOOM = 16


@dataclass(frozen=True, eq=False)
class State:
    """The axis at some master angles. Speeds and forces are the input's, in SI."""

    master_deg: Array
    middle_deg: Array  # of the piece that each angle belongs to
    motion: Jet  # of the input, in its own unit and seconds
    vel: Array
    acc: Array
    direction: Array  # 1, -1, or 0 in a dwell; at a reversal, that of the piece
    tool_near: Array  # a position of the tool inside the same piece
    loaded: Loaded
    efficiency: float

    @cached_property
    def ideal(self) -> Array:
        """The force without the losses."""
        return self.loaded.whole.total(self.vel, self.acc, self.direction)

    @cached_property
    def force(self) -> Array:
        return with_losses(self.ideal, self.direction, self.efficiency)

    @property
    def power(self) -> Array:
        return self.force * self.vel

    @property
    def components(self) -> dict[str, Array]:
        """What `force` is the sum of."""
        whole = self.loaded.whole
        return {
            "cut": whole.cutting(self.direction),
            "weight": whole.weight,
            "spring": whole.spring,
            "tool_inertia": self.loaded.tool.inertial(self.vel, self.acc),
            "drive_inertia": self.loaded.drive.inertial(self.vel, self.acc),
            "friction": whole.rubbing(self.vel, self.direction),
            "loss": self.force - self.ideal,
        }


class Cycle:
    """The motion, cut into pieces wherever a force steps: at reversals and at first contact.

    Inside a piece the load is continuous, so peaks and integrals hold however narrow the cut is.
    """

    def __init__(self, axis: Axis, master_deg_s: float) -> None:
        self.axis, self.master_deg_s = axis, master_deg_s
        self.dynamics = Dynamics(axis)
        source, tool, cut = axis.input, axis.output, self.dynamics.cut
        groups = [tool.breaks, source.breaks]
        groups += [roots(curve, lambda jet: jet.d1) for curve in dict.fromkeys(axis.curves)]
        if cut:
            low, high = span(tool)
            slack = 1e-9 * (high - low)  # a corner at the very top is touched, never crossed
            groups.append(crossings(tool, cut.corners(low + slack, high - slack)))
        breaks = merged_breaks(*groups)
        middles = (breaks[:-1] + breaks[1:]) / 2
        parent = source.index_at(middles)
        self.curve = Curve(
            breaks, lambda index, x: source.piece(parent[index], x), source.advance, source.joints
        )
        slopes = (curve(middles).d1 for curve in axis.curves)
        self._directions = [np.sign(d1) * (abs(d1) > _AT_REST * abs(d1).max()) for d1 in slopes]
        self._tool_near = tool(middles).pos

    def at_speed(self, master_deg_s: float) -> "Cycle":
        """The same pieces at another rate."""
        other = copy.copy(self)
        other.master_deg_s = master_deg_s
        vars(other).pop("quadrature", None)
        return other

    @property
    def period_s(self) -> float:
        return 360 / self.master_deg_s

    def state(self, index: Index, master_deg: Array) -> State:
        """The state by the formulas of these pieces."""
        motion = self.curve.piece(index, master_deg).per_second(self.master_deg_s)
        scale, near = self.dynamics.input_scale, self._tool_near[index]
        return State(
            master_deg=master_deg,
            middle_deg=self.curve.middles[index],
            motion=motion,
            vel=motion.d1 * scale,
            acc=motion.d2 * scale,
            direction=self._directions[0][index],
            tool_near=near,
            loaded=self.dynamics.at(motion.pos, tool_near=near),
            efficiency=self.dynamics.efficiency,
        )

    def at(self, master_deg: Array) -> State:
        """The state at angles of the first cycle, taken just after a joint."""
        return self.state(self.curve.index_at(master_deg + SAME_ANGLE_DEG / 2), master_deg)

    def motion(self, stage: int, state: State) -> Jet:
        """Against time, at the input of a stage counted from 0. After the last comes the tool."""
        curve = self.axis.curves[stage]
        jet = curve.piece(curve.index_at(state.middle_deg), state.master_deg)
        return jet.per_second(self.master_deg_s)

    def direction(self, stage: int, state: State) -> Array:
        return np.asarray(self._directions[stage][self.curve.index_at(state.middle_deg)])

    def force_beyond(self, stage: int, state: State) -> Array:
        """What the input of a stage must give to all that follows it, without the losses."""
        motion, scale = self.motion(stage, state), SI_PER_UNIT[self.axis.units[stage]]
        load = self.dynamics.at(motion.pos, stage=stage, tool_near=state.tool_near).whole
        return load.total(motion.d1 * scale, motion.d2 * scale, self.direction(stage, state))

    def highest(self, measure: Callable[[State], Mapping[str, Array]]) -> dict[str, Extreme]:
        """The greatest value of each of several quantities, and an angle that has it.

        Working out a state costs far more than any quantity, so all are refined together.
        """
        index, x = self.curve.grid
        sampled = measure(self.state(index, x))
        values = np.array(list(sampled.values()))
        tops = np.sort(np.argsort(-values, axis=1, kind="stable")[:, :_CANDIDATES], axis=1)
        sides = (np.clip(tops + step, 0, len(x) - 1) for step in (-1, 1))
        low, high = (np.where(index[side] == index[tops], x[side], x[tops]) for side in sides)
        pieces = np.repeat(index[tops][..., None], _ZOOM + 1, axis=-1)
        for _ in range(6):
            trial = np.linspace(low, high, _ZOOM + 1, axis=-1)
            rows = measure(self.state(pieces, trial)).values()
            found = np.array([row[own] for own, row in enumerate(rows)])
            best = np.take_along_axis(trial, found.argmax(axis=-1)[..., None], -1)[..., 0]
            step = (high - low) / _ZOOM
            low, high = np.maximum(best - step, low), np.minimum(best + step, high)
        peaks = found.max(axis=-1)
        top = peaks.max(axis=1, keepdims=True)
        first = np.argmax(peaks >= top - 1e-12 * np.abs(top), axis=1)
        return {
            name: Extreme(float(top[row, 0]), float(best[row, first[row]]))
            for row, name in enumerate(sampled)
        }

    @cached_property
    def quadrature(self) -> tuple[State, Array]:
        """Gauss's points, a row for each step of the grid, and the seconds that each stands for."""
        index, x = self.curve.grid
        inside = index[1:] == index[:-1]
        nodes, weights = np.polynomial.legendre.leggauss(3)
        width = np.diff(x)[inside, None]
        at = x[:-1][inside, None] + width * (nodes + 1) / 2
        state = self.state(np.broadcast_to(index[:-1][inside, None], at.shape), at)
        return state, width * weights / 2 / self.master_deg_s
