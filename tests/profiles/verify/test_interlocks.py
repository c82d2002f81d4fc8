"""Interlocks on tools that advance, on coarse tables, and at a standstill."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support.machines import HEAD, axis_text, seg, toml

from diecam.errors import InputError
from diecam.profiles import check, loads
from diecam.sim import simulate
from diecam.sim.control.program import Program

PRESS = [seg("cycloidal", 90, 80), seg("cycloidal", 180, 0), seg("dwell", 360)]
OPEN = {"axis": "press", "below": 40}  # which fails from master 45 to 135
FEEDING = {"axis": "feed", "moving": True}


def feed(to, **keys):
    return {"unit": "mm", "motion": [seg("cycloidal", 180, to), seg("dwell", 360)], **keys}


def machine(other, when, require=OPEN, **press):
    axes = {"feed": other, "press": {"unit": "mm", "motion": PRESS, **press}}
    entry = {"name": "guard", "when": when, "require": require}
    return loads(HEAD + f"interlocks = [{toml(entry)}]\naxes = {toml(axes)}\n")


@pytest.mark.slow
@pytest.mark.parametrize("turns", [-2, 0, 1])
@pytest.mark.parametrize("ratio", [1, -1])
@pytest.mark.parametrize(("phase", "margin"), [(150, -5), (170, 15), (20, 5)])
def test_a_range_round_the_cut_holds_on_both_sides(turns, ratio, phase, margin):
    knife = {"motion": "uniform", "phase_deg": phase, "stages": [{"type": "gear", "ratio": ratio}]}
    both = machine(knife, {"axis": "feed", "above": 360 * turns - 20, "below": 360 * turns + 20})
    assert check(both).interlocks[0].margin_deg == pytest.approx(margin, abs=1e-9)
    assert simulate(both, 1).interlocks[0].margin_deg == pytest.approx(margin, abs=0.01)


@pytest.mark.parametrize(
    ("to", "levels", "words"),
    [
        (-1000, {"below": -300}, "when.below = -300 is never passed.*That place is 700"),
        (1000, {"above": 2300}, "when.above = 2300 is never passed.*That place is 300"),
        (1000, {"above": -600, "below": 600}, "when.below = 600 always holds"),
    ],
)
def test_a_level_that_an_endless_tool_never_has_is_refused(to, levels, words):
    with pytest.raises(InputError, match=words):
        machine(feed(to), {"axis": "feed", **levels})


@pytest.mark.slow
@pytest.mark.parametrize("back", [1e-6, 0.5, 8, -3])
def test_a_press_that_does_not_return_cannot_switch_its_interlock_off(back):
    motion = [PRESS[0], seg("cycloidal", 180, back), PRESS[2]]
    with pytest.raises(InputError, match=r"require\.below = 40 cannot be judged"):
        machine(feed(1000), FEEDING, motion=motion)
    alone = HEAD + axis_text(motion)
    assert [(f.kind, f.value) for f in check(loads(alone)).findings] == [("creep", back)]
    assert not check(loads(alone + f"advance = {back}\n")).findings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_rest_at_a_whole_advance_counts_as_zero_whichever_way_it_rounds(seed):
    rng = np.random.default_rng(seed)
    stages = [{"type": "gear", "ratio": 0.1}, {"type": "drum", "radius_mm": rng.uniform(50, 300)}]
    phase, to = int(rng.integers(1, 170)), float(rng.uniform(1000, 5000))
    motion = [seg("cycloidal", 180, to), seg("dwell", 360)]
    pitch = math.radians(to / 10) * stages[1]["radius_mm"]
    other = {"motion": motion, "stages": stages, "phase_deg": phase}
    (found,) = check(machine(other, {"axis": "feed", "above": pitch / 2})).interlocks
    assert np.ravel(found.when) == pytest.approx([phase + 90, phase + 180], abs=0.01)


def test_a_coarse_table_that_uses_up_the_margin_fails():
    share = brentq(lambda u: u - math.sin(2 * math.pi * u) / (2 * math.pi) - 0.1, 0, 1)
    late, low = feed(1000, phase_deg=157), {"axis": "press", "below": 8}
    assert check(machine(late, FEEDING, low)).passed
    coarse = check(machine(late, FEEDING, low, tolerance=20))
    assert coarse.interlocks[0].margin_deg == pytest.approx(90 * share - 23)
    one_quintic = brentq(lambda u: 10 * u**3 - 15 * u**4 + 6 * u**5 - 0.1, 0, 1)
    assert [(f.kind, f.value) for f in coarse.findings] == [
        ("interlock", pytest.approx(90 * one_quintic - 23))
    ]
    assert not coarse.passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("when", "require"),
    [
        ({"axis": "press", "above": 40}, FEEDING),
        ({"axis": "feed", "moving": False}, OPEN),
        ({"axis": "press", "moving": True, "above": 40}, FEEDING),
        ({"axis": "feed", "moving": False, "below": 1}, OPEN),
    ],
)
def test_moving_means_outside_a_dwell_of_the_cam(when, require):
    result = check(machine(feed(1000), when, require))
    assert result.passed
    assert result.findings == ()


@pytest.mark.slow
@pytest.mark.parametrize("counts_per_unit", [10_000, 10])
@pytest.mark.parametrize(
    ("when", "require"),
    [
        (FEEDING, {"axis": "press", "below": 0.001}),
        ({"axis": "press", "above": 0}, {"axis": "feed", "moving": False}),
        ({"axis": "feed", "above": 0}, {"axis": "press", "below": 0.05}),
    ],
)
def test_a_level_at_a_rest_does_not_trip_the_controller(when, require, counts_per_unit):
    motion = [seg("dwell", 210), seg("cycloidal", 280, 80), seg("cycloidal", 350, 0), PRESS[2]]
    keys = {"motion": motion, "counts_per_unit": counts_per_unit}
    for phase_deg, sound in ((0, True), (-90, False)):
        both = machine(feed(1000), when, require, phase_deg=phase_deg, **keys)
        assert check(both).passed == sound
        controller = Program.from_machine(both).controller()
        controller.preset()
        controller.step(8000)
        assert (controller.fault is None) == sound
