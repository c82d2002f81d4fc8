"""What `simulate` passes, a device takes: each case is also run on the virtual rig."""

import pytest
from support.sim import errors, slide

from diecam.errors import DiecamError, InputError
from diecam.hw.link import stream
from diecam.sim import highest_rate, simulate

LIMITS = {"limits": {"vel": 900, "acc": 11_000, "jerk": 300_000}}
MID_MOVE = {"phase_deg": -45, "controller.axes.a.following_error": 0.5}
ENCODER = {"controller.encoder.counts": 120_000}
LINE = {"simulation.stream": {}}
SHORT_MOVE = LINE | {"servo": None, "motion.0.end_deg": 3, "limits.acc": 9_100_000}
SHORT_MOVE |= {"axes.a.counts_per_unit": 1000, "tolerance": 0.001}
COARSE = {"servo.encoder_counts_per_turn": 256, "servo.loops.bandwidth_hz": 10}
COARSE |= {"controller.axes.a.following_lag_ms": 0.25}
FOLLOW, POINTS = {"follow": True}, {"mode": "setpoints"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edits", "key", "sound", "faulty", "found", "options"),
    [
        (LIMITS, "controller.ramp_s", 0.78, 0.77, ("a", "refused"), {}),
        ({}, "controller.axes.a.travel", [0, 100], [0, 99], ("a", "refused"), {}),
        ({}, "controller.max_rate_per_hour", 3600, 3599, (None, "refused"), {}),
        (MID_MOVE, "controller.ramp_s", 0.1, 0.01, ("a", "fault"), {}),
        (COARSE, "controller.axes.a.following_error", 0.3, 0.1, ("a", "following_error"), {}),
        (ENCODER, "controller.encoder.max_step_counts", 33, 25, (None, "fault"), FOLLOW),
        (LINE, "axes.a.counts_per_unit", 500_000, 1_000_000, ("a", "line_bandwidth"), POINTS),
        (SHORT_MOVE, "motion.0.end_deg", 6, 3, ("a", "line_bandwidth"), POINTS),
    ],
)
def test_the_rig_agrees(edits, key, sound, faulty, found, options):
    good, bad = (slide(edits | {key: value}) for value in (sound, faulty))
    assert simulate(good, 1).passed and stream(good, "sim", 3, **options).passed
    result = simulate(bad, 1)
    assert found in errors(result) and result.findings[0].remedy
    with pytest.raises(DiecamError):
        stream(bad, "sim", 3, **options)


def test_a_refusal_has_its_value_and_limit():
    (finding,) = simulate(slide({"controller.axes.a.travel": [1, 100]}), 1).findings
    assert (finding.value, finding.limit) == pytest.approx((0, 1), abs=1e-6)
    assert finding.remedy == "Shorten the stroke, or allow more."


def test_an_encoder_that_cannot_be_read_is_bad_input():
    with pytest.raises(InputError, match="counter of 8 bits"):
        simulate(slide({"controller.encoder": {"counts": 2**24, "bits": 8}}), 1)


@pytest.mark.slow
def test_the_queue_takes_a_thousand_ticks_between_points():
    def at(point_ms):
        edits = {"servo": None, "tick_hz": 50_000, "axes.a.counts_per_unit": 10_000}
        return simulate(slide(edits | {"simulation.stream.point_ms": point_ms}), 1)

    assert at(20).passed
    assert [(f.kind, f.value, f.limit) for f in at(21).findings] == [("line_bandwidth", 21, 20)]


@pytest.mark.slow
def test_the_highest_rate_leaves_room_for_the_ramp_in_the_file():
    machine = slide({"servo": None, "limits.acc": 11_000, "controller.ramp_s": 0.3})
    rate = highest_rate(machine, 1).rate_per_hour
    assert stream(machine.at_rate(rate), "sim", 1).passed
    with pytest.raises(DiecamError, match="ramp_s"):
        stream(machine.at_rate(rate * 1.002), "sim", 1)
