"""Whole runs on the virtual rig, judged by what its step outputs did."""

import threading

import numpy as np
import pytest
from support import STARTER
from support.link import (
    ENCODER,
    QUICK,
    SWITCH,
    assert_on_the_cams,
    assert_within_limits,
    once_past,
    quick,
    sim,
)

from diecam.errors import DesignError, InputError, LinkError
from diecam.hw.link import hil, stream
from diecam.hw.recording import read_recording
from diecam.profiles import load, loads
from diecam.sim.control.program import Program

MODES = ["tables", "setpoints"]
FAST = 921600  # this machine's cycle is too short for streamed setpoints at 115200 baud


def moving_part(counts):
    moving = np.flatnonzero(np.diff(counts, axis=0).any(axis=1))
    return counts[moving[0] : moving[-1] + 2] - counts[0]


@pytest.mark.slow
def test_the_starter_gives_the_simulators_setpoints_in_every_tick():
    machine, port = load(STARTER), sim()
    result = stream(machine, port, cycles=2)
    program = Program.from_machine(machine)
    controller = program.controller()
    controller.send(program.commands.on_cam(), program.commands.move(2))
    expected = moving_part(controller.settle().counts)
    np.testing.assert_array_equal(moving_part(port.moved()[:, :3]), expected)
    assert (result.passed, result.cycles, result.mismatches) == (True, 2, 0)
    assert result.ticks_compared > len(expected) > 2 * 3200


@pytest.mark.slow
def test_telemetry_leaves_half_of_the_line_free():
    result = stream(load(STARTER), "sim", cycles=5)
    assert result.line.received_bytes / result.device_s < 11520 * 0.55


@pytest.mark.parametrize("mode", MODES)
def test_a_run_ends_exactly_so_many_cycles_on(mode):
    port = sim(baud=FAST)
    assert stream(quick(), port, 5, mode=mode).passed
    assert port.moved()[-1, :4].tolist() == [10002, 0, 18000, 0]
    assert_on_the_cams(quick(), port.moved(), slack_counts=3)
    assert_within_limits(quick(), port.moved())


@pytest.mark.slow
@pytest.mark.parametrize("first", MODES)
@pytest.mark.parametrize("second", MODES)
def test_a_stop_stays_on_the_cams_and_the_next_run_goes_on_from_there(first, second, caplog):
    port, stop = sim(baud=FAST), threading.Event()
    result = stream(quick(), port, 50, mode=first, stop=stop, progress=once_past(0.05, stop.set))
    assert (result.interrupted, result.passed, result.mismatches) == (True, False, 0)
    assert 2.5 < result.cycles < 6 and result.cycles % 1
    assert port.moved()[-1, 2] == pytest.approx(3600 * result.cycles, abs=1)
    assert stream(quick(), port, 2, mode=second).passed
    assert "first ends that cycle" in caplog.text
    assert port.moved()[-1, 2] == pytest.approx(3600 * (int(result.cycles) + 3), abs=1)
    assert_on_the_cams(quick(), port.moved(), slack_counts=5)
    assert_within_limits(quick(), port.moved())


def test_a_stop_during_the_upload_moves_nothing():
    port, stop = sim(), threading.Event()
    result = stream(
        quick(), port, 1, stop=stop, progress=lambda _, text: "press" in text and stop.set()
    )
    assert result.interrupted and not port.moved().any()


def test_an_error_in_the_caller_stops_the_machine():
    port = sim()
    with pytest.raises(ZeroDivisionError):
        stream(quick(), port, 50, host_timeout_s=60, progress=once_past(0.05, lambda: 1 / 0))
    port.sleep(1)
    assert not np.ptp(port.moved()[-300:], axis=0).any()
    assert_on_the_cams(quick(), port.moved())


