"""ODrive: the recorded replies of the real 0.5.6 parser, and what diecam says to it."""

import math
import re

import numpy as np
import pytest
from support.drives import FEED, Bench, Line, cam, machine_of, machine_text, once
from support.odrive import true_mm

from diecam.errors import InputError, LinkError
from diecam.hw import drives
from diecam.hw.drives import plan
from diecam.hw.drives.base import Setpoint
from diecam.hw.drives.odrive.line import checksummed
from diecam.hw.drives.odrive.simulated import SimODrive
from diecam.hw.drives.simulated import SimClock
from diecam.hw.drives.torque import TorqueFeedForward
from diecam.hw.recording import read_recording

# What was sent, and what the unmodified parser answered, on an axis that reports its setpoint.
VECTORS = [
    ("p 0 1.25 3.5 0.1*95\nf 0*118\n", "1.250000 3.500000*32"),
    ("p 0 1.25 3.5 0.1*1\nf 0\n", "0.000000 0.000000"),
    ("p 0 1.25 3.5 0.1n58\nf 0\n", "1.250000 3.500000"),
    ("p 0 1 7\np 0 2\nf 0\n", "2.000000 7.000000"),
    ("p 0*96\n", "invalid command format*21"),
    ("x*120\n", "unknown command*47"),
    ("f 0\r\n", "0.000000 0.000000\r\nunknown command"),
    ("p 2 1\n", "invalid motor 2"),
    ("r nope\n", "invalid property"),
    ("w axis0.controller.input_pos abc\n", "not implemented"),
    ("p 0 -12345.678\nr axis0.controller.input_pos\n", "-12345.67"),
    ("p 0 nan\nf 0\n", "nan 0.000000"),
    ("p 0 1,5 2,5\nf 0\n", "1.000000 0.000000"),
    ("set x\n", None),
]


@pytest.mark.parametrize(("sent", "reply"), VECTORS)
def test_the_simulated_drive_answers_as_the_real_parser(sent, reply):
    board = SimODrive({})
    motor = board.axes[0].motor
    motor.command = lambda target: setattr(motor, "position", target)
    assert board.exchange(sent.encode(), 0.0).decode() == (reply + "\r\n" if reply else "")
    assert board.stored == ([] if reply else ["se"])


def test_checksums_are_those_of_the_real_parser():
    lines = [
        line for pair in (VECTORS[0], *VECTORS[4:6]) for text in pair for line in text.split("\n")
    ]
    for line in filter(None, lines):
        assert checksummed(line.partition("*")[0]) == line


@pytest.mark.slow
def test_every_line_is_checksummed_whole_and_ends_in_a_line_feed():
    bench = Bench("odrive")
    bench.run(1)
    line = bench.ports["feed"]
    assert b"\r" not in line.sent and line.device.stored == []
    for text in line.lines:
        assert text == checksummed(text.partition("*")[0]) and len(text) < 64
        assert text[0] != "p" or re.fullmatch(r"p [01]( -?\d+\.\d+){3}\*\d+", text)


def points(bench, motor):
    lines = [line.partition("*")[0].split() for line in bench.ports["feed"].lines]
    return np.array([line[2:] for line in lines if line[:2] == ["p", str(motor)]], float)


def test_the_feed_forwards_are_the_cams_speed_and_newtons_torque(tmp_path):
    bench = Bench("odrive")
    bench.run(4, record=tmp_path / "run.csv")
    master = read_recording(tmp_path / "run.csv").master_deg
    sent = points(bench, 1)[1:]
    steady = (master > 360) & (master < 1080)
    before, here, after = (cam("press", master[steady] + step) for step in (-0.01, 0, 0.01))
    dt = 0.01 / 360
    speed, acceleration = (after - before) / (2 * dt), (after - 2 * here + before) / dt**2
    assert sent[steady, 1] == pytest.approx(speed / -10, abs=0.02)
    # 20 kg that hang on a screw of -10 mm.
    force = 20 * (9.80665 + acceleration / 1000)
    assert sent[steady, 2] == pytest.approx(force * -0.01 / math.tau, abs=0.002)
    assert np.ptp(sent[:, 2]) > 0.24 and not points(bench, 0)[:, 2].any()
    assert sent[-1, 1:].tolist() == [0, -0.312]


