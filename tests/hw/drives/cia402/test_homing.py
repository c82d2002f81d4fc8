"""References on CiA 402, judged by where the shaft truly is."""

import re

import pytest
from support.drives import FEED, Bench, machine_text

from diecam.errors import LinkError
from diecam.hw import drives
from diecam.hw.drives.cia402 import simulated

HOMING = '[controller.axes.press]\nhoming = { method = "drive", position = 2 }\n'
NO_FLAG = 0x1234  # a maker that diecam does not know


class Press:
    """The press of the bench, with a home switch at 2 mm."""

    def __init__(self, keys="", extra="", at=20.0, vendor=None):
        self.bench = bench = Bench("cia402", press=at, text=machine_text("cia402", keys) + extra)
        self.node = bench.drives["press"]
        self.node.motor.home_switch = bench.reading("press", 2)
        if vendor:
            self.node.define(0x1018, 1, "I", vendor)

    @property
    def true_mm(self):
        return self.bench.mm("press", self.node.motor.true_position)

    def call(self, function, *arguments, **options):
        bench = self.bench
        return function(bench.machine, bench.ports, *arguments, clock=bench.clock, **options)

    def status(self):
        return self.call(drives.status, axes=["press"]).axes[0]

    def search(self, **options):
        return self.call(drives.home, axes=["press"], arm=True, stop=self.bench.stop, **options)

    def teach(self, mm):
        return self.call(drives.home, teach={"press": mm}, arm=True)

    def run(self, **options):
        return self.bench.run(1, axes=["press"], **options)

    def assert_refused(self, words="", **options):
        before = self.true_mm
        with pytest.raises(LinkError, match=f"position of 'press' is not known.*{words}"):
            self.run(**options)
        assert self.true_mm == pytest.approx(before, abs=0.002)

    def assert_runs_true(self):
        assert self.run().passed and self.true_mm == pytest.approx(0, abs=0.002)

    def settings(self):
        return {key: value for key, value in self.node.values.items() if key[0] in SETTINGS}


SETTINGS = (0x607C, 0x6098, 0x6099)


@pytest.mark.parametrize(
    ("vendor", "flag", "keys"),
    [
        (0x1D, (0x2000, 1, 0), ""),
        (0xFB, (0x6041, 0, 15), ""),
        (0x6A, (0x1002, 0, 1), "steady_sync = true"),
        (NO_FLAG, (0x1002, 0, 9), "homed_flag = { index = 0x1002, bit = 9 }"),
    ],
    ids=["festo", "maxon", "kollmorgen", "stated"],
)
def test_after_a_power_cycle_the_homed_flag_refuses_even_a_first_run(vendor, flag, keys):
    press = Press(keys, vendor=vendor)
    press.node.homed_flag = flag
    press.node.define(0x1002, 0, "I", 0)
    assert press.status().referenced
    press.node.power_cycle()
    press.assert_refused("not been homed")
    assert press.bench.writes() == []


def test_a_drive_in_homing_mode_is_judged_by_homing_attained():
    press = Press(vendor=NO_FLAG)
    press.node.define(0x6060, 0, "b", 6)
    press.node.power_cycle()
    press.assert_refused("not been homed")


@pytest.mark.slow
@pytest.mark.parametrize("saved", [False, True], ids=["mapping lost", "mapping saved"])
def test_a_drive_without_a_flag_is_refused_after_a_power_cycle_until_it_is_taught(saved):
    press = Press(vendor=NO_FLAG, at=0)
    press.assert_runs_true()
    if saved:
        press.node.saved |= {key: it for key, it in press.node.values.items() if key[0] < 0x2000}
    press.node.power_cycle()
    press.assert_refused("reset")
    press.call(drives.jog, "press", 1, arm=True)  # which writes all that a run would
    press.assert_refused("reset")
    press.teach(1)
    press.assert_runs_true()


@pytest.mark.slow
@pytest.mark.parametrize("heard", [True, False], ids=["boot-up heard", "boot-up lost"])
def test_a_reset_in_a_run_takes_the_reference(heard):
    press = Press(vendor=NO_FLAG, at=0)
    bench = press.bench
    bench.at_feed(100, lambda: press.node.power_cycle() or heard or press.node.outbox.clear())
    with pytest.raises(LinkError, match="'press' " + ("was reset" if heard else "has fallen")):
        bench.run(100)
    assert bench.position("feed") < FEED + 1 and not press.node.motor.powered
    press.assert_refused("restart", clear_faults=True)


