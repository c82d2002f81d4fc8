import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BPoly
from support.machines import one_axis, seg

from diecam.profiles import check

INDEX = [seg("modified_sine", 200, 1000), seg("dwell", 360)]
# Slope and curvature of the four kinds of end in VDI 2143.
ENDS = {"rest": (0, 0), "velocity": (0.4, 0), "reversal": (0, -0.02), "motion": (0.3, 0.01)}


def steps(machine):
    return [(step.master_deg, step.quantity) for step in machine.axis().input.steps]


@pytest.mark.parametrize("law", ["poly5", "poly7"])
@pytest.mark.parametrize(("first", "last"), list(itertools.product(ENDS, ENDS)))
def test_transitions_match_scipy(law, first, last):
    (v0, a0), (v1, a1) = ENDS[first], ENDS[last]
    keys = {"start_slope": v0, "start_curvature": a0, "end_slope": v1, "end_curvature": a1}
    jerks = [[1e-4], [-2e-4]] if law == "poly7" else [[], []]
    if law == "poly7":
        keys |= {"start_jerk": 1e-4, "end_jerk": -2e-4}
    machine = one_axis([seg(law, 120, 50, **keys), seg("poly5", 360, 0)])
    exact = BPoly.from_derivatives([0, 120], [[0, v0, a0, *jerks[0]], [50, v1, a1, *jerks[1]]])
    x = np.linspace(0, 119.9, 200)
    for order, got in enumerate(machine.axis().input(x)):
        np.testing.assert_allclose(got, exact(x, order), atol=1e-10 / 30**order)
    assert steps(machine) == []


def test_a_transition_takes_its_ends_from_its_neighbours():
    motion = [
        seg("poly5", 60, 10),
        seg("linear", 160, 50),
        seg("poly7", 220, 60),
        seg("harmonic", 360, 0),
    ]
    curve = one_axis(motion).axis().input
    assert curve.steps == ()
    assert curve(60 - 1e-7).d1 == pytest.approx(0.4)
    assert curve(0).d2 == pytest.approx(60 * np.pi**2 / 2 / 140**2)


@pytest.mark.parametrize("law", ["poly5", "poly7", "cycloidal"])
def test_acceleration_turns_at_the_inflection_point(law):
    curve = one_axis([seg(law, 100, 10, inflection=0.42), seg("dwell", 360)]).axis().input
    assert curve(41.9).d2 > 0 > curve(42.1).d2
    assert curve.steps == ()


def test_a_mirrored_double_harmonic_returns_without_a_step():
    def motion(mirror):
        return [
            seg("double_harmonic", 90, 9),
            seg("double_harmonic", 180, 0, mirror=mirror),
            seg("dwell", 360),
        ]

    assert steps(one_axis(motion(True))) == []
    assert steps(one_axis(motion(False))) == [(90, "acceleration"), (180, "acceleration")]


def test_velocity_steps_are_named_at_the_joint_and_the_wrap():
    machine = one_axis([seg("linear", 180, 50), seg("linear", 360, 0)])
    result = check(machine)
    assert not result.passed
    assert [(f.kind, f.master_deg, f.value) for f in result.findings] == [
        ("velocity_step", 0, pytest.approx(200)),
        ("velocity_step", 180, pytest.approx(-200)),
    ]


def test_a_step_inside_a_law_is_named():
    machine = one_axis([seg("constant_acceleration", 100, 5), seg("dwell", 360)])
    assert steps(machine) == [(0, "acceleration"), (50, "acceleration"), (100, "acceleration")]


def test_an_end_that_misses_the_stated_advance_is_a_position_step():
    result = check(
        one_axis([seg("cycloidal", 180, 80), seg("cycloidal", 360, 1)], advance=0, phase_deg=30)
    )
    assert not result.passed
    assert [(f.kind, f.master_deg, f.value) for f in result.findings] == [("position_step", 30, -1)]
    assert result.axes["a"].table_points is None


@given(st.floats(-360, 360))
def test_a_phase_delays_the_motion(phase_deg):
    plain, late = one_axis(INDEX).axis().input, one_axis(INDEX, phase_deg=phase_deg).axis().input
    x = np.linspace(-720.3, 720.3, 401)
    np.testing.assert_allclose(late(x)[:3], plain(x - phase_deg)[:3], atol=1e-8)
    assert late.steps == ()


def test_segments_may_cross_master_zero():
    curve = one_axis([seg("cycloidal", 420, 80), seg("dwell", 660)], start_deg=300).axis().input
    assert curve([300, 360, 420, 0, 60]).pos == pytest.approx([0, 40, 80, -40, 0])
    assert curve(0).d1 == pytest.approx(2 * 80 / 120)


def test_points_are_joined_by_quintics_and_may_hold_a_step():
    rows = [[0, 0, 0, 0], [100, 20, 0, -0.01], [100, 20, 0, 0], [360, 0, 0, 0]]
    machine = one_axis({"type": "points", "points": rows}, unit="mm")
    exact = BPoly.from_derivatives([0, 100], [[0, 0, 0], [20, 0, -0.01]])
    x = np.linspace(0, 100, 51)
    np.testing.assert_allclose(machine.axis().input(x).pos, exact(x), atol=1e-12)
    assert steps(machine) == [(100, "acceleration")]