LIFTED = QUICK.replace("counts_per_unit = 1000\n", "counts_per_unit = 1000\nstart = -5\n")
LIFTED = LIFTED.replace("to = 3 ", "to = -2 ").replace("to = 0 ", "to = -5 ")
LIFTED = LIFTED.replace("below = 1", "below = -4").partition("[[interlocks]]")[0]


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_after_a_change_of_job_an_axis_approaches_its_new_cam_slowly(mode, caplog):
    port = sim(baud=FAST)
    stream(quick(), port, 1)
    before = len(port.moved())
    assert stream(loads(LIFTED), port, 1, mode=mode).passed
    assert "'press' stands off its cam" in caplog.text
    moved = port.moved()[before:]
    approach = moved[moved[:, 2] == 3600][: np.argmax(moved[:, 2] != 3600), 1]
    assert approach[-1] == pytest.approx(-5000, abs=1) and moved[-1, 1] == -5000
    assert np.abs(np.diff(approach)).max() <= 11  # a tenth of the cam's 96 mm/s


def test_a_stop_ends_an_approach():
    port, stop = sim(), threading.Event()
    stream(quick(), port, 1)
    result = stream(
        loads(LIFTED),
        port,
        1,
        stop=stop,
        progress=lambda *_: port.moved()[-1, 1] < -500 and stop.set(),
    )
    assert result.interrupted and not result.mismatches
    assert -3000 < port.moved()[-1, 1] < -500


def test_from_zero_forgets_where_the_device_stopped():
    port, stop = sim(), threading.Event()
    stream(quick(), port, 50, stop=stop, progress=once_past(0.05, stop.set))
    stopped = port.moved()[-1]
    result = stream(quick(), port, 1, from_zero=True)
    assert (port.moved()[-1] - stopped)[:3].tolist() == [2000, 0, 3600]
    assert "feed 0 mm, press 0 mm, knife 0 deg" in result.plan[1]


@pytest.mark.parametrize("run", [stream, hil])
def test_without_arm_a_real_device_is_only_identified(run, tmp_path):
    port = sim("real=1")
    result = run(quick(), port, 2, record=tmp_path / "run.csv")
    assert (result.moved, result.passed, result.device.kind) == (False, False, "real")
    core = port.rig.device.core
    assert (core.line.session, core.enabled, core.heard) == (0, 0, 0)
    assert not list(tmp_path.iterdir())
    assert run(quick(), port, 2, arm=True).passed and core.enabled == 0b111


def test_a_board_on_the_wrong_clock_is_not_moved():
    port = sim("real=1")
    advance = port.rig.advance
    port.rig.advance = lambda seconds: advance(1.5 * seconds)
    with pytest.raises(LinkError, match=r"ticks at 14\d\d Hz or more, not 1000"):
        stream(quick(), port, 1, arm=True)
    assert not port.moved().any()


@pytest.mark.parametrize("run", [stream, hil])
def test_a_machine_that_fails_its_check_never_reaches_the_port(run):
    port = sim()
    with pytest.raises(DesignError, match=r"fails its check.*press: acceleration"):
        run(quick().at_rate(30000), port, 1)
    assert port.clock() == 0


@pytest.mark.parametrize("mode", MODES)
def test_one_axis_runs_alone_on_its_own_channel(mode, caplog):
    port = sim(baud=FAST)
    result = stream(quick(), port, 2, axes=["press"], mode=mode)
    assert result.passed and result.units == {"press": "mm"}
    assert np.ptp(port.moved(), axis=0)[:3].tolist() == [0, pytest.approx(3000, abs=2), 0]
    assert port.rig.device.core.enabled == 0b010
    assert "is not supervised, because feed will not run" in caplog.text


def test_axes_that_sit_a_run_out_keep_their_positions():
    port = sim()
    stream(quick(), port, 1)
    stream(quick(), port, 1, axes=["feed"])
    stream(loads(LIFTED), port, 1)
    assert port.moved()[-1, :3].tolist() == [round(3 * 2000.4), -5000, 7200]


