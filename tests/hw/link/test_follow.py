"""Behind a line's encoder, judged against where the line truly is."""

import numpy as np
import pytest
from support.link import assert_on_the_cams, quick
from support.workshop import Workshop, variant

from diecam.ccore import MasterState
from diecam.errors import LinkError
from diecam.hw.link import home, stream

COUNTS = 400_000
ENCODER = f"[controller.encoder]\ncounts = {COUNTS}\nfilter_hz = 20\nfastest_stop_s = 0.3\n"
FULL_DEG_S = 1800


class Line:
    """It starts once the axes are coupled, and gets to `share` of the rate within a second."""

    def __init__(self, shop, share=0.5, start_deg=0.0, creep=0.0, gain=1.0):
        self.shop, self.share, self.deg, self.creep = shop, share, start_deg, creep
        self.seconds, self.breaks_at_deg, self.gain = 0.0, np.inf, gain
        shop.rig._turn_line = self.turn
        shop.rig._line_counts = start_deg / 360 * COUNTS

    def turn(self, ticks):
        now = self.shop.device.core.controller.outputs
        ready = now.coupled == 7 and not now.busy and now.master_state == MasterState.FOLLOWING
        times = self.seconds + np.arange(1, ticks + 1) / 1000 * bool(ready or self.seconds)
        speed = self.creep + self.share * np.sin(np.minimum(times, 1) * np.pi / 2) ** 2
        angles = self.deg + np.cumsum(speed) * FULL_DEG_S / 1000
        self.seconds, self.deg = times[-1], angles[-1]
        counts = np.minimum(angles, self.breaks_at_deg) / 360 * COUNTS
        self.shop.rig._line_counts = counts[-1]
        return (np.floor(self.gain * counts).astype(np.int64) % 2**32).astype(np.uint32)


@pytest.mark.parametrize("creep", [0.009, 0.0005, -0.002])
def test_a_line_that_creeps_is_not_taken_to_stand(creep):
    shop = Workshop()
    Line(shop, creep=creep)
    with pytest.raises(LinkError, match="line is running"):
        stream(quick(ENCODER), shop.port, 3, follow=True)
    assert not shop.pulses.any()


def test_what_a_line_creeps_while_the_axes_couple_is_made_up_by_pulses():
    shop = Workshop()
    line = Line(shop)
    write = shop.port.write

    def creep_before_coupling(data):
        now = shop.device.core.controller.outputs
        if now.master_state == MasterState.FOLLOWING and not now.coupled and data[2] == 9:
            line.creep = 0.005
            shop.port.sleep(0.08)
            line.creep = 0
        return write(data)

    shop.port.write = creep_before_coupling
    assert stream(quick(ENCODER), shop.port, 3, follow=True).passed
    assert shop.true == pytest.approx([60.01, 0, 1080], abs=0.011)


def test_swapped_encoder_wires_stop_the_machine():
    shop = Workshop()
    Line(shop, gain=-1)
    with pytest.raises(LinkError, match="ran backwards by more than 10 deg.*swap"):
        stream(quick(ENCODER), shop.port, 3, follow=True)
    assert -25 < shop.true[2] < -10 and not shop.device.core.healthy
    assert_on_the_cams(quick(), shop.counts, slack_counts=4)


@pytest.mark.slow
def test_a_file_can_allow_running_backwards():
    shop = Workshop()
    line = Line(shop, share=-0.5)

    def turn_round(*_):
        if line.deg < -1000:
            line.share = min(line.share + 0.002, 0.5)

    machine = variant("ramp_s", "allow_reverse = true\nramp_s", extra=ENCODER)
    assert stream(machine, shop.port, 2, follow=True, progress=turn_round).passed
    assert shop.counts[:, 2].min() < -10_000


@pytest.mark.parametrize("share", [0.03, 0.1, 0.5, 1.0])
@pytest.mark.parametrize("at_deg", [1000, 1130, 1400])
def test_a_broken_cable_is_named_at_any_speed(share, at_deg):
    shop = Workshop()
    Line(shop, share).breaks_at_deg = at_deg * share
    with pytest.raises(LinkError, match="master encoder .* Check its cable"):
        stream(quick(ENCODER), shop.port, 50, follow=True)
    assert_on_the_cams(quick(), shop.counts, slack_counts=4)


@pytest.mark.parametrize("start_deg", [0, 75.5, 200, 300])
@pytest.mark.slow
def test_with_an_index_the_line_may_stand_at_any_angle(start_deg):
    machine = quick(ENCODER + "index_deg = 40\n")
    shop = Workshop(machine)
    line, gaps = Line(shop, start_deg=start_deg), []

    def compare(share, text):
        if text.startswith("following") and 1.2 < line.seconds < 1.6:
            gaps.append((shop.true[2] - line.deg + 180) % 360 - 180)

    assert stream(machine, shop.port, 8, follow=True, progress=compare).passed
    assert gaps and np.abs(gaps).max() < 0.15


def test_an_index_that_has_not_come_is_refused_and_home_waits_for_it():
    machine, shop = quick(ENCODER + "index_deg = 40\n"), Workshop()
    with pytest.raises(LinkError, match="has not seen the encoder's index"):
        stream(machine, shop.port, 2, follow=True)
    homing = '[controller.axes.{}]\nhoming.method = "teach"\n'
    taught = quick(ENCODER + "index_deg = 40\n" + "".join(map(homing.format, machine.axes)))
    home(taught, shop.port, axes=list(machine.axes))
    watch = shop.rig.watch

    def turn_the_line(motion):
        watch(motion)
        shop.rig._machine = machine if shop.port.clock() > 5 else None

    shop.rig.watch = turn_the_line
    result = home(taught, shop.port)
    assert result.after.inputs["index seen"] and shop.port.clock() > 5


def test_the_index_finds_counts_that_do_not_match_the_file():
    shop = Workshop(quick(ENCODER + "index_deg = 40\n"))
    Line(shop)
    machine = variant(str(COUNTS), str(COUNTS + 100), extra=ENCODER + "index_deg = 0\n")
    with pytest.raises(LinkError, match="index did not come one cycle after the last"):
        stream(machine, shop.port, 20, follow=True)
    with pytest.raises(LinkError, match="400,000 counts"):
        stream(machine, shop.port, 20, follow=True)


def test_without_an_index_a_line_that_has_run_on_is_noticed(caplog):
    shop = Workshop()
    for start_deg in (0, 720.5, 1251):
        Line(shop, start_deg=start_deg)
        stream(quick(ENCODER), shop.port, 2, follow=True)
        assert ("the line stands at master 170.5 deg" in caplog.text) == (start_deg == 1251)


@pytest.mark.parametrize(("share", "start_deg"), [(0.025, 0), (0.012, 0), (0.3, 0.01)])
@pytest.mark.slow
def test_a_run_ends_after_its_cycles_on_a_slow_line_too(share, start_deg):
    machine = quick(ENCODER + "index_deg = 40\n")
    shop = Workshop(machine)
    Line(shop, share, start_deg)
    assert stream(machine, shop.port, 1, follow=True).passed
    assert shop.true[2] == pytest.approx(360, abs=1 if share < 0.015 else 0.01)
