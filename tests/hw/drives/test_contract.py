"""What every kind of drive must do. A new one joins by an entry in `KINDS`."""

import numpy as np
import pytest
from support.drives import FEED, KINDS, PEAK, PERIOD_S, Bench, cam, machine_of, machine_text

from diecam.errors import DesignError, InputError, LinkError
from diecam.hw import drives
from diecam.hw.recording import read_recording
from diecam.sim.control.program import Program

pytestmark = pytest.mark.parametrize("kind", KINDS)

NAMES = ("feed", "press")


def moving_part(positions):
    moves = np.flatnonzero(np.abs(np.diff(positions)) > 1e-9)
    return positions[moves[0] : moves[-1] + 2]


def test_without_arm_a_drive_is_only_read(kind, tmp_path):
    bench = Bench(kind, press=5)
    result = bench.run(arm=False, clear_faults=True, power_off=True, record=tmp_path / "run.csv")
    assert bench.writes() == [] and not list(tmp_path.iterdir())
    assert not result.moved and not result.passed and not any(bench.powered().values())
    assert [(d.axis, d.type, round(d.position, 3)) for d in result.drives] == [
        ("feed", kind, 0),
        ("press", kind, 5),
    ]
    assert any("press from 5 to 0 mm" in step for step in result.plan)


def test_every_point_arrives_in_order_and_lies_on_the_cam(kind, tmp_path):
    bench = Bench(kind)
    result = bench.run(record=tmp_path / "run.csv")
    assert result.passed and result.cycles == 3
    recording = read_recording(tmp_path / "run.csv")
    assert recording.outcome == "finished" and len(recording.tick) == result.timing.points
    assert (np.diff(recording.tick) == 40).all() and recording.master_deg[-1] == 1080
    for name in NAMES:
        exact, played = cam(name, recording.master_deg), bench.played(name)
        assert recording.axes[name].setpoint == pytest.approx(exact, abs=0.0011)
        spare = len(played) - len(exact)  # those that hold the drive, before and after
        assert 0 <= spare < 20
        assert any(
            np.abs(played[at : at + len(exact)] - exact).max() < 0.0065 for at in range(spare + 1)
        )
    bench.assert_smooth()
    assert bench.position("feed") == pytest.approx(3 * FEED, abs=0.01)


def test_the_setpoints_are_the_cores_own(kind, tmp_path):
    bench = Bench(kind)
    bench.run(2, record=tmp_path / "run.csv")
    recorded = moving_part(read_recording(tmp_path / "run.csv").axes["feed"].setpoint)
    controller = Program.from_machine(bench.machine).controller()
    controller.send(controller.commands.on_cam(), controller.commands.move(2))
    core = moving_part(controller.step(20_000).position[39::40, 0])
    assert recorded.tolist() == core.tolist()


@pytest.mark.slow
def test_the_master_ramps_up_and_down(kind, tmp_path):
    Bench(kind).run(4, record=tmp_path / "run.csv")
    speed = np.diff(read_recording(tmp_path / "run.csv").master_deg) / PERIOD_S
    assert speed[0] == speed[-1] == 0 and speed.max() == pytest.approx(360, rel=1e-3)
    assert np.abs(np.diff(speed)).max() / PERIOD_S < 360 / 0.75 * 1.01  # a ramp of 1 s


@pytest.mark.slow
def test_an_axis_approaches_its_cam_slowly_from_where_it_stands(kind):
    bench = Bench(kind, press=25, feed=7 * FEED - 30)
    assert bench.run(1).passed
    feed, press = bench.played("feed"), bench.played("press")
    assert (feed[0], press[0]) == pytest.approx((7 * FEED - 30, 25), abs=0.01)
    down = np.argmax(press < 0.001)
    there = np.argmax(feed > 7 * FEED - 0.001)
    assert 0 < down < there and np.ptp(feed[: np.argmax(press < 10)]) < 0.001  # the interlock
    for name, part in (("press", press[:down]), ("feed", feed[:there])):
        assert np.abs(np.diff(part)).max() <= 0.1 * PEAK[name] * PERIOD_S + 0.011
    assert bench.position("feed") == pytest.approx(8 * FEED, abs=0.01)
    bench.assert_smooth()


