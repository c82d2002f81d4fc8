"""Design at the tool."""

import math
import re

import mpmath as mp
import numpy as np
import pytest
from support.machines import one_axis, seg
from support.mechanisms import (
    DRAG_LINK,
    ECCENTRIC,
    INDEXER,
    ROCKER,
    SLIDER,
    SLOT,
    TOGGLE,
    WEDGE,
    derivatives,
    exact,
    four_bar,
    stage,
)

from diecam.errors import DesignError, InputError
from diecam.profiles import check
from diecam.profiles.inverse import reach
from diecam.profiles.stages.base import through

MASTER = np.linspace(-360, 720, 2161)
SCREW = [ROCKER, {"type": "gear", "ratio": 7}, {"type": "screw", "lead_mm": 80}]
STRAIGHT = TOGGLE | {"crank": "straight"}


def at_tool(motion, stages, **keys):
    return one_axis(motion, stages=stages, motion_at="output", **keys)


def stroke(law, top=80, bottom=0, turn_deg=180):
    return [seg(law, turn_deg, top), seg(law, 360, bottom)]


def with_dwells(law, top=80, bottom=0):
    return [seg(law, 120, top), seg("dwell", 150), seg(law, 300, bottom), seg("dwell", 360)]


def assert_round_trip(machine):
    """Driving the stages with the solved input gives the stated motion, to jerk."""
    axis = machine.axis()
    forward = through(axis.input, axis.spec.stages)
    for driven, solved in zip(forward, axis.curves, strict=True):
        assert driven.advance == pytest.approx(solved.advance)
        for got, wanted in zip(driven(MASTER), solved(MASTER), strict=True):
            np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-8 * np.abs(wanted).max())
    assert not [step for step in axis.input.steps if step.order < 2]


def test_an_eccentric_that_moves_harmonically_turns_at_constant_speed():
    crank = at_tool(stroke("harmonic"), [ECCENTRIC], continuous=True).axis().input
    master = np.concatenate([MASTER, 180 + np.geomspace(1e-9, 1, 40)])
    wanted = master, 1, 0, 0
    for got, value in zip(crank(master), wanted, strict=True):
        np.testing.assert_allclose(got, value, rtol=0, atol=1e-10)
    assert crank.advance == 360


@pytest.mark.slow
@pytest.mark.parametrize("keys", [TOGGLE, STRAIGHT, SLIDER, ROCKER], ids=lambda k: k["type"])
@pytest.mark.parametrize("phase_deg", [0, 100, 250])
def test_the_copy_of_a_crank_solves_back_to_its_line_shaft(keys, phase_deg):
    copy = {"type": "copy", "stages": [keys]}
    machine = at_tool(copy, [keys], continuous=True, phase_deg=phase_deg)
    pos, d1, d2, d3 = machine.axis().input(MASTER)
    np.testing.assert_allclose((pos - MASTER + phase_deg + 180) % 360, 180, atol=1e-7)
    np.testing.assert_allclose(np.array([d1 - 1, d2, d3]), 0, atol=1e-7)


def test_the_rollers_acceleration_at_the_dead_centre_has_its_closed_form():
    # The lift falls by foot^2 / (2 lever), and the law by 35 * 80 * (t / 180)^4.
    roller = at_tool(stroke("poly4567"), [WEDGE]).axis().input
    top = roller(180.0)
    assert top.pos == pytest.approx(np.sqrt(450**2 - 370**2), rel=1e-15)
    assert top.d1 == 0
    assert top.d2 == pytest.approx(-2 * np.sqrt(2 * 450 * 35 * 80) / 180**2, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "continuous"),
    [(WEDGE, False), (ECCENTRIC, False), (TOGGLE, True)],
    ids=["wedge", "eccentric", "toggle"],
)
def test_the_input_matches_80_digits_right_up_to_the_dead_centre(keys, continuous):
    solved = at_tool(stroke("poly4567"), [keys], continuous=continuous).axis().input

    def wanted(master):
        u = master / 180
        lift = 80 * u**4 * (35 - 84 * u + 70 * u**2 - 20 * u**3)
        near = mp.mpf(float(solved(float(master)).pos))
        return mp.findroot(lambda x: exact(keys, x) - lift, (near, near * (1 - 1e-12)), tol=1e-150)

    master = np.array([0.01, 1, 20, 44.9, 45.1, 90, 134.9, 135.1, 160, 175, 179, 179.9, 179.99])
    truth = np.array([derivatives(wanted, at) for at in master]).T
    for got, values in zip(solved(master), truth, strict=True):
        np.testing.assert_allclose(got, values, rtol=0, atol=1e-8 * np.abs(values).max())


