"""Each fault, on each kind of drive: what is said, and how the machine comes to rest."""

import errno
import random
import signal
import threading
from contextlib import suppress

import numpy as np
import pytest
from support.drives import FEED, KINDS, PEAK, PERIOD_S, Bench, machine_text, once

from diecam.errors import InputError, LinkError
from diecam.hw.drives.copley.simulated import PvtPoint
from diecam.hw.recording import Recorder, read_recording
from diecam.sim.control.program import Program

every_kind = pytest.mark.parametrize("kind", KINDS)
cyclic = pytest.mark.parametrize("kind", ["cia402", "odrive"])

MID_CYCLE = FEED + 150  # at full rate, with the feed near its peak speed


def fails(bench, match, **options):
    with pytest.raises(LinkError, match=match) as error:
        bench.run(100, **options)
    assert bench.position("feed") < 3 * FEED + 1
    return str(error.value)


def spoil(bench, name, **filters):
    bench.at_feed(MID_CYCLE, lambda: vars(bench.ports[name]).update(filters))


@every_kind
def test_no_reply_from_the_start(kind):
    bench = Bench(kind)
    bench.ports["feed"].incoming = lambda data: b""
    fails(bench, "'feed' .* (is silent|does not answer)")
    assert bench.writes() == []


@every_kind
def test_noise_from_the_start(kind):
    bench, noise = Bench(kind), random.Random(1)
    bench.ports["feed"].incoming = lambda data: noise.randbytes(40) + b"\r"
    fails(bench, "no reply that can be read|does not answer")
    assert bench.writes() == []


@pytest.mark.slow
@every_kind
def test_no_reply_in_mid_cycle(kind):
    bench = Bench(kind, apart=True)
    spoil(bench, "press", incoming=lambda data: b"")
    message = fails(bench, "'press' (is silent|has fallen silent|gives no reply)")
    assert "stopped on the cam" in message
    bench.assert_smooth("feed")
    bench.wait(60.0)
    assert all(bench.powered().values())


@pytest.mark.slow
@every_kind
def test_an_error_reply(kind):
    bench = Bench(kind)
    if kind == "copley":
        spoil(bench, "press", incoming=once(lambda data: b"e 24\r", lambda data: data == b"ok\r"))
    else:
        error = b"invalid command format*21\r\n" if kind == "odrive" else b"t08281082110000000000\r"
        spoil(bench, "press", incoming=once(lambda data: error + data))
    fails(bench, "invalid command format|error 24: the queue is full|emergency 0x8210")
    bench.assert_smooth("feed")
    assert all(bench.powered().values())
    if kind != "copley":
        bench.assert_smooth()
        bench.assert_rests_on_the_cams()


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:2] + b"\xff" + data[3:],
        lambda data: data[:1] + data[2:],
        b"\x00?".__add__,
    ],
    ids=["changed", "dropped", "added"],
)
def test_a_garbled_reading_is_counted_and_the_run_goes_on(kind, damage):
    bench = Bench(kind)
    spoil(bench, "feed", incoming=once(damage, lambda data: data != b"ok\r" and len(data) > 4))
    result = bench.run()
    assert result.passed and result.line.damaged_replies + result.line.missing_replies > 0
    assert result.following_error["feed"] < 0.3
    bench.assert_smooth()


@pytest.mark.slow
@every_kind
def test_garbled_lines_that_do_not_end(kind):
    bench = Bench(kind, apart=True)
    spoil(bench, "press", incoming=lambda data: b"\xfe" + data)
    fails(bench, "'press' .*(no reply that can be read|silent|garbled)")
    bench.assert_smooth("feed")


@every_kind
def test_an_unplugged_port_stops_the_drives_on_the_others(kind, tmp_path):
    bench = Bench(kind, apart=True)
    spoil(bench, "press", unplugged=True)
    message = fails(bench, "connection .* was lost", record=tmp_path / "run.csv")
    assert "other axes were stopped on the cam" in message
    bench.assert_smooth("feed")
    recording = read_recording(tmp_path / "run.csv")
    assert "was lost" in recording.outcome and recording.master_deg[-1] > 360
    bench.wait(60.0)
    # Out of reach, the press is left to its watchdog. A Copley drive has none, and holds.
    assert bench.powered() == {"feed": True, "press": kind == "copley"}


@every_kind
def test_the_only_port_is_unplugged(kind):
    bench = Bench(kind)
    spoil(bench, "feed", unplugged=True)
    assert "on the cam" not in fails(bench, "was lost", axes=["feed"])


@every_kind
def test_a_fault_in_mid_cycle_stops_the_others_on_the_cam(kind, tmp_path):
    bench = Bench(kind)
    bench.at_feed(MID_CYCLE, lambda: bench.fail("press"))
    message = fails(bench, "drive of 'press'", record=tmp_path / "run.csv", power_off=True)
    assert {"odrive": "0x40", "copley": "latched", "cia402": "0x2310"}[kind] in message
    bench.assert_smooth("feed")
    # The fault came at master 440. A queue of 31 points runs on for a poll and a third of it.
    master_deg = read_recording(tmp_path / "run.csv").master_deg[-1]
    assert (
        440
        < master_deg
        < 440 + 3.6 * 18 + 360 * Program.from_machine(bench.machine).config.quick_stop_s / 2
    )
    assert f"master {master_deg % 360:.1f} deg" in message
    bench.wait(60.0)
    assert bench.powered() == {"feed": True, "press": False}
    assert bench.run(arm=False).drives[1].fault  # it was not cleared


