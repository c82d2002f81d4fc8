"""Joint forces against statics on paper, and against Newton and Euler as one linear system."""

import numpy as np
import pytest
from support.machines import one_axis, seg

from diecam.profiles.dynamics import power

G = 9.80665
TOGGLE = {"type": "toggle", "height_mm": 600, "width_mm": 1000, "stroke_mm": 80, "rocker_mm": 280}
WEDGE = {"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}
STROKE = [seg("cycloidal", 180, 250), seg("cycloidal", 360, 0)]


def test_a_light_lever_is_a_strut():
    machine = one_axis(STROKE, stages=[WEDGE], load={"spring_n": 5000})
    got = power(machine, step_deg=5)
    sine = (370 + machine.axis().output(got["master_deg"]).pos) / 450
    np.testing.assert_allclose(got["lever_foot_n"], 5000 / sine)
    np.testing.assert_allclose(got["lever_top_n"], 5000 / sine)
    np.testing.assert_allclose(got["lever_track_n"], 5000)
    np.testing.assert_allclose(got["lever_guide_n"], got["input_force_n"])


def test_a_straight_knee_carries_its_half_and_spares_the_crank():
    got = power(one_axis("uniform", stages=[TOGGLE], load={"spring_n": 8000}), step_deg=180)
    for side in ("left", "right"):
        assert [got[f"{side}_{at}_n"][1] for at in ("pivot", "knee", "top", "pin", "guide")] == (
            pytest.approx([4000, 4000, 4000, 0, 0], abs=1e-8)
        )


def motion_of(machine, master):
    """Each joint's place in metres at three instants, 0.01 master degrees apart."""
    axis = machine.axis()
    joints = axis.spec.stages[0].joints(axis.input(master + np.array([-0.01, 0, 0.01])).pos)
    return {name: joint.place / 1000 for name, joint in joints.items()}


def acceleration(values):
    return (values[0] - 2 * values[1] + values[2]) * (360 / 0.01) ** 2


def link_rows(start, end, kg, inertia):
    """Three equations in the forces (x, y at the start; x, y at the end) on a link."""
    half, centre = (end - start)[1] / 2, acceleration((start + end) / 2)
    turning = acceleration(np.unwrap(np.angle(end - start)))
    rows = [[1, 0, 1, 0], [0, 1, 0, 1], [half.imag, -half.real, -half.imag, half.real]]
    return rows, [kg * centre.real, kg * (centre.imag + G), inertia * turning]


@pytest.mark.parametrize("crank", ["two_arm", "straight", "counter_rotating"])
def test_a_heavy_toggle_obeys_newton_and_euler(crank):
    links = {"rocker": (25, 0.25, "pivot"), "link": (30, 0.4, "top"), "rod": (15, 0.3, "pin")}
    parts = [
        {"link": f"{side}_{name}", "mass_kg": kg, "inertia_kg_m2": inertia, "vertical": True}
        for side in ("left", "right")
        for name, (kg, inertia, _) in links.items()
    ]
    load = {"mass_kg": 100, "vertical": True, "parts": parts}
    machine = one_axis("uniform", stages=[{**TOGGLE, "crank": crank}], load=load)
    got = power(machine, step_deg=25)
    for row, master in enumerate(got["master_deg"]):
        at = motion_of(machine, master)
        plate = 100 * (G + acceleration(at["left_top"] + at["right_top"]).imag / 2)
        torque = bearing = 0
        for side in ("left", "right"):
            matrix, known = np.zeros((12, 12)), np.zeros(12)
            for n, (kg, inertia, end) in enumerate(links.values()):
                rows = link_rows(at[f"{side}_knee"], at[f"{side}_{end}"], kg, inertia)
                matrix[3 * n : 3 * n + 3, 4 * n : 4 * n + 4], known[3 * n : 3 * n + 3] = rows
            matrix[9, 0::4] = matrix[10, 1::4] = matrix[11, 7] = 1
            known[11] = -plate / 2
            forces = np.linalg.solve(matrix, known).view(complex)
            expected = {"knee": abs(forces[0::2]).max(), "guide": abs(forces[3].real)}
            expected |= dict(zip(("pivot", "top", "pin"), abs(forces[1::2]), strict=True))
            for name, force in expected.items():
                assert got[f"{side}_{name}_n"][row] == pytest.approx(force, abs=0.01), name
            pin = at[f"{side}_pin"]
            torque += (forces[5].conj() * (pin[2] - pin[0])).real / np.radians(0.02)
            bearing += forces[5]
        assert got["input_torque_nm"][row] == pytest.approx(torque, abs=1e-3)
        assert got["crank_bearing_n"][row] == pytest.approx(abs(bearing), abs=0.01)


def test_a_heavy_lever_obeys_newton_and_euler():
    parts = [
        {"link": "lever", "mass_kg": 50, "inertia_kg_m2": 1, "vertical": True},
        {"link": "roller", "mass_kg": 20, "vertical": True},
    ]
    machine = one_axis(STROKE, stages=[WEDGE], load={"mass_kg": 90, "parts": parts})
    got = power(machine, step_deg=25)
    for row, master in list(enumerate(got["master_deg"]))[1:]:
        at = motion_of(machine, master)
        rows, known = link_rows(at["foot"], at["top"], 50, 1)
        plate = 90 * acceleration(at["top"]).imag
        foot, top = np.linalg.solve([*rows, [0, 0, 0, 1]], [*known, -plate]).view(complex)
        push = foot.real + 20 * acceleration(at["foot"]).real
        names = "lever_foot_n", "lever_top_n", "lever_track_n", "lever_guide_n", "input_force_n"
        assert [got[name][row] for name in names] == pytest.approx(
            [abs(foot), abs(top), foot.imag + 20 * G, abs(top.real), push], abs=0.01
        )
