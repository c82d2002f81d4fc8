"""Cams against scipy, in double precision, and against exact fractions."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate as si
from support.ccore import COUNT, exact, feed, press, quintics

from diecam.ccore import AxisConfig, Cam, Config, Controller
from diecam.ccore._core import lib
from diecam.errors import InputError

X = np.array([0, 17.3, 40, 41, 120, 200.001, 290, 360])
Y = np.array([5, 30, -12, -11, 400, 380, 20, 5.0])
ANGLES = np.concatenate([X[:-1], np.random.default_rng(1).uniform(0, 360, 5000)])


def descending():
    forwards = si.CubicSpline(X, Y)
    terms = [forwards(X[:0:-1] - 1e-13, order) / [1, 1, 2, 6][order] for order in (3, 2, 1, 0)]
    return si.PPoly(np.array(terms), X[::-1])


KINDS = {
    "cubic": lambda: si.CubicSpline(X, Y),
    "periodic cubic": lambda: si.CubicSpline(X, Y, bc_type="periodic"),
    "pchip": lambda: si.PchipInterpolator(X, Y),
    "akima": lambda: si.Akima1DInterpolator(X, Y),
    "hermite": lambda: si.CubicHermiteSpline(X, Y, np.cos(X)),
    "bernstein": lambda: si.BPoly.from_derivatives(X, [[y, 1, 0] for y in Y]),
    "univariate": lambda: si.InterpolatedUnivariateSpline(X, Y, k=4),
    "descending": descending,
    "constant": lambda: si.PPoly([[7.0]], [0, 360]),
    "whole numbers": lambda: si.PPoly([[2], [1]], [0, 360]),
    "padded with zeros": lambda: si.PPoly([[0], [0], [0], [0], [0], [0], [2.0], [1]], [0, 360]),
    **{f"b-spline {k}": lambda k=k: si.make_interp_spline(X, Y, k) for k in range(1, 6)},
    **{
        f"from b-spline {k} {ends}": lambda k=k, ends=ends: si.PPoly.from_spline(
            si.make_interp_spline(X, Y, k, bc_type=ends)
        )
        for k in (3, 5)
        for ends in (None, "periodic")
    },
}


def assert_matches(cam, spline, angles, counts_per_unit=10_000):
    position, slope, curvature = cam.evaluate(angles)
    assert np.abs(position - spline(angles)).max() * counts_per_unit <= 0.25
    for order, values in ((1, slope), (2, curvature)):
        wanted = spline(angles, order)
        assert np.abs(values - wanted).max() <= 1e-5 * np.abs(wanted).max() + 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_takes_any_spline(kind):
    spline = KINDS[kind]()
    assert_matches(Cam.from_ppoly(spline), spline, ANGLES)


@pytest.mark.parametrize(
    ("stroke", "angle", "counts_per_unit"),
    [(1000, 360, 1e4), (1000, 5, 1e4), (200_000, 200, 1e4), (1000, 90, 1e6), (1e-3, 10, 1e4)],
)
def test_ticks_are_within_one_count_on_any_stroke(stroke, angle, counts_per_unit):
    spline = quintics((0, 0), (angle, stroke), *([(360, stroke)] if angle < 360 else []))
    cam = Cam.from_ppoly(spline, counts_per_unit)
    assert_matches(cam, spline, ANGLES * angle / 360, counts_per_unit)
    core = Controller(Config([AxisConfig("x", counts_per_unit)], 71.3), {"x": cam})
    core.preset()
    trace = core.step(210_000)
    error = trace.counts[:, 0] - exact(spline, trace.master_deg) * counts_per_unit
    assert np.abs(error).max() <= 0.75


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(7, 200), st.floats(0, 3))
def test_random_splines(seed, degree, count, decades):
    rng = np.random.default_rng(seed)
    knots = np.append(0, np.cumsum(10 ** rng.uniform(-1.5, 0, count)))
    knots *= 360 / knots[-1]
    spline = si.make_interp_spline(knots, rng.normal(size=count + 1) * 10**decades / 10, degree)
    cam = Cam.from_ppoly(spline)
    assert_matches(cam, spline, ANGLES[len(X) :])
    fine = np.linspace(knots[:-1], knots[1:] - 1e-9, 200).ravel()
    for order, peak in enumerate(cam.peaks, 1):
        seen = np.abs(spline(fine, order)).max() * 360**order if order <= degree else 0
        assert peak == pytest.approx(seen, rel=5e-3)
        assert peak >= seen * (1 - 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("length", ["1000", "0.10004", "760.123456789", "-333.33333333"])
@pytest.mark.parametrize("cycle", [1_000_000, -1_000_000])
def test_no_drift_with_a_fraction_of_a_count_per_cycle(length, cycle):
    spline = feed(float(length))
    cam = Cam.from_ppoly(spline)
    gained = float(Fraction(length) * cycle)
    angles = np.arange(0, 360, 0.125)
    late = cam.evaluate(angles + 360.0 * cycle)
    assert np.abs(late.position - gained - spline(angles)).max() <= 0.3 * COUNT
    assert np.array_equal(late.slope, cam.evaluate(angles).slope)

    # Tick there through every single cycle, and back.
    core = Controller(Config([AxisConfig("x")], 450 * 4000, 4000), {"x": cam})
    core.preset(np.sign(cycle) * 450 * 4000)
    core.skip(8_000_000)
    assert core.now().master[0] == cycle << 32
    assert abs(core.now().position[0, 0] - gained) <= 0.51 * COUNT
    assert lib.diecam_table_at(cam.pointer, cycle << 32).position == core.now().counts[0, 0]
    core.send(core.commands.stop())
    core.settle()
    core.send(core.commands.move(0, relative=False))
    core.skip(8_100_000)
    assert (core.now().master[0], core.now().counts[0, 0]) == (0, 0)


def test_dwells_are_exactly_flat():
    position, slope, curvature = Cam.from_ppoly(press()).evaluate(np.linspace(-10, 189.999, 999))
    assert not position.any() and not slope.any() and not curvature.any()


def test_a_joint_gives_the_values_just_after_it():
    cam = Cam.from_ppoly(si.make_interp_spline([0, 100.1, 360], [0, 100.1, 0], 1))
    assert cam.evaluate([0, 100.1, 360, -360]).slope == pytest.approx([1, -100.1 / 259.9, 1, 1])


def test_angles_of_any_shape_and_type():
    cam, spline = Cam.from_ppoly(feed()), feed()
    grid = np.arange(24).reshape(2, 3, 4) * 7
    for angles in (45, [], [1, 2], grid, grid.T, grid[:, ::-1], grid.astype(">f4")):
        position = cam.evaluate(angles).position
        assert position.shape == np.shape(angles)
        assert position == pytest.approx(spline(angles), abs=COUNT)


def test_survives_bytes_and_pickle():
    cam = Cam.from_ppoly(feed(), 500)
    for copy in (Cam.from_bytes(cam.to_bytes(), 500), pickle.loads(pickle.dumps(cam))):
        assert np.array_equal(copy.evaluate(ANGLES), cam.evaluate(ANGLES))
    assert (cam.advance, cam.rest_deg) == (1000, pytest.approx(280))


@pytest.mark.parametrize("angle", [np.nan, np.inf, -1e300, "north", 1j, None])
def test_bad_angles_are_refused(angle):
    with pytest.raises(InputError, match="angle"):
        Cam.from_ppoly(feed()).evaluate([0, angle])


@pytest.mark.parametrize(
    ("spline", "options", "words"),
    [
        (si.PPoly(np.ones((7, 1)), [0, 360]), {}, "degree 6"),
        (si.PPoly([[1.0]], [0, 1]), {}, "runs from 0 to 1"),
        (si.PPoly([[1.0, 1]], [0, 360, 720]), {}, "runs from 0 to 720"),
        (si.PPoly([[np.nan]], [0, 360]), {}, "NaN"),
        (si.PPoly([[1j]], [0, 360]), {}, "one real number"),
        (si.CubicSpline(X, np.c_[Y, Y]), {}, "one real number"),
        (si.PPoly([[0, 0.01]], [0, 90, 360]), {}, "steps by 0.01 at master 90 deg"),
        (feed(), {"advance": 999}, "steps by -1 at master 360 deg"),
        (feed(300_000), {}, "Lower counts_per_unit"),
        (si.PPoly([[1e305], [0]], [0, 360]), {}, "Lower counts_per_unit"),
        (si.make_interp_spline([0, 1e-7, 360], [0, 999, 0], 1), {}, "too steep"),
        (si.CubicSpline(np.linspace(0, 360, 70_000), np.zeros(70_000)), {}, "65535 segments"),
        (feed(), {"counts_per_unit": 0}, "counts_per_unit"),
        (feed(), {"counts_per_unit": np.nan}, "counts_per_unit"),
        ([1, 2, 3], {}, "scipy spline"),
    ],
)
def test_bad_splines_are_refused(spline, options, words):
    with pytest.raises(InputError, match=words):
        Cam.from_ppoly(spline, **options)


@pytest.mark.parametrize(
    ("offset", "value", "words"),
    [
        (8, np.uint32(3), "cut short"),
        (32, np.uint32(1), "segment 0 is out of order"),
        (96, np.uint32(1), "segment 2 is out of order"),
        (76, np.float32("nan"), "segment 1 holds a number"),
        (92, np.float32(1), "segment 1 holds a number"),
        (68, np.int32(5), "steps at the end of segment 0"),
        (0, np.int64(10_000_002 << 32), "steps at the end"),
        (16, np.float32(1e7), "exceeds the peaks"),
        (20, np.float32("nan"), "exceeds the peaks"),
    ],
)
def test_the_core_refuses_a_damaged_table(offset, value, words):
    data = bytearray(Cam.from_ppoly(feed()).to_bytes())
    data[offset : offset + value.nbytes] = value.tobytes()
    with pytest.raises(InputError, match=words):
        Cam.from_bytes(data)


@pytest.mark.parametrize("data", [b"", bytes(31), bytes(32), bytes(33)])
def test_an_empty_table_is_refused(data):
    with pytest.raises(InputError, match="cam table"):
        Cam.from_bytes(data)
