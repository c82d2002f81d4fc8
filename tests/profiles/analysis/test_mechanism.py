"""Derived figures against the papers and closed forms, and the commands that show them."""

import json
import math
import re
from functools import cache

import numpy as np
import pytest
from support import CASES, EXAMPLES, diecam
from support.machines import one_axis, seg
from support.mechanisms import ECCENTRIC, INDEXER, ROCKER, WEDGE

from diecam.errors import InputError
from diecam.profiles import kinematics, load
from diecam.profiles.analysis.mechanism import mechanisms
from diecam.profiles.analysis.ranking import rank_laws


@cache
def presses():
    return mechanisms(load(EXAMPLES / "toggle_press.toml")).axes


def described(*stages, motion="uniform", **keys):
    return mechanisms(one_axis(motion, stages=stages, **keys)).axes["a"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("crank", "overall", "at_cut"),
    [("straight", 7.41, 0.012), ("two_arm", 2.16, 0.097), ("counter_rotating", 0, 0)],
)
def test_the_tilt_of_each_crank(crank, overall, at_cut):
    figures = presses()[crank].stages[0].figures
    assert round(figures["tilt_mm"], 2) == overall
    assert round(figures["tilt_at_cut_mm"], 3) == at_cut


@pytest.mark.slow
def test_the_toggle_has_the_sizes_of_the_papers_equations():
    beta = math.acos((300**2 + 520**2 - 300**2) / (2 * 300 * 520))  # (3), with its square
    chord, gamma = math.sqrt(2 * 300**2 * (1 - math.cos(beta))), (math.pi - beta) / 2
    both = 500 / math.sin(gamma)
    wanted = {
        "link_mm": 300,
        "swing_deg": math.degrees(beta),
        "crank_mm": chord / 2,
        "rod_mm": both - chord / 2,
        "shaft_height_mm": 300 - math.sqrt(both**2 - 500**2),
        "arms_deg": math.degrees(2 * gamma),
    }
    figures = presses()["two_arm"].stages[0].figures
    assert {key: figures[key] for key in wanted} == pytest.approx(wanted, rel=1e-12)


def test_the_slotted_link_gives_the_published_working_stroke_and_a_violent_return():
    direct, slotted = presses()["two_arm"], presses()["slotted_link"]
    assert direct.tool["working_stroke_deg"] == pytest.approx(180, abs=1e-3)
    assert slotted.tool["working_stroke_deg"] == pytest.approx(313, abs=1e-3)
    assert slotted.stages[1].dead_centres[1].master_deg == pytest.approx((313,), abs=1e-3)
    assert presses()["drag_link"].tool["working_stroke_deg"] == pytest.approx(233.3, abs=0.05)
    sampled = kinematics(load(EXAMPLES / "toggle_press.toml"), "slotted_link", 0.01)["output_acc"]
    assert slotted.tool["peak_acc_mm_s2"] == pytest.approx(np.abs(sampled).max(), rel=1e-4)
    assert slotted.tool["peak_acc_mm_s2"] > 100 * direct.tool["peak_acc_mm_s2"]


def test_a_four_bars_transmission_angle_is_extreme_with_the_crank_on_the_frame_line():
    angle = described(ROCKER).stages[0].transmission["coupler to rocker"]
    wanted = [math.acos((430**2 + 280**2 - d**2) / (2 * 430 * 280)) for d in (380, 620)]
    assert [angle.least_deg, angle.most_deg] == pytest.approx(np.degrees(wanted))
    assert angle.worst_at_master_deg == pytest.approx(180 - 30.5, abs=1e-3)
    assert "falls to 31.5" in presses()["drag_link"].stages[0].advice[0]