def test_the_torque_through_a_linkage_is_that_of_the_closed_form():
    text = (
        'format = 1\nname = "Crank"\nrate_per_hour = 2400\n'
        '[axes.crank]\nmotion = "uniform"\n'
        'stages = [{ type = "slider_crank", crank_mm = 50, rod_mm = 1e6 }]\n'
        "load = { mass_kg = 30, vertical = true }\n"
        'drive = { type = "odrive", units_per_turn = 36, zero_turns = 0 }\n'
    )
    machine = machine_of(text)
    program = plan.program_for(machine, ["crank"], 10)
    torque = TorqueFeedForward(
        plan.drive_axis(machine, program, "crank", machine.axes["crank"].spec.drive), 36
    )
    omega, angle = math.radians(240), math.radians(50)
    # With an endless rod the slide is harmonic, and the power is (m a + m g) v.
    ratio = 0.05 * math.sin(angle)
    weight, inertia = 30 * 9.80665 * ratio, 30 * 0.05 * omega**2 * math.cos(angle) * ratio
    at_rest = torque(Setpoint(50 + 7200))
    assert abs(at_rest) == pytest.approx(weight / 10, rel=2e-3)
    assert torque(Setpoint(50, 240)) - at_rest == pytest.approx(inertia / 10, rel=2e-3)


def test_the_watchdog_is_set_fed_and_armed_before_the_motor_comes_on():
    bench = Bench("odrive", "watchdog_ms = 400")
    bench.drives["feed"].values["controller.config.input_mode"] = 5  # as `t` leaves it
    bench.run(1, axes=["feed"])
    writes = [line.partition("*")[0] for line in bench.writes()]
    assert writes[:5] == [
        "p 0 1.500000 0.0000 0.000",
        "w axis0.controller.config.input_mode 1",
        "w axis0.config.watchdog_timeout 0.4",
        "u 0",
        "w axis0.config.enable_watchdog 1",
    ]
    assert next(line for line in writes[5:] if line[0] == "w") == "w axis0.requested_state 8"
    assert writes[-1] == "w axis0.config.enable_watchdog 0"


@pytest.mark.slow
def test_a_vertical_load_gets_a_warning_and_may_go_without_the_watchdog(caplog):
    Bench("odrive").run(arm=False)
    assert "'press' holds a vertical load" in caplog.text and "'feed' holds" not in caplog.text
    bench = Bench("odrive", "watchdog_ms = 0")
    assert bench.run(1).passed and "watchdog" not in " ".join(bench.writes())
    with pytest.raises(InputError, match="watchdog_ms = 30 would trip"):
        Bench("odrive", "watchdog_ms = 30").run()


def test_a_watchdog_that_a_killed_run_left_does_not_drop_the_load_after_the_next():
    bench = Bench("odrive", "watchdog_ms = 0")
    bench.drives["press"].values |= {"config.watchdog_timeout": 1, "config.enable_watchdog": 1}
    bench.wait(0.0), bench.wait(2.0)
    result = bench.run(1, clear_faults=True)
    assert result.passed and "Disarm the watchdog of 'press'" in " ".join(result.plan)
    bench.wait(60.0)
    assert all(bench.powered().values())


def test_a_write_that_the_line_damages_is_repeated():
    bench = Bench("odrive")
    armed = []
    bench.ports["feed"].outgoing = once(
        lambda data: data.replace(b"dog 1", b"dog 0"), lambda data: b"enable_watchdog 1" in data
    )
    bench.at_feed(10, lambda: armed.append(bench.drives["feed"].values["config.enable_watchdog"]))
    assert bench.run(1).passed and armed == [1]


