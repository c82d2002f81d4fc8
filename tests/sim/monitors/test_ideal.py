"""Axes without a servo: the core's output must give the verdict of `check`."""

import json
import math

import numpy as np
import pytest
from support import CASES, diecam
from support.machines import HEAD, axis_text, one_axis, seg, toml
from support.sim import complaints

from diecam.errors import InputError
from diecam.profiles import check, load, loads
from diecam.sim import simulate
from diecam.sim.monitors.axes import FLOAT_ALLOWANCE

TIMING = CASES / "timing.toml"
LAWS = ["cycloidal", "poly345", "poly4567", "modified_sine", "modified_trapezoid", "harmonic"]


def kinds(result):
    return [(finding.axis, finding.kind) for finding in result.findings]


@pytest.mark.slow
def test_the_timing_study_matches_its_answers_on_paper():
    result = simulate(load(TIMING), cycles=6)
    assert result.passed and not result.findings
    assert (result.simulated_s, result.ticks) == (4.0, 16_000)
    assert result.interlocks[0].margin_deg == pytest.approx(19.300, abs=0.002)
    assert result.interlocks[0].margin_ms == pytest.approx(19.300 / 0.54, abs=0.004)
    press, rise_s = result.axes["press"], 90 / 540
    assert press.ideal and press.servo is None
    assert press.peak_vel == pytest.approx(2 * 80 / rise_s, rel=1e-3)
    assert press.peak_acc == pytest.approx(2 * math.pi * 80 / rise_s**2, rel=3e-3)


@pytest.mark.slow
def test_just_above_the_highest_rate_names_axis_limit_and_place():
    machine = load(TIMING)
    result = simulate(machine.at_rate(5750))
    assert not result.passed and kinds(result) == [("transport", "vel"), ("press", "acc")]
    finding = result.findings[1]
    assert finding.limit == 20_000
    assert finding.value == pytest.approx(20_000 * (5750 / 5677) ** 2, rel=3e-3)
    assert finding.cycle in (0, 1, 2)
    assert min(abs(finding.master_deg - at) for at in (202.5, 247.5, 292.5, 337.5)) < 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_a_design_passes_at_exactly_its_highest_rate_and_fails_above(seed):
    rng = np.random.default_rng(seed)
    limit = ("vel", "acc", "jerk")[seed % 3]
    law = LAWS[rng.integers(5)]
    stroke, rise = float(10 ** rng.uniform(0, 3.3)), float(rng.uniform(40, 170))
    motion = [seg(law, rise, stroke), seg("dwell", 180), seg(law, 360, 0)]
    value = stroke * {"vel": 8, "acc": 150, "jerk": 8000}[limit]
    machine = one_axis(motion, limits={limit: value}, phase_deg=float(rng.uniform(0, 360)))
    highest = check(machine).max_rate_per_hour
    assert complaints(simulate(machine.at_rate(highest), cycles=5)) == []
    assert kinds(simulate(machine.at_rate(highest * 1.03), cycles=5)) == [("a", limit)]


@pytest.mark.slow
def test_the_allowance_for_float32_is_needed_and_ample():
    machine = load(TIMING)
    axis, speed = simulate(machine, cycles=40).axes["transport"], machine.master_deg_s
    exact = np.abs(machine.table("transport").to_ppoly()(np.linspace(0, 360, 720_001), 1)).max()
    assert 0 < abs(axis.peak_vel / (exact * speed) - 1) < FLOAT_ALLOWANCE / 4


CONDITIONS = [
    ({"axis": "t", "moving": True}, {"axis": "p", "below": 30}),
    ({"axis": "p", "above": 70}, {"axis": "t", "moving": False}),
    ({"axis": "p", "above": 20, "moving": True}, {"axis": "t", "above": 100, "below": 400}),
    ({"axis": "t", "above": 500, "below": 500.5}, {"axis": "p", "below": 60}),
    ({"axis": "p", "moving": False, "above": 40}, {"axis": "t", "moving": True}),
    ({"axis": "p", "below": 1000}, {"axis": "t", "moving": False}),
]


def two_axes(rng, when, require, **keys):
    index, law = float(rng.uniform(60, 220)), LAWS[rng.integers(len(LAWS))]
    transport = [seg(law, index, 1000), seg("dwell", 360)]
    press = [seg(law, 60, 80), seg("dwell", 75), seg(law, 140, 0), seg("dwell", 360)]
    lock = {"name": "lock", "when": when, "require": require, **keys}
    return loads(
        HEAD.replace("3600", repr(float(rng.uniform(3000, 9000))))
        + f"interlocks = {toml([lock])}\n"
        + axis_text(transport, "t", phase_deg=float(rng.uniform(0, 360)))
        + axis_text(press, "p", phase_deg=float(rng.uniform(0, 360)))
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_margins_and_overlaps_are_those_of_check(seed):
    machine = two_axes(np.random.default_rng(seed), *CONDITIONS[seed % len(CONDITIONS)])
    (designed,), (run,) = check(machine).interlocks, simulate(machine, 2).interlocks
    assert run.passed == designed.passed
    assert run.margin_deg == pytest.approx(designed.margin_deg, abs=0.005)
    assert run.margin_ms == pytest.approx(designed.margin_ms, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "passes"), [(19.29, True), (19.33, False)])
