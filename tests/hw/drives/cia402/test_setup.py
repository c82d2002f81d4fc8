"""What real drives ask before they follow: their cycle, their buffer, a steady SYNC, a unit."""

import numpy as np
import pytest
from support.drives import FEED, LIFT, PERIOD_S, Bench, once

from diecam.errors import DesignError, LinkError

ISEL, KOLLMORGEN, FESTO = 0x31, 0x6A, 0x1D


def interpolating(keys=""):
    bench = Bench("cia402", ", ".join(filter(None, ('mode = "ip"', keys))))
    return bench, bench.drives["press"]


def assert_plays(bench):
    assert bench.run(1, axes=["press"]).following_error["press"] < 0.01
    assert bench.played("press").max() == pytest.approx(LIFT, abs=0.1)


@pytest.mark.parametrize("cycle_object", [0x1006, 0x60C2])
def test_a_drive_that_needs_the_right_cycle_and_sync_on_time_follows(cycle_object):
    bench, node = interpolating()
    node.cycle_object, node.sync_window_s = cycle_object, 70e-6
    assert_plays(bench)


@pytest.mark.slow
@pytest.mark.parametrize("found_us", [0, 10_000], ids=["fresh", "left by a host that died"])
def test_a_drive_that_watches_sync_does_not_miss_it_after_a_run(found_us):
    bench, node = interpolating()
    node.watches_sync, node.values[0x1006, 0] = True, found_us
    node.cycle_object, node.sync_window_s = 0x1006, 0.001
    for _ in range(2):
        assert_plays(bench)
        bench.wait(1.0)
        assert node.motor.powered


@pytest.mark.parametrize("can_stop", [True, False])
def test_a_cycle_does_not_make_a_drive_send_sync_itself(can_stop):
    bench, node = interpolating()
    node.define(0x1005, 0, "I", 0x40000080)
    node.takes[0x1005, 0] = [0x80] * can_stop
    bench.clock.when(
        lambda: node.values[0x1005, 0] >> 30 and node.values[0x1006, 0],
        lambda: pytest.fail("it sends SYNC"),
    )
    assert_plays(bench)


@pytest.mark.parametrize(
    ("value_form", "power_form", "fixed_power", "value"),
    [("H", "b", -6, 10_000), ("B", "b", -4, 100), ("B", "h", None, 10)],
)
def test_the_period_is_written_in_the_drives_own_sizes_and_unit(
    value_form, power_form, fixed_power, value
):
    bench, node = interpolating()
    node.define(0x60C2, 1, value_form, 30)
    node.define(0x60C2, 2, power_form, fixed_power or 1)
    node.takes[0x60C2, 2] = [fixed_power or -3]
    assert_plays(bench)
    assert node.values[0x60C2, 1] == value


@pytest.mark.parametrize("key", [(0x1006, 0), (0x60C2, 1)])
def test_a_period_that_the_drive_does_not_take_powers_nothing(key):
    bench, node = interpolating()
    node.takes[key] = range(5)
    with pytest.raises(LinkError, match="out of range. Give a period_ms that its manual allows"):
        bench.run()
    assert not any(bench.powered().values())


@pytest.mark.parametrize(("takes", "left"), [([-2], -2), ([0, -2], 0)], ids=["only", "cubic"])
def test_the_sub_mode_minus_2_is_kept_only_by_a_drive_that_has_no_other(takes, left):
    bench, node = interpolating()
    node.define(0x1018, 1, "I", 0x1234)
    node.define(0x60C0, 0, "h", -2)
    node.takes[0x60C0, 0] = takes
    assert_plays(bench)
    assert node.values[0x60C0, 0] == left


