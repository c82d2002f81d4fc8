import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BPoly
from support import CASES
from support.machines import one_axis, seg

from diecam.errors import DesignError
from diecam.profiles import check, load
from diecam.profiles.motion.laws import LAWS
from diecam.profiles.tables.resampling import blend_steps, chords

X = np.linspace(0, 360, 200_001)
CURVED = [law for law in LAWS if law != "linear"] + ["poly5", "poly7"]


@st.composite
def machines(draw):
    ends = [*sorted(draw(st.sets(st.integers(1, 71), min_size=1, max_size=5))), 72]
    laws = [draw(st.sampled_from(CURVED)) for _ in ends]
    motion = [
        seg(law, 5 * end, None if law == "dwell" else draw(st.integers(-10_000, 10_000)) / 10)
        for law, end in zip(laws, ends, strict=True)
    ]
    phase_deg = draw(st.sampled_from([0, 1e-7, -1e-4, 0.01]) | st.floats(-360, 360))
    return one_axis(motion, phase_deg=phase_deg, tolerance=draw(st.sampled_from([1e-4, 1e-3, 0.1])))


def assert_dwells_are_flat(design, position):
    for start, end in zip(
        design.breaks[:-1][design.resting], design.breaks[1:][design.resting], strict=True
    ):
        assert np.ptp(position(np.linspace(start, end, 50)[:-1])) == 0


@pytest.mark.parametrize("axis", ["transport", "press"])
def test_the_timing_case_takes_few_points(axis):
    machine = load(CASES / "timing.toml")
    table = machine.table(axis)
    error = np.abs(table.to_ppoly()(X) - machine.axis(axis).input(X).pos).max()
    assert len(table) <= 24
    assert error <= 0.001
    assert table.error == pytest.approx(error, rel=1e-4)
    assert set(machine.axis(axis).input.joints) <= set(table.knots)


@pytest.mark.slow
@settings(max_examples=60)
@given(machines())
def test_any_table_holds_its_tolerance_and_is_as_smooth_as_its_design(machine):
    design, table = machine.axis().input, machine.table()
    spline = table.to_ppoly()
    assert (
        np.abs(spline(X) - design(X).pos).max() <= table.error + 1e-8 <= machine.tolerance() + 1e-8
    )
    assert [s.master_deg for s in table.curve.steps] == [s.master_deg for s in design.steps]
    assert_dwells_are_flat(design, spline)


@pytest.mark.slow
@settings(max_examples=30)
@given(machines())
def test_straight_lines_hold_their_tolerance(machine):
    design, tolerance = machine.axis().input, machine.tolerance()
    x, y, error = chords(design, tolerance)
    assert (x[0], x[-1]) == (0, 360)
    assert np.abs(np.interp(X, x, y) - design(X).pos).max() <= error + 1e-8 <= tolerance + 1e-8
    assert_dwells_are_flat(design, lambda at: np.interp(at, x, y))


def test_straight_lines_take_hardly_more_points_than_they_must():
    design = load(CASES / "timing.toml").axis("transport").input
    least = np.trapezoid(np.sqrt(np.abs(design(X).d2) / 0.008), X)
    assert len(chords(design, 0.001)[0]) < 1.05 * least


@pytest.mark.slow
@settings(max_examples=40)
@given(machines())
def test_blended_points_hold_the_tolerance_under_another_interpolator(machine):
    design, tolerance = machine.axis().input, machine.tolerance()
    table = blend_steps(machine.table(None, tolerance / 2), design, tolerance)
    spline = BPoly.from_derivatives(table.knots, table.after.T)
    assert np.abs(spline(X) - design(X).pos).max() <= tolerance
    np.testing.assert_array_equal(table.after[1:, 0], table.after[1:, -1])
    assert_dwells_are_flat(design, table.to_ppoly())


def test_a_blend_hardly_raises_the_acceleration():
    machine = one_axis(
        [seg("harmonic", 90, 80), seg("dwell", 200), seg("harmonic", 290, 0), seg("dwell", 360)]
    )
    design = machine.axis().input
    blended = blend_steps(machine.table(None, 0.0005), design, 0.001)
    assert np.abs(blended.curve.samples.d2).max() < 1.01 * np.abs(design.samples.d2).max()


def test_a_step_in_velocity_is_not_blended():
    machine = one_axis([seg("linear", 90, 80), seg("dwell", 360)])
    with pytest.raises(DesignError, match="velocity steps at master 0"):
        blend_steps(machine.table(), machine.axis().input, 0.001)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["cycloidal", "modified_sine", "modified_trapezoid", "poly4567"])
@pytest.mark.parametrize(("limit", "order"), [("vel", 1), ("acc", 2), ("jerk", 3)])
def test_a_table_keeps_a_limit_that_its_design_just_touches(law, limit, order):
    slow = one_axis([seg(law, 130, 700), seg("dwell", 360)], limits={limit: 1000.0 * 20**order})
    machine = slow.at_rate(check(slow).max_rate_per_hour)
    top = np.abs(machine.table().to_ppoly()(X, order)).max() * machine.master_deg_s**order
    assert top <= 1000.0 * 20**order * (1 + 1e-6)
    assert check(machine).passed


def test_a_tolerance_out_of_reach_is_refused():
    with pytest.raises(DesignError, match=r"a: no table .* Allow a wider one"):
        one_axis([seg("cycloidal", 90, 1e9), seg("dwell", 360)], tolerance=1e-9).table()


@pytest.mark.parametrize("phase_deg", [1.5e-9, -1.5e-9, 3e-9, 90 + 1.5e-9])
def test_a_joint_a_hair_from_master_0_leaves_a_sound_table(phase_deg):
    motion = [seg("cycloidal", 90, 80), seg("cycloidal", 270, 0), seg("dwell", 360)]
    machine = one_axis(motion, phase_deg=phase_deg)
    table, angles = machine.table(), np.linspace(0, 360, 3601)
    assert table.knots[[0, -1]].tolist() == [0, 360]
    assert (np.diff(table.knots) > 0).all()
    assert np.abs(table.to_ppoly()(angles) - machine.axis().input(angles).pos).max() < 0.001