@every_kind
def test_a_jam_is_a_following_error(kind):
    bench = Bench(kind)
    bench.at_feed(MID_CYCLE, lambda: setattr(bench.drives["press"].motor, "jammed", True))
    fails(bench, "'press' has a following error of .* other axes were stopped on the cam")
    bench.assert_smooth()
    assert all(bench.powered().values())


@pytest.mark.slow
@every_kind
def test_the_files_following_error_replaces_the_default(kind):
    def jammed(allowed):
        text = machine_text(kind) + f"[controller.axes.press]\nfollowing_error = {allowed}\n"
        bench = Bench(kind, text=text)
        bench.drives["press"].motor.jammed = True
        return bench

    assert jammed(41).run(1).following_error["press"] == pytest.approx(40, abs=0.5)
    fails(jammed(30), "where 30 is allowed")


@pytest.mark.slow
@cyclic
@pytest.mark.parametrize("stall_s", [0.004, 0.009, 0.03, 0.09])
def test_a_short_stall_loses_time_and_no_point(kind, stall_s):
    steady, bench = Bench(kind), Bench(kind)
    steady.run()
    bench.at_feed(MID_CYCLE, lambda: stall_s)
    result = bench.run()
    assert result.passed and bench.played("feed").tolist() == steady.played("feed").tolist()
    times = np.array([time_s for time_s, mm in bench.log["feed"] if 1 < mm < 3 * FEED - 1])
    assert np.diff(times).min() > PERIOD_S / 2 - 1e-9
    assert result.timing.jitter_worst_ms == pytest.approx(1000 * (np.diff(times).max() - PERIOD_S))
    assert result.timing.jitter_median_ms == 0


@cyclic
@pytest.mark.parametrize("stall_s", [0.2, 5.0])
def test_after_a_long_stall_the_axes_stay_where_they_stopped(kind, stall_s):
    bench, before = Bench(kind), []
    bench.at_feed(MID_CYCLE, lambda: before.append(bench.clock.now()) or stall_s)
    message = fails(bench, r"A setpoint was \d+ ms late: the host fell behind")
    last = [mm for time_s, mm in bench.log["feed"] if time_s <= before[0]][-1]
    assert all(mm == last for time_s, mm in bench.log["feed"] if time_s > before[0])
    assert np.abs(np.diff(bench.played("feed"))).max() <= PEAK["feed"] * PERIOD_S + 0.011
    # Beyond a second, the watchdogs have acted.
    assert all(bench.powered().values()) == (stall_s < 1)
    assert ("watchdog expired" in message or "heartbeat" in message) == (stall_s > 1)
    if stall_s < 1:
        bench.assert_rests_on_the_cams()
        assert kind != "odrive" or bench.drives["feed"].velocity == 0


@cyclic
def test_a_host_that_is_always_late_stops_on_the_cam(kind):
    bench = Bench(kind)
    sleep = bench.clock.sleep
    bench.at_feed(MID_CYCLE, lambda: setattr(bench.clock, "sleep", lambda s: sleep(s + 0.02)))
    fails(bench, "Too many setpoints were late")
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()


@pytest.mark.slow
def test_a_queue_rides_out_a_stall():
    bench = Bench("copley")
    bench.at_feed(MID_CYCLE, lambda: 0.15)
    result = bench.run()
    assert result.passed and 70 <= result.timing.least_buffer_ms < 130
    bench.assert_smooth()


def test_a_queue_that_is_nearly_dry_stops_on_the_cam():
    bench = Bench("copley")
    bench.at_feed(MID_CYCLE, lambda: 0.22)
    fails(bench, r"fell behind, with \d+ ms of points left")
    assert [drive.underflows for drive in bench.drives.values()] == [0, 0]
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()


def test_a_dry_queue_is_never_started_again():
    bench, before = Bench("copley"), []
    bench.at_feed(MID_CYCLE, lambda: before.append(len(bench.ports["feed"].lines)) or 1.0)
    fails(bench, "its queue ran dry")
    assert [drive.underflows for drive in bench.drives.values()] == [1, 1]
    after = bench.ports["feed"].lines[before[0] :]
    assert [line for line in after if line[0] != "g"] == ["t 0"]
    assert all(bench.powered().values())
    bench.assert_rests_on_the_cams()


@pytest.mark.slow
@every_kind
def test_an_error_in_the_progress_function_stops_on_the_cam_first(kind):
    def progress(share, text):
        if share > 0.012:
            raise ZeroDivisionError

    bench = Bench(kind)
    with pytest.raises(ZeroDivisionError):
        bench.run(100, progress=progress)
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()


