"""The rigid model of a motor, against closed forms and the balance of energy."""

import math

import numpy as np
import pytest
from support import STARTER
from support.machines import one_axis, seg
from support.optimize import servo

from diecam.profiles import load
from diecam.profiles.dynamics.motor import RigidDrive

ANGLES = np.arange(0.5, 360, 1.0)


def turntable(motion, motor):
    """1 kg m2 behind a reduction of 5. With its own 0.01, the motor feels 0.05."""
    machine = one_axis(motion, unit="deg", load={"inertia_kg_m2": 1.0}, servo=motor)
    return RigidDrive(machine.axes["a"])


@pytest.mark.parametrize("seed", range(5))
def test_a_cycloidal_turn_has_its_closed_form_at_any_speed_and_acceleration(seed):
    speed, acc = np.random.default_rng(seed).uniform(-2000, 2000, 2)
    friction = {"dry_nm": 2.0, "viscous_nm_per_krpm": 3.0}
    drive = turntable([seg("cycloidal", 360, 360)], {**servo(), "friction": friction})
    master, w, dw = np.radians(ANGLES), math.radians(speed), math.radians(acc)
    rad_s = 5 * (1 - np.cos(master)) * w
    rad_s2 = 5 * (np.sin(master) * w**2 + (1 - np.cos(master)) * dw)
    torque = 0.05 * rad_s2 + 2 * np.sign(w) + 3 * rad_s * 30 / math.pi / 1000
    state = drive.at(ANGLES, speed, acc)
    np.testing.assert_allclose(state.speed_rad_s, rad_s, atol=1e-9)
    np.testing.assert_allclose(state.torque_nm, torque, atol=1e-9)
    duty = drive.duty(speed, acc)
    assert duty.figure("peak_torque") == pytest.approx(np.abs(torque).max(), rel=1e-3)
    assert duty.figure("rms_torque") == pytest.approx(np.sqrt(np.mean(torque**2)))
    assert duty.figure("motor_speed") == pytest.approx(10 * abs(speed) / 6)


@pytest.mark.parametrize(("acc", "load_nm"), [(1, 0.2 / 0.8), (-1, -0.2 * 0.8)])
def test_a_gearbox_takes_more_while_driving_and_returns_less_while_braking(acc, load_nm):
    motor = servo(gearbox={"reduction": 5, "efficiency": 0.8})
    state = turntable([seg("linear", 360, 360)], motor).at(10, 360, math.degrees(acc))
    assert state.torque_nm == pytest.approx(load_nm + 0.05 * acc)


def test_the_torque_counts_for_more_above_the_corner_speed():
    motor = servo(rpm=600, corner_speed_rpm=300, max_speed_torque_nm=20)
    state = turntable([seg("linear", 360, 360)], motor).at(0, [0, 360, 540], math.degrees(-4))
    assert state.derated_torque_nm == pytest.approx([1, 1, 100 / 60])


def test_a_frictionless_cycle_brakes_away_all_that_it_draws():
    duty = turntable([seg("cycloidal", 360, 360)], servo()).duty(360)
    kinetic_j = 0.05 * (5 * 2 * 2 * math.pi) ** 2 / 2
    assert duty.figure("drawn_power") == pytest.approx(kinetic_j)
    assert duty.figure("braking_power") == pytest.approx(kinetic_j)


@pytest.mark.parametrize("speed", [700, -700])
def test_the_duty_of_a_press_has_the_peak_of_dense_samples(speed):
    drive = RigidDrive(load(STARTER).axes["press"])
    dense = drive.at(np.arange(0.001, 360, 0.005), speed, -3000).derated_torque_nm.max()
    assert drive.duty(speed, -3000).figure("peak_torque") == pytest.approx(dense, rel=1e-3)
