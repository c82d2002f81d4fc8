"""The true envelope of a roller: where it touches its cam, and how both surfaces curve there."""

import math
from dataclasses import dataclass

import numpy as np

from diecam.profiles.motion.jet import Array, Jet
from diecam.profiles.stages.parts import Places

_PER_RAD = 180 / math.pi


@dataclass(frozen=True, eq=False)
class Touch:
    """The contact at some master angles. Curvatures are per mm, across the line of contact."""

    point: Array  # in the cam's frame; the last axis is x, y, z
    pressure_angle_deg: Array  # positive while the cam lifts this roller
    lever: Array  # the follower's force, or torque in N m, for each N of contact force
    roller_curvature: Array
    clearance: Array  # 1 on a flat, 0 at a sharp edge, negative in an undercut

    @property
    def curvature(self) -> Array:
        """Of the cam. It is positive where the cam is convex."""
        return self.relative_curvature - self.roller_curvature

    @property
    def relative_curvature(self) -> Array:
        return self.roller_curvature / np.maximum(self.clearance, 1e-12)


@dataclass(frozen=True)
class DiscFlank:
    """A disc and its roller. The cam's axis is the origin, and the frame stands still.

    A translating roller runs along x = offset. An arm has its pivot at (-pivot, 0). The second
    roller of a conjugate pair is the first one's mirror image in the x axis, half a stroke on.
    """

    name: str
    prime_mm: float
    roller_mm: float
    spin: int  # 1 if the cam turns counter-clockwise against the follower's frame
    offset_mm: float = 0.0
    arm_mm: float = 0.0  # 0 for a translating follower
    pivot_mm: float = 0.0
    returns_from: float | None = None  # for the second roller: lowest plus highest position
    turn_deg: float = 0.0  # of the frame against the cam, at master 0

    @property
    def side(self) -> int:
        """1 if the contact pushes the follower to higher positions."""
        return 1 if self.returns_from is None else -1

    @property
    def rest(self) -> float:
        """At position 0: the roller's height, or the arm's angle in radians."""
        if not self.arm_mm:
            return math.sqrt(self.prime_mm**2 - self.offset_mm**2)
        sides = self.arm_mm**2 + self.pivot_mm**2 - self.prime_mm**2
        return math.acos(sides / (2 * self.arm_mm * self.pivot_mm))

    def lift(self, motion: Jet) -> Jet:
        """This roller's way from the prime circle, in mm or radians, per radian of the cam."""
        if self.returns_from is not None:
            motion = motion.scaled(-1, self.returns_from)
        return motion.scaled(math.radians(1) if self.arm_mm else 1).per_second(_PER_RAD)

    def centre(self, motion: Jet) -> Places:
        """The roller's centre, in the frame."""
        return self._mirrored(self._path(self.lift(motion).pos)[0])

    def pitch(self, motion: Jet, master_deg: Array) -> Places:
        """The roller's centre, in the cam."""
        return self.centre(motion) * self.frame_in_cam(master_deg)

    def touch(self, motion: Jet, master_deg: Array) -> Touch:
        centre, way, normal, curvature = self._frenet(motion)
        point = self._mirrored(centre - self.roller_mm * normal) * self.frame_in_cam(master_deg)
        return Touch(
            point=np.stack([point.real, point.imag, np.zeros(point.shape)], axis=-1),
            pressure_angle_deg=self.spin * self.side * np.degrees(np.angle(normal / way)),
            lever=self.side * (normal.conj() * way).real / (1000 if self.arm_mm else 1),
            roller_curvature=np.full(point.shape, 1 / self.roller_mm),
            clearance=1 - self.roller_mm * curvature,
        )

    def _frenet(self, motion: Jet) -> tuple[Places, Places, Places, Array]:
        """The centre, its way, the pitch curve's outward normal and its curvature, unmirrored."""
        lift, spin = self.lift(motion), self.spin * self.side
        centre, way, bend = self._path(lift.pos)
        tangent = way * lift.d1 - 1j * spin * centre
        second = bend * lift.d1**2 + way * (lift.d2 - 2j * spin * lift.d1) - centre
        speed = np.abs(tangent)
        curvature = -spin * (tangent.conj() * second).imag / speed**3
        return centre, way, 1j * spin * tangent / speed, curvature

    def _path(self, lift: Array) -> tuple[Places, Places, Places]:
        """The roller's centre, and two derivatives by its lift."""
        if self.arm_mm:
            arm = self.arm_mm * np.exp(1j * (self.rest + lift)).astype(complex)
            return arm - self.pivot_mm, 1j * arm, -arm
        centre = (self.offset_mm + 1j * (self.rest + lift)).astype(complex)
        return centre, np.full_like(centre, 1j), np.zeros_like(centre)

    def _mirrored(self, point: Places) -> Places:
        return point if self.side > 0 else point.conj()

    def frame_in_cam(self, master_deg: Array) -> Places:
        """The frame's x axis, as the cam sees it."""
        return np.asarray(np.exp(1j * np.radians(self.turn_deg - self.spin * master_deg)))


@dataclass(frozen=True)
class FaceFlank:
    """One circle of a roller on a face cam. Its axle lies along +y, and it lifts along +z.

    This is the envelope in space. The track unrolled into a plane is only close to it, since a
    roller on a slope touches off its axle's plane, and so at a greater radius.
    """

    name: str
    radius_mm: float  # from the table's axis, along the axle
    roller_mm: float  # there
    taper: float  # the roller's radius gains this much per mm of the axle
    spin: int
    lobes: int

    def touch(self, motion: Jet, master_deg: Array) -> Touch:
        lift = motion.per_second(_PER_RAD * self.lobes)
        rho, a, k = self.radius_mm, self.roller_mm, self.taper
        reach, slant = rho + a * k, math.hypot(1, k)
        angle = np.arctan(lift.d1 / reach)
        sin, cos, zero = np.sin(angle), np.cos(angle), np.zeros_like(angle)

        def vector(out: Array | float, along: Array, up: Array) -> Array:
            """Along the axle, along the roller's way round the table, and up."""
            return np.stack([out + zero, along, up], axis=-1)

        # Litvin's relation between the curvatures of two surfaces that touch along a line.
        normal = vector(-k, sin, -cos) / slant  # out of the roller
        around = vector(0, cos, sin)
        sliding = vector(-a * sin, rho + zero, lift.d1)  # of the roller against the cam
        line = vector(1, k * sin, -k * cos) - (a * sin * cos * slant**2 / reach)[..., None] * around
        across = np.cross(normal, line)
        across /= np.linalg.norm(across, axis=-1, keepdims=True)
        share = np.vecdot(across, around)
        travel = np.vecdot(across, sliding) + share * a * cos**2 * lift.d2 / reach
        turning = np.vecdot(across, vector(-sin, zero - k, zero)) / slant
        closing = share * np.vecdot(around, sliding) / (a * slant) - turning
        roller_curvature = share**2 / (a * slant)

        turned = np.exp(-1j * self.spin * np.radians(master_deg) / self.lobes)
        point = (self.spin * a * sin + 1j * rho) * turned
        return Touch(
            point=np.stack([point.real, point.imag, lift.pos - a * cos], axis=-1),
            pressure_angle_deg=np.degrees(angle),
            lever=self.lobes * cos / slant,
            roller_curvature=roller_curvature,
            clearance=roller_curvature * travel / closing,
        )