def test_a_margin_that_is_asked_for(asked, passes):
    result = simulate(loads(TIMING.read_text() + f"min_margin_deg = {asked}\n"))
    assert kinds(result) == ([] if passes else [("press", "interlock")])


def test_a_step_fails_without_any_limit():
    result = simulate(one_axis([seg("linear", 180, 50), seg("linear", 360, 0)]))
    assert not result.passed and kinds(result) == [("a", "velocity_step")] * 2


def test_a_table_that_cannot_run_is_a_finding():
    result = simulate(one_axis([seg("cycloidal", 360, 50)], advance=0))
    assert not result.passed and result.simulated_s == 0
    assert kinds(result) == [("a", "position_step"), (None, "table")]


@pytest.mark.parametrize("cycles", [0, -1, 1.5, math.nan, 10**9, 10**30])
def test_absurd_lengths_are_refused_at_once(cycles):
    with pytest.raises(InputError, match="cycles"):
        simulate(load(TIMING), cycles)


@pytest.mark.slow
def test_the_command():
    done = diecam("simulate", TIMING, "--cycles", 3, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"], result["simulated_s"]) == (0, True, 2.0)
    assert result["findings"] == [] and result["axes"]["press"]["ideal"]
    done = diecam("simulate", TIMING, "--rate", 6000)
    assert done.returncode == 1 and done.stdout.startswith("FAIL")
    assert "Taken as ideal: transport, press" in done.stdout


def test_a_dwell_that_only_the_mechanism_makes():
    indexer = [{"type": "cam_gear", "dwell_deg": 160, "ramp_deg": 10, "ratio": 2.5}]
    press = [
        seg("dwell", 210),
        seg("cycloidal", 280, 80),
        seg("cycloidal", 350, 0),
        seg("dwell", 360),
    ]
    lock = {
        "name": "lock",
        "when": {"axis": "p", "above": 5},
        "require": {"axis": "t", "moving": False},
    }
    axes = axis_text("uniform", "t", stages=indexer) + axis_text(press, "p")
    machine = loads(HEAD + f"interlocks = {toml([lock])}\n" + axes)
    designed = check(machine).interlocks[0].margin_deg
    assert simulate(machine).interlocks[0].margin_deg == pytest.approx(designed, abs=0.005)
    assert designed > 10


@pytest.mark.parametrize(("sheet_mm", "offset"), [(1500, None), (900, None), (1500, 0.3)])
def test_the_slip_of_a_slotted_link_is_its_mismatch(sheet_mm, offset):
    link = {"type": "slotted_link", "sheet_mm": sheet_mm, "knife_radius_mm": 180, "start_deg": 40}
    link |= {"offset_ratio": offset} if offset else {}
    cut = simulate(one_axis("uniform", stages=[link])).cuts["a"]
    mismatch = 100 * (math.tau * 180 / sheet_mm / (1 - offset) - 1) if offset else 0
    assert cut.cuts == 3 and cut.slip_percent == pytest.approx(mismatch, abs=0.001)


@pytest.mark.parametrize("layout", ["reversed", "copy", "copy at the tool"])
def test_a_slotted_link_stays_a_knife_beside_a_gear(layout):
    link = {"type": "slotted_link", "sheet_mm": 1500, "knife_radius_mm": 180, "start_deg": 40}
    link |= {"offset_ratio": 0.3}
    copy, back = {"type": "copy", "stages": [link]}, {"type": "gear", "ratio": -1}
    machine = {
        "reversed": lambda: one_axis("uniform", stages=[link, back]),
        "copy": lambda: one_axis(copy, stages=[back], tolerance=1e-5),  # the table slips too
        "copy at the tool": lambda: one_axis(
            copy, motion_at="output", stages=[{"type": "gear", "ratio": 0.1}]
        ),
    }[layout]()
    cut = simulate(machine).cuts["a"]
    mismatch = 100 * (math.tau * 180 / 1500 / 0.7 - 1)
    assert cut.cuts == 3 and cut.slip_percent == pytest.approx(mismatch, abs=0.001)


@pytest.mark.parametrize("stroke", [0.5, 80])
def test_a_tool_at_exactly_its_acceleration_limit_passes(stroke):
    motion = [seg("modified_sine", 100, stroke), seg("cycloidal", 360, 0)]
    lever = [{"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}]
    machine = one_axis(motion, stages=lever, limits={"tool_acc": 100 * stroke})
    highest = check(machine).max_rate_per_hour
    assert simulate(machine.at_rate(highest)).passed
    assert kinds(simulate(machine.at_rate(highest * 1.1))) == [("a", "tool_acc")]