def test_an_eccentrics_figures_have_closed_forms():
    press = described(ECCENTRIC, phase_deg=30)
    last = math.acos(39 / 40)
    assert press.tool["last_mm_deg"] == pytest.approx(2 * math.degrees(last))
    assert press.tool["cut_vel_mm_s"] == pytest.approx(40 * math.tau * math.sin(last))
    assert press.tool["peak_acc_mm_s2"] == pytest.approx(40 * math.tau**2)
    centres = [(c.input, c.output, *c.master_deg) for c in press.stages[0].dead_centres]
    np.testing.assert_allclose(centres, [(0, 0, 30), (180, 80, 210)], atol=1e-9)


def test_the_indexer_has_its_published_figures():
    indexer = described(INDEXER)
    assert indexer.stages[0].figures == pytest.approx(
        {
            "dwell_deg": 160,
            "reversals_deg": 180,
            "return_ramp_deg": 10,
            "roll_deg": 64,
            "swing_deg": 69,
            "least_ratio": 172.5 / 70,
            "most_ratio": 172.5 / 60,
            "peak_speed_ratio": 2,
        }
    )
    assert indexer.tool["rest_deg"] == pytest.approx(160)
    assert indexer.tool["peak_vel_deg_s"] == pytest.approx(720)
    assert not indexer.stages[0].advice
    # The paper's least ratio leaves out the ramps.
    assert "75.7 deg" in described(INDEXER | {"ratio": 2.28}).stages[0].advice[0]


def test_a_copied_mechanism_is_described_too():
    copy = {"type": "copy", "stages": [INDEXER]}
    stages = described({"type": "drum", "radius_mm": 160}, motion=copy).stages
    assert [(each.type, each.copied) for each in stages] == [("cam_gear", True), ("drum", False)]


@pytest.mark.parametrize("sheet_mm", [600, 840, 1131, 1400, 3000])
def test_the_matched_knife_keeps_web_speed_at_the_cut(sheet_mm):
    cutter = {"type": "slotted_link", "sheet_mm": sheet_mm, "knife_radius_mm": 180}
    machine = one_axis("uniform", stages=[cutter | {"cut_depth_mm": 0.5, "start_deg": 25}])
    figures = mechanisms(machine).axes["a"].stages[0].figures
    assert figures["cut_angle_deg"] == pytest.approx(math.degrees(math.acos(179.5 / 180)))
    master = figures["cut_input_deg"] - np.linspace(0, 12, 24001)
    tip = machine.axis().spec.stages[0].joints(master)["knife"]
    assert (tip.x.d1[0] * 360, tip.y.pos[0]) == pytest.approx((sheet_mm, -180))
    mismatch = 100 * (tip.x.d1[tip.y.pos <= -179.5] * 360 / sheet_mm - 1)
    assert abs(figures["worst_mismatch_percent"]) == pytest.approx(np.abs(mismatch).max(), rel=1e-3)


def test_a_knife_with_another_offset_shows_its_mismatch():
    keys = {"type": "slotted_link", "offset_ratio": 0.3, "sheet_mm": 1400, "knife_radius_mm": 180}
    cutter = described(keys).stages[0]
    assert cutter.figures["mismatch_percent"] == pytest.approx(
        100 * (math.tau * 180 / 0.7 / 1400 - 1)
    )
    assert cutter.advice


@pytest.mark.parametrize("ratio", [1, -1, 2])
def test_the_mismatch_counts_a_crank_that_turns_unevenly(ratio):
    cutter = {"type": "slotted_link", "sheet_mm": 1400, "knife_radius_mm": 180, "cut_depth_mm": 0.5}
    uneven = {"type": "slotted_link", "offset_ratio": 0.2}  # at 1.25 times its mean at the cut
    stages = described(uneven, {"type": "gear", "ratio": ratio}, cutter, phase_deg=33).stages
    assert stages[2].figures["mismatch_percent"] == pytest.approx(25)
    swinging = described(cutter, motion=[seg("cycloidal", 180, 90), seg("cycloidal", 360, 0)])
    assert "mismatch_percent" not in swinging.stages[0].figures


