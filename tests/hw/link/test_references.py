"""A run is right or it is refused. Each test judges by the true positions."""

import json
import threading
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from support.link import assert_on_the_cams, once_past, quick
from support.workshop import ALARMS, NAMES, Workshop, swapped, variant

from diecam.ccore._core import lib
from diecam.errors import LinkError
from diecam.hw.link import disable, hil, home, jog, references, status, stream

CUTS = ("alarm", "stop loop", "reset", "power", "lost host", "stop", "scale", "unit", "order")
CHUNKS, TRIALS = 10, 100


@cache
def changed(cut, extra):
    if cut == "scale":
        return variant("counts_per_unit = 1000", "counts_per_unit = 500", extra=extra)
    if cut == "unit":
        return variant('unit = "mm"', 'unit = "deg"', extra=extra)
    return swapped(extra) if cut == "order" else quick(extra)


def cut_and_repeat(seed):
    """Returns the cut, and whether the repeated command ran."""
    random = np.random.default_rng(seed)
    cut, axis, shop = CUTS[seed % len(CUTS)], int(random.integers(3)), Workshop()
    extra = ALARMS if cut == "alarm" or (cut != "stop loop" and random.random() < 0.5) else ""
    mode, stop, inputs = (
        random.choice(["tables", "setpoints"]),
        threading.Event(),
        shop.device.inputs,
    )
    moment_s, done = random.uniform(0.02, 0.9), []

    def act(*_):
        if done or shop.port.clock() < moment_s:
            return
        done.append(True)
        shop.port.sleep(random.uniform(0, 0.02))
        coasting = shop.device.core.enabled != 0
        if cut in ("alarm", "stop loop"):
            shop.alive[axis] = False
            inputs.alarms, inputs.signals = 1 << axis, cut == "stop loop"
            shop.true[axis] += coasting * random.uniform(-3, 3)
        elif cut in ("reset", "power"):
            shop.device.reset(power_on=cut == "power")
            shop.true += coasting * random.uniform(-1, 1, 3)
        elif cut == "lost host":
            shop.port.sleep(3)
        else:
            stop.set()

    with suppress(LinkError):
        stream(quick(extra), shop.port, 4, mode=mode, progress=act, stop=stop)
    assert done
    shop.port.sleep(1.5)
    shop.alive[:], inputs.alarms, inputs.signals = True, 0, 0
    if cut == "scale":
        shop.gears[1] = 500
    placed = shop.device.core.known
    shop.since_now()
    try:
        result = stream(changed(cut, extra), shop.port, 1, mode=mode)
    except LinkError as error:
        assert "is not known" in str(error) and not shop.pulses.any()
        return cut, False
    assert result.passed
    if cut != "order" or placed:  # a board that has never run cannot know its wiring
        assert_on_the_cams(quick(), shop.counts, slack_counts=4)
        assert abs((shop.true[2] + 180) % 360 - 180) < 0.01
    return cut, True


@pytest.mark.slow
@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_a_run_that_is_cut_and_repeated_is_right_or_refused(chunk):
    outcomes = [cut_and_repeat(seed) for seed in range(chunk * TRIALS, (chunk + 1) * TRIALS)]
    sound = {"lost host", "stop"}
    assert {cut for cut, ran in outcomes if not ran} == set(CUTS) - sound


@pytest.mark.slow
def test_the_trials_fail_without_the_rule(monkeypatch):
    monkeypatch.setattr(references.Survey, "require_referenced", lambda *_: None)
    wrong = set()
    for seed in range(6 * len(CUTS)):
        try:
            cut_and_repeat(seed)
        except AssertionError:
            wrong.add(CUTS[seed % len(CUTS)])
    assert wrong >= set(CUTS) - {"lost host", "stop", "unit"}


def cut_midway(shop, machine, action, message):
    with pytest.raises(LinkError, match=message):
        stream(machine, shop.port, 50, progress=once_past(0.053, action))
    shop.port.sleep(1)


