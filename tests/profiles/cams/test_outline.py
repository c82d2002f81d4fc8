"""Roll a follower over the exported outline. It must do what the motion says."""

import io
import math

import ezdxf
import numpy as np
import pytest
from scipy.spatial import KDTree
from support import EXAMPLES, diecam
from support.machines import HEAD, axis_text, one_axis, seg

from diecam.errors import DesignError, InputError
from diecam.hw.export.outline import export_outline
from diecam.profiles import kinematics, load
from diecam.profiles.cams import cam_columns, cam_parts, outlines

ARM = {"arm_mm": 120, "pivot_mm": 140}
MASTER = np.arange(0, 360, 3.7)


def stroke(to, law="cycloidal"):
    return [seg(law, 90, to), seg("dwell", 150), seg(law, 290, 0), seg("dwell", 360)]


def exported(machine, axis=None, tolerance=None):
    """Each closed line of the CSV as x + iy."""
    content = export_outline(machine, axis, "outline", tolerance).content
    rows = np.genfromtxt(io.BytesIO(content), delimiter=",", names=True)
    line = rows["line"] if "line" in rows.dtype.names else np.ones(len(rows))
    return [(rows["x_mm"] + 1j * rows["y_mm"])[line == n] for n in np.unique(line)]


def rolled(outline, centre, roller_mm, clear, inwards):
    """Lower each roller from `clear` until it meets the polygon. `centre` is in the cam's frame."""
    start, chord = outline[:-1], np.diff(outline)

    def touches(position):
        away = centre(position)[:, None] - start
        along = ((away * chord.conj()).real / abs(chord) ** 2).clip(0, 1)
        return abs(away - along * chord).min(axis=1) < roller_mm

    free = np.full(len(MASTER), float(clear))
    assert not touches(free).any()
    while not (stopped := touches(free + inwards)).all():
        free += inwards * ~stopped
    for _ in range(24):
        inwards /= 2
        free += inwards * ~touches(free + inwards)
    return free


@pytest.mark.parametrize("tolerance", [0.001, 0.05])
@pytest.mark.parametrize(
    ("law", "keys"),
    [
        ("cycloidal", {}),
        ("constant_acceleration", {"offset_mm": 12}),
        ("modified_sine", {"offset_mm": -9, "clockwise": True}),
    ],
)
def test_a_translating_follower_gets_its_motion(law, keys, tolerance):
    cam = {"type": "disc", "prime_radius_mm": 50, "roller_radius_mm": 15, **keys}
    machine = one_axis(stroke(30, law), cam=cam, phase_deg=20)
    (outline,) = exported(machine, tolerance=tolerance)
    assert outline[0] == outline[-1]
    offset, back = (
        keys.get("offset_mm", 0),
        np.exp((1j if keys.get("clockwise") else -1j) * np.radians(MASTER)),
    )
    lift = rolled(
        outline, lambda s: (offset + 1j * (math.sqrt(2500 - offset**2) + s)) * back, 15, 35, -5
    )
    error = np.abs(lift - machine.axis().input(MASTER).pos).max()
    assert tolerance / 3 < error <= tolerance


def on_arm(arm, pivot, prime, back, side=1):
    rest = math.acos((arm**2 + pivot**2 - prime**2) / (2 * arm * pivot))
    return lambda deg: (arm * np.exp(1j * side * (rest + np.radians(deg))) - pivot) * back


@pytest.mark.parametrize("clockwise", [False, True])
def test_both_rollers_of_a_swinging_pair_get_the_same_motion(clockwise):
    cam = {"type": "conjugate", "prime_radius_mm": 70, "roller_radius_mm": 15, **ARM}
    machine = one_axis(stroke(20), unit="deg", cam={**cam, "clockwise": clockwise})
    back = np.exp((1j if clockwise else -1j) * np.radians(MASTER))
    main, other = exported(machine)
    wanted, allowed = machine.axis().input(MASTER).pos, math.degrees(0.001 / 120)
    assert rolled(main, on_arm(120, 140, 70, back), 15, 25, -3) == pytest.approx(
        wanted, abs=allowed
    )
    second = 20 - rolled(other, on_arm(120, 140, 70, back, -1), 15, 25, -3)
    assert second == pytest.approx(wanted, abs=allowed)


