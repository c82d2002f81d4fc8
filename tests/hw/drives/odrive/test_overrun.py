"""ODrive: a stalled host leaves the feed-forward in force. Judged on a loaded shaft."""

import re

import numpy as np
import pytest
from support.drives import FEED, PEAK, PERIOD_S
from support.odrive import hide, loaded, true_mm, watch

from diecam.errors import LinkError

pytestmark = pytest.mark.slow


def stall(bench, seconds):
    """Near the feed's peak speed. Returns a list that gets the time and the last point."""
    at = []

    def begin():
        at.extend((bench.clock.now(), bench.played("feed")[-1]))
        return seconds

    bench.at_feed(FEED + 150, begin)
    return at


def overrun_mm(seen, at, seconds):
    time_s, mm = seen()
    return mm[time_s <= at[0] + seconds].max() - at[1]


@pytest.mark.parametrize("tells_gain", [True, False])
@pytest.mark.parametrize("seconds", [0.04, 0.06, 0.09])
def test_a_stall_that_lets_an_axis_run_on_does_not_pass(seconds, tells_gain):
    bench = loaded()
    if not tells_gain:
        hide(bench, "pos_gain")
    seen, at = watch(bench, "feed"), stall(bench, seconds)
    with pytest.raises(LinkError, match="'feed' ran on .* max_overrun is 16:") as error:
        bench.run(5, axes=["feed"])
    beyond = overrun_mm(seen, at, seconds)
    said = float(re.search(r"by (?:up to )?([\d.]+) mm", str(error.value))[1])
    assert beyond > 2 * PEAK["feed"] * PERIOD_S and said >= beyond - PEAK["feed"] * PERIOD_S - 0.5
    assert np.diff(seen()[1]).min() / 0.002 > -0.1 * PEAK["feed"]


def test_after_a_long_stall_the_axis_comes_back_slowly_to_its_last_point(caplog):
    bench = loaded()
    seen, at = watch(bench, "feed"), stall(bench, 0.3)
    planned = " ".join(bench.run(5, axes=["feed"], arm=False).plan)
    assert "'feed' runs on by 80 mm" in planned
    with pytest.raises(LinkError, match="ms late"):
        bench.run(5, axes=["feed"])
    assert 70 < overrun_mm(seen, at, 0.3) < 82 and "brought back slowly" in caplog.text
    time_s, mm = seen()
    assert (np.diff(mm) / np.diff(time_s)).min() > -0.11 * PEAK["feed"]  # approach_vel is a tenth
    assert true_mm(bench, "feed") == pytest.approx(at[1], abs=0.05)
    assert bench.drives["feed"].values["controller.input_vel"] == 0


def test_jitter_and_a_stall_in_a_dwell_pass():
    bench = loaded()
    stall(bench, 0.008)
    bench.clock.when(
        lambda: bench.log["feed"] and bench.played("feed")[-1] >= 2 * FEED, lambda: 0.08
    )
    assert bench.run(3, axes=["feed"]).passed


def test_without_velocity_feedforward_an_axis_stops_at_its_last_point():
    bench = loaded("velocity_feedforward = 0", "[controller.axes.feed]\nfollowing_error = 100\n")
    seen, at = watch(bench, "feed"), stall(bench, 0.09)
    result = bench.run(3, axes=["feed"])
    assert result.passed and overrun_mm(seen, at, 0.09) <= 0
    assert "runs on" not in " ".join(result.plan)