def test_both_sheets_that_a_knife_out_of_reach_names_work():
    cutter = {"type": "slotted_link", "knife_radius_mm": 180}
    with pytest.raises(InputError, match="reach") as caught:
        described(cutter | {"sheet_mm": 300})
    for sheet in re.search(r"Give (\S+) to (\S+),", str(caught.value)).groups():
        figures = described(cutter | {"sheet_mm": float(sheet)}).stages[0].figures
        assert figures["offset_ratio"] == pytest.approx(0.99, abs=1e-5)


def test_a_step_in_velocity_is_an_infinite_acceleration():
    def tool(rise, fall):
        return described(motion=[seg(rise, 180, 10), seg(fall, 360, 0)], unit="mm").tool

    blow, on_return = tool("linear", "cycloidal"), tool("cycloidal", "linear")
    assert blow["peak_acc_mm_s2"] == blow["working_acc_mm_s2"] == math.inf
    assert on_return["peak_acc_mm_s2"] == math.inf
    assert on_return["working_acc_mm_s2"] == pytest.approx(2 * math.pi * 10 / 0.5**2)


@pytest.mark.slow
@pytest.mark.parametrize("to", [0.8, -0.8])
def test_the_double_harmonic_law_rests_at_the_dwell_whichever_way_the_press_strikes(to):
    motion = [seg("cycloidal", 120, to), seg("cycloidal", 240, 0), seg("dwell", 360)]
    laws = {row.law: row for row in rank_laws(one_axis(motion)).laws}
    assert laws["double_harmonic"].tool_acc_step == 0
    assert laws["double_harmonic"].cut_vel is None  # the whole stroke is within a millimetre


@pytest.mark.slow
def test_at_the_plate_the_papers_two_laws_have_the_same_peak_acceleration():
    ranking = rank_laws(load(CASES / "wedge_press.toml"), "harmonic")
    laws = {row.law: row for row in ranking.laws}
    assert [round(laws[law].tool_acc) for law in ("cycloidal", "harmonic")] == [827, 827]
    assert [round(laws[law].input_vel) for law in ("cycloidal", "harmonic")] == [498, 391]
    accelerations = [row.tool_acc for row in ranking.laws]
    assert accelerations == sorted(accelerations)
    assert len(laws) == 9


@pytest.mark.slow
def test_beside_a_dwell_the_harmonic_law_steps_and_the_cycloidal_does_not():
    motion = [seg("poly345", 120, 256), seg("poly345", 240, 0), seg("dwell", 360)]
    laws = {row.law: row for row in rank_laws(one_axis(motion, stages=[WEDGE])).laws}
    assert laws["cycloidal"].tool_acc_step == 0
    roller = 128 * (3 * math.pi) ** 2
    assert laws["harmonic"].tool_acc_step == pytest.approx(roller * math.sqrt(65600) / 370)
    assert laws["harmonic"].tool_jerk == math.inf


@pytest.mark.slow
def test_the_ranking_lists_the_laws_that_a_dead_centre_rules_out():
    ranking = rank_laws(load(EXAMPLES / "design_at_the_tool.toml"), "wedge")
    assert [row.law for row in ranking.laws] == ["poly4567"]
    assert "infinite acceleration" in ranking.refused["cycloidal"]
    with pytest.raises(InputError, match="no law to exchange"):
        rank_laws(one_axis("uniform", stages=[ECCENTRIC]))


@pytest.mark.slow
def test_the_commands_print_text_and_json():
    file = EXAMPLES / "wedge_lever_press.toml"
    assert "dead centre at input 256.125 mm" in diecam("mechanism", file).stdout
    lever = json.loads(diecam("mechanism", file, "--json").stdout)["axes"]["press"]["stages"][0]
    assert lever["figures"]["reach_mm"] == 80
    assert lever["dead_centres"][0]["master_deg"] == []
    assert "826.6" in diecam("rank-laws", file).stdout
    ranked = json.loads(diecam("rank-laws", file, "--json").stdout)["laws"]
    assert ranked[0]["law"] == "double_harmonic"
