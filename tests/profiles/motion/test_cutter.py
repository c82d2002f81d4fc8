import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.machines import one_axis

from diecam.errors import InputError

RADIUS, SYNC = 100, 40
ROUND = 2 * math.pi * RADIUS
# The return's middle speed, 2 D / M - slope, reaches zero at this sheet length.
FIRST_STANDSTILL = ROUND * (720 - SYNC) / 360
X = np.linspace(0, 360, 3601)


def cutter(sheet_mm, sync_deg=SYNC, overspeed=0, **keys):
    motion = {"type": "rotary_cutter", "sheet_mm": sheet_mm, "knife_radius_mm": RADIUS}
    return one_axis(motion | {"sync_deg": sync_deg, "overspeed_percent": overspeed}, **keys)


@pytest.mark.slow
@given(st.floats(250, 20_000), st.floats(1, 100), st.floats(0, 20))
def test_the_knife_keeps_web_speed_and_never_runs_backwards(sheet_mm, sync_deg, overspeed):
    machine = cutter(sheet_mm, sync_deg, overspeed)
    curve = machine.axis().input
    tip_mm_per_deg = sheet_mm / 360 * (1 + overspeed / 100)
    half = math.radians(sync_deg / 2) * RADIUS / tip_mm_per_deg
    cut = np.linspace(-half, half, 21)
    np.testing.assert_allclose(np.radians(curve(cut).pos) * RADIUS, tip_mm_per_deg * cut, atol=1e-9)
    assert curve(360).pos == 360
    assert curve.steps == ()
    assert np.diff(curve(X).pos).min() > -1e-12
    assert machine.table().curve(X).d1.min() > -1e-9


def test_a_sheet_of_the_knifes_circumference_needs_no_cam():
    np.testing.assert_allclose(cutter(ROUND).axis().input(X).pos, X, atol=1e-12)


def test_only_long_sheets_have_a_standstill():
    assert not cutter(FIRST_STANDSTILL * 0.999).axis().input.resting.any()
    curve = cutter(FIRST_STANDSTILL * 1.5).axis().input
    assert np.diff(curve.breaks)[curve.resting] == pytest.approx([120])
    assert curve(180).pos == 180


@pytest.mark.parametrize("border", [ROUND, FIRST_STANDSTILL])
@pytest.mark.parametrize("share", [2.3e-16, 1e-12, 1e-10, 1e-8, 1e-6])
def test_results_are_continuous_across_the_cases(border, share):
    shorter, longer = cutter(border * (1 - share)), cutter(border * (1 + share))
    for curves in (
        (shorter.axis().input, longer.axis().input),
        (shorter.table().curve, longer.table().curve),
    ):
        np.testing.assert_allclose(curves[0](X)[:3], curves[1](X)[:3], atol=1e-9 + 1000 * share)


def test_a_phase_moves_the_cut():
    assert cutter(500, phase_deg=75).axis().input(75).pos == pytest.approx(0, abs=1e-12)


def test_a_return_path_joins_the_cuts_and_may_not_run_backwards():
    motion = {"type": "rotary_cutter", "knife_radius_mm": RADIUS, "sync_deg": SYNC}
    path = [{"law": "poly5", "end_deg": 180, "to": 180, "end_slope": 0.5}]
    curve = one_axis(motion | {"sheet_mm": 800, "return_path": path}).axis().input
    assert curve.steps == ()
    assert curve([0, 180]).d1 == pytest.approx([800 / ROUND, 0.5])
    with pytest.raises(InputError, match="turns the knife backwards"):
        one_axis(motion | {"sheet_mm": 3000, "return_path": []})
