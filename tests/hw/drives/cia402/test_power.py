"""The state machine: out of a quick stop and of NMT Stopped, and on and off with a brake."""

import pytest
from support.drives import FEED, Bench, machine_text

from diecam.errors import LinkError
from diecam.hw.drives.cia402 import simulated

BRAKE = "[controller.axes.press]\nbrake = { open_ms = 80, close_ms = 80 }\n"


def quick_stopped(name, **at):
    bench = Bench("cia402", **at)
    node = bench.drives[name]
    node.state, node.motor.powered = simulated.QUICK_STOP, True
    return bench, node


def test_a_quick_stop_is_lifted_only_when_asked_with_no_drop_and_no_jump():
    bench, node = quick_stopped("press", press=3)
    node.values |= {(0x6060, 0): 8, (0x607A, 0): -100_000}  # the last target was 30 mm
    with pytest.raises(LinkError, match="a quick stop is active.* add `clear_faults"):
        bench.run()
    assert bench.writes() == []
    bench.clock.when(lambda: not node.motor.powered, lambda: pytest.fail("the load was let go"))
    assert bench.run(1, axes=["press"], clear_faults=True).passed
    assert bench.played("press")[:5] == pytest.approx(3)


@pytest.mark.slow
def test_a_lost_host_leaves_an_epos4_in_a_quick_stop_that_the_next_run_leaves():
    bench = Bench("cia402", "watchdog_ms = 200")
    for node in bench.drives.values():
        node.define(0x6007, 0, "h", 3)
    bench.at_feed(100, lambda: 0.5)
    with pytest.raises(LinkError):
        bench.run()
    assert [node.state for node in bench.drives.values()] == [simulated.QUICK_STOP] * 2
    assert bench.run(1, clear_faults=True).passed
    assert bench.position("feed") % FEED == pytest.approx(0, abs=0.01)


def test_a_drive_that_cannot_resume_is_turned_off_only_if_nothing_hangs_on_it():
    bench, node = quick_stopped("feed")
    node.resumes = False
    assert bench.run(1, axes=["feed"], clear_faults=True).passed
    bench, node = quick_stopped("press")
    node.resumes = False
    with pytest.raises(LinkError, match="stays in its quick stop.* secure the load"):
        bench.run(clear_faults=True)
    assert node.motor.powered


@pytest.mark.parametrize(
    ("heartbeat_ms", "words"), [(100, "is in the NMT state Stopped"), (0, "Stopped is silent too")]
)
def test_a_stopped_node_is_named_and_started_only_when_asked(heartbeat_ms, words):
    bench = Bench("cia402")
    node = bench.drives["press"]
    node.nmt, node.values[0x1017, 0] = simulated.STOPPED, heartbeat_ms
    for options in ({}, {"arm": False, "clear_faults": True}):
        with pytest.raises(LinkError, match=f"{words}.*`clear_faults"):
            bench.run(**options)
    assert bench.writes() == []
    assert bench.run(1, axes=["press"], clear_faults=True).passed


def hanging():
    bench = Bench("cia402", text=machine_text("cia402") + BRAKE)
    node = bench.drives["press"]
    node.brake_s, node.motor.braked, node.motor.fall_speed = 0.08, True, 100_000
    return bench, node


@pytest.mark.slow
def test_a_hanging_load_never_falls_from_power_on_to_power_off():
    bench, node = hanging()
    assert bench.run(1, axes=["press"], power_off=True).following_error["press"] < 0.01
    bench.wait(0.05), bench.wait(0.05), bench.wait(1.0)
    assert node.motor.braked and not node.motor.powered
    assert bench.position("press") == pytest.approx(0, abs=0.002)


def test_a_drive_that_would_let_go_before_its_brake_has_closed_is_refused():
    bench, node = hanging()
    node.homed_flag = 0x6041, 0, 15
    node.define(0x1018, 1, "I", 0xFB)
    node.define(0x3158, 1, "H", 10)
    with pytest.raises(LinkError, match="lets go 10 ms after .* needs 80 ms .* 0x3158:1"):
        bench.run()
    assert bench.writes() == []
    node.define(0x3158, 1, "H", 80)
    assert bench.run(arm=False).plan