def test_a_reset_between_reading_and_arming_powers_nothing():
    press = Press(
        at=-70
    )  # where a restarted counter reads the same, so that only the boot-up tells
    line = press.bench.ports["press"]

    def reset_at_first_write(data):
        if data.startswith(b"t00028002"):
            press.node.power_cycle()
        return data

    line.outgoing = reset_at_first_write
    with pytest.raises(LinkError, match="was reset"):
        press.run()
    assert press.bench.played("press").size == 0


SPOILING = (0x7305, 0x7122, 0x3220, 0xFF01, 0x1000)


@pytest.mark.parametrize("code", [*SPOILING, 0x2310, 0x3210, 0x4310, 0x8130, 0x8611], ids=hex)
def test_an_alarm_takes_the_reference_unless_it_is_known_to_be_harmless(code):
    press = Press()
    press.node.fail(code)
    status = press.status()
    assert status.referenced != (code in SPOILING) and f"{code:#06x}" in status.fault
    assert press.bench.writes() == []


@pytest.mark.slow
def test_a_feedback_alarm_that_another_tool_has_cleared_is_not_forgotten():
    press = Press(at=0)
    press.bench.clock.when(
        lambda: press.bench.position("press") > 5, lambda: press.node.lose_feedback(3000)
    )
    with pytest.raises(LinkError, match="0x7305"):
        press.run()
    for word in (b"80", b"00"):
        press.bench.ports["press"].write(b"t60282B406000" + word + b"000000\r")
    assert press.node.state == simulated.DISABLED and press.node.homed
    press.assert_refused("feedback")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "quirks"),
    [
        ("", {}),
        ("", {"overshoot": 700, "offset_sign": -1}),
        ('mode = "ip"', {"overshoot": -700}),
        ("", {"moves_to_zero": True, "overshoot": 300}),
    ],
    ids=["plain", "overshoot and other sign", "ip", "moves to zero"],
)
def test_the_drives_own_search_ends_at_the_switch_whatever_its_offset(keys, quirks):
    press = Press(keys, HOMING)
    vars(press.node).update(quirks)
    press.node.define(0x607C, 0, "i", 4321)
    press.node.power_cycle()
    settings = press.settings()
    assert press.search().after.positions["press"] == pytest.approx(2, abs=0.002)
    assert press.true_mm == pytest.approx(2, abs=0.002) and press.settings() == settings
    press.bench.wait(5.0)
    assert press.node.motor.powered
    press.assert_runs_true()


@pytest.mark.slow
def test_homing_attained_from_before_does_not_end_a_search():
    press = Press(extra=HOMING)
    press.teach(0)  # wrongly
    press.search()
    assert press.true_mm == pytest.approx(2, abs=0.002)


def test_homing_attained_from_before_is_not_believed_of_a_drive_that_does_not_start():
    press = Press(extra=HOMING + "travel = [-70, 41]\n")
    press.teach(-70)  # so that it reads 0, as at its home
    line = press.bench.ports["press"]
    line.outgoing = lambda data: data.replace(b"t20261F", b"t20260F")
    with pytest.raises(LinkError, match="does not search"):
        press.search()
    press.assert_refused()


@pytest.mark.slow
@pytest.mark.parametrize("on", [False, True], ids=["off", "on"])
@pytest.mark.parametrize(
    "quirks",
    [
        {"offset_sign": -1},
        {"homes_while_off": False},
        {"takes": {(0x6098, 0): [19, 35]}},
        {"moves_to_zero": True, "homes_while_off": False},
    ],
    ids=["other sign", "only while on", "only method 35", "moves to zero"],
)
def test_teaching_moves_nothing_and_leaves_the_power_as_it_was(quirks, on):
    press, motor = Press(at=4), None
    vars(press.node).update(quirks)
    press.node.power_cycle()
    if on:
        press.call(drives.jog, "press", 1, arm=True)
        motor = press.node.motor
        press.bench.clock.when(lambda: not motor.powered, lambda: pytest.fail("it let go"))
    before, settings = press.true_mm, press.settings()
    press.teach(4 + on)
    press.bench.wait(5.0)
    assert press.true_mm == pytest.approx(before, abs=0.001) and press.node.motor.powered == on
    assert press.settings() == settings
    press.assert_runs_true()


