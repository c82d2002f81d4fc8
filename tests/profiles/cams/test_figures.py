"""Pressure angle, curvature, sizes, stress and lift-off, against published and closed forms."""

import json
import math
import re

import mpmath as mp
import numpy as np
import pytest
from support import EXAMPLES, diecam
from support.machines import one_axis, seg

from diecam.errors import DesignError, InputError
from diecam.profiles import check, load
from diecam.profiles.cams import cam_columns, cam_figures, outlines
from diecam.profiles.cams.model import mechanical_cam
from diecam.profiles.cams.sizing import least_radius
from diecam.profiles.dynamics import power

G = 9.80665
ARM = {"arm_mm": 120, "pivot_mm": 140}
HARMONIC = [seg("harmonic", 180, 40), seg("harmonic", 360, 0)]


def stroke(to=30, rise=90):
    return [
        seg("cycloidal", rise, to),
        seg("dwell", 180),
        seg("cycloidal", 270, 0),
        seg("dwell", 360),
    ]


def disc(prime, roller=10, **keys):
    return {"type": "disc", "prime_radius_mm": prime, "roller_radius_mm": roller, **keys}


def face(track, roller=30, **keys):
    return {"type": "face", "track_radius_mm": track, "roller_radius_mm": roller, **keys}


def figures_of(motion, cam, **keys):
    return cam_figures(one_axis(motion, unit="deg" if "arm_mm" in cam else "mm", cam=cam, **keys))


def kinds(figures):
    return [(finding.kind, finding.severity) for finding in figures.findings]


def test_the_least_radius_and_the_bend_agree_with_the_mechanism_package():
    """mechanism 1.1.10 gives a base radius of 42.52833 mm and a least pitch radius of 41.823."""
    assert figures_of(stroke(), disc(60)).least_radius_mm == pytest.approx(52.52834, abs=1e-5)
    figures = figures_of(stroke(), disc(52.52834))
    assert figures.convex_pitch_radius_mm.value == pytest.approx(41.823, abs=1e-3)
    assert figures.convex_radius_mm.value == pytest.approx(31.823, abs=1e-3)


@pytest.mark.parametrize(
    ("law", "small", "true", "printed"),
    [("cycloidal", 40.8, 33.5, 23.14), ("harmonic", 35.2, 28.1, 19.43)],
)
def test_the_wedge_lever_papers_pressure_angles(law, small, true, printed):
    motion = [seg(law, 180, 256), seg(law, 360, 0)]
    for radius, expected in ((94, small), (144, true)):
        angle = figures_of(motion, disc(radius, 50)).pressure_angle_deg.value
        assert angle == pytest.approx(expected, abs=0.05)
    # The printed peaks are those of a rise over a whole turn: half the slope, at its eleven rows.
    rows = cam_columns(one_axis(motion, cam=disc(94, 50)), step_deg=18)["pressure_angle_deg"]
    assert np.degrees(np.arctan(np.tan(np.radians(rows)) / 2)).max() == pytest.approx(
        printed, abs=0.1
    )


@pytest.mark.parametrize("spin", [1, -1])
@pytest.mark.parametrize("keys", [{"offset_mm": 11}, ARM])
def test_pressure_angle_and_curvature_agree_with_mpmath(keys, spin):
    cam = disc(60, clockwise=spin < 0, **keys)
    machine = one_axis(stroke(20), unit="deg" if keys is ARM else "mm", cam=cam)
    got = cam_columns(machine)

    def centre(lift):
        if keys is ARM:
            rest = mp.acos(mp.mpf(120**2 + 140**2 - 60**2) / (2 * 120 * 140))
            return 120 * mp.expj(rest + mp.radians(lift)) - 140
        return 11 + 1j * (mp.sqrt(60**2 - 11**2) + lift)

    def lift(angle):
        return 20 * (2 * angle / mp.pi - mp.sin(4 * angle) / (2 * mp.pi))

    for master in (7, 25, 44, 68, 85):
        angle = mp.radians(master)
        _, d1, d2 = mp.diffs(lambda a: centre(lift(a)) * mp.expj(-spin * a), angle, 2)
        radius = -spin * abs(d1) ** 3 / (mp.conj(d1) * d2).imag
        way = mp.diff(centre, lift(angle)) * mp.expj(-spin * angle)
        sine = (mp.conj(way) * d1).real / abs(way * d1)
        assert got["curvature_per_mm"][master] == pytest.approx(float(1 / (radius - 10)), rel=1e-9)
        assert got["pressure_angle_deg"][master] == pytest.approx(math.degrees(math.asin(sine)))


