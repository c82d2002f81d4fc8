"""Random whole machines, with each answer worked out again from dense samples."""

import math
import os

import numpy as np
import pytest
from support.random_machines import equip, plain_machine, text_of

from diecam.profiles import check, loads, mechanisms
from diecam.profiles.dynamics import load_figures
from diecam.sim import simulate

SEEDS = 400 if os.environ.get("DIECAM_FUZZ") == "long" else 6
STEP_DEG = 0.01
ANGLES = 0.0007 + STEP_DEG * np.arange(36_001)


@pytest.fixture(scope="module", params=range(SEEDS))
def machine(request):
    data = plain_machine(request.param)
    return loads(text_of(equip(data, loads(text_of(data)), request.param)))


@pytest.mark.slow
def test_derivatives_peaks_and_tables(machine):
    result = check(machine)
    assert "nan" not in repr((result, mechanisms(machine)))
    for name, axis in machine.axes.items():
        for jet in (axis.input(ANGLES), axis.output(ANGLES)):
            for value, slope in (jet[:2], jet[1:3]):
                summed = value[0] + np.cumsum(slope[1:] + slope[:-1]) * STEP_DEG / 2
                assert np.abs(summed - value[1:]).max() <= 2e-3 * np.ptp(value) + 1e-9
        jet = axis.input(ANGLES[:-1])
        for order, limit in enumerate(("vel", "acc"), 1):
            sampled = np.abs(jet[order]).max() * machine.master_deg_s**order
            assert sampled * (1 - 1e-9) <= result.axes[name].peaks[limit].value <= sampled * 1.01
        assert np.abs(machine.table(name).to_ppoly()(ANGLES[:-1]) - jet.pos).max() <= 0.001


@pytest.mark.slow
def test_the_work_is_that_of_friction_and_the_cut(machine):
    for name, axis in machine.axes.items():
        load, tool = axis.spec.load, axis.output(ANGLES).pos
        way = np.abs(np.diff(tool)).sum()
        work_j = load.friction_n * way / 1000 + load.friction_nm * math.radians(way)
        if cut := load.cut:
            height = -tool if cut.backward else tool
            depth = (height - height.max() + cut.depth_mm).clip(0)
            mean_depth = depth if cut.build_up == "sudden" else depth**2 / 2 / cut.depth_mm
            work_j += cut.rule_mm * cut.force_n_mm * np.diff(mean_depth).clip(0).sum() / 1000
        found = load_figures(machine, name)
        assert found.energy_j == pytest.approx(work_j, rel=2e-3, abs=1e-5 * found.energy_drawn_j)


@pytest.mark.slow
def test_the_simulated_tools_follow_the_design(machine):
    result, design = simulate(machine, 1), check(machine)
    assert "nan" not in repr(result)
    assert design.passed or not result.passed
    for name, axis in machine.axes.items():
        wanted = axis.output(result.steady_cycle.master_deg).pos
        allowed = 0.02 * np.ptp(wanted) + 0.1 if axis.spec.servo else 0.03
        assert np.abs(result.steady_cycle.axes[name].tool - wanted).max() <= allowed