def test_a_drive_that_cannot_be_taught_is_not_sent_searching_and_not_referenced():
    press = Press()
    press.node.takes[0x6098, 0] = [19]
    with pytest.raises(LinkError, match="does not take -90,000 counts"):
        press.teach(20)
    assert press.true_mm == pytest.approx(20) and not press.node.motor.powered
    press.assert_refused()


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ((0x6098, 0), 0, "method 0, which searches for nothing"),
        ((0x6098, 0), 37, "method 37, which searches for nothing"),
        ((0x6098, 0), 17, 'goes the other way .* direction = "positive"'),  # the axis is reversed
        ((0x6502, 0), 0xC1, "has no homing mode"),
    ],
)
def test_a_search_that_the_drive_is_not_set_up_for_is_refused(key, value, words):
    press = Press(extra=HOMING)
    press.node.values[key] = value
    with pytest.raises(LinkError, match=words):
        press.search()
    assert press.bench.writes() == []


def test_a_teaching_that_is_cut_short_leaves_no_search_with_other_settings():
    press = Press(extra=HOMING)
    line, values = press.bench.ports["press"], press.node.values

    def unplug_once_the_speed_has_changed(data):
        line.unplugged = values[0x6099, 1] == 1
        return data

    line.incoming = unplug_once_the_speed_has_changed
    with pytest.raises(LinkError, match="was lost"):
        press.teach(20)
    line.unplugged, line.incoming = False, lambda data: data
    with pytest.raises(LinkError, match="searches for nothing.* a restart of the drive"):
        press.search()


def on_the_way(press, action):
    press.bench.clock.when(lambda: press.true_mm < 15, action)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda press: press.node.fail(0x2310), "has ended its search: error 0x2310"),
        (lambda press: press.node.power_cycle(), "was reset"),
        (lambda press: vars(press.node.motor).update(limit_switches=(-1e9, -84_000)), "homing err"),
        (
            lambda press: vars(press.bench.ports["press"]).update(incoming=lambda data: b""),
            "silent",
        ),
    ],
    ids=["fault", "reset", "limit switch", "silence"],
)
def test_a_search_that_fails_stops_and_references_nothing(spoil, words):
    press = Press(extra=HOMING)
    on_the_way(press, lambda: spoil(press))
    with pytest.raises(LinkError, match=words):
        press.search()
    press.bench.wait(5.0)
    assert press.true_mm > 8
    press.bench.ports["press"].incoming = lambda data: data
    press.assert_refused(clear_faults=True)


def test_a_search_that_is_stopped_holds_where_it_is():
    press = Press(extra=HOMING)
    press.node.define(0x607C, 0, "i", 4321)
    settings = press.settings()
    on_the_way(press, press.bench.stop.set)
    assert press.search().interrupted
    press.bench.wait(5.0)
    assert 14 < press.true_mm < 15 and press.node.motor.powered and press.settings() == settings


def test_a_drive_that_rests_far_from_its_home_is_not_referenced():
    press = Press(extra=HOMING)
    press.node.overshoot = 5000
    with pytest.raises(LinkError, match="rests 5 mm from the home"):
        press.search()
    press.assert_refused()


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["", 'mode = "ip"'], ids=["csp", "ip"])
def test_an_axis_is_jogged_off_its_limit_switch(keys):
    press = Press(keys, at=5)
    press.node.motor.limit_switches = (press.bench.reading("press", 4.5), 1e9)
    press.node.define(0x607D, 1, "i", round(press.bench.reading("press", 4.2)))
    press.node.define(0x607D, 2, "i", 0)
    assert press.status().inputs["negative limit"]  # the drive's, for the axis is reversed
    with pytest.raises(LinkError, match="at its positive limit"):
        press.run()
    press.call(drives.jog, "press", -1, arm=True)
    assert press.true_mm == pytest.approx(4, abs=0.002)
    assert not press.status().inputs["negative limit"]


def test_limit_inputs_that_are_both_open_block_nothing():
    press = Press(at=0)
    press.bench.ports["press"].incoming = lambda data: re.sub(b"43FD60000.", b"43FD600003", data)
    (info,) = press.run(arm=False).drives
    assert info.inputs["negative limit"] and info.inputs["positive limit"] and not info.limits
