"""Copley: the exchange of the vendor's notes, the cubics, and drives with clocks of their own."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from support.drives import FEED, Bench, Line, cam, machine_of, machine_text, once

from diecam.errors import InputError, LinkError
from diecam.hw import drives
from diecam.hw.drives.copley.simulated import SimAmplifier, SimCopleyChain
from diecam.hw.recording import read_recording


def test_the_simulated_drive_plays_the_documented_exchange():
    drive = SimAmplifier(500)
    chain = SimCopleyChain({(0, "a"): drive})
    for sent, reply in [
        ("s r0x24 21", "ok"),
        ("s r0x115 0x8000", "ok"),
        ("g r0x2d", "v 500"),
        ("s r0xc8 3", "ok"),
        ("g r0x115", "v 32 0 0"),
        ("s r0x115 20 500 0", "ok"),
        ("s r0x115 20 600 100000", "ok"),
        ("s r0x115 0 700 0", "ok"),
        ("t 1", "ok"),
        ("t 1", "e 18"),
        ("g r 0x2d", "e 33"),
        ("g r0x777", "e 9"),
    ]:
        assert chain.exchange(f"{sent}\r".encode(), 0.0) == f"{reply}\r".encode()
    spline = CubicHermiteSpline([0, 0.02, 0.04], [500, 600, 700], [0, 10_000, 0])
    for time_s in (0.005, 0.019, 0.031, 0.0401):
        chain.exchange(b"", time_s)
        assert drive.motor.target == pytest.approx(spline(min(time_s, 0.04)))
    assert drive.playing is None and drive.underflows == 0


def sent_points(line):
    words = [text.split()[2:] for text in line.lines if text.startswith("s r0x115")]
    return np.array([each for each in words if len(each) == 3], int)


def test_the_cubics_through_the_points_are_as_near_the_cam_as_is_reported(tmp_path):
    bench = Bench("copley", "period_ms = 40")
    result = bench.run(12, record=tmp_path / "run.csv", axes=["feed"])
    time_ms, counts, velocity = sent_points(bench.ports["feed"]).T
    assert set(time_ms[:-1]) == {40} and time_ms[-1] == 0
    time_s, master = np.arange(len(counts)) * 0.04, read_recording(tmp_path / "run.csv").master_deg
    spline = CubicHermiteSpline(time_s, counts, velocity / 10)
    fine = np.linspace(3, 9, 20_000)
    worst = np.abs(bench.mm("feed", spline(fine)) - cam("feed", np.interp(fine, time_s, master)))
    assert 0.8 * result.deviation["feed"] < worst.max() < result.deviation["feed"] + 0.006


def test_a_drive_fresh_from_reset_is_read_at_9600_and_raised_only_when_armed():
    bench = Bench("copley")
    chain = bench.ports["feed"].device
    assert "Raise sim from 9600 to 115200 baud." in bench.run(arm=False).plan
    assert chain.baud == 9600
    bench.ports["feed"].baudrate = 115200
    assert bench.run(1).passed and chain.baud == 115200
    with pytest.raises(InputError, match="115200 baud at most"):
        bench.run(baud=230400)


def test_firmware_without_pvt_is_refused():
    bench = Bench("copley")
    del bench.drives["feed"].values[0xC8]
    with pytest.raises(LinkError, match="error 9: .* no PVT over the serial port"):
        bench.run()
    assert bench.writes() == []


@pytest.mark.slow
@pytest.mark.parametrize("way", [1, -1])
def test_an_endless_axis_crosses_the_int32_wrap(way, caplog):
    zero = way * (2**31 - 50_000)
    text = machine_text("copley").replace(
        "counts_per_unit = 100, zero_counts = 5000",
        f"counts_per_unit = {way * 100}, zero_counts = {zero}",
    )
    bench = Bench("copley", text=text)
    bench.scales = {**bench.scales, "feed": (way * 100, zero)}
    bench.drives["feed"].motor.position = zero
    assert bench.run().passed and bench.position("feed") == 3 * FEED
    bench.assert_smooth()
    time_ms, counts, _ = sent_points(bench.ports["feed"]).T
    assert np.count_nonzero(time_ms & 0x1000) == 1 and np.abs(counts).max() <= 2**31
    assert bench.run(1).passed and bench.position("feed") == 4 * FEED
    assert "wrapped" not in caplog.text


def test_a_line_that_the_drive_could_not_read_is_sent_again():
    bench = Bench("copley")
    damage = once(lambda data: data.replace(b"r0x", b"r 0x"), lambda data: data.startswith(b"s"))
    bench.at_feed(100, lambda: setattr(bench.ports["feed"], "outgoing", damage))
    result = bench.run()
    assert result.passed and result.line.damaged_replies == 1
    assert len(bench.played("feed")) == result.timing.points
    bench.assert_smooth()


def test_a_garbled_ok_is_not_sent_again_and_stops_the_run():
    bench = Bench("copley")
    damage = once(lambda data: b"o+\r", lambda data: data == b"ok\r")
    bench.at_feed(FEED + 100, lambda: setattr(bench.ports["feed"], "incoming", damage))
    with pytest.raises(LinkError, match="garbled reply.* stopped on the cam"):
        bench.run(100)
    bench.assert_smooth()
    bench.assert_rests_on_the_cams()


def test_ok_to_the_start_does_not_count_as_motion():
    bench = Bench("copley")
    bench.drives["press"].trajectory = lambda command: None
    with pytest.raises(LinkError, match="'press' does not start to play"):
        bench.run()
    assert bench.position("feed") < 1


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.99, 1.01])
def test_the_drives_clock_paces_the_host(rate):
    bench = Bench("copley")
    bench.drives["feed"].clock_rate = rate  # 40 points in this run: more than the queue holds
    result = bench.run(40, axes=["feed"])
    assert result.passed and len(bench.played("feed")) == result.timing.points
    assert result.timing.least_buffer_ms >= 240


@pytest.mark.slow
def test_a_drive_with_a_faster_crystal_is_held_back_in_its_dwells():
    bench = Bench("copley")
    bench.drives["press"].clock_rate = 1.001  # 40 ms over this run
    assert bench.run(40).passed
    feed, press = (sent_points(bench.ports[name]) for name in ("feed", "press"))
    longer = press[:-1, 0] != 10
    assert (feed[:-1, 0] == 10).all() and not press[:-1][longer, 2].any()
    assert (np.diff(press[:, 1])[longer] == 0).all()
    assert press[:, 0].sum() - feed[:, 0].sum() == pytest.approx(40, abs=5)


def test_drives_that_fall_out_of_time_are_stopped():
    bench = Bench("copley")
    bench.drives["press"].clock_rate = 1.03
    with pytest.raises(LinkError, match=r"'press' is \d+ ms out of time"):
        bench.run(40)
    bench.assert_smooth()


@pytest.mark.slow
def test_two_drives_share_a_line_at_a_longer_period():
    text = machine_text("copley", "period_ms = 20").replace(
        'port = "second"', 'node = 3, axis = "b"'
    )
    bench = Bench("copley", text=text)
    chain = SimCopleyChain({(0, "a"): bench.drives["feed"], (3, "b"): bench.drives["press"]})
    line = Line(chain, bench.clock)
    bench.ports = dict.fromkeys(bench.ports, line)
    assert bench.run(1).passed and "3.b t 1" in line.lines
    assert bench.played("press").max() == pytest.approx(40, abs=0.5)
    with pytest.raises(InputError, match="cannot carry"):
        drives.stream(machine_of(text.replace("period_ms = 20", "period_ms = 10")), "sim")


def test_an_adapter_that_answers_too_slowly_is_refused():
    bench = Bench("copley")
    bench.ports["feed"].device.baud = 115200
    bench.ports["feed"].incoming = lambda data: bench.clock.sleep(0.016) or data
    with pytest.raises(LinkError, match="latency timer"):
        bench.run()
    assert bench.writes() == []
