"""ODrive: the homed flag, the endstops, its own search and teaching, judged on the true shaft."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from support.drives import MACHINE, Bench
from support.odrive import driver_of, hide, loaded, true_mm, watch

from diecam.errors import LinkError
from diecam.hw.drives.base import Setpoint, StreamPoint
from diecam.hw.session.homing import Homing

COUNT_MM = {"feed": 50 / 8192, "press": 10 / 8192}


def lose_position(bench, name, home_mm):
    bench.drives[name].motor.home_switch = bench.reading(name, home_mm)
    bench.drives[name].values["controller.config.homing_speed"] = math.copysign(
        1.0, bench.scales[name][0]
    )
    bench.ports[name].device.power_cycle()


def begin_search(bench, name, position=0.0):
    driver, step = driver_of(bench, name)[0], Homing(name, "drive", position)
    driver.plan_homing(step)
    driver.enable()
    driver.wire.pause(0.1)
    driver.start_homing(step)
    return driver


def search(bench, name, position):
    driver = begin_search(bench, name, position)
    while not driver.poll_homing(name).done:
        driver.wire.pause(0.01)
    driver.teach(name, position)
    driver.release(name, False)


def test_a_power_cycle_takes_the_flag_and_the_count():
    bench = Bench("odrive", press=20)
    driver_of(bench, "press")[0].enable()
    before = driver_of(bench, "press")[1]
    assert (before.homed, before.restarted, before.serial) == (True, False, "SIMULATED")
    bench.ports["press"].device.power_cycle()
    after = driver_of(bench, "press")[1]
    assert (after.homed, after.restarted, after.powered) == (False, True, False)
    assert after.position == pytest.approx(-72.5) and true_mm(bench, "press") == pytest.approx(20)


@pytest.mark.slow
def test_a_search_finds_the_true_position_and_never_lets_go_of_the_load():
    bench = loaded(press=20)
    lose_position(bench, "press", 3)
    press, seen, off = bench.drives["press"], watch(bench, "press"), []
    bench.clock.when(
        lambda: press.motor.powered,
        lambda: bench.clock.when(lambda: not press.motor.powered, lambda: off.append(1)),
    )
    search(bench, "press", 3.0)
    bench.wait(2.0)
    found = driver_of(bench, "press")[1]
    assert found.homed and found.powered and not found.restarted and not off
    assert found.position == pytest.approx(true_mm(bench, "press"), abs=COUNT_MM["press"])
    assert seen()[1].min() > 2.8 and seen()[1].max() < 20.01
    assert not any(value for key, value in press.values.items() if "startup" in key)
    assert bench.ports["press"].device.stored == []


def test_a_search_takes_circular_setpoints_off_first():
    bench = Bench("odrive", feed=30)
    lose_position(bench, "feed", 0)
    feed = bench.drives["feed"]
    feed.values |= {
        "controller.config.circular_setpoints": 1,
        "controller.config.circular_setpoint_range": 16.0,
    }
    seen = watch(bench, "feed")
    search(bench, "feed", 0.0)
    assert not feed.values["controller.config.circular_setpoints"] and seen()[1].max() < 30.01
    assert bench.position("feed") == pytest.approx(true_mm(bench, "feed"), abs=COUNT_MM["feed"])


def test_a_search_that_is_stopped_holds_the_axis_and_leaves_it_unhomed():
    bench = Bench("odrive", feed=100)
    lose_position(bench, "feed", -math.inf)
    driver = begin_search(bench, "feed")
    driver.wire.pause(0.5)
    assert not driver.poll_homing("feed").done
    driver.abort_homing("feed")
    driver.release("feed", False)
    stopped = true_mm(bench, "feed")
    bench.wait(60.0)
    found = driver_of(bench, "feed")[1]
    assert 70 < stopped < 76 and true_mm(bench, "feed") == pytest.approx(stopped, abs=0.001)
    assert found.powered and not found.homed


def test_an_alarm_in_a_search_is_named_and_the_motor_stays_off():
    bench = Bench("odrive", feed=100)
    lose_position(bench, "feed", 0)
    driver = begin_search(bench, "feed")
    bench.drives["feed"].fail(0x1, "controller.error")
    with pytest.raises(LinkError, match="did not find its home: controller.error 0x1"):
        driver.poll_homing("feed")
    driver.abort_homing("feed")
    assert not bench.powered()["feed"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"min_endstop.config.enabled": 0}, "Enable its min_endstop"),
        ({"controller.config.homing_speed": -1.0}, 'Write direction = "positive"'),
        ({"encoder.is_ready": 0}, "Calibrate it first"),
        ({"config.enable_step_dir": 1}, "step and direction"),
        ({}, "stands on its min_endstop"),
    ],
)
def test_a_search_that_would_go_wrong_is_refused(values, words):
    bench = Bench("odrive")
    bench.drives["feed"].values |= values
    if not values:
        bench.drives["feed"].motor.limit_switches = (bench.reading("feed", 1), math.inf)
    with pytest.raises(LinkError, match=words):
        driver_of(bench, "feed")[0].plan_homing(Homing("feed", "drive", 0.0))
    assert bench.writes() == []


def test_a_firmware_without_the_count_is_not_taught():
    bench = Bench("odrive")
    hide(bench, "shadow_count")
    with pytest.raises(LinkError, match="Home it with odrivetool"):
        driver_of(bench, "feed")[0].plan_homing(Homing("feed", "teach", 0.0))


@pytest.mark.parametrize("on", [False, True])
def test_teaching_moves_nothing(on):
    bench = loaded(press=20)
    bench.ports["press"].device.power_cycle()
    if on:
        driver = driver_of(bench, "press")[0]
        driver.enable(), driver.release("press", False)
    seen = watch(bench, "press")
    driver_of(bench, "press")[0].teach("press", 20.0)
    bench.wait(0.5)
    found = driver_of(bench, "press")[1]
    assert np.abs(seen()[1] - 20).max() < 0.005 and found.powered == on
    assert found.homed and not found.restarted
    assert found.position == pytest.approx(true_mm(bench, "press"), abs=COUNT_MM["press"])


def test_a_count_that_slips_as_it_is_written_is_written_again():
    bench = Bench("odrive", feed=20)
    feed, slips = bench.drives["feed"], [1]
    set_count = feed.set_count
    feed.set_count = lambda count: set_count(count + (slips.pop() if slips else 0))
    driver_of(bench, "feed")[0].teach("feed", 50.0)
    assert bench.position("feed") == pytest.approx(50, abs=COUNT_MM["feed"] / 2) and not slips


@pytest.mark.parametrize(("name", "endstop"), [("feed", "max"), ("press", "min")])
def test_an_axis_is_moved_off_the_endstop_that_stopped_it(name, endstop):
    bench = Bench("odrive")
    drive, edge = bench.drives[name], bench.reading(name, 30)
    drive.values["controller.config.homing_speed"] = 0.25
    drive.motor.limit_switches = (-math.inf, edge) if name == "feed" else (edge, math.inf)
    with pytest.raises(LinkError, match=f"it met its {endstop} endstop"):
        bench.run(1)
    driver, found = driver_of(bench, name)
    assert found.limits == (1,) and found.inputs[f"{endstop} endstop"] and found.lost is None
    driver.leave_limit(name, 1)
    assert driver.fault_of(name) is None
    for number, mm in enumerate(np.linspace(driver.enable()[name], 25, 30)):
        driver.send(StreamPoint(number, 0, {name: Setpoint(mm)}))
        driver.wire.pause(0.01)
        assert not any(hasattr(event, "failed") for event in driver.poll())
    driver.release(name, False)
    assert driver_of(bench, name)[1].limits == () and true_mm(bench, name) < 25.01


def test_a_drive_that_was_reset_in_a_run_gets_no_last_point():
    bench = Bench("odrive")
    line = bench.ports["feed"]
    driver = driver_of(bench, "feed")[0]
    driver.enable()
    driver.send(StreamPoint(0, 0, {"feed": Setpoint(0)}))
    line.device.power_cycle()
    line.write(b"w axis0.requested_state 8\n")  # as startup_closed_loop_control does
    driver.release("feed", False)
    bench.wait(1.0)
    assert true_mm(bench, "feed") == pytest.approx(0, abs=0.001)


def test_the_drives_own_protection_is_told():
    bench = Bench("odrive")
    bench.drives["feed"].values |= {"max_endstop.config.enabled": 0}
    bench.drives["feed"].values["controller.config.vel_limit"] = 40.0
    assert driver_of(bench, "feed")[1].protection == {
        "following error": "none: an ODrive has no such limit",
        "watchdog": "off",
        "overspeed": "lets go at 2400 mm/s",
        "current limit": "10 A",
        "endstops": "min",
        "brake": "closes in idle",
    }


@pytest.mark.parametrize(
    ("name", "ratio", "mode", "trusted"),
    [
        ("press", 100, 0x101, True),
        ("press", 100, 0, False),
        ("press", 50, 0x101, False),
        ("feed", 800, 0x101, True),
        ("feed", 200, 0x101, False),
    ],
)
@pytest.mark.slow
def test_an_absolute_encoder_is_trusted_only_within_its_one_turn(name, ratio, mode, trusted):
    keys = f"units_per_turn = {ratio}, zero_turns = 0, absolute_encoder = true"
    drive = f'drive = {{ type = "odrive", axis = {int(name == "press")}, {keys} }}'
    bench = Bench("odrive", text=MACHINE.format(**{"feed": "", "press": "", name: drive}))
    bench.drives[name].values["encoder.config.mode"] = mode
    with nullcontext() if trusted else pytest.raises(LinkError, match="Remove absolute_encoder"):
        driver_of(bench, name)[0].plan({name: (0, 40)})