@pytest.mark.parametrize(("version", "works"), [("0.5.3", False), ("0.5.4", True), ("0.0.0", True)])
def test_firmware_with_faulty_replies_is_refused(version, works):
    bench = Bench("odrive")
    bench.ports["feed"].device.firmware = version
    if works:
        assert bench.run(arm=False).drives[0].name == f"ODrive {version}, motor 0"
    else:
        with pytest.raises(LinkError, match="Update it to 0.5.4"):
            bench.run()


def test_firmware_6_gives_its_fault_as_the_disarm_reason():
    bench = Bench("odrive")
    values = bench.drives["feed"].values
    values["disarm_reason"] = 0x1000000
    bench.ports["feed"].outgoing = lambda data: (
        checksummed("r nope").encode() + b"\n" if b"axis0.error" in data else data
    )
    assert bench.run(arm=False).drives[0].fault == "error 0x1000000 (its watchdog expired)"


@pytest.mark.parametrize("turns", [math.nan, math.inf])
def test_a_position_that_is_no_number_is_refused(turns):
    bench = Bench("odrive")
    bench.drives["feed"].motor.position = turns
    with pytest.raises(LinkError, match="no valid position"):
        bench.run()
    assert bench.writes() == []


def test_a_loopback_is_not_taken_for_a_drive():
    with pytest.raises(LinkError, match="no reply that can be read"):
        drives.stream(machine_of(machine_text("odrive")), "loop://", clock=SimClock())


def test_far_from_zero_an_endless_axis_runs_on_circular_setpoints():
    far = 12_500 * FEED  # 100,000 turns, where float32 has steps of 0.4 mm
    bench = Bench("odrive", feed=far + 3.21)
    result = bench.run(5)
    assert result.passed and "circular setpoints over 16 turns" in " ".join(result.plan)
    assert points(bench, 0)[:, 0].min() >= 0 and points(bench, 0)[:, 0].max() <= 16
    assert bench.played("feed")[0] == pytest.approx(far + 3.21, abs=0.001)
    assert true_mm(bench, "feed") == pytest.approx(far + 5 * FEED, abs=0.001)
    assert result.following_error["feed"] < 0.05
    bench.assert_smooth()
    again = bench.run(1)
    assert "circular" not in " ".join(again.plan)
    assert true_mm(bench, "feed") == pytest.approx(far + 6 * FEED, abs=0.001)


def test_a_long_run_is_planned_on_circular_setpoints_and_a_short_one_is_not():
    bench = Bench("odrive")
    assert "circular" not in " ".join(bench.run(100, arm=False).plan)
    assert "circular" in " ".join(bench.run(200, arm=False).plan)


def test_a_vertical_load_is_not_let_go_to_change_its_setpoints():
    text = machine_text("odrive").replace(
        "acc = 20000 }", "acc = 20000 }\nload = { mass_kg = 5, vertical = true }"
    )
    bench = Bench("odrive", text=text)
    bench.run(1)
    with pytest.raises(LinkError, match="holds a vertical load"):
        bench.run(1000)
    assert bench.powered()["feed"]


def test_a_drive_with_only_its_state_among_its_properties_still_runs(caplog):
    bench = Bench("odrive")

    class Bare(SimODrive):
        def _property(self, letter, words):
            known = words[0].endswith("_state")
            return super()._property(letter, words) if known else ["invalid property"]

    bare = Bare({0: 1.5, 1: -7.25})
    bench.ports = dict.fromkeys(bench.ports, Line(bare, bench.clock))
    assert bench.run(2).passed and bare.axes[0].motor.position == pytest.approx(1.5 + 16)
    assert "has no watchdog" in caplog.text and "tells no speed limit" in caplog.text
    with pytest.raises(LinkError, match="has no circular setpoints"):
        bench.run(1000)