def test_an_alarm_ends_the_pulses_at_once_and_costs_only_its_own_axis():
    shop, machine = Workshop(), quick(ALARMS)

    def trip():
        shop.device.inputs.alarms = 4
        shop.since_now()

    cut_midway(shop, machine, trip, "The drive of axis 'knife' reported a fault")
    found = status(None, shop.port)
    assert shop.pulses[2] == 0 < shop.pulses[0] and "'knife'" in found.fault
    states = [(each.axis, each.referenced, each.powered) for each in found.axes]
    assert states == [("feed", True, True), ("press", True, True), ("knife", False, False)]
    assert not shop.device.core.healthy


def test_with_alarm_inputs_the_stop_loop_keeps_the_references():
    shop, machine = Workshop(), quick(ALARMS)
    cut_midway(shop, machine, lambda: setattr(shop.device.inputs, "signals", 1), "stop input")
    shop.device.inputs.signals = 0
    assert stream(machine, shop.port, 1).passed and shop.device.core.healthy
    assert_on_the_cams(machine, shop.counts, slack_counts=3)


def test_an_alarm_between_two_runs_is_remembered():
    shop, machine = Workshop(), quick(ALARMS)
    stream(machine, shop.port, 1)
    for alarms in (2, 0):
        shop.device.inputs.alarms = alarms
        shop.port.sleep(0.01)
    with pytest.raises(LinkError, match="'press' is not known, because its drive gave an alarm"):
        hil(machine, shop.port, 1)


def test_from_zero_for_one_axis_does_not_vouch_for_the_others():
    shop = Workshop()
    cut_midway(shop, quick(), shop.device.reset, "was reset")
    assert stream(quick(), shop.port, 1, axes=["knife"], from_zero=True).passed
    with pytest.raises(LinkError, match="each of 'feed' and 'press' is not known"):
        stream(quick(), shop.port, 1)


def test_a_wrong_file_is_refused_and_the_right_one_still_runs():
    shop = Workshop(options="real=1")
    stream(quick(), shop.port, 1, arm=True)
    assert "would be refused" in stream(changed("scale", ""), shop.port, 1).plan[1]
    with pytest.raises(LinkError, match="its scale"):
        stream(changed("scale", ""), shop.port, 1, arm=True)
    assert stream(quick(), shop.port, 1, arm=True).passed


def test_a_power_on_after_a_sound_run_keeps_the_rule_of_master_0():
    shop = Workshop()
    stream(quick(), shop.port, 1)
    shop.device.reset(power_on=True)
    assert stream(quick(), shop.port, 1).passed


