"""The input's force against Lagrange's equation by mpmath, and against the work done."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support.machines import one_axis, seg

from diecam.profiles.dynamics import Dynamics, load_figures, power

G = 9.80665
CUT = {"rule_mm": 20000, "force_n_mm": 20, "depth_mm": 0.6}
TOGGLE = {"type": "toggle", "height_mm": 600, "width_mm": 1000, "stroke_mm": 80, "rocker_mm": 300}
WEDGE = {"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}
SLIDER = {"type": "slider_crank", "crank_mm": 120, "rod_mm": 520}
ROCKER = {"type": "four_bar", "frame_mm": 500, "crank_mm": 120, "coupler_mm": 430, "rocker_mm": 280}
DRAG = {"type": "four_bar", "frame_mm": 60, "crank_mm": 150, "coupler_mm": 170, "rocker_mm": 160}
UP_AND_DOWN = [seg("cycloidal", 150, 250), seg("dwell", 170), seg("modified_sine", 360, 0)]
PRESSES = {
    "eccentric": ("uniform", [{"type": "eccentric", "radius_mm": 40}]),
    "toggle": ("uniform", [TOGGLE]),
    "straight crank": ("uniform", [{**TOGGLE, "crank": "straight"}]),
    "drag link": ("uniform", [{**DRAG, "start_deg": 90}, TOGGLE]),
    "slotted link": ("uniform", [{"type": "slotted_link", "offset_ratio": 0.6}, TOGGLE]),
    "screw": ("uniform", [ROCKER, {"type": "gear", "ratio": 7}, {"type": "screw", "lead_mm": 80}]),
    "crank-slider": ("uniform", [SLIDER, WEDGE]),
    "cam and lever": (UP_AND_DOWN, [WEDGE]),
    "rocked eccentric": (
        [seg("poly345", 200, -150), seg("poly345", 360, 0)],
        [{"type": "eccentric", "radius_mm": 40}],
    ),
}


def slider_and_lever(q):
    """(mass, inertia, weighs, x, y, angle) of each body in metres, for the crank at q radians."""
    pin = -mp.mpf("0.12") * mp.expj(q)
    slide = pin.real + mp.sqrt(mp.mpf("0.52") ** 2 - pin.imag**2)
    travel = slide - mp.mpf("0.4")
    foot = mp.sqrt(mp.mpf("0.45") ** 2 - mp.mpf("0.37") ** 2) - travel
    top = mp.sqrt(mp.mpf("0.45") ** 2 - foot**2)
    return [
        (0, 3, 0, 0, 0, q),
        (30, 0.8, 0, (pin.real + slide) / 2, pin.imag / 2, mp.arg(slide - pin)),
        (12, 0, 0, travel, 0, 0),
        (25, 0.5, 1, travel / 2, top / 2, mp.atan2(top, foot)),
        (400, 0, 1, 0, top, 0),
    ]


@pytest.mark.slow
def test_torque_is_that_of_lagranges_equation():
    parts = [
        {"inertia_kg_m2": 3},
        {"link": "rod", "count": 2, "mass_kg": 15, "inertia_kg_m2": 0.4},
        {"stage": 2, "mass_kg": 12, "spring_n": 300, "spring_n_mm": 2},
        {"stage": 2, "link": "lever", "mass_kg": 25, "inertia_kg_m2": 0.5, "vertical": True},
    ]
    load = {"mass_kg": 400, "vertical": True, "parts": parts}
    dynamics = Dynamics(one_axis("uniform", stages=[SLIDER, WEDGE], load=load).axis())

    def lagrangian(q, speed):
        total = 0
        for n, (kg, inertia, weighs, _, y, _) in enumerate(slider_and_lever(q)):
            vx, vy, turn = (mp.diff(lambda u: slider_and_lever(u)[n][k], q) for k in (3, 4, 5))  # noqa: B023
            total += (kg * (vx**2 + vy**2) + inertia * turn**2) * speed**2 / 2 - weighs * kg * G * y
        travel = slider_and_lever(q)[2][3]
        return total - 300 * travel - 2000 * travel**2 / 2

    for q, speed, acc in np.random.default_rng(1).uniform(-1, 1, (4, 3)) * [7, 12, 90]:
        with mp.workdps(25):
            by = [mp.diff(lagrangian, (q, speed), n) for n in ((1, 1), (0, 2), (1, 0))]
        expected = float(by[0] * speed + by[1] * acc - by[2])
        assert dynamics.force(*np.degrees([q, speed, acc])) == pytest.approx(expected, rel=1e-10)


def with_every_link(motion, stages, **load):
    axis = one_axis(motion, stages=stages).axis()
    parts = [
        {"stage": n, "link": link, "mass_kg": 9, "inertia_kg_m2": 0.05, "vertical": True}
        for n, stage in enumerate(axis.spec.stages, 1)
        for link in stage.bodies(np.zeros(1))
    ]
    load = {"mass_kg": 400, "vertical": True, "parts": parts, **load}
    return one_axis(motion, stages=stages, load=load)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESSES)
def test_power_integrates_to_the_energy_of_every_body(name):
    """The energies come from positions alone, by differences in time."""
    machine = with_every_link(*PRESSES[name], spring_n=500, spring_n_mm=30)
    axis, got = machine.axis(), power(machine, step_deg=0.02)
    master, dt = got["master_deg"], 1e-3 / 360

    def places(shift):
        for stage, curve in zip(axis.spec.stages, axis.curves, strict=False):
            for body in stage.bodies(curve(master + shift).pos).values():
                yield (body.x.pos + 1j * body.y.pos) / 1000, np.exp(1j * np.radians(body.angle.pos))

    lift, before, after = (axis.output(master + shift).pos / 1000 for shift in (0, -1e-3, 1e-3))
    energy = 200 * ((after - before) / (2 * dt)) ** 2 + (400 * G + 500 + 15000 * lift) * lift
    for (z0, a0), (z, _), (z1, a1) in zip(places(-1e-3), places(0), places(1e-3), strict=True):
        energy += (9 * abs(z1 - z0) ** 2 + 0.05 * abs(a1 - a0) ** 2) / (8 * dt**2) + 9 * G * z.imag
    work = cumulative_trapezoid(got["power_w"], master / 360, initial=0)
    np.testing.assert_allclose(work, energy - energy[0], atol=2e-6 * np.ptp(energy))


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESSES)
def test_a_cycle_takes_the_work_of_the_cut_and_the_friction(name):
    motion, stages = PRESSES[name]
    load = {"mass_kg": 400, "vertical": True, "friction_n": 700, "cut": CUT}
    machine = one_axis(motion, stages=stages, load=load)
    path = np.abs(np.diff(machine.axis().output(np.linspace(0, 360, 72001)).pos)).sum() / 1000
    figures = load_figures(machine)
    assert figures.work_j["cut"] == pytest.approx(400_000 * 0.0006, rel=1e-8)
    assert figures.energy_j == pytest.approx(240 + 700 * path, rel=1e-7)
    assert figures.shaft.mean * 2 * math.pi == pytest.approx(figures.energy_j)


@pytest.mark.parametrize("depth", [0.001, 0.02, 5])
@pytest.mark.parametrize("phase", [0, 33.3, 181])
def test_a_narrow_cut_is_never_missed(depth, phase):
    load = {"cut": {**CUT, "depth_mm": depth}}
    machine = one_axis("uniform", stages=PRESSES["eccentric"][1], load=load, phase_deg=phase)
    figures, contact = load_figures(machine), math.acos(1 - depth / 40)
    assert figures.energy_j == pytest.approx(400 * depth, rel=1e-7)
    assert figures.input.peak == pytest.approx(400_000 * 0.04 * math.sin(contact), rel=1e-7)
    assert figures.input.peak_master_deg == pytest.approx(
        (180 + phase - math.degrees(contact)) % 360
    )


def test_a_force_curve_does_the_work_under_it():
    curve = [[0, 0], [0.3, 150e3], [0.35, 60e3], [0.7, 90e3]]
    machine = one_axis("uniform", stages=[TOGGLE], load={"cut": {"curve": curve, "bluntness": 1.2}})
    depth, force = np.array(curve).T
    figures = load_figures(machine)
    assert figures.energy_j == pytest.approx(1.2 * np.trapezoid(force, depth) / 1000, rel=1e-8)
    assert figures.peak_joint_forces_n["tool_cut"].value == pytest.approx(180e3, rel=1e-7)


def test_a_press_that_strikes_downwards_cuts_at_the_bottom():
    motion = [seg("cycloidal", 180, -50), seg("dwell", 200), seg("cycloidal", 360, 0)]
    got = power(one_axis(motion, load={"cut": {**CUT, "backward": True}}), step_deg=10)
    held = got["master_deg"][got["input_force_n"] != 0]
    assert held.tolist() == [160, 170, 180, 190]  # going in, and resting under pressure
    assert set(got["input_force_n"]) == {0, -400_000}


def test_efficiency_takes_more_while_driving_and_returns_less_while_braking():
    load = {"mass_kg": 100, "vertical": True, "efficiency": 0.8}
    machine = one_axis(UP_AND_DOWN, load=load).at_rate(60)  # so slow that the weight always wins
    figures, lift_j = load_figures(machine), 100 * G * 0.25
    assert figures.energy_drawn_j == pytest.approx(lift_j / 0.8)
    assert figures.energy_j == pytest.approx(lift_j / 0.8 - lift_j * 0.8)
    assert power(machine)["input_force_n"][160] == pytest.approx(100 * G)  # at rest


def test_friction_turns_round_at_a_reversal_and_viscous_work_matches_its_closed_form():
    motion = [seg("harmonic", 180, 100), seg("harmonic", 360, 0)]
    machine = one_axis(motion, load={"friction_n": 40, "viscous_n_s_m": 500})
    assert power(machine, step_deg=180)["input_force_n"] == pytest.approx([40, -40])
    viscous_j = math.pi * 500 * 2 * math.pi * 0.05**2
    assert load_figures(machine).energy_j == pytest.approx(40 * 0.2 + viscous_j)


def test_components_add_up_and_the_two_halves_make_the_whole():
    machine = with_every_link(*PRESSES["crank-slider"], cut=CUT, friction_n=90, efficiency=0.85)
    got = power(machine, step_deg=0.7)
    for total, start in (("power_w", "power_"), ("input_torque_nm", "input_")):
        parts = [v for key, v in got.items() if key.startswith(start) and key != total]
        assert len(parts) == 7
        np.testing.assert_allclose(sum(parts), got[total], atol=1e-8)
    dynamics, master = Dynamics(machine.axis()), got["master_deg"][1:]
    np.testing.assert_allclose(
        dynamics.force(master, 360, 0), got["input_torque_nm"][1:], atol=1e-8
    )
    at = dynamics.at(master)
    alone = dynamics.tool(at.tool_pos)
    np.testing.assert_allclose(at.drive.inertia + alone.inertia * at.ratio**2, at.whole.inertia)
    resistance = np.where(at.ratio > 0, alone.forward, alone.backward) * np.abs(at.ratio)
    np.testing.assert_allclose(at.drive.forward + resistance, at.whole.forward)


def test_designing_at_the_tool_takes_the_power_of_the_tool_alone():
    motion = [seg("cycloidal", 170, 70), seg("dwell", 190), seg("cycloidal", 360, 0)]
    load = {"mass_kg": 400, "vertical": True, "friction_n": 50, "cut": CUT}
    through = one_axis(motion, stages=[WEDGE], motion_at="output", load=load)
    direct = power(one_axis(motion, load=load))["power_w"]
    np.testing.assert_allclose(power(through)["power_w"], direct, atol=1e-5)


def test_a_crank_carried_through_both_dead_centres_takes_the_tools_power_too():
    motion = [seg("poly4567", 180, 80), seg("poly4567", 360, 0)]
    load = {"mass_kg": 400, "vertical": True, "friction_n": 50, "cut": CUT}
    machine = one_axis(motion, stages=[TOGGLE], motion_at="output", continuous=True, load=load)
    through, direct = load_figures(machine), load_figures(one_axis(motion, load=load))
    assert through.energy_j == pytest.approx(248)
    assert (through.power.peak, through.power.rms) == pytest.approx(
        (direct.power.peak, direct.power.rms)
    )
