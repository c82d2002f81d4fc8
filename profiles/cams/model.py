"""An axis's cam: its flanks, and the motion of the follower that runs on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diecam.errors import InputError
from diecam.profiles.cams.surface import DiscFlank, FaceFlank, Touch
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.extremes import Extreme, highest, span
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.cam import CamSpec, FaceCam, follower_motion, is_indexer

ADVISED_SLIDING_DEG, ADVISED_SWINGING_DEG = 30.0, 45.0


@dataclass(frozen=True, eq=False)
class MechanicalCam:
    spec: CamSpec
    follower: Curve
    stroke: tuple[float, float]  # the follower's lowest and highest position
    fixed: bool  # an indexer's cams stand still, and its carrier takes the follower round them
    turn_deg: float = 0.0

    @property
    def swings(self) -> bool:
        return not isinstance(self.spec, FaceCam) and self.spec.arm_mm is not None

    @property
    def size_key(self) -> str:
        return "track_radius_mm" if isinstance(self.spec, FaceCam) else "prime_radius_mm"

    @property
    def pressure_limit_deg(self) -> float:
        advised = ADVISED_SWINGING_DEG if self.swings else ADVISED_SLIDING_DEG
        return self.spec.max_pressure_angle_deg or advised

    @cached_property
    def flanks(self) -> tuple[DiscFlank | FaceFlank, ...]:
        spec = self.spec
        spin = -1 if spec.clockwise or self.fixed else 1
        if isinstance(spec, FaceCam):
            taper = spec.roller_radius_mm / spec.track_radius_mm * spec.conical
            half = (spec.width_mm or 0) / 2
            edges = {"middle": 0.0} | ({"inner": -half, "outer": half} if half else {})
            radius, roller = spec.track_radius_mm, spec.roller_radius_mm
            return tuple(
                FaceFlank(name, radius + out, roller + taper * out, taper, spin, spec.lobes)
                for name, out in edges.items()
            )
        sizes = spec.offset_mm, spec.arm_mm or 0.0, spec.pivot_mm or 0.0
        main = DiscFlank("main", spec.prime_radius_mm, spec.roller_radius_mm, spin, *sizes)
        main = replace(main, turn_deg=self.turn_deg)
        if spec.type == "disc":
            return (main,)
        return main, replace(main, name="return", returns_from=sum(self.stroke))

    def resized(self, **sizes: float) -> "MechanicalCam":
        return replace(self, spec=self.spec.model_copy(update=sizes))

    def worst(self, measure: Callable[[Touch], Array]) -> Extreme:
        """The greatest value on any flank, of a measure that does not use `Touch.point`."""

        def on(flank: DiscFlank | FaceFlank) -> Extreme:
            return highest(self.follower, lambda jet: measure(flank.touch(jet, np.zeros(1))))

        return max(map(on, self.flanks), key=lambda extreme: extreme.value)


def mechanical_cam(axis: Axis) -> MechanicalCam:
    """The axis's cam. Raises InputError if it has none."""
    if axis.spec.cam is None:
        raise InputError(
            f"The axis '{axis.name}' has no cam. Add, for example, "
            'cam = { type = "disc", prime_radius_mm = 100, roller_radius_mm = 20 }.'
        )
    follower = follower_motion(axis.spec, axis.curves)
    if not is_indexer(axis.spec):
        return MechanicalCam(axis.spec.cam, follower, span(follower), fixed=False)
    # At input 0 the carrier holds the arm's pivot on +x.
    turn_deg = 180 + float(axis.input(np.zeros(1)).pos[0])
    return MechanicalCam(axis.spec.cam, follower, span(follower), fixed=True, turn_deg=turn_deg)