CHAINS = {
    "wedge": [WEDGE],
    "eccentric": [ECCENTRIC],
    "geared backwards": [{"type": "gear", "ratio": -0.1}, ECCENTRIC],
    "toggle": [TOGGLE],
    "straight toggle": [STRAIGHT],
    "drag link": [DRAG_LINK, TOGGLE],
    "slotted link": [SLOT, TOGGLE],
    "screw": SCREW,
    "crank-slider": [SLIDER, WEDGE],
    "long crank-slider": [SLIDER | {"crank_mm": 150}, WEDGE],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_any_law_works_short_of_the_dead_centres(name):
    least, most = reach(list(map(stage, CHAINS[name])))
    low, high = least + 0.01 * (most - least), most - 1e-4 * (most - least)
    if name == "wedge":
        low = 0.0
    machine = at_tool(with_dwells("modified_sine", high, low), CHAINS[name], start=low)
    assert_round_trip(machine)
    assert check(machine).passed
    assert np.ptp(machine.axis().input(np.linspace(120, 149.9, 50)).pos) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eccentric", "geared backwards", "screw"])
@pytest.mark.parametrize("continuous", [False, True])
def test_poly4567_dwells_at_both_dead_centres(name, continuous):
    low, high = (round(end, 6) for end in reach(list(map(stage, CHAINS[name]))))
    motion = with_dwells("poly4567", high, low)
    machine = at_tool(motion, CHAINS[name], start=low, continuous=continuous)
    assert_round_trip(machine)
    assert check(machine).passed
    turns = -10 if name == "geared backwards" else 1
    assert machine.axis().input.advance == 360 * turns * continuous
    if continuous:
        assert (machine.axis().input(MASTER).d1 * turns >= -1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["toggle", "drag link", "slotted link"])
def test_a_toggle_is_carried_through_its_doubly_flat_top(name):
    motion = [seg("poly4567", 150, 80), seg("poly4567", 300, 0), seg("dwell", 360)]
    machine = at_tool(motion, CHAINS[name], continuous=True)
    assert_round_trip(machine)
    assert machine.axis().input.advance == 360
    assert machine.axis().input(150.0).d1 > 0.5
    assert check(machine).passed


def test_two_strokes_in_a_cycle_take_two_turns():
    motion = [seg("harmonic", 90 * k, 80 * (k % 2)) for k in range(1, 5)]
    crank = at_tool(motion, [ECCENTRIC], continuous=True).axis().input
    np.testing.assert_allclose(crank(MASTER).pos, 2 * MASTER, atol=1e-9)


def test_two_dead_centres_that_nearly_coincide():
    top = round(reach([stage(SLIDER), stage(WEDGE)])[1], 6)
    assert_round_trip(at_tool(with_dwells("poly4567", top), [SLIDER, WEDGE], continuous=True))


@pytest.mark.slow
@pytest.mark.parametrize("crank_mm", [math.sqrt(65600) / 2, 128.0624847, 128.06248])
def test_a_crank_slider_sized_to_stand_the_lever_upright_turns_through(crank_mm):
    stages = [SLIDER | {"crank_mm": crank_mm}, WEDGE]
    axis = at_tool(stroke("poly4567"), stages, continuous=True).axis()
    assert axis.input(180.0)[:2] == pytest.approx((180, axis.input(179.999).d1), rel=1e-4)
    lift = through(axis.input, axis.spec.stages)[-1]
    np.testing.assert_allclose(lift(MASTER).pos, axis.output(MASTER).pos, atol=1e-5)


@pytest.mark.slow
def test_an_advancing_tool_is_solved_through_an_uneven_shaft():
    motion = [seg("modified_sine", 200, 720), seg("dwell", 360)]
    machine = at_tool(motion, [{"type": "gear", "ratio": 0.2}, SLOT, DRAG_LINK])
    assert_round_trip(machine)
    assert machine.axis().input.advance == 3600


def test_a_rocking_four_bar_is_solved_within_its_travel():
    keys = four_bar(100, 60, 50, 70, 60)
    least, most = reach([stage(keys)])
    assert_round_trip(at_tool(stroke("cycloidal", most / 2, least / 2), [keys], start=least / 2))


def test_a_motion_in_degrees_is_solved_through_a_gear():
    knife = {"type": "rotary_cutter", "sheet_mm": 760, "knife_radius_mm": 150, "sync_deg": 40}
    assert at_tool(knife, [{"type": "gear", "ratio": 0.25}]).axis().input.advance == 1440


@pytest.mark.slow
@pytest.mark.parametrize(
    ("motion", "stages", "continuous", "fault", "remedy"),
    [
        (stroke("cycloidal"), [WEDGE], False, "acceleration at master 180", "poly4567"),
        (stroke("harmonic"), [WEDGE], False, "acceleration at master 180", "poly4567"),
        (stroke("linear"), [WEDGE], False, "velocity at master 180", "poly4567"),
        (with_dwells("modified_sine"), [WEDGE], False, "acceleration at master 120", "poly4567"),
        (with_dwells("harmonic"), [ECCENTRIC], True, "acceleration at master 0", "poly4567"),
        (stroke("harmonic"), [ECCENTRIC], False, "acceleration", "with continuous = true"),
        (stroke("harmonic", turn_deg=200), [ECCENTRIC], True, "acceleration", "poly4567"),
        (stroke("cycloidal"), [TOGGLE], False, "acceleration", "poly4567.*continuous = true"),
    ],
)
def test_a_law_that_cannot_be_followed_is_named_with_one_that_can(
    motion, stages, continuous, fault, remedy
):
    with pytest.raises(DesignError, match=f"^a: .*infinite {fault}.*dead centre.*{remedy}") as info:
        at_tool(motion, stages, continuous=continuous)
    if law := re.search(r"the law (\w+) in", str(info.value)):
        motion = [each | {"law": law[1]} if "to" in each else each for each in motion]
    continuous |= "continuous = true" in str(info.value)
    assert check(at_tool(motion, stages, continuous=continuous)).passed


@pytest.mark.slow
@pytest.mark.parametrize("phase_deg", [0, 47.3])
def test_the_named_law_joins_a_stretch_of_constant_velocity(phase_deg):
    def motion(law):
        return [seg(law, 60, 20), seg("linear", 120, 60), seg(law, 180, 80), seg(law, 360, 0)]

    with pytest.raises(DesignError, match="the law poly7 in segments 1, 3, 4\\."):
        at_tool(motion("poly5"), [ECCENTRIC], phase_deg=phase_deg)
    assert check(at_tool(motion("poly7"), [ECCENTRIC], phase_deg=phase_deg)).passed


@pytest.mark.slow
def test_the_named_law_respects_a_jerk_limit_or_says_that_it_cannot():
    limits = {"jerk": 1e9}
    with pytest.raises(DesignError, match="poly4567.*only without the jerk limit"):
        at_tool(with_dwells("cycloidal"), [WEDGE], limits=limits)
    assert not check(at_tool(with_dwells("poly4567"), [WEDGE], limits=limits)).passed
    with pytest.raises(DesignError, match="poly4567 in segments 1, 2\\. Or stop"):
        at_tool(stroke("cycloidal"), [WEDGE], limits=limits)
    assert check(at_tool(stroke("poly4567"), [WEDGE], limits=limits)).passed


def test_a_table_of_points_that_reverses_at_a_dead_centre_is_refused():
    points = {"type": "points", "points": [[0, 0, 0, 0], [180, 80, 0, -0.01], [360, 0, 0, 0]]}
    with pytest.raises(DesignError, match="infinite acceleration at master 180.*poly4567"):
        at_tool(points, [WEDGE])


@pytest.mark.slow
def test_no_law_dwells_at_the_top_of_a_toggle():
    with pytest.raises(DesignError, match='No law for the tool.*motion_at = "input"'):
        at_tool(with_dwells("poly4567"), [TOGGLE], continuous=True)


@pytest.mark.parametrize(
    ("motion", "stages", "keys", "message"),
    [
        (
            stroke("poly4567", 80.001),
            [WEDGE],
            {},
            "from 0 to 80.001, .* reach from -369.* to 80\\.",
        ),
        (stroke("poly4567"), [SLIDER, WEDGE], {}, "reach from 0 to 79.999983"),
        (stroke("poly4567", -1), [ECCENTRIC], {}, "reach from 0 to 80"),
        (stroke("poly4567", 70, 10), [ECCENTRIC], {}, "advances 10"),
        (stroke("poly4567", 70), [ECCENTRIC], {"continuous": True}, "whole stroke, 0 to 80"),
        (stroke("poly4567"), [WEDGE], {"continuous": True}, "needs a crank"),
        ([seg("cycloidal", 360, 100)], [SLOT], {}, "whole number of turns"),
        ([seg("cycloidal", 360, 360)], [INDEXER], {}, "does not settle"),
        ("uniform", [ECCENTRIC], {}, "the tool moves in mm"),
        (
            [seg("poly4567", 90 * k, to) for k, to in enumerate((80, 40, 80, 0), 1)],
            [ECCENTRIC],
            {"continuous": True},
            "in turn",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused(motion, stages, keys, message):
    with pytest.raises(InputError, match=message):
        at_tool(motion, stages, **keys)


def test_continuous_needs_design_at_the_tool():
    with pytest.raises(InputError, match="continuous.*motion_at"):
        one_axis("uniform", stages=[ECCENTRIC], continuous=True)


@pytest.mark.slow
@pytest.mark.parametrize("phase_deg", [1e-6, 0.01, -0.1, 1, 179.95, 180.001])
def test_master_0_may_fall_just_beside_a_dead_centre(phase_deg):
    plain, late = (
        at_tool(stroke("poly4567"), [TOGGLE], continuous=True, phase_deg=phase).axis().input
        for phase in (0, phase_deg)
    )
    master = np.concatenate([np.linspace(-1, 1, 200) + at for at in (0, 180)])
    got, wanted = np.array(late(master + phase_deg)), np.array(plain(master))
    got[0] -= 360 * np.round((got[0] - wanted[0]) / 360)
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-10)
