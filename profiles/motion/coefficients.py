"""The figures by which motion laws are compared."""

import math
from dataclasses import dataclass

import numpy as np

from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.extremes import highest, mean, peak
from diecam.profiles.motion.jet import Array, Index, Jet, select
from diecam.profiles.motion.laws import LAWS, Law
from diecam.units import CYCLE_DEG


@dataclass(frozen=True)
class Coefficients:
    """Of a unit stroke in unit time, inside the segment. Steps at its ends are not counted."""

    cv: float  # peak velocity
    ca: float  # peak acceleration
    cj: float  # peak jerk; infinite if the acceleration steps inside the segment
    cm: float  # peak of velocity times acceleration: the power of an inertia
    a_rms: float  # RMS acceleration: the heat in a motor


def law_coefficients() -> dict[str, Coefficients]:
    """The coefficients of every law that has a fixed shape."""
    return {name: _coefficients(law) for name, law in LAWS.items()}


def _coefficients(law: Law) -> Coefficients:
    def piece(index: Index, x: Array) -> Jet:
        return select(law.formulas, index, x / CYCLE_DEG)  # derivatives stay per unit time

    curve = Curve(np.array(law.breaks) * CYCLE_DEG, piece, 1.0, np.empty(0))
    stepped = any(step.master_deg > 0 for step in curve.steps)
    return Coefficients(
        cv=peak(curve, 1).value,
        ca=peak(curve, 2).value,
        cj=math.inf if stepped else peak(curve, 3).value,
        cm=highest(curve, lambda jet: np.abs(jet.d1 * jet.d2)).value,
        a_rms=math.sqrt(mean(curve, lambda jet: jet.d2**2)),
    )
