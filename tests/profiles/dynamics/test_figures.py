"""Peaks, RMS values, the flywheel, the comparison of presses, and their commands."""

import csv
import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import CASES, EXAMPLES, diecam
from support.machines import HEAD, axis_text, one_axis, seg
from support.mechanisms import INDEXER, WEDGE

from diecam.errors import InputError
from diecam.profiles import load, loads
from diecam.profiles.dynamics import Dynamics, compare_presses, load_figures, power

ECCENTRIC = [{"type": "eccentric", "radius_mm": 40}]
STROKE = [seg("cycloidal", 180, 80), seg("cycloidal", 360, 0)]
CUT = {"rule_mm": 20000, "force_n_mm": 20, "depth_mm": 0.6}


def test_a_mass_on_an_eccentric_has_the_textbook_figures():
    machine = one_axis("uniform", stages=ECCENTRIC, load={"mass_kg": 400})
    figures, energy = load_figures(machine, None, 2), 400 * (0.04 * 2 * math.pi) ** 2 / 2
    assert figures.input.peak == pytest.approx(energy)  # m r² ω² sin(2x) / 2
    assert figures.input.peak_master_deg == pytest.approx(45, abs=1e-4)
    assert figures.input.rms == pytest.approx(energy / math.sqrt(2))
    assert figures.power.peak == pytest.approx(2 * math.pi * energy)
    assert figures.energy_j == pytest.approx(0, abs=1e-9)
    assert figures.energy_drawn_j == pytest.approx(2 * energy)
    assert figures.flywheel.inertia_kg_m2 == pytest.approx(energy / 0.02 / (2 * math.pi) ** 2)
    geared = load_figures(machine, None, 2, flywheel_rpm=600).flywheel
    assert geared.inertia_kg_m2 == pytest.approx(figures.flywheel.inertia_kg_m2 / 100)


def test_the_flywheel_holds_a_freely_running_press_to_the_stated_variation():
    cut = {**CUT, "depth_mm": 2, "build_up": "linear"}
    machine = one_axis(
        "uniform", stages=ECCENTRIC, load={"mass_kg": 400, "vertical": True, "cut": cut}
    )
    figures, dynamics = load_figures(machine, None, 2), Dynamics(machine.axis())

    def slope(angle, speed):
        whole = dynamics.at(np.degrees([angle])).whole
        resisting = whole.total(speed, np.zeros(1), np.ones(1))
        inertia = figures.flywheel.inertia_kg_m2 + whole.inertia
        return (figures.shaft.mean - resisting) / inertia / speed

    run = solve_ivp(slope, (0, 2 * math.pi), [2 * math.pi], rtol=1e-7, max_step=0.05)
    assert np.ptp(run.y) * run.y.mean() / (2 * math.pi) ** 2 == pytest.approx(0.02, rel=0.01)


def test_a_face_cams_table_turns_slower_and_harder():
    cam = {"type": "face", "track_radius_mm": 400, "roller_radius_mm": 50, "lobes": 4}
    plain, lobed = (
        load_figures(one_axis(STROKE, load={"mass_kg": 9}, **k)) for k in ({}, {"cam": cam})
    )
    assert lobed.shaft.peak == pytest.approx(4 * plain.shaft.peak)
    assert lobed.flywheel.speed_rpm == pytest.approx(15)


def test_every_press_gets_the_same_plate_and_cut_but_keeps_its_own_parts():
    text = HEAD + axis_text("uniform", "feed", stages=[{"type": "drum", "radius_mm": 90}])
    own = {"mass_kg": 1, "parts": [{"friction_n": 100}]}
    text += axis_text(
        "uniform", "crank", stages=ECCENTRIC, load={"mass_kg": 400, "cut": {**CUT, "at": 80}}
    )
    text += axis_text([seg("cycloidal", 180, 60), seg("cycloidal", 360, 0)], "cam", load=own)
    result = compare_presses(loads(text))
    assert (result.load_from, list(result.presses)) == ("crank", ["cam", "crank"])
    crank, cam = result.presses["crank"], result.presses["cam"]
    assert (crank.stroke_mm, cam.stroke_mm) == pytest.approx((80, 60))
    assert (crank.loads.energy_j, cam.loads.energy_j) == pytest.approx((240, 240 + 12))
    assert crank.contact_ms == pytest.approx(1000 * math.acos(1 - 0.6 / 40) / math.pi)
    other = compare_presses(loads(text), load_from="cam").presses["crank"]
    assert other.contact_ms is None
    assert other.loads.shaft.peak == pytest.approx((0.04 * 2 * math.pi) ** 2 / 2)
    with pytest.raises(InputError, match="'feed' is no press"):
        compare_presses(loads(text), ["feed", "cam"])
    with pytest.raises(InputError, match="two presses to compare, not 1"):
        compare_presses(loads(text), ["cam", "cam"])