def test_a_cmmp_runs_only_at_the_cycle_that_it_was_started_with():
    bench, node = interpolating()
    node.define(0x1018, 1, "I", FESTO)
    node.define(0x60C0, 0, "h", -2)
    node.define(0x60C2, 1, "B", 8)
    node.takes[0x60C0, 0] = [-2]
    with pytest.raises(LinkError, match="has a cycle of 8 ms, and takes another only at a restart"):
        bench.run()
    assert bench.writes() == []
    node.define(0x60C2, 1, "B", 10)
    assert_plays(bench)


def test_nothing_moves_unless_every_drive_says_that_it_interpolates():
    bench, node = interpolating()
    node.takes[0x60C4, 6] = []
    with pytest.raises(LinkError, match=r"'press' .* does not start to interpolate"):
        bench.run()
    assert bench.position("feed") == 0


@pytest.mark.parametrize(
    ("vendor", "high_byte", "words"),
    [
        (FESTO, b"02", "has stopped following"),
        (FESTO, b"32", "reports a following error"),
        (ISEL, b"92", "has stopped at a late SYNC"),
    ],
)
@pytest.mark.slow
def test_the_status_bits_of_interpolated_position_stop_the_run(vendor, high_byte, words):
    bench, node = interpolating("steady_sync = true")
    node.define(0x1018, 1, "I", vendor)
    change = once(lambda data: data.replace(b"t18263712", b"t182637" + high_byte))
    bench.at_feed(100, lambda: setattr(bench.ports["feed"], "incoming", change))
    with pytest.raises(LinkError, match=f"'press' {words}"):
        bench.run(100)
    assert bench.position("feed") < FEED + 1


@pytest.mark.parametrize("apart", [False, True], ids=["one bus", "two buses"])
def test_sync_keeps_one_beat_from_before_the_power_until_after_it(apart):
    bench, times = Bench("cia402", apart=apart), []

    def note(data):
        times.extend([bench.clock.now()] * (data == b"t0800\r"))
        return data

    bench.ports["feed"].outgoing = note
    assert bench.run(1, power_off=True).passed
    assert np.diff(times) == pytest.approx(PERIOD_S, abs=1e-6) and len(times) > 200


@pytest.mark.parametrize("vendor", [ISEL, KOLLMORGEN])
def test_a_drive_that_a_desktop_cannot_serve_is_refused_unless_the_host_is_steady(vendor):
    bench, node = interpolating()
    node.define(0x1018, 1, "I", vendor)
    with pytest.raises(LinkError, match="steadier SYNC than a desktop .* steady_sync = true"):
        bench.run()
    assert bench.writes() == []
    bench, node = interpolating("steady_sync = true")
    node.define(0x1018, 1, "I", vendor)
    assert_plays(bench)


def with_speed_limit(highest, unit, keys=""):
    bench = Bench("cia402", keys)
    node = bench.drives["press"]
    node.define(0x607F, 0, "I", highest)
    node.remove(0x60A9) if unit is None else node.define(0x60A9, 0, "I", unit)
    return bench


def test_a_speed_limit_without_a_unit_is_not_guessed_and_max_vel_settles_it(caplog):
    with pytest.raises(DesignError, match=r"3,000 .* unit that it does not tell.*drive\.max_vel"):
        with_speed_limit(3000, None).run(axes=["press"])
    assert_plays(with_speed_limit(3000, None, "max_vel = 500"))
    caplog.clear()
    (press,) = with_speed_limit(10**6, None).run(axes=["press"], arm=False).drives
    assert press.max_vel is None and "State it as max_vel" in caplog.text


@pytest.mark.parametrize(
    ("highest", "unit"),
    [(400_000, 0x00B50300), (400, 0x03B50300), (6000, 0x00B44700), (1000, 0xFFB40300)],
    ids=["counts/s", "1000 counts/s", "rpm", "0.1 turns/s"],
)
def test_a_speed_limit_is_read_in_the_unit_that_the_drive_names(highest, unit):
    bench = with_speed_limit(highest, unit, "counts_per_turn = 4000")
    assert bench.run(axes=["press"], arm=False).drives[0].max_vel == pytest.approx(400)
