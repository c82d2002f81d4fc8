"""The curve that an import puts through the points, and what becomes of its machine file."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from support.formats import HARMONIC, X, curve_of, imported, mixed, table_text, timing
from support.machines import one_axis, seg

from diecam.errors import InputError
from diecam.hw.export import export
from diecam.hw.run import run
from diecam.profiles import check


def sampled(design, count, digits=".17g", noise=0.0):
    x = np.linspace(0, 360, count + 1)
    y = design(x).pos + np.random.default_rng(count).uniform(-noise, noise, count + 1)
    return table_text(x, y, digits), x, np.array([float(f"{value:{digits}}") for value in y])


def acceleration_ratio(curve, design):
    return np.abs(curve.samples.d2).max() / np.abs(design.samples.d2).max()


def test_dwells_stay_flat_where_a_cubic_spline_leaves_them():
    x, y = np.arange(0, 361, 30), [0, 0, 0, 0, 15, 30, 30, 30, 30, 30, 15, 0, 0]
    assert CubicSpline(x, y, bc_type="periodic")(X).max() == pytest.approx(31.17, abs=0.01)
    curve = curve_of(table_text(x, y))
    position = curve(X).pos
    assert set(position[(X < 90) | (X > 330)]) == {0} and set(position[(X > 150) & (X < 270)]) == {
        30
    }
    assert position.min() >= 0 and position.max() <= 30 and not curve.steps


def test_a_move_of_two_points_is_the_345_polynomial():
    design = one_axis([seg("poly345", 220, 800), seg("dwell", 360)]).axis().input
    np.testing.assert_allclose(curve_of("0,0\n220,800\n360,800\n")(X), design(X), atol=1e-9)


def test_straight_lines_show_their_steps_in_velocity():
    machine = imported("0,0\n180,50\n360,0\n", interpolate="linear").machine
    found = [(f.kind, f.master_deg, round(f.value)) for f in check(machine).findings]
    assert found == [("velocity_step", 0, 200), ("velocity_step", 180, -200)]
    assert check(imported("0,0\n180,50\n360,0\n").machine).passed


@st.composite
def tables(draw):
    inner = draw(st.sets(st.integers(1, 3599), max_size=9))
    rises = st.sampled_from([0, 0, 0, 1e-3, -1e-3, 1, -1, 3, 40, -40])
    steps = draw(st.lists(rises, min_size=len(inner) + 1, max_size=len(inner) + 1))
    return np.array([0, *sorted(inner), 3600]) / 10, np.append(0, np.cumsum(steps))


@pytest.mark.slow
@settings(max_examples=120, phases=[Phase.generate])
@given(tables())
def test_a_coarse_table_is_joined_smoothly_and_never_left(table):
    x, y = table
    curve = curve_of(table_text(x, y), advance=y[-1], modulo=0)
    assert curve(x[:-1]).pos.tolist() == y[:-1].tolist() and not curve.steps
    between = curve(np.linspace(x[:-1], x[1:], 200)[:-1]).pos
    assert (np.diff(between, axis=0) * np.sign(np.diff(y)) >= -1e-9).all()
    assert (between >= np.minimum(y[:-1], y[1:]) - 1e-9).all()
    assert (between <= np.maximum(y[:-1], y[1:]) + 1e-9).all()
    assert (np.ptp(between, axis=0)[np.diff(y) == 0] == 0).all()


@pytest.mark.slow
@settings(max_examples=40, phases=[Phase.generate])
@given(tables(), st.sampled_from([0.001, 0.05, 2.0]))
def test_smoothing_keeps_its_tolerance_on_any_table(table, tolerance):
    x, y = table
    curve = curve_of(table_text(x, y), advance=y[-1], modulo=0, smooth=tolerance)
    assert np.abs(curve(x).pos - y).max() <= tolerance * (1 + 1e-6) and not curve.steps
    assert np.ptp(curve(X).pos) <= 2 * np.ptp(y) + 6 * tolerance


@pytest.mark.parametrize("count", [256, 360, 1000])
@pytest.mark.parametrize("axis", ["transport", "press"])
def test_an_exact_table_gives_its_design_back(axis, count):
    design = timing().axis(axis).input
    curve = curve_of(sampled(design, count)[0])
    assert np.abs(curve(X).pos - design(X).pos).max() < 1e-4
    assert acceleration_ratio(curve, design) == pytest.approx(1, abs=0.001)
    assert np.abs(curve.samples.d3).max() < 1.25 * np.abs(design.samples.d3).max()


@pytest.mark.parametrize("phase_deg", [0, 33.3, 33.5])
def test_a_reversal_between_two_points_is_no_dwell(phase_deg):
    motion = [seg("harmonic", 180, 80), seg("harmonic", 360, 0)]
    design = one_axis(motion, phase_deg=phase_deg).axis().input
    curve = curve_of(sampled(design, 360, ".9f")[0])
    assert acceleration_ratio(curve, design) == pytest.approx(1, abs=0.001)


def test_a_stop_without_a_dwell_keeps_its_jerk():
    motion = [seg("cycloidal", 90, 40), seg("cycloidal", 240, 70), seg("poly345", 360, 0)]
    machine = one_axis(motion)
    curve = curve_of(export(machine, None, "csv", 0.005).content)
    assert np.abs(curve.samples.d3).max() < 1.3 * np.abs(machine.axis().input.samples.d3).max()


def test_a_step_in_acceleration_that_the_points_show_is_kept():
    design = one_axis(HARMONIC).axis().input
    steps = curve_of(sampled(design, 360)[0]).steps
    assert [(s.master_deg, s.order) for s in steps] == [(s.master_deg, 2) for s in design.steps]
    assert [s.size for s in steps] == pytest.approx([s.size for s in design.steps], rel=1e-3)


def test_a_logix_spline_keeps_a_large_step_in_acceleration_at_the_wrap():
    machine = one_axis([seg("harmonic", 360, 500)])
    design, result = machine.axis().input, imported(export(machine, None, "rockwell").content)
    curve = result.machine.axis().input
    assert np.abs(curve(X).pos - design(X).pos).max() <= 0.001 and not result.notes
    step = pytest.approx(500 * (np.pi / 360) ** 2, rel=0.01)
    assert [(s.master_deg, s.order, s.size) for s in curve.steps] == [(0, 2, step)]


def test_a_logix_spline_keeps_the_step_of_a_gentle_move_beside_a_brisk_one():
    machine = one_axis([seg("harmonic", 155, 100), seg("poly4567", 183, 0), seg("dwell", 360)])
    curve = curve_of(export(machine, None, "rockwell", 0.002).content)
    assert np.abs(curve(X).pos - machine.axis().input(X).pos).max() <= 0.003
    assert [s.size for s in curve.steps] == pytest.approx([50 * (np.pi / 155) ** 2], rel=0.02)


def test_rounded_points_are_passed_through_with_a_notice():
    text, x, y = sampled(timing().axis("press").input, 360, ".2f")
    result = imported(text)
    assert result.machine.axis().input(x).pos.tolist() == y.tolist()
    assert "`smooth=0.01` removes" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "digits", "noise", "tolerance"),
    [
        (360, ".2f", 0, 0.01),
        (360, ".2f", 0, 0.005),
        (720, ".6f", 0.02, 0.03),
        (9000, ".6f", 0.1, 0.15),
    ],
)
@pytest.mark.parametrize("axis", ["transport", "press"])
def test_smoothing_recovers_the_acceleration_and_the_dwell(axis, count, digits, noise, tolerance):
    design = timing().axis(axis).input
    text, x, y = sampled(design, count, digits, noise)
    result = imported(text, smooth=tolerance, advance=design.advance)
    curve = result.machine.axis().input
    assert np.abs(curve(x[:-1]).pos - y[:-1]).max() == pytest.approx(result.axes[0].distance)
    assert result.axes[0].distance <= tolerance and result.axes[0].dwells == 1
    assert acceleration_ratio(curve, design) == pytest.approx(1, abs=0.05) and not curve.steps
    dwell = curve(np.linspace(*((201, 359) if axis == "transport" else (1, 179)), 999)).pos
    assert np.ptp(dwell) == 0
    beyond = curve(X[X < 359]).pos - dwell[0]  # the next feed may start just before 360
    assert (beyond.max() if axis == "transport" else -beyond.min()) <= 1e-9


def test_a_dense_table_with_a_rounded_master():
    x, design = np.linspace(0, 360, 7001), timing().axis("transport").input
    curve = curve_of(table_text(x.round(3), design(x).pos, ".6f"))
    assert np.abs(curve(X).pos - design(X).pos).max() < 2e-6


@pytest.mark.slow
def test_a_dense_noisy_table_asks_for_a_tolerance_that_works():
    text = sampled(timing().axis("press").input, 5000, ".6f", noise=0.05)[0]
    with pytest.raises(InputError, match=r"scatter by about 0\.1\d?, .*`smooth"):
        imported(text, advance=0)
    assert imported(text, advance=0, smooth=0.1).axes[0].points < 60
    assert imported(text, advance=0, smooth=0).axes[0].distance == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "digits", "within"),
    [(360, ".2f", 0), (3600, ".3f", 0), (20_000, ".17g", 5e-7), (100_000, ".3f", 0.001)],
)
def test_an_import_is_checked_simulated_and_exported_again(count, digits, within):
    design = mixed().axis("feed").input
    text, x, y = sampled(design, count, digits)
    machine = imported(text).machine
    assert np.abs(machine.axis().input(x).pos - y).max() <= within
    job = run(machine)
    assert job.passed and job.simulation.passed and job.tables["a"].startswith(b"master_deg")
    for format in ("codesys", "rockwell"):
        assert export(machine, None, format, 0.02).cams[0].position_error <= 0.02
    if within:
        assert acceleration_ratio(machine.axis().input, design) == pytest.approx(1, abs=0.01)
        assert export(machine, None, "siemens").cams[0].points < 20
