"""The examples run, and their drawings show the computed motion."""

import numpy as np
import pytest
from support import EXAMPLES
from support.machines import one_axis, seg
from support.mechanisms import ECCENTRIC, SLIDER, TOGGLE, WEDGE

from diecam.hw.run import run
from diecam.profiles import load
from diecam.profiles.analysis.sketch import sketches

MASTER = np.arange(0.0, 360, 7.5)
DRAWN = [
    "cam_gear_indexer",
    "crank_slider_press",
    "design_at_the_tool",
    "eccentric_press",
    "screw_press",
    "servo_indexer",
    "slotted_link_cutter",
    "toggle_press",
    "wedge_lever_press",
]


def last_sketch(motion, **keys):
    return sketches(one_axis(motion, **keys).axis(), MASTER)[-1]


def points(sketch, name):
    return next(part.points for part in sketch.parts if part.name == name)


@pytest.mark.slow
@pytest.mark.parametrize("name", DRAWN)
def test_an_example_passes_and_can_be_drawn(name):
    machine = load(EXAMPLES / f"{name}.toml")
    assert run(machine).passed
    for axis in machine.axes.values():
        for sketch in sketches(axis, MASTER):
            assert np.isfinite(sketch.bounds).all()
            assert {len(part.points) for part in sketch.parts} <= {1, len(MASTER)}


@pytest.mark.parametrize(
    "stages", [[ECCENTRIC], [TOGGLE], [SLIDER, WEDGE], [{"type": "screw", "lead_mm": 80}]]
)
def test_the_drawn_plate_is_at_the_computed_lift(stages):
    sketch = last_sketch("uniform", stages=stages)
    height = points(sketch, "plate")[:, :, 1].mean(axis=1)
    np.testing.assert_allclose(height - height[0], sketch.output, atol=1e-9)


def test_gripper_bars_are_one_advance_apart_and_move_with_the_chain():
    motion = [seg("modified_sine", 200, 300), seg("dwell", 360)]
    sketch = last_sketch(motion, stages=[{"type": "drum", "radius_mm": 160}])
    bars, pitch = points(sketch, "gripper bars"), 160 * np.radians(300)
    moving = MASTER < 200
    np.testing.assert_allclose(bars[moving, 1] - bars[moving, 0] - [pitch, 0], 0, atol=1e-9)
    np.testing.assert_allclose(bars[moving, 0, 0] - bars[0, 0, 0], sketch.output[moving], atol=1e-9)


def test_the_drawn_knife_meets_the_web_at_the_cut():
    knife = {"type": "rotary_cutter", "sheet_mm": 760, "knife_radius_mm": 150, "sync_deg": 40}
    sketch = last_sketch(knife, phase_deg=90)
    cut = np.flatnonzero(MASTER == 90)[0]
    for name in ("knife", "web"):
        np.testing.assert_allclose(points(sketch, name)[cut, -1], [0, -150], atol=1e-9)


def test_an_axis_without_stages_is_a_slide_or_a_dial():
    slide = last_sketch([seg("cycloidal", 180, 80), seg("cycloidal", 360, 0)])
    np.testing.assert_allclose(points(slide, "tool")[:, 0, 0], slide.output)
    assert not last_sketch("uniform").to_scale
    assert np.isfinite(last_sketch([seg("dwell", 360)]).bounds).all()
