"""The plant's tables, as the C reads them: in even stretches, in other laps and beyond the ends."""

import numpy as np
import pytest

from diecam.examples import STARTER
from diecam.profiles import load
from diecam.sim._plant import ffi, lib
from diecam.sim.plant.mechanics import Column
from diecam.sim.plant.servo import model_axis
from diecam.sim.runs.loop import new_loop


def placed(model, positions):
    """The tool's position and the holding force of a plant that is put at each in turn."""
    _, axes, _memory = new_loop({"axis": model}, 4000)
    plant, seen = axes["axis"].plant, []
    for position in positions:
        lib.sim_plant_place(ffi.addressof(plant), (position, 0, 0), 1 / 4000)
        seen.append((plant.tool.position, plant.drive.integral))
    return np.transpose(seen)


@pytest.mark.parametrize("name", ["transport", "press", "cutter"])
def test_a_table_is_read_alike_in_any_order_and_any_lap(name):
    servo = f"axes.{name}.servo"
    machine = load(STARTER).replace({f"{servo}.compliance": None, f"{servo}.gearbox.backlash": 0})
    model = model_axis(machine, name)
    body, dice = model.mechanics.mechanism, np.random.default_rng(0)
    low, high = body.positions[[0, -1]]
    span = (high - low) * (3 if body.endless else 0.1)
    positions = dice.uniform(low - span, high + span, 3000)
    tool, force = placed(model, positions)
    beyond = 0 if body.endless else positions - positions.clip(low, high)
    expected = body.tool_at(positions) + beyond * body.at(Column.SLOPE, positions)
    assert tool == pytest.approx(expected, abs=1e-4)
    assert force == pytest.approx(body.at(Column.FORCE, positions), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", ["press", "cutter"])
def test_an_even_stretch_reaches_up_to_the_cut_and_no_further(name):
    nodes = model_axis(load(STARTER), name).mechanics.tool.nodes
    loads = nodes[:, Column.SLOPE : Column.LINEAR]
    even = np.flatnonzero(nodes[:, Column.EVEN_AFTER])
    assert 0.9 * len(nodes) < len(even) < len(nodes) - 30
    firsts = even - nodes[even, Column.EVEN_BEFORE].astype(int)
    lasts = even + nodes[even, Column.EVEN_AFTER].astype(int)
    for first, last in set(zip(firsts, lasts, strict=True)):
        assert (loads[first : last + 1] == loads[first]).all()
        assert first == 0 or (loads[first - 1] != loads[first]).any()
        assert last == len(nodes) - 1 or (loads[last + 1] != loads[last]).any()