def test_a_face_cam_is_compared_at_the_same_shaft_as_the_others():
    cam = {"type": "face", "track_radius_mm": 400, "roller_radius_mm": 50, "lobes": 4}
    harmonic = [seg("harmonic", 180, 80), seg("harmonic", 360, 0)]
    text = HEAD + axis_text(harmonic, "face", cam=cam, load={"mass_kg": 9})
    text += axis_text("uniform", "crank", stages=ECCENTRIC)
    for press in compare_presses(loads(text)).presses.values():
        assert press.loads.shaft.peak == pytest.approx(9 * (0.04 * 2 * math.pi) ** 2 / 2)
        assert press.loads.flywheel.speed_rpm == pytest.approx(60)


def test_a_link_whose_mass_would_not_count_is_refused_or_gets_a_notice(caplog):
    with pytest.raises(InputError, match="taken not to turn"):
        one_axis(STROKE, stages=[WEDGE], load={"parts": [{"link": "roller", "inertia_kg_m2": 1}]})
    sector = {"parts": [{"link": "sector", "mass_kg": 9, "inertia_kg_m2": 1}]}
    power(one_axis("uniform", stages=[INDEXER | {"carrier_mm": 250}], load=sector))
    assert not caplog.text
    power(one_axis("uniform", stages=[INDEXER], load=sector))
    assert "Give its stage carrier_mm" in caplog.text


def test_the_links_of_a_gear_that_moves_in_mm_slide():
    harmonic = [seg("harmonic", 180, 40), seg("harmonic", 360, 0)]
    parts = [{"link": "output", "mass_kg": 10, "inertia_kg_m2": 5, "vertical": True}]
    lever = [{"type": "gear", "ratio": 2}]
    force = load_figures(one_axis(harmonic, unit="mm", stages=lever, load={"parts": parts})).input
    assert force.peak == pytest.approx(2 * 10 * (9.80665 + 0.04 * (2 * math.pi) ** 2))


def test_a_comparison_needs_a_load():
    with pytest.raises(InputError, match="no load to compare under"):
        compare_presses(load(CASES / "wedge_press.toml"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inertia_kg_m2": 1}, r"load.inertia_kg_m2 = 1 does not suit a part that moves in mm"),
        ({"friction_nm": 1}, "Use friction_n"),
        ({"mas_kg": 1}, "Did you mean 'mass_kg'"),
        ({"mass_kg": -1}, "at least 0"),
        ({"efficiency": 90}, "at most 1"),
        ({"parts": [{"mass_kg": 1}]}, r"parts\[1\].mass_kg = 1 is that of a part that turns"),
        ({"parts": [{"spring_nm_deg": 1}]}, "wind up for ever"),
        ({"parts": [{"stage": 2}]}, "beyond the last stage"),
        ({"parts": [{"link": "shaf"}]}, "Did you mean 'shaft'"),
        ({"parts": [{"link": "shaft", "friction_nm": 2}]}, "does not apply to a link"),
        ({"parts": [{"link": "shaft", "mass_kg": 9}]}, "mass_kg = 9 has no effect alone"),
        ({"cut": {"rule_mm": 1}}, "cut.force_n_mm is missing"),
        ({"cut": {**CUT, "depth_mm": 81}}, "deeper than the tool's stroke of 80"),
        ({"cut": {**CUT, "curve": [[0, 0], [1, 1]]}}, "settled by the curve"),
        ({"cut": {"curve": [[0.1, 0], [1, 1]]}}, "Start at depth 0"),
        ({"cut": {"curve": [[0, 0], [1, 1], [1, 2]]}}, r"curve\[3\].*Sort by depth"),
    ],
)
def test_a_mistaken_press_load_is_refused_with_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        one_axis("uniform", stages=ECCENTRIC, load=keys)