def test_the_axes_follow_a_line_encoder():
    port = sim()
    result = stream(quick(ENCODER), port, 20, follow=True)  # the 16-bit counter rolls over
    assert result.passed and result.cycles == 20 and result.ticks_compared > 300
    assert_on_the_cams(quick(), port.moved())
    stop = threading.Event()
    stream(quick(ENCODER), port, 50, follow=True, stop=stop, progress=once_past(0.1, stop.set))
    with pytest.raises(LinkError, match="following starts from 0"):
        stream(quick(ENCODER), port, 2, follow=True)
    stream(quick(ENCODER), port, 1)
    assert stream(quick(ENCODER), port, 2, follow=True).passed
    assert_on_the_cams(quick(), port.moved(), slack_counts=4)


def test_behind_an_encoder_a_setpoint_off_its_cam_is_found():
    port = sim()
    press = port.rig.device.core.controller.axes[1]
    slip = once_past(0.1, lambda: setattr(press.origin, "whole", press.origin.whole + 3))
    result = stream(quick(ENCODER), port, 20, follow=True, progress=slip)
    assert not result.passed and result.mismatches and result.cycles < 6


def test_a_line_that_is_already_running_is_not_followed():
    port = sim()
    port.rig._turn_line = lambda ticks: (
        np.arange(ticks, dtype=np.uint32) * 10 + (port.rig.device.core.ticks * 10)
    )
    with pytest.raises(LinkError, match=r"line is running, at 8,[01]\d\d per hour"):
        stream(quick(ENCODER), port, 2, follow=True)
    assert not port.moved().any()


@pytest.mark.parametrize("seed", range(4))
def test_a_standing_encoder_may_flicker_by_a_count(seed):
    port, random = sim(), np.random.default_rng(seed)
    turn = port.rig._turn_line

    def flicker(ticks):
        readings = turn(ticks)
        return random.integers(0, 2, ticks, np.uint32) if readings is None else readings

    port.rig._turn_line = flicker
    deadline = threading.Event()
    watch = lambda *_: port.clock() > 20 and deadline.set()  # noqa: E731
    assert stream(quick(ENCODER), port, 2, follow=True, progress=watch, stop=deadline).passed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_mismatch_with_one_byte_in_a_thousand_damaged(seed):
    machine = load(STARTER)
    for run in (hil, lambda *args: stream(*args, mode="setpoints")):
        port = sim(f"noise=0.001&seed={seed}")
        result = run(machine, port, 2)
        assert result.passed and result.mismatches == 0
        assert port.noise.faults > 5 and result.line.retries > 5
        assert result.line.damaged_frames > 5


def test_hil_plays_every_scenario_within_the_limits():
    port = sim()
    result = hil(quick(SWITCH), port, 2)
    names = ["start", "speed change", "table change", "phase shift", "stop", "full rate"]
    assert [each.name for each in result.scenarios] == names
    assert all(each.passed and each.ticks_compared > 50 for each in result.scenarios)
    assert port.moved()[-1, 2] == 3600 * result.cycles
    assert_on_the_cams(quick(), port.moved())
    assert_within_limits(quick(), port.moved())


def test_hil_says_so_when_there_is_no_room_to_change_tables(caplog):
    size = sum(32 * cam.segment_count for cam in Program.from_machine(quick()).cams.values())
    result = hil(quick(), f"sim://?memory={size}", 1)
    assert result.passed and "table change" not in [each.name for each in result.scenarios]
    assert "no room for a second table" in caplog.text


def test_one_wrong_count_in_one_tick_between_samples_is_found_and_stops_the_run():
    port = sim()
    core = port.rig.device.core

    def slip():
        while core.telemetry.countdown < 3:
            port.sleep(0.001)
        slip.tick = core.controller.outputs.tick + 1
        core.controller.axes[2].anchor += 1
        port.rig.device.run(1)
        core.controller.axes[2].anchor -= 1

    result = stream(quick(), port, 50, progress=once_past(0.05, slip))
    assert (result.passed, result.mismatches) == (False, 1)
    assert 0 <= slip.tick - result.first_mismatch_tick < core.telemetry.sample_ticks
    assert result.cycles < 6 and core.controller.outputs.master_velocity == 0


