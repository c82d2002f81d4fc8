"""Copley: its status bits, limits, wrap, brake and homing parameters."""

import pytest
from support.drives import FEED, Bench, machine_text, once

from diecam.errors import InputError, LinkError

pytestmark = pytest.mark.slow

ALARMS = [
    (0, "a short circuit", False),
    (1, "a drive that is too hot", False),
    (2, "too high a supply voltage", True),
    (3, "too low a supply voltage", True),
    (4, "a motor that is too hot", False),
    (5, "a feedback fault", True),
    (6, "a phasing fault", True),
]
SEARCH = '[controller.axes.press]\nhoming = { method = "drive", position = -2 }\n'


@pytest.mark.parametrize(("bit", "words", "spoils"), ALARMS)
def test_an_unlatched_alarm_is_named_before_a_run_and_in_it(bit, words, spoils):
    idle, bench = Bench("copley"), Bench("copley")
    idle.drives["press"].disturb(1 << bit)
    with pytest.raises(LinkError, match=words):
        idle.run()
    assert idle.writes() == []
    bench.at_feed(100, lambda: bench.drives["press"].disturb(1 << bit))
    with pytest.raises(LinkError, match=words) as error:
        bench.run()
    assert "host" not in str(error.value)
    bench.drives["press"].disturb(0)
    assert bench.status().axes[1].referenced != spoils


def test_a_dip_of_the_supply_between_two_polls_is_not_blamed_on_the_host():
    bench = Bench("copley")
    bench.at_feed(100, lambda: [bench.drives["feed"].disturb(bits) for bits in (8, 0)])
    with pytest.raises(LinkError, match="'feed' was stopped by too low a supply.* Home 'feed'"):
        bench.run()


@pytest.mark.parametrize("bit", [3, 5])
def test_an_alarm_that_came_and_went_between_two_runs_takes_the_reference(bit):
    bench = Bench("copley")
    bench.run(1)
    bench.drives["press"].disturb(1 << bit), bench.drives["press"].disturb(0)
    with pytest.raises(LinkError, match="'press' is not known, because its drive reported"):
        bench.run(1)
    assert bench.home(teach={"press": 0}).moved and bench.run(1).passed


def test_a_supply_that_came_after_the_logic_takes_no_reference():
    bench = Bench("copley")
    bench.drives["press"].disturb(8), bench.drives["press"].disturb(0)
    assert bench.run(1).passed and bench.run(1).passed


def test_any_alarm_takes_the_reference_of_a_stepper():
    bench = Bench("copley", "stepper = true")
    bench.fail("press")
    assert "too hot" in bench.status().axes[1].cause


@pytest.mark.parametrize(
    ("bit", "words"), [(14, "brake is closed"), (15, "power stage is off"), (29, "is not phased")]
)
def test_a_drive_that_does_not_drive_its_motor_is_named(bit, words):
    idle, bench = Bench("copley"), Bench("copley")
    idle.drives["press"].disturb(1 << bit)
    with pytest.raises(LinkError, match=f"would not come on: .*{words}"):
        idle.run()
    idle.drives["press"].disturb(0)
    assert not idle.powered()["press"]
    bench.at_feed(100, lambda: bench.drives["press"].disturb(1 << bit))
    with pytest.raises(LinkError, match=f"'press' has turned off: .*{words}"):
        bench.run()


def test_a_latched_fault_is_named_and_cleared_beyond_16_bits():
    bench = Bench("copley")
    bench.drives["press"].fail(1 << 16 | 1 << 2)
    assert bench.status().axes[1].fault == "the latched fault 0x10004 (a short circuit)"
    assert bench.run(1, clear_faults=True).passed


def test_software_limits_refuse_a_run_beyond_them_and_can_be_left():
    bench = Bench("copley", press=32)
    bench.drives["press"].values |= {0xB9: -100_000, 0xB8: -60_000, 0xBA: 1500}
    press = bench.status().axes[1]
    assert press.fault == "the positive software limit is active"
    assert press.protection["software limits"].startswith("-10 to 30 mm")
    assert press.protection["following error limit"] == "1.5 mm"
    with pytest.raises(InputError, match="at its positive limit"):
        bench.jog("press", 1)
    assert bench.jog("press", -32, vel=30).after.fault is None
    with pytest.raises(LinkError, match="has software limits at -100000 and -60000 counts"):
        bench.run()


def test_a_software_limit_that_is_met_in_a_run_is_named():
    bench = Bench("copley")
    bench.at_feed(100, lambda: bench.drives["press"].values.update({0xB9: -90_000}))
    with pytest.raises(LinkError, match="the positive software limit is active"):
        bench.run()


def test_a_position_wrap_is_read_and_no_run_crosses_it():
    bench = Bench("copley")
    bench.drives["feed"].values[0x123] = 100_000
    with pytest.raises(LinkError, match="wraps its position at 100000 counts"):
        bench.run(3)
    assert bench.writes() == [] and bench.run(1).passed
    assert bench.true_position("feed") == FEED
    bench.drives["feed"].values[0x124] = 7
    assert "in doubt" in bench.status().axes[0].fault


def test_a_brake_that_outlasts_the_torque_is_refused():
    bench = Bench("copley", text=machine_text("copley") + "[controller.axes.press]\nbrake = {}\n")
    bench.drives["press"].flash[0x54] = 150
    for job in (bench.run, lambda: bench.jog("press", 1), lambda: bench.home(teach={"press": 0})):
        with pytest.raises(LinkError, match=r"150 ms after .* needs 200 ms.*\(0x54\)"):
            job()
    assert bench.writes() == []


def test_without_its_brake_delay_the_simulated_drive_drops_the_load():
    bench = Bench("copley")
    bench.hang_on_brake("press", seconds=0.14)
    bench.drives["press"].flash[0x54] = 0
    bench.jog("press", 1, vel=10, power_off=True)
    bench.wait(1.0)
    assert bench.true_position("press") == pytest.approx(1 - 14, abs=0.01)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({0xC2: 512}, "not set up to search"),
        ({0xC2: 15}, "not set up to search"),
        ({0xC3: 0}, "not set up to search"),
        ({0xC2: 529}, 'Write direction = "positive"'),
    ],
)
def test_a_search_that_would_go_wrong_is_refused(values, words):
    bench = Bench("copley", text=machine_text("copley") + SEARCH)
    bench.drives["press"].values |= values
    with pytest.raises(LinkError, match=words):
        bench.home(axes=["press"])
    assert bench.writes() == []


def test_a_search_with_an_offset_ends_at_the_drives_zero_and_keeps_its_settings():
    text = machine_text("copley") + SEARCH.replace("-2", "1")
    bench = Bench("copley", text=text, press=10)
    bench.set_home_switch("press", -2)
    bench.drives["press"].values[0xC6] = -3000
    assert bench.home(axes=["press"]).after.positions["press"] == bench.true_position("press") == 1
    assert [bench.drives["press"].values[key] for key in (0xC2, 0xC6)] == [514, -3000]


def test_a_damaged_digit_in_teaching_starts_no_move():
    bench = Bench("copley", press=10)
    damage = once(lambda data: b"s r0xc2 513\r", lambda data: data == b"s r0xc2 512\r")
    bench.ports["press"].outgoing = damage
    with pytest.raises(LinkError, match="has not taken its homing method"):
        bench.home(teach={"press": 10})
    assert "t 2" not in bench.ports["press"].lines and not bench.status().axes[1].referenced