@pytest.mark.slow
def test_the_recording_and_the_summary_hold_the_following_error(kind, tmp_path):
    bench = Bench(kind)
    motor = bench.drives["press"].motor
    bench.clock.when(lambda: bench.position("press") > 39.9, lambda: setattr(motor, "jammed", True))
    bench.clock.when(
        lambda: motor.jammed and bench.mm("press", motor.target) < 37,
        lambda: setattr(motor, "jammed", False),
    )
    result = bench.run(2, record=tmp_path / "run.csv")
    axis = read_recording(tmp_path / "run.csv").axes["press"]
    errors = (axis.setpoint - axis.actual)[~np.isnan(axis.actual)]
    assert result.following_error["press"] == pytest.approx(np.abs(errors).max())
    assert result.following_error_rms["press"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert 0.3 < -errors.min() < 3 + PEAK["press"] * PERIOD_S and len(errors) > 30


def test_the_drives_hold_on_after_the_run_with_no_watchdog_left(kind):
    bench = Bench(kind)
    bench.run(1)
    bench.wait(60.0)
    assert bench.powered() == {"feed": True, "press": True}
    assert bench.position("press") == pytest.approx(0, abs=0.002)


@pytest.mark.slow
def test_a_second_run_never_lets_go_of_the_load(kind):
    bench = Bench(kind)
    bench.run(1)
    dropped = []
    bench.clock.when(lambda: not all(bench.powered().values()), lambda: dropped.append(1))
    result = bench.run(1)
    assert result.passed and all(drive.powered for drive in result.drives) and not dropped
    assert bench.position("feed") == pytest.approx(2 * FEED, abs=0.01)


def test_the_drives_are_turned_off_when_asked(kind):
    bench = Bench(kind)
    assert bench.run(1, power_off=True).passed
    assert not any(bench.powered().values())
    assert bench.position("feed") == pytest.approx(FEED, abs=0.01)


@pytest.mark.slow
def test_a_stop_in_mid_cycle_does_not_turn_the_drives_off(kind, caplog):
    bench = Bench(kind)
    bench.at_feed(FEED + 100, bench.stop.set)
    assert bench.run(100, power_off=True).interrupted and "the drives stay on" in caplog.text
    bench.wait(60.0)
    assert all(bench.powered().values())


def test_nothing_is_saved_reset_or_cleared(kind):
    bench = Bench(kind)
    bench.run(1)
    forbidden = {
        "odrive": lambda line: line.startswith("s") or "requested_state 1" in line,
        "copley": lambda line: " f0x" in line or line[0] in "rc" or "r0xa4" in line,
        "cia402": lambda line: (
            line.startswith(("t000281", "t000282"))  # NMT resets
            or (line[1] == "6" and line[7:11] in ("1010", "1110"))
            or (line[1] == "2" and int(line[5:7], 16) & 0x80)
        ),
    }[kind]
    assert len(bench.writes()) > 100 and not list(filter(forbidden, bench.writes()))


def test_a_fault_is_cleared_only_when_asked(kind):
    bench = Bench(kind)
    bench.fail("press")
    assert [bool(drive.fault) for drive in bench.run(arm=False).drives] == [False, True]
    with pytest.raises(LinkError, match="'press' .* has a fault: .* add `clear_faults"):
        bench.run()
    assert bench.writes() == []
    assert bench.run(1, clear_faults=True).passed


@pytest.mark.slow
def test_a_stop_ramps_down_on_the_cam_and_the_next_run_goes_on(kind, tmp_path):
    bench = Bench(kind)
    bench.at_feed(FEED + 100, bench.stop.set)
    result = bench.run(100, record=tmp_path / "run.csv")
    assert result.interrupted and not result.passed and 1.2 < result.cycles < 2.2
    assert read_recording(tmp_path / "run.csv").outcome == "interrupted"
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()
    bench.wait(60.0)
    bench.stop.clear()
    assert all(bench.powered().values()) and bench.run(1).passed
    assert bench.position("feed") % FEED == pytest.approx(0, abs=0.01)
    bench.assert_smooth()


def test_a_stop_during_the_approach_goes_no_further(kind):
    bench = Bench(kind, press=38, feed=-100)
    bench.clock.when(lambda: bench.position("press") < 35, bench.stop.set)
    assert bench.run().interrupted
    assert 15 < bench.position("press") < 35 and np.ptp(bench.played("feed")) < 0.001


def test_a_stop_before_the_start_turns_nothing_on(kind, tmp_path):
    bench = Bench(kind)
    bench.stop.set()
    result = bench.run(record=tmp_path / "run.csv")
    assert result.interrupted and not result.moved and bench.writes() == []
    assert not list(tmp_path.iterdir())


def test_a_machine_that_fails_its_check_is_refused_before_the_port_is_used(kind):
    bench = Bench(kind, text=machine_text(kind).replace("vel = 500", "vel = 300"))
    with pytest.raises(DesignError, match="fails its check"):
        bench.run()
    assert not bench.ports["feed"].sent


@pytest.mark.slow
def test_a_period_that_the_baud_rate_cannot_carry_is_refused_with_one_that_it_can(kind):
    bench = Bench(kind)
    with pytest.raises(InputError, match=r"38400 baud cannot carry a point every 10 ms") as error:
        bench.run(baud=38400)
    assert not bench.ports["feed"].sent
    period_ms = int(str(error.value).split("period_ms to ")[1].split()[0])
    slower = machine_of(machine_text(kind, f"period_ms = {period_ms}"))
    result = drives.stream(slower, "sim", 3, baud=38400)
    lines = len({drive.axis for drive in result.drives}) if kind == "copley" else 1
    assert result.passed and 10 * result.line.sent_bytes / result.device_s < 38400 * lines


@pytest.mark.slow
def test_a_speed_above_the_drives_own_limit_is_refused(kind):
    bench = Bench(kind)
    key, per_mm_s = {
        "odrive": ("controller.config.vel_limit", 1 / 50),
        "copley": (0x3A, 1000),
        "cia402": ((0x607F, 0), 100),
    }[kind]
    bench.drives["feed"].values[key] = round(1200 * per_mm_s)
    with pytest.raises(DesignError, match=r"1600(\.\d+)? mm/s.* 1200 mm/s.* 2(699|700) per hour"):
        bench.run()
    assert bench.writes() == []
    with pytest.raises(DesignError, match="speed limit is 1000 mm/s"):
        Bench(kind, "max_vel = 1000").run()


def test_one_axis_runs_alone_and_its_interlock_is_called_void(kind, caplog):
    bench = Bench(kind)
    result = bench.run(1, axes=["press"])
    assert result.passed and bench.powered() == {"feed": False, "press": True}
    assert "'clear' is not supervised" in caplog.text
    assert "Nothing supervises the interlock 'clear': keep feed clear." in result.plan


@pytest.mark.slow
def test_progress_rises_to_the_end(kind):
    shares = []
    Bench(kind).run(2, progress=lambda share, text: shares.append(share))
    assert shares == sorted(shares) and shares[0] < 0.05 and shares[-1] == 1 and len(shares) > 15


@pytest.mark.slow
def test_hil_passes_every_scenario_by_tolerance(kind):
    bench = Bench(kind)
    result = bench.run(2, drives.hil)
    names = ["approach", "start", "speed change", "phase shift", "stop", "full rate"]
    assert [(each.name, each.passed) for each in result.scenarios] == [(n, True) for n in names]
    assert result.passed and result.tolerance == pytest.approx({"feed": 4, "press": 0.4})
    assert result.ticks_compared == sum(each.ticks_compared for each in result.scenarios) > 300
    assert result.cycles % 1 == 0
    bench.assert_smooth()


@pytest.mark.slow
def test_hil_fails_a_drive_that_is_off_by_more_than_the_tolerance(kind):
    def sagging(tolerance):
        bench = Bench(kind)
        motor = bench.drives["press"].motor

        def sag():
            if bench.position("feed") > FEED and abs(bench.mm("press", motor.target)) < 1e-3:
                motor.jammed, motor.position = True, bench.reading("press", -1)
            else:
                motor.jammed = False

        bench.clock.when(sag, None)
        return bench.run(1, drives.hil, tolerance=tolerance)

    result = sagging(0.9)
    assert not result.passed and result.mismatches > 0
    assert result.scenarios[0].passed and not result.scenarios[-1].passed
    assert sagging(1.1).passed


def test_the_port_sim_needs_no_arm_and_no_real_port(kind):
    result = drives.stream(machine_of(machine_text(kind)), "sim", 2)
    assert result.passed and result.simulated and result.cycles == 2


@pytest.mark.slow
def test_a_tick_that_does_not_divide_the_period_keeps_the_rate(kind, tmp_path):
    text = machine_text(kind).replace(
        "rate_per_hour = 3600", "rate_per_hour = 3600\ntick_hz = 1250"
    )
    Bench(kind, text=text).run(record=tmp_path / "run.csv")
    master_deg = read_recording(tmp_path / "run.csv").master_deg
    assert np.median(np.diff(master_deg)[150:250]) == pytest.approx(3.6, rel=1e-6)