@pytest.mark.parametrize(
    ("stages", "keys", "message"),
    [
        ([], {"cut": CUT}, "radius_mm is missing"),
        ([], {"cut": CUT, "radius_mm": 0.5}, "reaches the knife's axis"),
        ([{"type": "gear", "ratio": 0.5}], {"cut": CUT, "radius_mm": 90}, "cycle to cycle"),
        ([{"type": "gear", "ratio": 21}], {"cut": CUT, "radius_mm": 90}, "limit is 20"),
        ([{"type": "drum", "radius_mm": 90}], {"cut": CUT}, "needs a tool that returns"),
    ],
)
def test_a_cut_that_cannot_repeat_is_refused(stages, keys, message):
    with pytest.raises(InputError, match=message):
        one_axis("uniform", stages=stages, load=keys)


@pytest.mark.parametrize("option", [0, -1, math.nan, math.inf])
def test_an_absurd_flywheel_is_refused(option):
    machine = one_axis(STROKE, load={"mass_kg": 1})
    for arguments in ((option, None), (5, option)):
        with pytest.raises(InputError, match="out of range"):
            load_figures(machine, None, *arguments)


@pytest.mark.parametrize(
    ("motion", "keys", "notice"),
    [
        ([seg("linear", 180, 9), seg("linear", 360, 0)], {"mass_kg": 1}, "velocity steps"),
        (STROKE, {"cut": {**CUT, "at": 95}}, "never passes first contact"),
        (STROKE, {"cut": {**CUT, "at": 70}}, "turns back 10 mm beyond"),
        (STROKE, {"cut": {**CUT, "at": 80.25}}, "turns back 0.25 mm short"),
        (STROKE, {"cut": {**CUT, "at": 3, "backward": True}}, "turns back 3 mm beyond"),
        ("uniform", {"radius_mm": 90, "cut": {**CUT, "backward": True}}, "turns against its cut"),
    ],
)
def test_what_the_loads_leave_out_gets_a_notice(motion, keys, notice, caplog):
    power(one_axis(motion, load=keys))
    assert notice in caplog.text


@pytest.mark.slow
def test_the_loads_command_prints_exact_csv():
    file = CASES / "linkage_presses.toml"
    done = diecam("loads", file, "--axis", "screw", "--step-deg", 6)
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert (done.returncode, len(rows), list(rows[0])[:2]) == (0, 60, ["master_deg", "power_w"])
    expected = power(load(file), "screw", 6)["input_torque_nm"]
    assert [float(row["input_torque_nm"]) for row in rows] == expected.tolist()
    done = diecam("loads", file, "--axis", "toggle")
    assert (done.returncode, done.stdout) == (2, "")
    assert "has no load" in done.stderr


@pytest.mark.slow
def test_the_summary_and_the_comparison_agree():
    file = EXAMPLES / "press_drives.toml"
    chosen = "--axis", "eccentric", "--axis", "toggle", "--load-from", "toggle"
    compared = json.loads(diecam("compare-presses", file, *chosen, "--json").stdout)
    assert list(compared["presses"]) == ["toggle", "eccentric"]
    peak = compared["presses"]["toggle"]["loads"]["shaft"]["peak"]
    assert f"{peak:.4g}" in diecam("compare-presses", file, *chosen).stdout
    summary = diecam("loads", file, "--axis", "toggle", "--summary").stdout
    assert f"{peak:.4g}" in summary
    assert "Flywheel" in summary


@pytest.mark.slow
def test_a_press_whose_velocity_steps_is_not_shown_as_gentle(tmp_path):
    blows = [seg("linear", 180, 80), seg("linear", 360, 0)]
    text = HEAD + axis_text(blows, "blows", load={"mass_kg": 9}) + axis_text(STROKE, "smooth")
    assert compare_presses(loads(text)).presses["blows"].peak_plate_acc_mm_s2 == math.inf
    (file := tmp_path / "two.toml").write_text(text)
    rows = [line.split()[:3] for line in diecam("compare-presses", file).stdout.splitlines()]
    assert ["blows", "80", "infinite"] in rows
