"""Lines that are slow for a while: no reading is misjudged, and no other drive is starved."""

import os

import numpy as np
import pytest
from support.drives import FEED, KINDS, PERIOD_S, Bench, once

from diecam.errors import LinkError
from diecam.hw.drives.simulated import SimClock
from diecam.hw.drives.wire import Wire

cyclic = pytest.mark.parametrize("kind", ["cia402", "odrive"])


def hold_replies(bench, seconds, lose=False):
    """From now on and for so long. What was held then drains at 115200 baud."""
    line, clock, held = bench.ports["feed"], bench.clock, bytearray()
    read, passed_s = line.read, clock.now() + seconds

    def late_read(size):
        nonlocal passed_s
        held.extend(read(size))
        if clock.now() < passed_s:
            del held[: len(held) * lose]
            return b""
        count = int((clock.now() - passed_s) * 11520)
        data, held[:count] = bytes(held[:count]), b""
        passed_s += count / 11520
        return data

    line.read = late_read


@pytest.mark.slow
@cyclic
@pytest.mark.parametrize("lose", [False, True], ids=["late", "lost"])
@pytest.mark.parametrize("seconds", [0.012, 0.06, 0.15])
@pytest.mark.parametrize("mm", [30, 45])
def test_late_or_lost_answers_are_no_following_error(kind, lose, seconds, mm):
    bench = Bench(kind)
    bench.at_feed(FEED + mm, lambda: hold_replies(bench, seconds, lose))
    result = bench.run(2)
    # The motor lags by 1.5 ms, so after a period 0.13 % of a step of 16 mm is left.
    assert result.passed and result.following_error["feed"] < 0.03
    bench.assert_smooth()


@cyclic
def test_a_run_does_not_go_on_unsupervised_while_answers_keep_getting_lost(kind):
    bench = Bench(kind)
    line = bench.ports["feed"]

    def spoil():
        passing = iter([False, True] * 10_000)
        line.incoming = lambda data: data * next(passing)

    bench.at_feed(FEED + 30, spoil)
    with pytest.raises(LinkError, match="answers are lost|no reply that can be read"):
        bench.run(30)
    bench.assert_rests_on_the_cams()


def delay_replies(bench, seconds):
    """A reply comes `seconds(what was sent)` later, and 1 ms or more after the one before."""
    line, clock, waiting = bench.ports["feed"], bench.clock, []
    read, write = line.read, line.write

    def timed_write(data):
        write(data)
        for reply in read(4096).splitlines(keepends=True):
            after_s = waiting[-1][0] + 0.001 if waiting else 0
            waiting.append((max(clock.now() + seconds(data), after_s), reply))

    line.write = timed_write
    line.read = lambda size: waiting.pop(0)[1] if waiting and waiting[0][0] <= clock.now() else b""


@pytest.mark.parametrize("delay_s", [0.002, 0.009, 0.013, 0.021])
def test_answers_that_come_after_the_next_sync_keep_their_points(delay_s):
    bench = Bench("cia402")
    # As on a full serial line, where an SDO alone is quick.
    delay_replies(bench, lambda sent: delay_s if sent == b"t0800\r" else 0)
    line = bench.ports["feed"]
    bench.at_feed(FEED + 50, lambda: setattr(line, "incoming", once(lambda data: b"")))
    result = bench.run(2)
    assert result.passed and result.following_error["feed"] < 0.03
    assert result.line.missing_replies == 2


@pytest.mark.parametrize(
    ("kind", "query"), [("odrive", b"axis0.current_state"), ("copley", b"r0xa0")]
)
def test_a_late_answer_is_not_taken_for_that_of_the_next_question(kind, query):
    bench, delays_s = Bench(kind, feed=7), [0.6]
    delay_replies(bench, lambda sent: delays_s.pop() if delays_s and query in sent else 0.001)
    assert bench.run(arm=False).drives == Bench(kind, feed=7).run(arm=False).drives


@pytest.mark.slow
@cyclic
def test_a_drive_that_is_slow_to_come_on_starves_no_watchdog_on_another_port(kind):
    bench = Bench(kind, "watchdog_ms = 200", apart=True)
    enable = b"requested_state 8" if kind == "odrive" else b"t20260F"
    bench.ports["press"].outgoing = lambda data: (
        b"" if enable in data and bench.clock.now() < 1.5 else data
    )
    assert bench.run(1).passed and bench.log["press"][-1][0] > 1.5
    times = [time_s for time_s, _ in bench.log["feed"]]
    if kind == "cia402":  # which may fault when its SYNC ends
        assert np.diff(times).max() < 2.5 * PERIOD_S


@pytest.mark.parametrize("kind", KINDS)
def test_a_drive_is_not_taken_to_be_off_unless_it_says_so(kind):
    bench = Bench(kind)
    off = {"odrive": b"axis1.requested_state 1", "cia402": b"t202607", "copley": b"r0x24 0"}[kind]

    def deafen():
        bench.ports["press"].outgoing = lambda data: b"" if off in data else data

    bench.at_feed(100, deafen)
    with pytest.raises(LinkError, match="'press' did not confirm .* may still be on"):
        bench.run(1, power_off=True)
    assert bench.powered() == {"feed": False, "press": True}


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
def test_a_port_that_takes_no_more_is_lost_and_not_waited_for():
    far, near = os.openpty()
    wire = Wire("the terminal", os.ttyname(near), 115200, SimClock())
    try:
        with pytest.raises(LinkError, match="takes no more data"):
            for _ in range(100_000):
                wire.write("p 0 1.000000 0.0000 0.000*113\n")
        assert wire.port.write_timeout == 0
    finally:
        wire.close()
        os.close(near)
        os.close(far)