def test_a_power_cycle_does_not_clear_an_alarm_s_doubt():
    shop, machine = Workshop(), quick(ALARMS)
    cut_midway(shop, machine, lambda: setattr(shop.device.inputs, "alarms", 1), "reported a fault")
    shop.device.inputs.alarms = 0
    shop.device.reset(power_on=True)
    with pytest.raises(LinkError, match="lost its power"):
        stream(machine, shop.port, 1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_teaching_the_true_positions_is_a_way_back_from_any_angle(seed):
    shop = Workshop()
    with pytest.raises(LinkError, match="was reset"):
        stream(quick(), shop.port, 50, progress=once_past(0.05, lambda: _late_reset(shop, seed)))
    home(quick(), shop.port, teach=dict(zip(NAMES, shop.true, strict=True)))
    assert stream(quick(), shop.port, 1).passed
    shop.since_now()
    assert stream(quick(), shop.port, 1).passed
    feed, press, knife = shop.true
    assert abs((feed + 10) % 20.004 - 10) < 0.021 and abs(press) < 0.002
    assert abs((knife + 180) % 360 - 180) < 0.11


def _late_reset(shop, seed):
    shop.port.sleep(seed / 60)
    shop.device.reset()


def test_turning_the_drives_off_takes_the_references_away():
    shop = Workshop(options="real=1")
    stream(quick(), shop.port, 1, arm=True)
    assert not disable(shop.port).moved and shop.device.core.enabled == 7
    assert disable(shop.port, arm=True).moved and shop.device.core.enabled == 0
    with pytest.raises(LinkError, match="turned off"):
        stream(quick(), shop.port, 1, arm=True)
    assert stream(quick(), shop.port, 1, arm=True, from_zero=True, power_off=True).passed
    assert shop.device.core.enabled == 0 and shop.true[2] == pytest.approx(720)


@pytest.mark.slow
def test_an_advance_that_is_no_whole_count_does_not_drift_from_run_to_run():
    shop = Workshop()
    for mode in ["tables", "setpoints"] * 6:
        assert stream(quick(), shop.port, 1, mode=mode).passed
    assert shop.true[0] == pytest.approx(12 * 20.004, abs=0.006)


def test_a_real_board_s_note_outlives_the_program(tmp_path, monkeypatch):
    monkeypatch.setenv("DIECAM_STATE_DIR", str(tmp_path))
    first, second, third = shops = [Workshop(options="real=1") for _ in range(3)]
    for shop in shops:
        shop.port._port = "COM7"
    lose_power = once_past(0.1, lambda: first.device.reset(power_on=True))
    with pytest.raises(LinkError, match="was reset"):
        stream(quick(), first.port, 20, arm=True, progress=lose_power)
    with pytest.raises(LinkError, match="lost its power"):
        stream(quick(), second.port, 1, arm=True)
    assert stream(quick(), second.port, 1, arm=True, from_zero=True).passed
    assert "must stand as at master 0" in stream(quick(), third.port, 1).plan[1]
    (note,) = tmp_path.glob("boards/*.json")
    assert json.loads(note.read_text()) == {"format": 1, "port": "COM7", "channels": []}
    note.write_text("{")
    assert "would be refused" in stream(quick(), third.port, 1).plan[1]


@pytest.mark.slow
def test_from_a_closed_press_the_cams_are_joined_at_an_angle_that_keeps_the_interlock():
    machine = quick()
    shop = Workshop()
    jog(machine, shop.port, None, 255)
    home(machine, shop.port, teach={"feed": 15})
    assert stream(machine, shop.port, 1).passed
    path = np.concatenate(shop.path)
    assert path[1:, 1][np.diff(path[:, 0]) != 0].max() < 1.01


@pytest.mark.parametrize("axis", ["press", None])
def test_a_power_cycle_does_not_put_a_machine_that_was_jogged_at_master_0(axis):
    shop = Workshop()
    jog(quick(), shop.port, axis, 0.2)
    shop.device.reset(power_on=True)
    with pytest.raises(LinkError, match="lost its power"):
        stream(quick(), shop.port, 1)


def test_a_run_that_is_refused_before_the_drives_come_on_costs_no_reference():
    shop, machine = Workshop(), quick("[controller.encoder]\ncounts = 4000\nindex_deg = 0\n")
    with pytest.raises(LinkError, match="has not seen the encoder's index"):
        stream(machine, shop.port, 1, follow=True)
    assert stream(machine, shop.port, 1).passed


def test_a_reordered_file_is_told_of_the_wiring(caplog):
    shop, words = Workshop(), "'press' from channel 2 to 1 and 'feed' from channel 1 to 2. Unless"
    stream(quick(), shop.port, 1)
    with pytest.raises(LinkError, match=words):
        stream(swapped(), shop.port, 1)
    home(swapped(), shop.port, teach={"press": 0, "feed": 0})
    assert words in caplog.text


def test_the_line_may_run_only_while_each_axis_of_the_machine_is_referenced():
    shop = Workshop()
    core = shop.device.core
    lib.diecam_device_restarted(core, 0b11111)
    for names, healthy in ((NAMES[:2], False), (NAMES[2:], True)):
        home(quick(), shop.port, teach=dict.fromkeys(names, 0))
        assert core.healthy == healthy
    shop.device.reset(power_on=True)
    shop.port.sleep(0.01)
    assert not core.healthy
