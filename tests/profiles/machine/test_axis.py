import numpy as np
import pytest
import sympy as sp
from support import CASES
from support.machines import assert_matches_expected, one_axis, seg

from diecam.profiles import kinematics, load

# Tables 1 to 3 of Cheterbukh, Shakhbazov and Shyrokov (2022), with their misprints put right.
# Metres, seconds and degrees, at every 18 master degrees of the rise.
PAPER = {
    "cycloidal": {
        "input_pos": "0 .00165 .0124 .038 .0785 .128 .178 .218 .244 .254 .256",
        "input_vel": "0 .0473 .172 .326 .450 .498 .450 .326 .172 .0475 0",
        "input_acc": "0 .894 1.446 1.446 .894 0 -.894 -1.446 -1.446 -.894 0",
        "lever_deg": "55.33 55.58 57.23 61.03 66.76 73.47 79.96 85.15 88.41 89.79 90",
        "output_pos": "0 .00122 .0084 .024 .043 .061 .073 .078 .079 .079 .080",
        "output_vel": "0 .0326 .111 .180 .193 .148 .0797 .0276 .00476 .00017 0",
    },
    "harmonic": {
        "input_pos": "0 .00626 .0244 .0528 .0884 .128 .168 .203 .232 .250 .256",
        "input_vel": "0 .121 .230 .316 .372 .391 .372 .316 .230 .121 0",
        "input_acc": "1.194 1.136 .966 .702 .369 0 -.369 -.702 -.966 -1.136 -1.194",
        "lever_deg": "55.33 56.29 59.03 63.15 68.14 73.47 78.66 83.27 86.89 89.20 90",
        "output_pos": "0 .00434 .016 .031 .048 .061 .071 .077 .079 .079 .080",
        "output_vel": "0 .0806 .138 .160 .149 .116 .0745 .0373 .0125 .00168 0",
    },
}


@pytest.mark.parametrize(
    ("case", "axis"),
    [
        ("wedge_press", "cycloidal"),
        ("wedge_press", "harmonic"),
        ("timing", "transport"),
        ("timing", "press"),
    ],
)
def test_cases_match_their_50_digit_results(case, axis):
    assert_matches_expected(case, axis)


@pytest.mark.parametrize("law", PAPER)
def test_the_wedge_press_matches_the_sound_columns_of_its_paper(law):
    got = kinematics(load(CASES / "wedge_press.toml"), law, step_deg=18)
    for column, text in PAPER[law].items():
        printed = np.array(text.split(), dtype=float) * (1 if column == "lever_deg" else 1000)
        # The paper rounds the roller's travel, and prints the lift in whole millimetres.
        allowed = 1.0 if column == "output_pos" else 0.005 * np.abs(printed).max()
        np.testing.assert_allclose(got[column][:11], printed, rtol=0, atol=allowed, err_msg=column)


def test_a_chain_matches_sympy_to_jerk():
    stages = [
        {"type": "gear", "ratio": 0.25},
        {"type": "screw", "lead_mm": 40},
        {"type": "wedge_lever", "lever_mm": 450, "base_mm": 370},
    ]
    machine = one_axis([seg("cycloidal", 180, 9000), seg("cycloidal", 360, 0)], stages=stages)
    m = sp.Symbol("m")
    roller = 9000 * (m / 180 - sp.sin(sp.pi * m / 90) / (2 * sp.pi)) / 4 * 40 / 360
    foot = sp.sqrt(450**2 - 370**2) - roller
    lift, lever = sp.sqrt(450**2 - foot**2) - 370, sp.acos(foot / 450) * 180 / sp.pi
    x = np.arange(0.0, 180)
    for order, got in enumerate(machine.axis().output(x)):
        exact = sp.lambdify(m, lift.diff(m, order))(x)
        np.testing.assert_allclose(got, exact, atol=1e-12 * np.abs(exact).max())
    columns = kinematics(machine)
    for order, name in enumerate(["lever_deg", "lever_vel_deg_s", "lever_acc_deg_s2"]):
        exact = sp.lambdify(m, lever.diff(m, order))(x) * 360**order
        np.testing.assert_allclose(columns[name][:180], exact, atol=1e-9)
    assert machine.axis().units == ("deg", "deg", "mm", "mm")


def test_a_drum_carries_the_advance_to_the_tool():
    axis = one_axis("uniform", stages=[{"type": "drum", "radius_mm": 160}]).axis()
    assert axis.output(360 * 1000).pos == pytest.approx(2 * np.pi * 160 * 1000, rel=1e-14)
