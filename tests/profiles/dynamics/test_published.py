"""The methods and figures of the screw-press paper and of the cutter paper."""

import math

import numpy as np
import pytest
from support import CASES, EXAMPLES
from support.machines import one_axis

from diecam.profiles import loads
from diecam.profiles.dynamics import compare_presses, load_figures, power

G = 9.80665
CUTTERS = [(20, 180, 60), (25, 250, 70), (30, 300, 80)]  # kg, mm, rpm


def test_the_screw_press_has_the_five_components_of_its_paper():
    full = """load = { mass_kg = 400, vertical = true, parts = [
      { stage = 3, count = 4, inertia_kg_m2 = 0.015, friction_nm = 3 },
      { stage = 2, count = 2, inertia_kg_m2 = 0.8 },
    ], cut = { rule_mm = 10000, force_n_mm = 20, depth_mm = 2 } }"""
    text = (CASES / "linkage_presses.toml").read_text()
    machine = loads(text.replace("load = { mass_kg = 400, vertical = true }", full))
    got = power(machine, "screw", step_deg=6)
    case = np.genfromtxt(CASES / "expected/linkage_presses.screw.csv", delimiter=",", names=True)
    speed, acc = case["output_vel"] / 1000, case["output_acc"] / 1000
    screw, screw_acc = (2 * math.pi / 0.08 * each for each in (speed, acc))
    top = machine.axis("screw").output(np.arange(0, 360, 0.01)).pos.max()
    expected = {
        "cut": 200_000 * speed * ((case["output_pos"] > top - 2) & (speed > 0)),
        "weight": 400 * G * speed,
        "tool_inertia": 400 * acc * speed,
        "friction": 4 * 3 * np.abs(screw),
        "drive_inertia": (4 * 0.015 + 2 * 0.8 / 7**2) * screw_acc * screw,
    }
    for name, watts in expected.items():
        assert np.abs(watts).max() > 100
        np.testing.assert_allclose(got[f"power_{name}_w"], watts, atol=1e-6 * np.abs(watts).max())
    torque = sum(expected.values()) / (100 * math.pi / 30)
    np.testing.assert_allclose(got["input_torque_nm"], torque, atol=1e-6 * torque.max())


@pytest.mark.slow
def test_crank_sliders_ask_less_than_a_toggle_though_not_by_the_quoted_factor():
    machine = loads((EXAMPLES / "press_drives.toml").read_text())
    presses = compare_presses(machine, ["toggle", "crank_slider"]).presses
    toggle, sliders = (presses[name].loads.shaft.peak for name in ("toggle", "crank_slider"))
    assert toggle / sliders == pytest.approx(1.10, abs=0.005)


def cutter(kg, radius_mm, rpm, offset=0.0, **stage):
    cut = {"rule_mm": 840, "force_n_mm": 16, "depth_mm": 0.5, "build_up": "linear"}
    load = {"mass_kg": kg, "radius_mm": radius_mm, "vertical": True, "cut": cut}
    stages = [{"type": "slotted_link", "offset_ratio": offset, **stage}] if offset else []
    return one_axis("uniform", stages=stages, load=load).at_rate(60 * rpm)


@pytest.mark.parametrize(
    ("case", "cutting", "total"),
    list(zip(CUTTERS, (45.1, 53.1, 58.2), (43.8, 51.2, 55.7), strict=True)),
)
def test_the_cutters_peaks_lie_among_the_published_ones(case, cutting, total):
    got = power(cutter(*case), step_deg=0.01)
    radius = case[1] / 1000
    cut_angle = math.acos(1 - 0.0005 / radius)
    assert got["input_cut_nm"].max() == pytest.approx(13_440 * radius * cut_angle / 4, rel=1e-3)
    assert got["input_cut_nm"].max() == pytest.approx(cutting, abs=0.05)
    assert 42 < cutting < 63
    inside = got["tool_cut_n"] > 0
    assert inside.sum() * 0.01 == pytest.approx(math.degrees(cut_angle), abs=0.02)
    assert got["input_torque_nm"][inside].max() == pytest.approx(total, abs=0.05)
    assert 41.2 < total < 66.4


