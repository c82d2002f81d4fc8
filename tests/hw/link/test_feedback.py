"""The virtual rig with the simulator's servo models behind it."""

import numpy as np
import pytest
from support.link import once_past, quick, served

from diecam.errors import LinkError
from diecam.hw.link import hil, stream
from diecam.hw.link.protocol_sim import sim_port
from diecam.hw.recording import read_recording

SERVO = """
[axes.feed.servo]
motor = { inertia_kg_m2 = 1e-4, peak_torque_nm = 10, rated_torque_nm = 3, max_speed_rpm = 3000 }
gearbox = { lead_mm = 40 }
loops = { speed_feedforward = 0, torque_feedforward = 0, position_gain_per_s = 60 }

[controller.axes.feed]
following_error = 9
"""


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["tables", "setpoints"])
def test_a_servo_without_feed_forward_lags_by_its_speed_over_its_gain(mode, tmp_path):
    result = stream(quick(SERVO).at_rate(1800), "sim", 2, mode=mode, record=tmp_path / "r.csv")
    peak_mm_s = 2 * 20.004 / (170 / 360 * 2)
    assert result.passed
    assert result.following_error["feed"] == pytest.approx(peak_mm_s / 60, rel=0.08)
    feed = read_recording(tmp_path / "r.csv").axes["feed"]
    assert np.nanmax(feed.setpoint - feed.actual) == pytest.approx(result.following_error["feed"])


@pytest.mark.parametrize("mode", ["tables", "setpoints"])
def test_a_jammed_axis_stops_the_machine(mode):
    port = sim_port("sim", 921600, quick(SERVO))
    jam = once_past(0.1, lambda: port.rig.plants.jam("feed"))
    with pytest.raises(LinkError, match=r"following error of axis 'feed' reached 9\.\d+ mm; 9 is"):
        stream(quick(SERVO), port, 20, mode=mode, progress=jam)


@pytest.mark.slow
def test_a_served_rig_keeps_its_models_from_one_run_to_the_next():
    with served(machine=quick(SERVO)) as (url, _):
        for run in (stream, hil):
            result = run(quick(SERVO), url, 2, host_timeout_s=60)
            assert result.passed and 2 < result.following_error["feed"] < 9