SIZED = [
    disc(90, offset_mm=10),
    disc(90, offset_mm=10, clockwise=True),
    disc(90, offset_mm=-6, type="conjugate"),
    disc(90, **ARM),
    disc(90, clockwise=True, arm_mm=90, pivot_mm=140),
    disc(90, type="conjugate", **ARM),
    face(300),
    face(300, width_mm=40, lobes=3),
    face(300, width_mm=40, lobes=3, conical=False),
]


@pytest.mark.slow
@pytest.mark.parametrize("cam", SIZED)
def test_the_least_radius_gives_exactly_the_limit(cam):
    motion = stroke(15 if "arm_mm" in cam else 40, rise=70)
    cam = {**cam, "max_pressure_angle_deg": 33}
    key = "track_radius_mm" if cam["type"] == "face" else "prime_radius_mm"
    least = figures_of(motion, cam).least_radius_mm
    exact = figures_of(motion, {**cam, key: least})
    assert exact.pressure_angle_deg.value == pytest.approx(33, abs=1e-8)
    assert exact.passed
    assert kinds(figures_of(motion, {**cam, key: least - 0.01})) == [("pressure_angle", "error")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_smaller_radius_suits_a_random_arm(seed):
    random = np.random.default_rng(seed)
    arm, swing, limit = random.uniform([70, 5, 25], [150, 25, 45]).tolist()
    cam = disc(100, 1, arm_mm=arm, pivot_mm=140, clockwise=bool(seed % 2))
    model = mechanical_cam(one_axis(stroke(swing), unit="deg", cam=cam).axis())
    radii = np.arange(abs(140 - arm) + 2, 0.9 * (140 + arm), 4)
    angles = [
        model.resized(prime_radius_mm=r).flanks[0].touch(model.follower.samples, np.zeros(1))
        for r in radii
    ]
    suits = radii[[np.abs(touch.pressure_angle_deg).max() <= limit for touch in angles]]
    least = least_radius(model, limit)
    assert suits[0] - 4 < least <= suits[0] if len(suits) else least is None


def test_an_arm_that_no_radius_suits_is_told_so():
    figures = figures_of(stroke(40, rise=50), disc(70, 5, **ARM, max_pressure_angle_deg=20))
    assert figures.least_radius_mm is None
    assert any("No prime radius suits" in finding.remedy for finding in figures.findings)


def test_a_steep_cam_without_a_stated_limit_only_warns():
    figures = figures_of(stroke(), disc(40))
    assert figures.passed
    assert kinds(figures) == [("pressure_angle", "warning")]
    assert "prime_radius_mm = 52.53 " in figures.findings[0].remedy


def test_a_cam_that_sweeps_over_its_arms_pivot_is_noted():
    def noted(prime):
        return ("cam_pivot", "warning") in kinds(figures_of(stroke(10), disc(prime, **ARM)))

    assert (noted(120), noted(140)) == (False, True)


@pytest.mark.slow
def test_an_undercut_begins_where_the_path_bends_tighter_than_the_roller():
    figures = figures_of(stroke(rise=40), disc(40, 15))
    assert figures.convex_pitch_radius_mm.value == pytest.approx(13.04, abs=0.005)
    assert figures.convex_radius_mm.value == pytest.approx(13.04 - 15, abs=0.005)
    assert not figures.passed
    assert not figures_of(stroke(rise=40), disc(40, 13.05)).passed
    assert figures_of(stroke(rise=40), disc(40, 13.03)).passed


NECK = [seg("cycloidal", 15, 300), seg("dwell", 16), seg("cycloidal", 31, 0), seg("dwell", 360)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("motion", "cam", "cause"),
    [
        (stroke(rise=40), disc(40, 15), "bends"),
        (stroke(rise=40), disc(40, 15, offset_mm=-8, type="conjugate"), "bends"),
        (stroke(25, rise=30), disc(50, 25, **ARM), "bends"),
        (stroke(rise=40), face(100, 40, lobes=2, width_mm=30), "bends"),
        (NECK, disc(12, 8), "other side"),
    ],
)
def test_each_size_that_an_undercut_names_works(motion, cam, cause):
    unit = "deg" if "arm_mm" in cam else "mm"
    with pytest.raises(DesignError, match=f"undercut at master [0-9.]+ degrees.*{cause}") as caught:
        outlines(one_axis(motion, unit=unit, cam=cam))
    options = str(caught.value).split("It works with ")[1].split(" or with ")
    assert len(options) == 2
    for option in options:
        sizes = {key: float(v) for key, v in re.findall(r"(\w+) = (\d+(?:\.\d+)?)", option)}
        assert outlines(one_axis(motion, unit=unit, cam={**cam, **sizes}), tolerance=0.1)


def test_a_step_in_velocity_has_no_outline():
    motion = [seg("linear", 180, 10), seg("linear", 360, 0)]
    with pytest.raises(DesignError, match="velocity steps.*No size"):
        outlines(one_axis(motion, cam=disc(500)))


def test_hertz_stress_on_a_circle_is_that_of_two_cylinders():
    cam = disc(60, 10, width_mm=12, roller_modulus_gpa=100, roller_poisson=0.34)
    keys = {"motion": [seg("dwell", 360)], "load": {"spring_n": 3000}}
    yielding = (1 - 0.3**2) / 210e3 + (1 - 0.34**2) / 100e3
    half_width = math.sqrt(2 * 3000 / (math.pi * 12) * yielding / (1 / 100 + 1 / 20))
    stress = 2 * 3000 / (math.pi * half_width * 12)
    assert figures_of(cam=cam, **keys).hertz_stress_mpa.value == pytest.approx(stress)
    assert figures_of(cam={**cam, "max_stress_mpa": stress + 1}, **keys).passed
    failing = figures_of(cam={**cam, "max_stress_mpa": stress / 1.9}, **keys)
    assert kinds(failing) == [("hertz_stress", "error")]
    assert "44 mm" in failing.findings[0].remedy


def test_a_face_cam_shares_its_load_among_the_rollers():
    cam = face(300, 30, width_mm=20, lobes=3, conical=False)
    figures = figures_of([seg("dwell", 360)], cam, load={"spring_n": 9000})
    assert figures.contact_force_n.value == pytest.approx(3000)
    assert figures.hertz_stress_mpa.value == pytest.approx(
        0.418 * math.sqrt(3000 * 210e3 / 20 / 30), rel=1e-3
    )


def test_a_harmonic_cam_throws_its_follower_at_the_textbook_speed():
    held = {"mass_kg": 5, "vertical": True, "spring_n": 30, "spring_n_mm": 2}
    machine = one_axis(HARMONIC, cam=disc(60), load=held)
    top_n = 5 * G + 30 + 2 * 40
    rate = math.sqrt(top_n / (5 * 0.02)) / (2 * math.pi) * 3600
    assert cam_figures(machine).lift_off.rate_per_hour == pytest.approx(rate)
    assert check(machine.at_rate(rate * 0.999)).passed
    assert [finding.kind for finding in check(machine.at_rate(rate * 1.001)).findings] == [
        "lift_off"
    ]
    hold = cam_figures(machine.at_rate(2 * rate)).lift_off
    assert (hold.reserve, hold.master_deg) == pytest.approx((-3 * top_n, 180), abs=1e-3)
    assert hold.spring_needed == pytest.approx(4 * top_n - 5 * G)


def test_at_the_lift_off_rate_the_force_just_reaches_zero_through_any_chain():
    parts = [{"mass_kg": 20, "spring_n": 400, "friction_n": 60, "viscous_n_s_m": 150}]
    machine = one_axis(
        [seg("cycloidal", 180, 256), seg("cycloidal", 360, 0)],
        stages=[{"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}],
        cam=disc(200, 50),
        load={"mass_kg": 400, "vertical": True, "efficiency": 0.9, "parts": parts},
    )
    rate = cam_figures(machine).lift_off.rate_per_hour
    assert power(machine.at_rate(rate), step_deg=0.01)["input_force_n"].min() == pytest.approx(
        0, abs=1e-3
    )


@pytest.mark.parametrize(
    ("keys", "rate"), [({"mass_kg": 5}, 0), ({"friction_n": 5}, 0), ({"spring_n": 5}, math.inf)]
)
def test_a_follower_that_nothing_holds_and_one_without_mass(keys, rate):
    figures = figures_of(HARMONIC, disc(60), load=keys)
    assert (figures.lift_off.rate_per_hour, figures.passed) == (rate, rate > 0)


def test_the_indexers_contact_forces_give_the_carriers_torque():
    """The fixed cams are all that takes the difference between the carrier's and wheel's torque."""
    machine = load(EXAMPLES / "indexer_cams.toml")
    got, motion = cam_columns(machine), machine.axis().output(np.arange(360.0)).per_second(360)
    force = sum(
        side * got[f"{name}contact_force_n"] * np.cos(np.radians(got[f"{name}pressure_angle_deg"]))
        for name, side in (("", 1), ("return_", -1))
    )
    wheel_acc = motion.d2 / 160
    chain_n = 60 * motion.d2 / 1000 + 150 * (got["master_deg"] < 200)
    on_sector = -3.2 * (0.16 * chain_n + 0.4 * wheel_acc) - 0.12 * wheel_acc / 3.2
    np.testing.assert_allclose(force * 0.09, on_sector, atol=1e-6)
    assert not (got["contact_force_n"] * got["return_contact_force_n"]).any()
    assert cam_figures(machine).lift_off is None


@pytest.mark.parametrize(
    ("unit", "to", "cam", "message"),
    [
        ("mm", 30, disc(10, 10), "leaves no cam"),
        ("mm", 30, disc(40, offset_mm=40), "misses the prime circle"),
        ("mm", -35, disc(40), "reach the cam's axis at position -35"),
        ("mm", 30, disc(40, **ARM), "does not suit an input in mm"),
        ("mm", 30, disc(40, max_stress_mpa=900), "width_mm is missing"),
        ("mm", 30, {**disc(40), "type": "disk"}, "Did you mean 'disc'"),
        ("mm", 30, face(40, 40), "too large"),
        ("deg", 30, disc(40), "arm_mm is missing"),
        ("deg", 30, disc(40, arm_mm=100), "pivot_mm is missing"),
        ("deg", 30, disc(15, **ARM), "between 20 and 260"),
        ("deg", 170, disc(60, **ARM), "between 0 and 180"),
        ("deg", 30, face(300), "the input turns"),
    ],
)
def test_a_mistaken_cam_is_refused_with_its_key(unit, to, cam, message):
    with pytest.raises(InputError, match=message):
        one_axis(stroke(to), unit=unit, cam=cam)


def test_a_cam_cannot_advance():
    with pytest.raises(InputError, match="advances 360 deg"):
        one_axis("uniform", cam=disc(60, **ARM))


@pytest.mark.slow
def test_the_cam_command():
    file = EXAMPLES / "disc_cams.toml"
    done = diecam("cam", file, "--axis", "translating", "--json")
    assert done.returncode == 0
    assert json.loads(done.stdout)["least_radius_mm"] == pytest.approx(52.52834)
    done = diecam("cam", file, "--axis", "translating", "--rate", 9000, "--pressure-angle-deg", 25)
    assert done.returncode == 1
    assert "lifts off" in done.stdout
    assert "above the limit of 25" in done.stdout


@pytest.mark.parametrize(
    ("keys", "lacking"),
    [
        # At the top: 5 kg on 20 mm at one turn a second.
        ({"mass_kg": 5}, 0.1 * (2 * math.pi) ** 2),
        # Inertia holds it at the bottom at this rate, but not while the machine starts.
        ({"mass_kg": 5, "spring_n": -1, "spring_n_mm": 3}, 1),
    ],
)
def test_the_preload_that_a_lift_off_names_holds_the_follower(keys, lacking):
    figures = figures_of(HARMONIC, disc(60), load=keys)
    assert figures.lift_off.reserve == pytest.approx(-lacking)
    preload = float(re.search(r"at least (\S+) N", figures.findings[0].remedy)[1])
    assert lacking <= preload < 1.002 * lacking
    assert figures_of(HARMONIC, disc(60), load=keys | {"parts": [{"spring_n": preload}]}).passed


def test_the_reserve_is_the_least_force_at_any_rate_on_the_way_up():
    keys = {"mass_kg": 5, "spring_n": 2, "spring_n_mm": 3, "viscous_n_s_m": 400}
    angle, speed = np.meshgrid(np.linspace(0, 2 * math.pi, 3601), np.linspace(0, 2 * math.pi, 201))
    force = 2 + 60 * (1 - np.cos(angle)) + 8 * speed * np.sin(angle)
    force += 0.1 * speed**2 * np.cos(angle)
    hold = figures_of(HARMONIC, disc(60), load=keys).lift_off
    assert hold.reserve == pytest.approx(force.min(), abs=1e-3)


def test_an_arm_on_too_large_a_cam_is_told_the_greatest_radius():
    cam = disc(200, 40, **ARM, max_pressure_angle_deg=45)
    remedy = figures_of(stroke(5), cam).findings[0].remedy
    size = float(re.search(r"= (\S+) is the greatest", remedy)[1])
    assert figures_of(stroke(5), cam | {"prime_radius_mm": size}).passed
    assert not figures_of(stroke(5), cam | {"prime_radius_mm": size + 0.01}).passed


def test_the_larger_indexer_that_an_undercut_names_works():
    def indexer(carrier_mm, **sizes):
        stage = {"type": "cam_gear", "dwell_deg": 160, "ramp_deg": 1, "ratio": 3.2}
        cam = disc(235, 40, type="conjugate", arm_mm=90, pivot_mm=300) | sizes
        return one_axis("uniform", stages=[stage | {"carrier_mm": carrier_mm}], cam=cam)

    with pytest.raises(DesignError, match="undercut") as caught:
        outlines(indexer(300))
    larger = str(caught.value).split(" or with ")[0]
    sizes = {key: float(size) for key, size in re.findall(r"(\w+) = (\d+)", larger)}
    assert len(outlines(indexer(**sizes), tolerance=0.1)) == 2


def test_a_second_cam_is_advised_only_where_there_is_such_a_pair():
    for cam, advised in ((disc(60), True), (face(300), False)):
        remedy = figures_of(HARMONIC, cam, load={"mass_kg": 5}).findings[0].remedy
        assert ("conjugate" in remedy) == advised
    assert figures_of(HARMONIC, disc(60, type="conjugate"), load={"mass_kg": 5}).passed
