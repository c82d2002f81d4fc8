"""Any servo that the schema allows gives a result or a refusal: no NaN, hang or traceback."""

import json
import os

import numpy as np
import pytest
from support import CASES
from support.sim import slide

from diecam.cli.terminal import json_text
from diecam.errors import InputError
from diecam.profiles import load
from diecam.profiles.machine.machine import build_machine
from diecam.profiles.schema.plant import ServoSpec
from diecam.sim import simulate

SEEDS = 3000 if os.environ.get("DIECAM_FUZZ") == "long" else 25
RANGES = {
    "servo.motor.inertia_kg_m2": (1e-9, 1e5),
    "servo.motor.peak_torque_nm": (8, 1e7),
    "servo.motor.max_speed_rpm": (0.1, 1e6),
    "servo.gearbox.reduction": (1e-3, 1e5),
    "servo.gearbox.lead_mm": (1e-3, 1e6),
    "servo.gearbox.efficiency": (0.05, 1),
    "servo.gearbox.backlash": (1e-6, 100),
    "servo.loops.bandwidth_hz": (0.1, 5000),
    "servo.loops.speed_gain_nm_s_rad": (1e-9, 1e9),
    "servo.loops.current_lag_ms": (1e-9, 1000),
    "servo.loops.dead_time_ms": (1e-3, 10),
    "servo.loops.delay_ms": (1e-3, 1000),
    "servo.friction.dry_nm": (1e-6, 1e7),
    "servo.friction.viscous_nm_per_krpm": (1e-6, 1e7),
    "servo.compliance.frequency_hz": (0.1, 1e4),
    "servo.compliance.damping_ratio": (1e-6, 2),
    "servo.in_position": (1e-9, 1e6),
    "load.mass_kg": (1e-6, 1e6),
    "load.friction_n": (1e-3, 1e9),
    "load.spring_n_mm": (1e-3, 1e9),
    "simulation.tick.jitter_us": (1, 1e6),
    "controller.axes.a.following_error": (1e-4, 1e3),
    "rate_per_hour": (1000, 1e5),
}
SCENARIOS = [{"type": each} for each in ("start", "stop", "lost_host", "missed_ticks")]
SCENARIOS += [{"type": "jam", "axis": "a", "at_deg": 30}]
LOCK = {"name": "x", "when": {"axis": "a", "above": 90}, "require": {"axis": "a", "moving": False}}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_fuzz_servo_keys(seed):
    rng = np.random.default_rng(seed)
    edits = {"servo.compliance.frequency_hz": 50, "load.vertical": True, "interlocks": [LOCK]}
    for key in rng.choice(list(RANGES), 4):
        edits[str(key)] = float(np.exp(rng.uniform(*np.log(RANGES[key]))))
    scenario = SCENARIOS[seed % len(SCENARIOS)]
    try:
        result = simulate(slide(edits, scenario), 1, scenarios=[scenario["type"]])
    except InputError as error:
        assert "axes.a.servo" in str(error)
        return
    assert "nan" not in repr(result)
    assert result.passed == all(each.severity != "error" for each in result.findings)
    assert all(
        value is not None for value in json.loads(json_text(result))["axes"]["a"]["servo"].values()
    )


@pytest.mark.parametrize("path", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_mechanism_runs_under_a_strong_servo(path):
    """With a drive that hardly lags, the simulated tool must do what the design says."""
    machine = load(path)
    motor = {
        "inertia_kg_m2": 1e5,
        "peak_torque_nm": 1e7,
        "rated_torque_nm": 1e7,
        "max_speed_rpm": 1e6,
    }
    axes = {}
    for name, axis in machine.axes.items():
        gearbox = {"reduction": 0.1} | ({"lead_mm": 1000.0} if axis.input_unit == "mm" else {})
        servo = ServoSpec.model_validate(
            {
                "motor": motor,
                "gearbox": gearbox,
                "encoder_counts_per_turn": 2**32,
                "loops": {"bandwidth_hz": 100},
            }
        )
        axes[name] = axis.spec.model_copy(update={"servo": servo})
    driven = build_machine(machine.spec.model_copy(update={"axes": axes}))
    cycle = simulate(driven, 1, scenarios=[]).steady_cycle
    for name, axis in machine.axes.items():
        design = axis.output(cycle.master_deg).pos
        assert np.abs(cycle.axes[name].tool - design).max() < 0.002 * np.ptp(design), name
