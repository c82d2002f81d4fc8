"""CiA 402 on the simulated drive: the frames, the wrap, and the ways in which a node can fail."""

import re

import numpy as np
import pytest
from support.drives import FEED, Bench, machine_of, machine_text, once

from diecam.errors import DesignError, InputError, LinkError
from diecam.hw import drives
from diecam.hw.drives.cia402 import simulated as cia402


@pytest.mark.slow
def test_the_frames_are_those_of_the_recorded_traffic():
    bench = Bench("cia402", press=-70.002)  # count 2
    bench.drives["press"].values[0x60C2, 2] = -2
    bench.run(1, axes=["press"])
    lines = bench.ports["press"].lines
    assert lines[:3] == ["C", "S8", "O"]
    for frame in ("t60282F60600008000000", "t60282FC260010A000000", "t60282FC26002FD000000"):
        assert frame in lines
    enable = lines.index("t20260F0002000000")
    assert lines.index("t00020102") < enable and lines[enable + 1] == "t0800"
    words = [line[5:9] for line in lines[: enable + 1] if line.startswith("t202")]
    assert list(dict.fromkeys(words)) == ["0600", "0700", "0F00"]
    assert {line[9:] for line in lines[:enable] if line.startswith("t202")} == {"02000000"}


def test_cyclic_position_is_preferred_and_interpolated_position_is_the_fallback():
    bench = Bench("cia402")
    bench.drives["press"].values[0x6502, 0] = 0x45
    result = bench.run(1)
    assert [drive.name.split(", ")[2] for drive in result.drives] == [
        "cyclic synchronous position",
        "interpolated position",
    ]
    assert bench.played("press").max() == pytest.approx(40, abs=0.1)


@pytest.mark.parametrize(
    ("index", "form", "value", "words"),
    [
        (0x1000, "I", 401, "profile 401"),
        (0x6502, "I", 0, "does not list its modes"),
        (0x1005, "I", 0x81, "another SYNC"),
        (0x1005, "I", 0x40000080, "a SYNC of its own"),
        (0x60B0, "i", 5, "adds an offset"),
    ],
)
def test_a_node_that_would_not_play_the_cam_is_refused(index, form, value, words):
    bench = Bench("cia402")
    bench.drives["press"].define(index, 0, form, value)
    bench.drives["press"].define(0x1006, 0, "I", 5000)
    with pytest.raises(LinkError, match=words):
        bench.run()
    assert bench.writes() == []


def test_a_refused_write_names_the_object_and_powers_nothing():
    bench = Bench("cia402")
    bench.drives["press"].forms[0x60C2, 1] = "I"
    with pytest.raises(LinkError, match="refuses 0xa for 0x60c2:1: the size is wrong"):
        bench.run()
    assert not any(bench.powered().values())


def test_a_mode_that_is_not_taken_powers_nothing():
    bench = Bench("cia402")
    bench.ports["feed"].incoming = lambda data: data.replace(b"4F61600008", b"4F61600001")
    with pytest.raises(LinkError, match="does not go into mode 8"):
        bench.run()
    assert not any(bench.powered().values())


def test_a_drive_that_drops_out_is_not_enabled_again():
    bench = Bench("cia402")
    node = bench.drives["press"]

    def drop_out():
        node.state, node.motor.powered = cia402.DISABLED, False

    bench.at_feed(FEED + 100, drop_out)
    with pytest.raises(LinkError, match="'press' has gone to 'switch on disabled'"):
        bench.run(100)
    assert node.state == cia402.DISABLED
    bench.assert_smooth("feed")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: b"t702100\r" + data, "was reset"),
        (lambda data: data.replace(b"t18263712", b"t18263732"), "reports a following error"),
        (lambda data: data.replace(b"t18263712", b"t18263702"), "has stopped following"),
    ],
)
def test_what_a_drive_reports_stops_the_run(change, words):
    bench = Bench("cia402")
    bench.at_feed(FEED + 100, lambda: setattr(bench.ports["feed"], "incoming", once(change)))
    with pytest.raises(LinkError, match=f"'press' {words}"):
        bench.run(100)
    bench.assert_smooth("feed")


def test_a_drive_that_never_says_that_it_follows_still_runs():
    bench = Bench("cia402")
    bench.ports["feed"].incoming = lambda data: data.replace(b"t18263712", b"t18263702")
    assert bench.run(1).passed


def test_adapters_dialects_and_other_nodes_do_no_harm():
    bench = Bench("cia402")
    # Time stamps, CR LF, acknowledgements and foreign traffic.
    bench.ports["feed"].incoming = lambda data: (
        b"z\r\rT1234567820102\rt185100\r" + data.replace(b"\r", b"1A2B\r\n")
    )
    result = bench.run(1)
    assert result.passed and result.line.damaged_replies == 0


def test_answers_that_vanish_do_not_shift_the_later_ones():
    bench = Bench("cia402")
    line = bench.ports["feed"]
    for mm in (FEED - 0.01, 2 * FEED - 0.01):  # in the feed's dwell
        bench.at_feed(mm, lambda: setattr(line, "incoming", once(lambda data: b"")))
    result = bench.run(4)
    assert result.passed and result.following_error["feed"] < 0.1
    assert result.line.missing_replies == 4


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [None, (0, 69_999), (-50_000, 49_999), (-20_000, 49_999)])
def test_an_endless_axis_crosses_its_wrap(wrap, caplog):
    zero = 5000 if wrap else 2**31 - 50_000
    text = machine_text("cia402").replace("zero_counts = 5000", f"zero_counts = {zero}")

    def bench_at(text, counts):
        bench = Bench("cia402", text=text)
        bench.scales = {**bench.scales, "feed": (100, zero)}
        bench.drives["feed"].motor.position = counts
        for sub, end in enumerate(wrap or (), 1):
            bench.drives["feed"].define(0x607B, sub, "i", end)
        return bench

    bench = bench_at(text, zero)
    result = bench.run()
    assert result.passed and result.following_error["feed"] < 0.1
    assert bench.position("feed") == pytest.approx(3 * FEED, abs=0.001)
    bench.assert_smooth()
    # The next run must find the cam, with the new zero if one was named.
    named = re.search(r"zero_counts = (-?\d+)", caplog.text)
    assert bool(named) == bool(wrap)
    if named:
        text = text.replace(f"zero_counts = {zero}", named[0])
    again = bench_at(text, zero + 300 * FEED)
    assert again.run(1).passed and again.position("feed") == pytest.approx(4 * FEED, abs=0.001)
    assert np.diff(again.played("feed")).min() >= 0


def test_a_run_beyond_the_drives_software_limits_is_refused():
    bench = Bench("cia402")
    for sub, end in ((1, -100_000), (2, 0)):
        bench.drives["press"].define(0x607D, sub, "i", end)
    with pytest.raises(DesignError, match="from -110,000 to -70,000 counts"):
        bench.run()


@pytest.mark.parametrize(
    ("keys", "port", "words"),
    [
        ("bitrate = 50000", "sim", "CAN bus of 50000 bit/s cannot carry"),
        ("", "can://socketcna/can0", "Did you mean 'socketcan'"),
        ("", "can://virtual", "names no channel"),
    ],
)
def test_a_bus_that_cannot_work_is_refused(keys, port, words):
    with pytest.raises(InputError, match=words):
        drives.stream(machine_of(machine_text("cia402", keys)), port)
