"""ODrive: coming on and going off without a leap or a drop, and the errors of its parts."""

import numpy as np
import pytest
from support.drives import FEED, Bench
from support.odrive import BRAKE, PRESS_WEIGHT_NM, driver_of, hide, loaded, true_mm, watch

from diecam.errors import LinkError

ENCODER = "controller.config.load_encoder_axis"
POLARITY = "mechanical_brake.config.is_active_low"


def test_a_drive_that_controls_by_the_other_encoder_is_refused_untouched():
    bench = Bench("odrive", feed=400)
    bench.drives["feed"].values[ENCODER] = 1
    with pytest.raises(LinkError, match="by encoder 1, but reports that of encoder 0. Set"):
        bench.run()
    assert bench.writes() == []


@pytest.mark.parametrize("on", [False, True])
def test_a_drive_that_does_not_tell_its_encoder_is_found_out_before_the_first_point(on):
    bench = Bench("odrive", feed=400)
    bench.drives["feed"].values[ENCODER] = 1
    if on:
        bench.ports["feed"].write(b"w axis0.requested_state 8\n")
    hide(bench, ENCODER)
    with pytest.raises(LinkError, match="holds -7.25 turns while it reports 9.5"):
        bench.run(axes=["feed"])
    bench.wait(60.0)
    assert true_mm(bench, "feed") == 400 and bench.powered()["feed"]


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("config.enable_step_dir", "step and direction inputs.*enable_step_dir to False"),
        ("step_dir_active", "step and direction inputs"),
        ("config.enable_sensorless_mode", "would spin"),
        ("controller.config.anticogging.calib_anticogging", "measuring its cogging"),
    ],
)
def test_a_drive_whose_points_something_else_overwrites_is_refused(key, words):
    bench = Bench("odrive")
    bench.drives["press"].values[key] = 1
    with pytest.raises(LinkError, match=words):
        bench.run()
    assert bench.writes() == []


def lowest_on_arming(bench):
    bench.drives["press"].brake_s = 0.0
    seen = watch(bench, "press")
    driver, _ = driver_of(bench, "press")
    driver.enable()
    driver.release("press", False)
    bench.wait(1.0)
    return seen()[1].min()


def test_a_hanging_load_does_not_drop_as_its_motor_comes_on():
    assert lowest_on_arming(loaded()) > -0.005
    assert lowest_on_arming(loaded("holding_torque_nm = 0")) < -0.7


def test_a_stated_holding_torque_replaces_that_of_the_load():
    bench = loaded("holding_torque_nm = -0.6")
    bench.drives["press"].load.weight = -0.6
    assert lowest_on_arming(bench) > -0.005


def test_a_load_that_the_integrator_holds_gets_no_second_helping():
    bench = loaded()
    bench.ports["press"].write(b"w axis1.requested_state 8\n")
    bench.drives["press"].values["controller.vel_integrator_torque"] = PRESS_WEIGHT_NM
    seen = watch(bench, "press")
    assert lowest_on_arming(bench) > -0.005 and seen()[1].max() < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", BRAKE], ids=["unstated", "stated"])
def test_the_brake_holds_before_the_power_goes(more):
    bench = loaded(more=more)
    press = bench.drives["press"]
    press.load.weight *= 1.5  # so the integrator carries a part
    driver, _ = driver_of(bench, "press")
    driver.enable()
    driver.wire.pause(3.0)
    seen = watch(bench, "press")
    driver.release("press", True)
    bench.wait(1.0)
    assert np.ptp(seen()[1]) < 0.01 and press.motor.braked and not press.motor.powered
    assert press.values[POLARITY] == 1


def test_a_brake_that_was_left_closed_with_the_wrong_polarity_is_put_right():
    bench = Bench("odrive")
    press, line = bench.drives["press"], bench.ports["press"]
    driver, _ = driver_of(bench, "press")
    driver.enable()
    bench.clock.when(lambda: not press.values[POLARITY], lambda: setattr(line, "unplugged", True))
    with pytest.raises(LinkError):
        driver.set_brake("press", closed=True)
    bench.wait(60.0)
    assert press.motor.powered and press.motor.braked and not press.values[POLARITY]
    line.unplugged = False
    assert bench.run(1, power_off=True).passed
    bench.wait(1.0)
    assert press.motor.braked and press.values[POLARITY] == 1


def test_a_brake_that_the_drive_does_not_work_is_refused():
    bench = loaded(more=BRAKE)
    bench.ports["press"].device.values["config.gpio8_mode"] = 0
    with pytest.raises(LinkError, match="works no brake.* GPIO_MODE_MECH_BRAKE"):
        driver_of(bench, "press")[0].plan({"press": (0, 40)})


@pytest.mark.parametrize(
    ("key", "code", "words", "lost"),
    [
        ("encoder.error", 0x10, "encoder.error 0x10 (illegal Hall state)", True),
        ("controller.error", 0x1, "controller.error 0x1 (overspeed)", False),
        ("controller.error", 0x80, "the encoder may have slipped", True),
        ("error", 0x40, "odrivetool can read motor.error", False),
        ("error", 0x800, "watchdog expired", False),
    ],
)
def test_the_error_of_a_part_is_a_fault(key, code, words, lost):
    bench = Bench("odrive")
    bench.drives["press"].fail(code, key)
    driver, found = driver_of(bench, "press")
    assert words in found.fault and bool(found.lost) == lost
    driver.clear_faults()
    after = driver_of(bench, "press")[1]
    assert after.fault is None and after.homed != lost


def test_a_motor_error_is_read_where_the_firmware_can_print_it():
    bench = Bench("odrive")
    board = bench.ports["press"].device
    answer = board._property
    board._property = lambda *asked: [line.replace("lu", "4096") for line in answer(*asked)]
    assert driver_of(bench, "press")[1].fault == "motor.error 0x1000 (over the current limit)"


def test_an_error_of_the_whole_board_is_a_fault():
    bench = Bench("odrive")
    bench.ports["feed"].device.values["error"] = 2
    found = driver_of(bench, "feed")[1]
    assert found.fault == found.lost == "board error 0x2 (supply too low)"


def test_the_error_of_a_part_ends_a_run_though_the_motor_stays_on():
    bench = Bench("odrive")
    bench.at_feed(100, lambda: bench.drives["press"].values.update({"encoder.error": 4}))
    with pytest.raises(LinkError, match="encoder.error 0x4"):
        bench.run(5)
    assert bench.position("feed") < 3 * FEED


def test_clearing_one_motor_does_not_hide_the_alarm_of_the_other():
    bench = Bench("odrive")
    bench.fail("feed"), bench.drives["press"].lose_feedback(0.5)
    driver_of(bench, "feed")[0].clear_faults()
    assert driver_of(bench, "feed")[1].fault is None
    assert "encoder.error 0x80" in driver_of(bench, "press")[1].lost


@pytest.mark.slow
def test_the_torque_of_a_jam_is_not_kept_for_the_next_opening_of_the_brake():
    bench = loaded(more=BRAKE)
    press = bench.drives["press"]
    press.motor.jammed = True
    with pytest.raises(LinkError, match="following error"):
        bench.jog("press", 10, vel=5)
    bench.wait(1.0)
    assert press.motor.braked and press.motor.powered
    press.motor.jammed, seen = False, watch(bench, "press")
    driver_of(bench, "press")[0].enable()
    bench.wait(0.5)
    assert not press.motor.braked and np.ptp(seen()[1]) < 0.005
