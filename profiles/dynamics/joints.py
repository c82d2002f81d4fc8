"""Forces in the joints of the toggle and the lever, and on a knife's bearing.

They include the mass of each link, but neither friction in the joints nor the efficiency.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diecam.profiles.dynamics.cycle import Cycle, State
from diecam.profiles.dynamics.reduced import GRAVITY_M_S2
from diecam.profiles.motion.jet import Array, compose
from diecam.profiles.schema.load import tool_radius_mm
from diecam.profiles.stages.parts import Places


class _Bar(NamedTuple):
    """A link with a pin at each end. Forces and directions are x + iy."""

    along: Places  # from its start to its end
    at_start: Places  # what each pin gives it for its own weight and inertia
    at_end: Places

    def pins(self, compression: Array) -> tuple[Places, Places]:
        return self.at_start + compression * self.along, self.at_end - compression * self.along

    def holding(self, load: Array) -> tuple[Places, Places]:
        """The pin forces when its end, in an upright guide, carries this load."""
        return self.pins((load + self.at_end.imag) / self.along.imag)


class _Linkage:
    """One stage in motion."""

    def __init__(self, cycle: Cycle, state: State, number: int) -> None:
        stage = cycle.axis.spec.stages[number]
        self._motion = cycle.motion(number, state)
        self._masses = cycle.dynamics.link_masses(number)
        self._bodies = stage.bodies(self._motion.pos) if self._masses else {}
        self._joints = stage.joints(self._motion.pos)
        self.load = cycle.force_beyond(number + 1, state)

    def needs(self, link: str) -> tuple[Places, Array]:
        """The force, and the moment about its centre, that move a link and hold it up."""
        if link not in self._masses:
            return 0j * self.load, 0 * self.load
        kg, inertia, weight = self._masses[link]
        x, y, angle = (compose(jet, self._motion).d2 for jet in self._bodies[link])
        return kg * (x + 1j * y) / 1000 + 1j * weight, inertia * np.radians(angle)

    def bar(self, link: str, start: str, end: str) -> _Bar:
        """A link whose centre of mass lies half-way between these joints."""
        span = (self._joints[end].place - self._joints[start].place) / 1000
        force, moment = self.needs(link)
        couple = 1j * moment / span.conj()
        return _Bar(np.asarray(span / np.abs(span)), force / 2 - couple, force / 2 + couple)


def _lever(linkage: _Linkage) -> dict[str, Array]:
    foot, top = linkage.bar("lever", "foot", "top").holding(linkage.load)
    return {
        "lever_foot": np.abs(foot),
        "lever_top": np.abs(top),
        "lever_track": (foot + linkage.needs("roller")[0]).imag,
        "lever_guide": np.abs(top.real),
    }


def _toggle(linkage: _Linkage) -> dict[str, Array]:
    found: dict[str, Array] = {}
    shaft = linkage.needs("crank")[0]
    for side in ("left", "right"):
        # The output is the mean of both sides, so by virtual work each carries half.
        upper = linkage.bar(f"{side}_link", f"{side}_knee", f"{side}_top")
        knee, top = upper.holding(linkage.load / 2)
        rocker = linkage.bar(f"{side}_rocker", f"{side}_knee", f"{side}_pivot")
        rod = linkage.bar(f"{side}_rod", f"{side}_knee", f"{side}_pin")
        rest = -(knee + rocker.at_start + rod.at_start)  # the knee's pin is in balance
        between = _cross(rocker.along, rod.along)
        in_rocker, pivot = rocker.pins(_cross(rest, rod.along) / between)
        in_rod, pin = rod.pins(_cross(rocker.along, rest) / between)
        shaft = shaft + pin
        found |= {
            f"{side}_pivot": np.abs(pivot),
            f"{side}_knee": np.abs([knee, in_rocker, in_rod]).max(axis=0),
            f"{side}_top": np.abs(top),
            f"{side}_guide": np.abs(top.real),
            f"{side}_pin": np.abs(pin),
        }
    return found | {"crank_bearing": np.abs(shaft)}


def _cross(a: Places, b: Places) -> Array:
    return (a.conj() * b).imag


_STAGES: dict[str, Callable[[_Linkage], dict[str, Array]]] = {
    "wedge_lever": _lever,
    "toggle": _toggle,
}


def joint_forces(cycle: Cycle, state: State) -> dict[str, Array]:
    """Forces in N, by name. A second stage of the same kind has its number before its names."""
    found = _tool(cycle, state)
    for number, stage in enumerate(cycle.axis.spec.stages):
        if stage.type in _STAGES:
            for name, force in _STAGES[stage.type](_Linkage(cycle, state, number)).items():
                found[f"stage{number + 1}_{name}" if name in found else name] = force
    return found


def _tool(cycle: Cycle, state: State) -> dict[str, Array]:
    dynamics, found = cycle.dynamics, {}
    tool, cut = cycle.motion(-1, state), dynamics.cut
    pressing = np.zeros_like(tool.pos)
    if cut:
        going_in = cycle.direction(-1, state) * cut.direction >= 0
        found["tool_cut"] = pressing = cut.normal_n(tool.pos, state.tool_near) * going_in
    radius_mm, spec = tool_radius_mm(cycle.axis.spec), dynamics.spec
    if cycle.axis.output_unit == "deg" and radius_mm and (spec.mass_kg or cut):
        # These pass through the shaft, so they load its bearing and give it no torque.
        def outward(angle_deg: Array | float) -> Places:
            return np.asarray(-1j * np.exp(1j * np.radians(angle_deg - dynamics.bottom_deg)))

        unbalance, speed = spec.mass_kg * radius_mm / 1000, np.radians(tool.d1)
        found["centrifugal"] = unbalance * speed**2
        moving = unbalance * (1j * np.radians(tool.d2) - speed**2) * outward(tool.pos)
        weight = 1j * spec.mass_kg * GRAVITY_M_S2 * spec.vertical
        found["tool_bearing"] = np.abs(moving + weight + pressing * outward(cut.end if cut else 0))
    return found