def test_hil_finds_a_device_that_ignores_a_table_change():
    port = sim()
    controller = port.rig.device.core.controller

    def forget(share, text):
        if text.startswith("table change"):
            controller.changing = 0

    result = hil(quick(), port, 1, progress=forget)
    assert not result.passed
    assert [(each.name, each.passed) for each in result.scenarios][1:] == [
        ("speed change", True),
        ("table change", False),
    ]


def test_ticks_whose_samples_were_lost_are_still_compared():
    port = sim()
    result = stream(
        quick(), port, 40, host_timeout_s=5, progress=once_past(0.1, lambda: port.sleep(3))
    )
    assert result.passed and result.ticks_compared == round(result.device_s * 1000) > 8000


def test_the_recording_holds_the_cams_against_the_master(tmp_path):
    stream(quick(), "sim", 3, record=tmp_path / "run.csv")
    run = read_recording(tmp_path / "run.csv")
    assert (run.machine, run.rate_per_hour, run.outcome) == ("Quick", 18000, "finished")
    assert (run.master_deg[0], run.master_deg[-1]) == (0, 1080) and len(run.tick) > 100
    np.testing.assert_allclose(run.time_s, run.tick / 1000)
    press = quick().table("press").to_ppoly()(run.master_deg % 360)
    np.testing.assert_allclose(run.axes["press"].setpoint, press, atol=0.001)
    assert run.axes["feed"].setpoint[-1] == 60.01 and run.axes["feed"].actual is None


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_an_endless_axis_passes_32_bits(mode, tmp_path):
    machine = loads(QUICK.replace("counts_per_unit = 10\n", "counts_per_unit = 300000\n"))
    port = sim(baud=FAST)
    assert stream(machine, port, 41, axes=["knife"], mode=mode, record=tmp_path / "r.csv").passed
    assert port.moved()[-1, 2] == 41 * 360 * 300000 > 2**32
    run = read_recording(tmp_path / "r.csv")
    np.testing.assert_allclose(run.axes["knife"].setpoint, run.master_deg, atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": 0}, "number of cycles 0 is out of range"),
        ({"cycles": 1.5}, "whole number"),
        ({"cycles": 10**10}, "out of range"),
        ({"baud": -1}, "baud rate of -1"),
        ({"baud": 1200}, "would miss the host"),
        ({"host_timeout_s": float("nan")}, "host timeout"),
        ({"buffer_s": float("inf")}, "buffer time"),
        ({"mode": "table"}, "Did you mean 'tables'"),
        ({"axes": ["pres"]}, "Did you mean 'press'"),
        ({"follow": True}, "no master encoder"),
        ({"follow": True, "mode": "setpoints"}, "cannot follow"),
        ({"mode": "setpoints", "baud": 19200}, "line carries a point every"),
        ({"port": "sim://?nois=1"}, "Did you mean 'noise'"),
        ({"port": "sim://?noise=2"}, "out of range"),
        ({"port": "sim://?seed="}, "Give a number"),
        ({"port": " "}, "port is empty"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        stream(quick(), **{"port": "sim", **options})


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("max_axes", 2, "has 2 axes, and 'knife' is axis 3"),
        ("max_switches", 0, "has 0 switch outputs"),
        ("max_tick_hz", 500, "ticks at 1 to 500 Hz, not 1000"),
        ("memory_segments", 2, "has 64 bytes for tables"),
        ("max_counts_per_s", 50_000, r"'press' needs 96,\d+.* = 500 under \[axes.press\]"),
    ],
)
def test_a_machine_beyond_the_board_is_refused(field, value, message):
    port = sim()
    setattr(port.rig.device.core.board, field, value)
    with pytest.raises(LinkError, match=message):
        stream(quick(SWITCH), port, 1)