def test_a_yoke_is_held_from_both_sides():
    cam = {"type": "conjugate", "prime_radius_mm": 60, "roller_radius_mm": 10}
    machine = one_axis(stroke(30), cam=cam)
    back, wanted = np.exp(-1j * np.radians(MASTER)), machine.axis().input(MASTER).pos
    lower = rolled(exported(machine)[1], lambda s: 1j * (s - 90) * back, 10, -5, 4)
    assert lower == pytest.approx(wanted, abs=0.001)


def test_the_indexers_fixed_cams_make_its_wheel_dwell():
    machine = load(EXAMPLES / "indexer_cams.toml")
    carrier, swing = -np.exp(1j * np.radians(MASTER)), (160 + 1.25 * 20) / 3.2
    main, other = exported(machine, tolerance=0.005)
    first = rolled(main, on_arm(90, 300, 235, carrier), 40, 62, -10)
    second = swing - rolled(other, on_arm(90, 300, 235, carrier, -1), 40, 62, -10)
    allowed = math.degrees(0.005 / 90)
    assert first == pytest.approx(second, abs=2 * allowed)
    wheel = MASTER - 3.2 * (first - first[0])
    assert wheel[MASTER > 200] == pytest.approx(360, abs=2 * 3.2 * allowed)
    chain = kinematics(machine, step_deg=3.7)["output_pos"]
    assert wheel == pytest.approx(np.degrees(chain / 160), abs=2 * 3.2 * allowed)


@pytest.mark.parametrize(("conical", "clockwise"), [(True, False), (False, True)])
def test_a_roller_rests_on_the_face_cam_along_its_whole_width(conical, clockwise):
    cam = {"type": "face", "track_radius_mm": 200, "roller_radius_mm": 40, "width_mm": 50}
    machine = one_axis(
        stroke(30), cam={**cam, "lobes": 2, "conical": conical, "clockwise": clockwise}
    )
    rows = np.genfromtxt(io.BytesIO(export_outline(machine).content), delimiter=",", skip_header=1)
    for line in (1, 2, 3):
        corners = rows[rows[:, 3] == line, :3]
        dense = np.linspace(corners[:-1], corners[1:], 30).reshape(-1, 3)
        for master in np.arange(0, 720, 17.3):
            turn = np.exp((-1j if clockwise else 1j) * math.radians(master / 2))
            plan = (dense[:, 0] + 1j * dense[:, 1]) * turn
            radius = 40 * plan.imag / 200 if conical else np.full(len(plan), 40.0)
            under = (plan.imag > 100) & (np.abs(plan.real) < radius)
            height = dense[under, 2] + np.sqrt(radius[under] ** 2 - plan.real[under] ** 2)
            assert height.max() == pytest.approx(machine.axis().input(master).pos, abs=0.001)


def test_the_face_cams_curvature_is_that_of_its_surface():
    """A quadric through points of the surface has the curvature across the line of contact."""
    cam = {"type": "face", "track_radius_mm": 150, "roller_radius_mm": 40, "width_mm": 0.2}
    machine = one_axis(stroke(30), cam={**cam, "lobes": 2})
    lines, curvature = outlines(machine, tolerance=1e-5), cam_columns(machine)["curvature_per_mm"]
    cloud = np.vstack([line.points_mm for line in lines])
    for master in (15, 30, 60, 70, 120, 200):
        middle, inner, outer = (
            np.array([np.interp(master, line.master_deg, v) for v in line.points_mm.T])
            for line in lines
        )
        near = cloud[KDTree(cloud).query_ball_point(middle, 0.6)] - middle
        normal = np.linalg.svd(near - near.mean(axis=0))[2][2]
        normal *= np.sign(normal[2])
        along = (outer - inner) / np.linalg.norm(outer - inner)
        u, v, w = near @ np.cross(normal, along), near @ along, near @ normal
        terms = np.column_stack([u * u, u * v, v * v, u, v, u**0, u**3, u * u * v])
        assert -2 * np.linalg.lstsq(terms, w)[0][0] == pytest.approx(curvature[master], abs=3e-5)


