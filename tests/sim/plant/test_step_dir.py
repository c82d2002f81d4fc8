"""A drive with a step input has only the pulses to go by."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support import STARTER
from support.firmware_rig import starter
from support.link import sim

from diecam.errors import InputError
from diecam.hw.link import stream
from diecam.profiles import load
from diecam.sim import Plants, simulate

AXES = ("transport", "press", "cutter")


def by_pulses(machine):
    return machine.replace({f"controller.axes.{name}.step_dir": True for name in AXES})


def test_it_moves_as_a_bus_drive_would_that_is_given_the_filtered_rate_of_the_pulses():
    machine, times = starter(), np.arange(2000) / 4000
    position = np.round(100 * 20 * np.sin(6 * times) ** 4) / 100
    keep = np.exp(-0.25)
    rate = lfilter([1 - keep], [1, -keep], np.diff(position, prepend=0) * 4000)
    wanted = Plants(machine).play("cutter", position, rate, 0)
    ignored = 1000 * times
    seen = Plants(by_pulses(machine)).play("cutter", position, ignored, ignored)
    assert seen == pytest.approx(wanted, abs=1e-4)


@pytest.mark.slow
def test_the_starter_passes_on_a_bus_and_not_by_pulses():
    assert simulate(starter(), scenarios=[]).passed
    assert not simulate(by_pulses(starter()), scenarios=[]).passed


@pytest.mark.slow
def test_a_board_with_step_outputs_warns_of_that(caplog):
    port = sim("real=1")
    port.rig.device.core.board.max_counts_per_s = 180_000
    assert not stream(starter(), port, 1).moved
    assert "this board gives step and direction pulses" in caplog.text


def test_the_default_resolution_is_not_taken_for_that_of_the_pulses():
    with pytest.raises(InputError, match="Set counts_per_unit"):
        by_pulses(load(STARTER))