@pytest.mark.slow
@every_kind
def test_ctrl_c_in_a_program_without_a_handler_waits_for_the_stop(kind):
    bench = Bench(kind)
    bench.at_feed(MID_CYCLE, lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bench.run(100)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()


@pytest.mark.parametrize(
    "name", [name for name in ("SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK") if hasattr(signal, name)]
)
def test_a_signal_that_would_end_or_suspend_the_host_waits_for_the_stop(name, monkeypatch):
    bench, number, raised = Bench("odrive"), getattr(signal, name), []
    monkeypatch.setattr(signal, "raise_signal", raised.append)
    bench.at_feed(MID_CYCLE, lambda: signal.getsignal(number)(number, None))
    before = signal.signal(number, signal.SIG_DFL)
    try:
        assert bench.run(100).interrupted and raised == [number]
        assert signal.getsignal(number) == signal.SIG_DFL
    finally:
        signal.signal(number, before)
    bench.assert_smooth()
    bench.wait(60.0)
    assert all(bench.powered().values())


@every_kind
def test_a_drive_that_will_not_come_on_leaves_no_watchdog_behind(kind):
    bench = Bench(kind, apart=True)
    write = bench.ports["feed"].write

    def fail_the_press_meanwhile(data):
        if bench.powered()["feed"]:
            bench.fail("press")
        return write(data)

    bench.ports["feed"].write = fail_the_press_meanwhile
    fails(bench, "'press' .* would not come on")
    bench.wait(60.0)
    assert bench.powered() == {"feed": True, "press": False}
    assert bench.position("feed") == pytest.approx(0, abs=0.001)


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("seed", range(6))
def test_whenever_a_drive_fails_the_other_never_jumps(kind, seed):
    bench, chance = Bench(kind, press=8), random.Random(seed)
    bad, good = chance.sample(["feed", "press"], 2)
    points = chance.randrange(25, 400)
    bench.clock.when(lambda: len(bench.log[bad]) > points, lambda: bench.fail(bad))
    with pytest.raises(LinkError, match=f"'{bad}'"):
        bench.run(5)
    bench.assert_smooth(good)
    assert bench.powered() == {good: True, bad: False}


@pytest.mark.slow
@cyclic
def test_when_only_the_replies_are_lost_every_watchdog_is_still_disarmed(kind):
    bench = Bench(kind)
    spoil(bench, "feed", incoming=lambda data: b"")
    assert "did not confirm the end" in fails(bench, "stopped on the cam")
    bench.wait(60.0)
    assert all(bench.powered().values())
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()


@every_kind
def test_a_drive_that_is_moving_is_left_alone(kind):
    bench = Bench(kind)
    drive = bench.drives["press"]
    if kind == "odrive":
        drive.velocity = 3.0
    elif kind == "copley":
        drive.set(0x24, [21])
        drive.playing = PvtPoint(1000.0, 0, 0.0)
    else:
        bench.clock.when(lambda: setattr(drive.motor, "position", drive.motor.position + 50), None)
    fails(bench, "'press' .* Wait until it rests")
    assert bench.writes() == []


@pytest.mark.slow
@cyclic
def test_the_watchdog_acts_if_the_host_dies(kind):
    bench = Bench(kind, "watchdog_ms = 200")
    spoil(bench, "feed", unplugged=True)
    fails(bench, "was lost")
    bench.wait(0.05)
    assert all(bench.powered().values())
    bench.wait(0.2)
    assert not any(bench.powered().values())


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_noise_in_the_replies_never_makes_an_axis_jump(kind, seed):
    bench, chance = Bench(kind), random.Random(seed)

    def noisy(data):
        return bytes(chance.randrange(256) if chance.random() < 0.002 else byte for byte in data)

    bench.ports["press"].incoming = noisy
    with suppress(LinkError):
        bench.run(2)
    for name in bench.log:
        assert np.abs(np.diff(bench.played(name), prepend=0)).max() <= PEAK[name] * PERIOD_S + 0.011
    assert bench.log


def test_a_disk_that_hangs_holds_up_no_point(tmp_path, monkeypatch):
    bench, add, over = Bench("odrive"), Recorder.add, threading.Event()
    monkeypatch.setattr(Recorder, "add", lambda *row: over.wait(600) and add(*row))
    bench.at_feed(8 * FEED - 1, over.set)
    result = bench.run(8, record=tmp_path / "run.csv")
    ticks = read_recording(tmp_path / "run.csv").tick
    assert result.passed and ticks.tolist() == list(range(40, 40 * result.timing.points + 1, 40))


def test_a_full_disk_stops_on_the_cam(tmp_path, monkeypatch):
    def full(*row):
        raise OSError(errno.ENOSPC, "No space left on device")

    bench = Bench("cia402")
    monkeypatch.setattr(Recorder, "add", full)
    with pytest.raises((InputError, OSError), match="[Nn]o space|full"):
        bench.run(10_000, record=tmp_path / "run.csv")
    assert bench.position("feed") < 9_000 * FEED and all(bench.powered().values())
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()