def test_a_cam_of_dwell_alone_is_a_circle_with_no_more_points_than_it_needs():
    cam = {"type": "disc", "prime_radius_mm": 60, "roller_radius_mm": 10}
    (outline,) = exported(one_axis([seg("dwell", 360)], cam=cam))
    assert np.abs(outline) == pytest.approx(50)
    fewest = math.pi / math.acos(1 - 0.001 / 50)
    assert fewest < len(outline) < 1.2 * fewest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "axis", "layers"),
    [
        ("disc_cams", "offset", ["MAIN"]),
        ("indexer_cams", None, ["MAIN", "RETURN"]),
        ("face_cam_press", None, ["MIDDLE", "INNER", "OUTER"]),
    ],
)
def test_the_drawing_holds_the_same_points_in_mm(file, axis, layers):
    machine = load(EXAMPLES / f"{file}.toml")
    drawing = ezdxf.read(io.StringIO(export_outline(machine, axis, "dxf", 0.02).content.decode()))
    assert drawing.units == ezdxf.units.MM
    assert not drawing.audit().has_errors
    found = drawing.modelspace().query("LWPOLYLINE POLYLINE")
    assert [entity.dxf.layer for entity in found] == layers
    for entity, line in zip(found, outlines(machine, axis, 0.02), strict=True):
        assert entity.is_closed
        flat = entity.dxftype() == "LWPOLYLINE"
        points = np.array(list(entity.vertices_in_wcs() if flat else entity.points()))
        np.testing.assert_allclose(points, line.points_mm[:-1], atol=1e-12)


@pytest.mark.parametrize(
    ("file", "axis"),
    [
        ("disc_cams", "offset"),
        ("disc_cams", "swinging"),
        ("indexer_cams", None),
        ("face_cam_press", None),
    ],
)
def test_each_drawn_roller_touches_its_drawn_cam(file, axis):
    parts = cam_parts(load(EXAMPLES / f"{file}.toml").axis(axis), MASTER)
    cams, rollers = ([p for p in parts if p.kind == kind] for kind in ("body", "wheel"))
    assert cams
    for cam, roller in zip(cams, rollers, strict=True):
        gap = np.linalg.norm(cam.points - roller.points, axis=-1).min(axis=1) - roller.radius_mm
        assert -0.01 < gap.min() <= gap.max() < 1


def test_what_cannot_be_exported_is_refused():
    machine = load(EXAMPLES / "disc_cams.toml")
    with pytest.raises(DesignError, match="more than 250,000 points"):
        outlines(machine, "offset", 1e-9)
    with pytest.raises(InputError, match="out of range"):
        outlines(machine, "offset", math.nan)
    with pytest.raises(InputError, match="has no cam"):
        export_outline(one_axis(stroke(30)))


@pytest.mark.slow
@pytest.mark.parametrize("format", ["outline", "dxf"])
def test_the_command_writes_nothing_for_an_undercut_cam(format, tmp_path):
    motion = [seg("cycloidal", 40, 30), seg("dwell", 180), seg("cycloidal", 360, 0)]
    cam = {"type": "disc", "prime_radius_mm": 40, "roller_radius_mm": 15}
    (file := tmp_path / "cam.toml").write_text(HEAD + axis_text(motion, cam=cam))
    done = diecam("export", file, "--format", format, "--out", tmp_path / "out")
    assert done.returncode == 1
    u = np.linspace(0, 2 * math.pi, 4001)  # the curvature in polar coordinates
    r, d1, d2 = (
        40 + 15 * (u - np.sin(u)) / math.pi,
        135 / math.pi * (1 - np.cos(u)),
        1215 / math.pi * np.sin(u),
    )
    tightest = np.argmax((r * r + 2 * d1 * d1 - r * d2) / (r * r + d1 * d1) ** 1.5) / 100
    assert f"undercut at master {tightest:.1f} degrees" in done.stderr
    assert "prime_radius_mm = " in done.stderr
    assert list(tmp_path.iterdir()) == [file]
