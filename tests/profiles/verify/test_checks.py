import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BPoly
from scipy.optimize import brentq
from support import CASES
from support.machines import HEAD, axis_text, one_axis, seg, toml

from diecam.profiles import check, load, loads

TIMING = (CASES / "timing.toml").read_text()
# The cycloidal press passes 30 of its 80 mm this long after master 180.
TO_30_MM = 90 * brentq(lambda u: u - math.sin(2 * math.pi * u) / (2 * math.pi) - 30 / 80, 0, 1)


def with_interlock(axes, when, require, **keys):
    entry = {"name": "guard", "when": when, "require": require, **keys}
    return check(loads(HEAD + f"interlocks = [{toml(entry)}]\n" + axes))


def test_the_timing_case_matches_its_closed_forms():
    result = check(load(CASES / "timing.toml"))
    assert result.passed
    assert result.max_rate_per_hour == pytest.approx(
        900 / math.sqrt(2 * math.pi * 80 / 20000), rel=1e-12
    )
    assert (result.limited_by.axis, result.limited_by.limit) == ("press", "acc")
    assert result.interlocks[0].margin_deg == pytest.approx(TO_30_MM - 20, abs=1e-9)


@pytest.mark.parametrize(
    ("limit", "value", "seconds"),
    [
        ("vel", 400, 2 * 80 / 400),
        ("acc", 900, (2 * math.pi * 80 / 900) ** 0.5),
        ("jerk", 7000, (4 * math.pi**2 * 80 / 7000) ** (1 / 3)),
    ],
)
def test_each_limit_sets_the_rate_and_fails_just_above_it(limit, value, seconds):
    machine = one_axis([seg("cycloidal", 90, 80), seg("dwell", 360)], limits={limit: value})
    rate = 3600 / (4 * seconds)
    assert check(machine).max_rate_per_hour == pytest.approx(rate, rel=1e-12)
    assert check(machine.at_rate(rate)).passed
    assert [f.kind for f in check(machine.at_rate(rate * 1.000001)).findings] == [limit]


def test_an_acceleration_step_fails_only_an_axis_with_a_jerk_limit():
    motion = [seg("harmonic", 90, 8), seg("dwell", 360)]
    free, limited = check(one_axis(motion)), check(one_axis(motion, limits={"jerk": 1e12}))
    assert (free.passed, free.limited_by, len(free.findings)) == (True, None, 2)
    assert (limited.passed, limited.max_rate_per_hour) == (False, 0)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.floats(-60, 80), st.floats(-280, 280))
def test_the_margin_follows_the_phase_at_either_end_and_across_zero(delay, both):
    text = TIMING.replace("[axes.press]", f"[axes.press]\nphase_deg = {delay + both}")
    result = check(loads(text.replace("[axes.transport]", f"[axes.transport]\nphase_deg = {both}")))
    expected = min(TO_30_MM - 20 + delay, TO_30_MM - delay)
    assert result.interlocks[0].margin_deg == pytest.approx(expected, abs=1e-8)
    assert result.passed == (expected >= 0)


def test_a_graze_between_the_samples_is_found():
    axes = axis_text("uniform", "shaft") + axis_text(
        [seg("poly5", 100.013, 0, end_slope=-1), seg("poly5", 360, 0)], "press"
    )
    top = 100.013 * 16 / 81  # of u^3 (1 - u) (4 - 3 u), at u = 2/3
    when = {"axis": "shaft", "moving": True}
    assert not with_interlock(axes, when, {"axis": "press", "below": top - 1e-9}).passed
    assert with_interlock(axes, when, {"axis": "press", "below": top + 1e-9}).passed


def test_an_endless_axis_counts_its_position_within_one_advance():
    axes = axis_text("uniform", "knife", phase_deg=100) + axis_text(
        [seg("dwell", 140), seg("cycloidal", 360, 5)], "feed"
    )
    when, require = {"axis": "knife", "below": 25}, {"axis": "feed", "moving": False}
    (result,) = with_interlock(axes, when, require).interlocks
    np.testing.assert_allclose(result.when, [(100, 125)])
    assert result.margin_deg == pytest.approx(15)
    assert not with_interlock(axes, when, require, min_margin_deg=15.1).passed


def test_an_interlock_that_guards_nothing_is_pointed_out():
    result = check(loads(TIMING.replace("below = 30", "below = 300")))
    assert result.passed
    assert [finding.kind for finding in result.findings] == ["idle_interlock"]


def test_the_tools_acceleration_is_judged_after_the_stages():
    motion, stages = [seg("cycloidal", 90, 80), seg("dwell", 360)], [{"type": "gear", "ratio": 3}]
    result = check(one_axis(motion, unit="mm", stages=stages, limits={"tool_acc": 20000}))
    assert [(f.kind, f.value) for f in result.findings] == [
        ("tool_acc", pytest.approx(2 * math.pi * 240 * 16))
    ]
    assert result.max_rate_per_hour == pytest.approx(900 / math.sqrt(2 * math.pi * 240 / 20000))


def test_a_dwells_least_time_bounds_the_rate():
    machine = one_axis([seg("cycloidal", 270, 80), seg("dwell", 360, min_s=0.5, min_deg=90)])
    result = check(machine)
    assert (result.max_rate_per_hour, result.limited_by.limit) == (1800, "min_s")
    assert [(f.kind, f.master_deg, f.value) for f in result.findings] == [("dwell", 270, 0.25)]
    assert check(machine.at_rate(1800)).passed


def test_a_travel_of_few_counts_gets_a_warning():
    motion = [seg("cycloidal", 90, 80), seg("cycloidal", 360, 0)]
    assert [f.kind for f in check(one_axis(motion, counts_per_unit=1)).findings] == ["counts"]
    assert not check(one_axis(motion, counts_per_unit=2)).findings


def test_a_polynomial_that_its_neighbour_throws_off_its_way_gets_a_warning():
    def findings(**keys):
        motion = [seg("cycloidal", 40, 80), seg("poly7", 360, 0, **keys)]
        return check(one_axis(motion, phase_deg=77)).findings

    jerk = 4 * math.pi**2 * 80 / 40**3
    ends = BPoly.from_derivatives([0, 320], [[80, 0, 0, jerk], [0, 0, 0, jerk]])
    (found,) = findings()
    assert (found.kind, found.master_deg) == ("swing", 117)
    assert found.value == pytest.approx(ends(np.linspace(0, 320, 9999)).max() - 80, rel=1e-3)
    assert not findings(start_jerk=0, end_jerk=0)


@pytest.mark.parametrize(("tolerance", "kinds"), [(0.001, []), (5, ["table"])])
def test_a_table_may_not_take_a_linkage_beyond_its_reach(tolerance, kinds):
    # The roller turns back 0.025 mm short of where the lever would lie flat.
    toggle = {
        "type": "toggle",
        "height_mm": 600,
        "width_mm": 1000,
        "stroke_mm": 80,
        "rocker_mm": 300,
    }
    motion = {"type": "copy", "stages": [toggle, {"type": "gear", "ratio": 706.1 / 80}]}
    stages = [{"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}]
    machine = one_axis(motion, stages=stages, tolerance=tolerance, phase_deg=90)
    top = machine.table().to_ppoly()(np.linspace(0, 360, 36_001)).max()
    assert (top > 450 + math.sqrt(450**2 - 370**2)) == bool(kinds)
    assert [finding.kind for finding in check(machine).findings] == kinds