def test_the_cutters_force_and_weight_moment_are_as_published():
    machine = cutter(*CUTTERS[2])
    got = power(machine, step_deg=0.01)
    assert load_figures(machine).peak_joint_forces_n["tool_cut"].value == pytest.approx(13_440)
    assert got["input_weight_nm"][got["tool_cut_n"] > 0].min() == pytest.approx(-5, abs=0.1)


def test_the_slotted_link_scales_each_torque_by_its_speed_ratio():
    got = power(cutter(*CUTTERS[2], offset=0.3), step_deg=0.5)
    phi, omega = np.radians(got["master_deg"]), 80 * math.pi / 30
    square = 1 - 0.6 * np.cos(phi) + 0.09
    ratio = (1 - 0.3 * np.cos(phi)) / square
    gain = 0.3 * np.sin(phi) / square + 0.6 * np.sin(phi) * (0.3 * np.cos(phi) - 1) / square**2
    link = np.arctan2(np.sin(phi), np.cos(phi) - 0.3)
    span = math.acos(1 - 0.5 / 300)
    force = 13_440 * (1 + link / span) * ((link < 0) & (link > -span))
    expected = {
        "input_tool_inertia_nm": 30 * 0.3**2 * gain * omega**2 * ratio,
        "input_weight_nm": 30 * G * 0.3 * np.sin(link) * ratio,
        "input_cut_nm": -force * 0.3 * np.sin(link) * ratio,
        "centrifugal_n": 30 * 0.3 * (ratio * omega) ** 2,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(got[name], values, atol=1e-8, err_msg=name)
    # Just past the cut the weight and the centrifugal force both hang on the bearing.
    assert got["tool_bearing_n"][0] == pytest.approx(30 * G + expected["centrifugal_n"][0])


def test_a_knife_cuts_where_its_link_matches_the_web():
    stage = {"type": "slotted_link", "sheet_mm": 800, "knife_radius_mm": 150, "start_deg": 40}
    cut = {"rule_mm": 840, "force_n_mm": 16, "depth_mm": 0.5}
    machine = one_axis("uniform", stages=[stage], load={"cut": cut})
    got = power(machine, step_deg=0.1)
    assert got["master_deg"][got["power_w"] > 1e-6].max() == pytest.approx(139.9)
    assert load_figures(machine).energy_j == pytest.approx(13_440 * 0.0005)


def test_a_rotary_cutter_needs_no_second_radius():
    motion = {"type": "rotary_cutter", "sheet_mm": 760, "knife_radius_mm": 150, "sync_deg": 40}
    load = {"inertia_kg_m2": 0.4, "cut": {"curve": [[0, 0], [0.4, 9000], [0.5, 2000]]}}
    figures = load_figures(one_axis(motion, load=load, phase_deg=2))
    assert figures.energy_j == pytest.approx((0.4 * 4500 + 0.1 * 5500) / 1000)


LINK = {"type": "slotted_link", "sheet_mm": 800, "knife_radius_mm": 150, "start_deg": 40}
COPY = {"type": "copy", "stages": [LINK]}
ROTARY = {"type": "rotary_cutter", "sheet_mm": 760, "knife_radius_mm": 150, "sync_deg": 40}
UNEVEN = {"type": "slotted_link", "offset_ratio": 0.2, "start_deg": 70}


@pytest.mark.parametrize(
    ("motion", "motion_at", "stages", "cut_deg"),
    [
        ("uniform", "input", [LINK, {"type": "gear", "ratio": 1}], 140),
        (COPY, "input", [{"type": "gear", "ratio": 1}], 140),
        (COPY, "output", [{"type": "gear", "ratio": 0.1}], 140),
        (ROTARY, "output", [UNEVEN], 360),
        (ROTARY, "input", [UNEVEN], 360),
    ],
)
def test_a_knife_cuts_at_its_own_cut_whatever_else_is_in_the_chain(
    motion, motion_at, stages, cut_deg
):
    load = {"radius_mm": 150, "cut": {"rule_mm": 840, "force_n_mm": 16, "depth_mm": 0.5}}
    got = power(one_axis(motion, motion_at=motion_at, stages=stages, load=load), step_deg=0.1)
    assert got["master_deg"][got["power_w"] > 1e-6].max() == pytest.approx(cut_deg - 0.1)
