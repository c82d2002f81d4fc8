"""ODrive: an endless axis on circular setpoints, judged on its motor's true position."""

import pytest
from support.drives import FEED, Bench, cam, machine_text
from support.odrive import driver_of, true_mm

from diecam.errors import LinkError
from diecam.hw.drives.base import Setpoint, StreamPoint

CPR = 4000
COUNT_MM = 50 / CPR
FAR = 200 * FEED  # 1,600 turns


def bench_at(mm, text=None):
    bench = Bench("odrive", feed=mm, text=text)
    bench.drives["feed"].values["encoder.config.cpr"] = CPR
    return bench


def drift_counts(bench):
    """Of the drive's circular position from its shaft, within a turn."""
    feed = bench.drives["feed"]
    return ((feed.circular - feed.motor.true_position + 0.5) % 1 - 0.5) * CPR


@pytest.mark.slow
def test_an_endless_axis_stays_within_one_count_over_a_shift():
    """Eight hours of points, 100 ms apart. They are made here, because the player would be slow."""
    text = machine_text("odrive", "period_ms = 100, torque_feedforward = 0").replace(
        "= 3600", "= 900"
    )
    bench = bench_at(0, text.replace("units_per_turn = 50.0", "units_per_turn = -50.0"))
    feed, line = bench.drives["feed"], bench.ports["feed"]
    del feed.motor.command  # no log of so many points
    line.device.axes.pop()  # nor a second motor to simulate
    driver, _ = driver_of(bench, "feed")
    cycles = 8 * 900
    driver.plan({"feed": (0, cycles * FEED)})
    driver.enable()
    cycle = [
        (float(cam("feed", deg)), float(cam("feed", deg + 0.01) - cam("feed", deg)) * 9000)
        for deg in range(9, 361, 9)
    ]
    worst = widest = 0.0
    for number in range(40 * cycles):
        done, (mm, speed) = number // 40 * FEED, cycle[number % 40]
        line.sent = b""
        driver.send(StreamPoint(number, 0, {"feed": Setpoint(done + mm, round(speed, 2))}))
        bench.clock.time_s += 0.1
        assert not any(hasattr(event, "failed") for event in driver.poll())
        worst = max(worst, abs(-true_mm(bench, "feed") - done - mm))
        widest = max(widest, abs(drift_counts(bench)))
    assert worst < COUNT_MM and widest > 100
    assert feed.measured("encoder.shadow_count") < -(10**8)  # too long for a reply
    driver.release("feed", False)
    found = driver_of(bench, "feed")[1]
    assert found.lost is None and abs((found.position + FEED / 2) % FEED - FEED / 2) < COUNT_MM
    assert -true_mm(bench, "feed") == pytest.approx(cycles * FEED, abs=COUNT_MM)


@pytest.mark.slow
@pytest.mark.parametrize("dwells", [True, False])
def test_a_whole_run_takes_out_a_fast_drift(dwells):
    text = machine_text("odrive").split("[[interlocks]]")[0]
    if not dwells:
        text = text.replace(
            '"cycloidal", end_deg = 180, to = 400 }, { law = "dwell", end_deg = 360',
            '"linear", end_deg = 360, to = 400',
        )
    bench = bench_at(FAR, text)
    feed, times = bench.drives["feed"], [0.0]

    def creep():  # half a count a second, on top of the float32 sum's own error
        times.append(bench.clock.now())
        feed.circular += (times[-1] - times[-2]) * 0.5 / CPR

    bench.clock.when(creep, None)
    ends = []
    bench.run(40, axes=["feed"], progress=lambda share, text: ends.append(true_mm(bench, "feed")))
    assert abs(drift_counts(bench)) > 10
    assert ends[-1] == pytest.approx(FAR + 40 * FEED, abs=COUNT_MM)  # before the last correction
    assert true_mm(bench, "feed") == pytest.approx(FAR + 40 * FEED, abs=COUNT_MM / 4)


def test_a_drift_from_before_a_run_does_not_reach_it():
    bench = bench_at(FAR)
    bench.run(1, axes=["feed"])
    bench.drives["feed"].circular += 0.04
    assert bench.run(1, axes=["feed"]).passed
    assert true_mm(bench, "feed") == pytest.approx(FAR + 2 * FEED, abs=COUNT_MM)


@pytest.mark.slow
def test_a_circular_position_that_leaps_from_the_count_ends_the_run():
    bench = bench_at(FAR)
    feed = bench.drives["feed"]
    bench.at_feed(FAR + 100, lambda: setattr(feed, "circular", feed.circular + 0.1))
    with pytest.raises(LinkError, match="disagrees with its count"):
        bench.run(30, axes=["feed"])


@pytest.mark.parametrize("counts", [-(10**8) - 7, 10**9 + 7, 2**32 + 7])
def test_a_count_that_cannot_be_read_is_a_lost_position_until_it_is_taught(counts):
    bench = bench_at(0)
    bench.drives["feed"].motor.set_counter(counts / CPR)
    driver, found = driver_of(bench, "feed")
    assert "outgrown" in found.lost
    driver.teach("feed", 12.0)
    found = driver_of(bench, "feed")[1]
    assert found.lost is None and found.position == pytest.approx(12, abs=COUNT_MM)


def test_a_fine_encoder_gets_circular_setpoints_sooner():
    bench = Bench("odrive")
    bench.drives["feed"].values["encoder.config.cpr"] = 2**16
    assert "circular" in " ".join(bench.run(20, arm=False).plan)
