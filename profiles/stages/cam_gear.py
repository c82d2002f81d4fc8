"""The cam-gear indexer of Rehei and Kuznetsov."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from diecam.profiles.motion.curve import SAME_ANGLE_DEG, Curve
from diecam.profiles.motion.jet import Array, Index, Jet, compose, line, polynomial
from diecam.profiles.schema.base import Length, SpecError
from diecam.profiles.stages.base import Crank, Figure, each_turn
from diecam.profiles.stages.parts import Part, part, toward
from diecam.profiles.stages.planar import Body, Point, arm, fixed, minus, plus, rotor

ADVISED_SWING_DEG = 60.0, 70.0  # the most that the sector's cams should swing it


class CamGear(Crank):
    """Fixed cams rock a gear sector on a turning carrier, so that the wheel it meshes with dwells.

    Input 0 is the end of the dwell. The wheel makes one turn for each turn of the carrier.
    """

    output_unit = "deg"
    invertible = False

    type: Literal["cam_gear"]
    dwell_deg: Annotated[float, Field(ge=0.01, lt=360)]
    """The carrier's angle over which the wheel stands still."""
    ramp_deg: Annotated[float, Field(ge=0.01, lt=180)]
    """The carrier's angle from the end of the dwell to the sector's reversal."""
    ratio: Annotated[float, Field(ge=0.01, le=1000)]
    """The sector's pitch radius over the wheel's."""
    carrier_mm: Length | None = None
    """From the main shaft to the sector's pivot. For the drawing and the sector's mass."""

    @model_validator(mode="after")
    def _comes_home(self) -> Self:
        # The longest ramp leaves no constant speed between the two ramps of the return.
        dwell = self.dwell_deg
        most = 5 * (360 - dwell) ** 2 / (7200 - 4 * dwell)
        if self.ramp_deg > most:
            raise SpecError(
                f"leaves the sector no time to come home. With a dwell of {dwell:g}, keep it at "
                f"or below {math.floor(most * 1000) / 1000:g}.",
                "ramp_deg",
            )
        return self

    @property
    def per_turn(self) -> float:
        return 360.0

    @property
    def _stroke_deg(self) -> float:
        """The sector's full swing times the ratio. A ramp covers 5/8 of its length."""
        return self.dwell_deg + 1.25 * self.ramp_deg

    @property
    def swing_deg(self) -> float:
        return self._stroke_deg / self.ratio

    @property
    def return_speed(self) -> float:
        """The sector's speed on its return, over its speed in the dwell."""
        time = 360 - self.dwell_deg - 2 * self.ramp_deg
        root = math.sqrt(time**2 - 3 * self.ramp_deg * self._stroke_deg)
        return 2 * self._stroke_deg / (time + root)

    @property
    def wheel(self) -> Curve:
        """The wheel's angle against the carrier's."""
        ramp, speed, end = self.ramp_deg, self.return_speed, 360 - self.dwell_deg
        back, half = ramp * speed, 0.75 / ramp  # half of the acceleration at a reversal
        first, second = 0.375 * ramp, 360 - 0.375 * ramp  # the wheel at the two reversals
        # Each piece: where it starts, the origin of its polynomial, and the coefficients.
        rows = np.array(
            [
                (0, ramp, first, 1, half, 0, -half / (6 * ramp**2)),
                (ramp, ramp, first, 1, half, 0, -half / (6 * back**2)),
                (ramp + back, end / 2, 180, 1 + speed, 0, 0, 0),
                (end - ramp - back, end - ramp, second, 1, -half, 0, half / (6 * back**2)),
                (end - ramp, end - ramp, second, 1, -half, 0, half / (6 * ramp**2)),
                (end, end, 360, 0, 0, 0, 0),
            ]
        )
        columns = rows[np.diff(rows[:, 0], append=360) > SAME_ANGLE_DEG].T

        def piece(index: Index, x: Array) -> Jet:
            return polynomial(columns[2:, index], x - columns[1, index])

        return Curve(np.append(columns[0], 360.0), piece, 360.0, columns[0])

    @property
    def sector(self) -> Curve:
        """The sector's angle on the carrier, against the carrier's: the law of the fixed cams."""
        turned = self.wheel

        def piece(index: Index, x: Array) -> Jet:
            return minus(line(x), turned.piece(index, x)).scaled(1 / self.ratio)

        return Curve(turned.breaks, piece, 0.0, turned.joints)

    def jet(self, x: Array) -> Jet:
        return self.wheel(x)

    def jet_near(self, x: Array, near: Array) -> Jet:
        turned, whole = self.wheel, 360 * np.floor(near / 360)
        return turned.piece(turned.index_at(near - whole), x - whole).scaled(1, whole)

    def breaks(self, low: float, high: float) -> Array:
        return each_turn(self.wheel.joints, low, high)

    def columns(self, motion: Jet) -> dict[str, Array]:
        angle = compose(self.sector(motion.pos), motion)
        return {
            "sector_deg": angle.pos,
            "sector_vel_deg_s": angle.d1,
            "sector_acc_deg_s2": angle.d2,
        }

    def joints(self, x: Array) -> dict[str, Point]:
        return {"shaft": fixed(x), "pivot": arm(self.carrier_mm or 0.0, line(x))}

    def bodies(self, x: Array) -> dict[str, Body]:
        return {
            "carrier": rotor(line(x)),
            "sector": Body(*self.joints(x)["pivot"], plus(line(x), self.sector(x))),
            "wheel": rotor(self.jet(x)),
        }

    def figures(self, motion: Curve) -> list[Figure]:
        low, high = ADVISED_SWING_DEG
        ramp, speed = self.ramp_deg, self.return_speed
        return [
            Figure("dwell_deg", "true dwell of the wheel", self.dwell_deg),
            Figure("reversals_deg", "between the sector's reversals", self.dwell_deg + 2 * ramp),
            Figure("return_ramp_deg", "ramp of the return", ramp * speed),
            Figure("roll_deg", "sector's roll in the dwell", self.dwell_deg / self.ratio),
            Figure("swing_deg", "sector's full swing", self.swing_deg),
            Figure("least_ratio", f"ratio for a swing of {high:g} deg", self._stroke_deg / high),
            Figure("most_ratio", f"ratio for a swing of {low:g} deg", self._stroke_deg / low),
            Figure("peak_speed_ratio", "wheel's peak speed over the carrier's", 1 + speed),
        ]

    def advice(self) -> list[str]:
        most = ADVISED_SWING_DEG[1]
        if self.swing_deg <= most:
            return []
        return [
            f"The sector swings {self.swing_deg:.1f} deg, and at most {most:g} is advised. Raise "
            f"the ratio to {math.ceil(100 * self._stroke_deg / most) / 100:g} or more."
        ]

    @property
    def to_scale(self) -> bool:
        return self.carrier_mm is not None

    def parts(self, x: Array) -> list[Part]:
        carrier = self.carrier_mm or 250.0
        radius = carrier / (1 + self.ratio)
        pivot = carrier * toward(x)
        # The teeth are centred on the line to the wheel at the middle of the swing.
        middle = x + 180 + self.sector(x).pos + self.dwell_deg / (2 * self.ratio)
        teeth = np.linspace(-1, 1, 15) * min(self.swing_deg / 2 + 4, 180)
        rim = (pivot + (carrier - radius) * toward(middle + angle) for angle in teeth)
        turned = self.jet(x).pos
        return [
            part("pivot's path", "guide", *(carrier * toward(np.linspace(0, 360, 73)))),
            part("sector", "body", pivot, *rim),
            part("wheel", "wheel", 0, radius_mm=radius),
            part("carrier", "link", 0, pivot),
            part("wheel spoke", "plate", 0, radius * toward(turned)),
            part("sector's pivot", "joint", pivot),
            part("shaft", "pivot", 0),
        ]
