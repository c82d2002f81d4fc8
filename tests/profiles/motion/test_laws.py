from math import inf, pi, sqrt

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import cumulative_simpson

from diecam.profiles import law_coefficients
from diecam.profiles.motion.laws import LAWS, with_inflection

MOVING = [name for name in LAWS if name != "dwell"]
SYMMETRIC = [name for name, law in LAWS.items() if law.symmetric]
U = sp.Symbol("u")
TRAPEZOID_CA, SINE_CV = 8 * pi / (2 + pi), 4 * pi / (4 + pi)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "constant_acceleration": (2, 4, inf),
        "harmonic": (pi / 2, pi**2 / 2, pi**3 / 2),
        "cycloidal": (2, 2 * pi, 4 * pi**2),
        "poly345": (15 / 8, 10 / sqrt(3), 60),
        "poly4567": (35 / 16, 84 / (5 * sqrt(5)), 52.5),
        "modified_trapezoid": (2, TRAPEZOID_CA, 4 * pi * TRAPEZOID_CA),
        "modified_sine": (SINE_CV, pi * SINE_CV, 4 * pi**2 * SINE_CV),
    }.items(),
)
def test_coefficients_match_closed_forms(name, expected):
    got = law_coefficients()[name]
    assert (got.cv, got.ca, got.cj) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "modified_constant_velocity": (1.2753, 8.0127, 201.381, 5.7334, 4.0063),
        "double_harmonic": (2.0405, 9.8696, 42.414, 9.8948, 4.9348),
        "modified_sine": (1.7596, 5.5280, 69.466, 5.4578, 3.9089),
    }.items(),
)
def test_coefficients_match_numerical_integration(name, expected):
    got = law_coefficients()[name]
    assert (got.cv, got.ca, got.cj, got.cm, got.a_rms) == pytest.approx(expected, rel=4e-5)


@pytest.mark.parametrize(
    ("name", "formula"),
    {
        "harmonic": (1 - sp.cos(sp.pi * U)) / 2,
        "cycloidal": U - sp.sin(2 * sp.pi * U) / (2 * sp.pi),
        "poly345": 10 * U**3 - 15 * U**4 + 6 * U**5,
        "poly4567": 35 * U**4 - 84 * U**5 + 70 * U**6 - 20 * U**7,
        "double_harmonic": sp.sin(sp.pi * U / 2) ** 4,
    }.items(),
)
def test_derivatives_match_sympy(name, formula):
    u = np.linspace(0, 1, 101)
    for order, got in enumerate(LAWS[name](u)):
        np.testing.assert_allclose(got, sp.lambdify(U, formula.diff(U, order))(u), atol=1e-11)


@pytest.mark.parametrize("inflection", [None, 0.2, 0.7])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_each_derivative_integrates_to_the_one_below(name, inflection):
    law = LAWS[name] if inflection is None else with_inflection(LAWS[name], inflection)
    reached = np.zeros(2)
    for start, end, formula in zip(law.breaks, law.breaks[1:], law.formulas, strict=False):
        u = np.linspace(start, end, 2001)
        jet = np.array(formula(u))
        np.testing.assert_allclose(jet[:2, 0], reached, atol=1e-13)
        integral = cumulative_simpson(jet[1:], x=u, initial=0)
        np.testing.assert_allclose(jet[:3] - jet[:3, :1], integral, atol=1e-9)
        reached = jet[:2, -1]
    np.testing.assert_allclose(reached, [1, 0], atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["harmonic", "cycloidal", "poly345", "modified_sine"])
def test_the_inflection_point_moves_and_the_peak_velocity_stays(name):
    u = np.linspace(0, 1, 1001)
    velocity = with_inflection(LAWS[name], 0.3)(u).d1
    assert u[velocity.argmax()] == pytest.approx(0.3)
    assert velocity.max() == pytest.approx(law_coefficients()[name].cv)


@pytest.mark.parametrize("name", MOVING)
def test_no_law_runs_backwards(name):
    jet = LAWS[name](np.linspace(0, 1, 10_001))
    assert jet.d1.min() > -1e-14
    assert jet.pos[[0, -1]] == pytest.approx([0, 1], abs=1e-15)
