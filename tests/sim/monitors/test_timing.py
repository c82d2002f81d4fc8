"""The tick's timing, and the prediction for the stream against the real link on the virtual rig."""

import math

import pytest
from support import CASES

from diecam.errors import LinkError
from diecam.hw.link import stream
from diecam.hw.link.protocol_sim import sim_port
from diecam.profiles import loads
from diecam.sim import simulate

TEXT = (CASES / "timing.toml").read_text().replace("5400", "3600")


def with_line(**keys):
    return loads(TEXT + "[simulation.stream]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()))


def kinds(machine):
    return [finding.kind for finding in simulate(machine, 1).findings]


def stream_with_stall(machine, stall_ms, after_s):
    """The host does nothing for a while, just as it is about to send points."""
    line = machine.spec.simulation.stream
    port = sim_port("sim", line.baud, machine)
    write, stalls = port.write, [stall_ms / 1000]

    def late_write(data):
        if stalls and port.clock() > after_s and len(data) > 60:
            port.sleep(stalls.pop())
        return write(data)

    port.write = late_write
    result = stream(
        machine, port, 4, baud=line.baud, mode="setpoints", buffer_s=line.buffer_ms / 1e3
    )
    assert not stalls
    return result


@pytest.mark.slow
@pytest.mark.parametrize(("baud", "buffer_ms"), [(115_200, 500), (460_800, 300), (57_600, 750)])
def test_the_predicted_fill_is_that_of_the_real_stream(baud, buffer_ms):
    machine = with_line(baud=baud, buffer_ms=buffer_ms, host_stall_ms=150)
    predicted = simulate(machine, 1).stream
    measured = stream_with_stall(machine, 150, after_s=2.5).queue
    assert predicted.point_ms == measured.point_ms
    assert predicted.least_fill_ms == pytest.approx(
        measured.least_buffer_ms, abs=2 * predicted.point_ms + 10
    )


@pytest.mark.slow
def test_a_stall_that_is_found_too_long_does_stop_the_rig():
    longest = simulate(with_line(buffer_ms=400), 1).stream.longest_stall_ms
    safe, fatal = (with_line(buffer_ms=400, host_stall_ms=longest * k) for k in (0.85, 1.2))
    assert kinds(safe) == [] and kinds(fatal) == ["queue_dry"]
    assert stream_with_stall(safe, longest * 0.85, 2.5).passed
    with pytest.raises(LinkError, match="queue"):
        stream_with_stall(fatal, longest * 1.2, 2.5)


@pytest.mark.slow
def test_stalls_that_come_too_often_drain_any_buffer():
    assert kinds(with_line(host_stall_ms=200, host_stall_every_s=0.5)) == []
    assert kinds(with_line(host_stall_ms=200, host_stall_every_s=0.3)) == ["queue_dry"]


@pytest.mark.slow
def test_a_line_too_slow_for_its_points():
    # 12 points of 20 bytes, their frame, the reply and the turnaround take 29.7 ms at 115,200 baud.
    assert kinds(with_line(point_ms=3.0)) == []
    assert kinds(with_line(point_ms=2.5)) == ["line_bandwidth"]
    assert kinds(with_line(baud=19_200)) == ["line_bandwidth"]


def test_ticks_are_missed_as_often_as_the_jitter_says():
    tick = TEXT + "[simulation.tick]\nwork_us = 150\njitter_us = "
    sound = simulate(loads(tick + "99"), 5)
    assert sound.passed and sound.timing.missed == 0
    assert sound.timing.latest_us == pytest.approx(99, abs=0.1)
    late = simulate(loads(tick + "125"), 5)
    assert [(f.kind, f.value, f.limit) for f in late.findings] == [("missed_ticks", 275, 250)]
    assert abs(late.timing.missed - 20_000 * 0.2) < 4 * math.sqrt(20_000 * 0.2 * 0.8)
