"""`jog`, `home` and `status` on the virtual rig, judged by the true positions."""

import json
import threading

import numpy as np
import pytest
from support import diecam
from support.link import QUICK, assert_on_the_cams, once_past, quick
from support.workshop import Workshop, variant

from diecam.errors import InputError, LinkError
from diecam.hw.link import home, jog, status, stream

HOMING = """
[controller.axes.feed]
homing = { method = "switch", position = -4, vel = 10 }
[controller.axes.press]
travel = [-1, 4]
homing = { method = "switch", position = -0.5, vel = 2, limit_switch = true }
[controller.axes.knife]
homing = { method = "switch", position = 30, direction = "positive", vel = 90 }
"""


def displaced(machine, *true):
    """The machine was moved while the power was off."""
    shop = Workshop(machine)
    shop.true = np.array(true, float)
    shop.rig.position[:3] = np.round(shop.true * shop.gears)
    shop.since_now()
    return shop


@pytest.mark.parametrize(("axis", "by"), [("feed", 1.5), ("press", -0.25), ("knife", 20)])
def test_a_jog_moves_one_axis_slowly_by_its_distance(axis, by):
    shop, column = Workshop(options="real=1"), list(quick().axes).index(axis)
    assert not jog(quick(), shop.port, axis, by).moved and not shop.device.core.enabled
    result = jog(quick(), shop.port, axis, by, arm=True)
    assert shop.true == pytest.approx(by * np.eye(3)[column])
    assert result.after.axes[column].position == by and shop.device.core.enabled == 1 << column
    path = np.concatenate(shop.path)[:, column]
    peak = np.diff(quick().axis(axis).input(np.arange(360.0)).pos).max() * quick().master_deg_s
    assert np.abs(path[200:] - path[:-200]).max() / 0.2 < 0.006 * peak


def test_after_a_jog_an_axis_is_no_longer_taken_to_stand_at_master_0():
    shop = Workshop()
    jog(quick(), shop.port, "press", 0.2)
    with pytest.raises(LinkError, match="'press' is not known"):
        stream(quick(), shop.port, 1)


def test_jogs_of_one_count_add_up_and_keep_the_reference():
    shop = Workshop()
    stream(quick(), shop.port, 1)
    for _ in range(5):
        jog(quick(), shop.port, "knife", 0.1)
    assert stream(quick(), shop.port, 1).passed and shop.true[2] == pytest.approx(720)


@pytest.mark.parametrize(
    ("axis", "by", "options", "message"),
    [
        ("press", 0.31, {}, "at most 0.3 mm while its position is not known"),
        ("press", 0, {}, "more than 0"),
        ("press", float("nan"), {}, "more than 0"),
        ("press", 0.1, {"vel": 50}, "speed of 'press'"),
        ("pres", 0.1, {}, "press"),
        (None, -11, {}, "back by at most 10 deg"),
        (None, 361, {}, "at most 360"),
    ],
)
def test_a_jog_that_is_too_long_or_too_fast_is_refused(axis, by, options, message):
    shop = Workshop()
    with pytest.raises(InputError, match=message):
        jog(quick(), shop.port, axis, by, **options)
    assert not shop.device.core.enabled


def test_a_jog_keeps_the_interlocks_and_the_travel_but_may_lead_out():
    shop, machine = Workshop(), quick(HOMING)
    home(machine, shop.port, teach={"feed": 0, "press": 4.5, "knife": 0})
    with pytest.raises(InputError, match="would break the interlock"):
        jog(machine, shop.port, "feed", 1)
    with pytest.raises(InputError, match="beyond its travel"):
        jog(machine, shop.port, "press", 0.1)
    for _ in range(2):
        jog(machine, shop.port, "press", -2, vel=5)
    jog(machine, shop.port, "feed", 1)
    assert shop.true == pytest.approx([1, -4, 0])


def test_inching_keeps_all_axes_on_their_cams():
    shop = Workshop()
    for by in (100, 110, -10, 70):
        result = jog(quick(), shop.port, None, by)
    assert result.after.master_deg == pytest.approx(270) == shop.true[2]
    assert np.diff(np.concatenate(shop.path)[::100, 2]).max() <= 3.7  # 2 % of the rate
    assert stream(quick(), shop.port, 1).passed and shop.true[2] == pytest.approx(720)
    assert_on_the_cams(quick(), shop.counts, slack_counts=3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_homing_finds_the_true_positions_from_anywhere_and_keeps_the_interlock(seed):
    random, machine = np.random.default_rng(seed), quick(HOMING)
    counts = random.integers([0, -750, 0], [2000, 3000, 3600])
    shop = displaced(machine, *counts / [100, 1000, 10])
    with pytest.raises(LinkError, match="has not been homed"):
        stream(machine, shop.port, 1)
    assert home(machine, shop.port).after.positions == {"feed": -4, "press": -0.5, "knife": 30}
    assert stream(machine, shop.port, 1).passed
    feed, press, knife = shop.true
    assert abs((feed + 10) % 20.004 - 10) <= 0.021 and abs(press) <= 0.0021
    assert abs((knife + 180) % 360 - 180) <= 0.11
    path = np.concatenate(shop.path)
    assert path[1:, 1][np.diff(path[:, 0]) != 0].max() < 1.01


def test_without_a_safe_order_homing_is_refused():
    machine = variant("position = -0.5", 'position = 3.5, direction = "positive"', extra=HOMING)
    shop = Workshop(machine)
    with pytest.raises(InputError, match="could break the interlock"):
        home(machine, shop.port)
    assert not shop.device.core.enabled
    assert "keep press clear" in home(machine, shop.port, axes=["feed"]).plan[-1]


@pytest.mark.parametrize(("level", "message"), [(0, "did not reach"), (2, "did not get off")])
def test_a_switch_that_never_changes_ends_the_search(level, message):
    shop = Workshop()
    shop.device.inputs.home = level
    with pytest.raises(LinkError, match=message):
        home(quick(HOMING), shop.port, axes=["press"])
    assert abs(shop.true[1]) < 5.501 and not status(None, shop.port).axes[1].referenced


def test_a_homing_that_is_cut_short_leaves_no_reference():
    machine, stop = quick(HOMING), threading.Event()
    shop = displaced(machine, 0, 2, 0)
    home(machine, shop.port, teach={"feed": 0, "press": 2, "knife": 0})
    watch = shop.rig.watch
    shop.rig.watch = lambda motion: (watch(motion), shop.true[1] < 1 and stop.set())
    assert home(machine, shop.port, axes=["press"], stop=stop).interrupted
    assert 0 < shop.true[1] < 1 and set(status(machine, shop.port).positions) == {"feed", "knife"}


def test_a_limit_switch_stops_its_axis_and_a_jog_leads_off_it():
    machine = quick(HOMING)
    shop = displaced(machine, 0, -0.4, 0)
    with pytest.raises(LinkError, match="limit switch of axis 'press'"):
        jog(machine, shop.port, "press", -0.3)
    assert -0.53 < shop.true[1] < -0.5
    with pytest.raises(LinkError, match="Jog it the other way"):
        jog(machine, shop.port, "press", -0.1)
    assert not jog(machine, shop.port, "press", 0.3).after.axes[1].inputs["home"]


def test_a_limit_switch_within_the_cam_is_refused():
    with pytest.raises(InputError, match="would run onto its limit switch"):
        home(variant("position = -0.5", "position = 0", extra=HOMING), "sim")


def test_status_does_not_disturb_a_run():
    shop, seen = Workshop(), []
    look = once_past(0.5, lambda: seen.append((status(None, shop.port), shop.true[2])))
    assert stream(quick(), shop.port, 10, progress=look).passed
    ((found, knife_deg),) = seen
    assert [(each.axis, each.unit) for each in found.axes][1:] == [
        ("press", "mm"),
        ("knife", "deg"),
    ]
    assert 1800 <= found.positions["knife"] <= knife_deg


@pytest.mark.slow
def test_the_commands(tmp_path):
    (file := tmp_path / "my.toml").write_text(QUICK + HOMING)
    done = diecam("jog", file, "--port", "sim://?real=1", "--axis", "press", "--by", "-0.2")
    assert done.returncode == 0 and "--arm" in done.stderr and "by -0.2 mm" in done.stdout
    done = diecam("home", file, "--port", "sim", "--teach", "press=1.5", "--json")
    assert json.loads(done.stdout)["after"]["axes"][1]["position"] == 1.5
    assert diecam("home", file, "--port", "sim", "--teach", "press").returncode == 2
    assert "NOT referenced" in diecam("status", "--port", "sim").stdout


def test_a_corrected_home_position_takes_the_reference_away():
    shop = Workshop(quick(HOMING))
    home(quick(HOMING), shop.port, teach={"feed": 0, "press": 0, "knife": 0})
    with pytest.raises(LinkError, match="'feed' is not known, because the file gives its home"):
        stream(variant("position = -4", "position = -4.1", extra=HOMING), shop.port, 1)


def test_an_axis_is_taught_only_if_it_is_named():
    machine = variant('"switch", position = 30', '"teach", position = 30', extra=HOMING)
    shop = Workshop(machine)
    with pytest.raises(InputError, match="'knife' is homed by teaching"):
        home(machine, shop.port)
    home(machine, shop.port, axes=["knife"])
    home(machine, shop.port, teach={"press": 0})
    jog(machine, shop.port, "knife", 5)
    assert home(machine, shop.port).after.positions["knife"] == 35


def test_a_taught_position_far_outside_the_travel_is_refused():
    for machine, position in ((quick(HOMING), 4.6), (quick(), -1.6), (quick(), float("nan"))):
        with pytest.raises(InputError, match="'press' cannot stand at"):
            home(machine, "sim", teach={"press": position})


def test_a_broken_home_wire_does_not_move_a_referenced_axis():
    shop = Workshop()
    home(quick(HOMING), shop.port, teach={"feed": 0, "press": 3, "knife": 0})
    shop.device.inputs.home = 2
    shop.port.sleep(0.01)
    with pytest.raises(LinkError, match="stands 3.5 mm from its switch"):
        home(quick(HOMING), shop.port, axes=["press"])
    assert not shop.pulses.any()


def test_a_jog_keeps_an_interlock_whose_level_the_cam_never_reaches():
    lock = '[[interlocks]]\nname = "far"\nwhen = { axis = "press", above = 3.4 }\n'
    machine, shop = quick(lock + 'require = { axis = "knife", below = 90 }\n'), Workshop()
    home(machine, shop.port, teach={"feed": 0, "press": 3, "knife": 180})
    jog(machine, shop.port, "press", 0.39)
    with pytest.raises(InputError, match="would break the interlock 'far'"):
        jog(machine, shop.port, "press", 0.02)


def test_an_axis_without_a_reference_is_not_jogged_into_a_known_obstacle():
    shop = Workshop()
    home(quick(), shop.port, teach={"press": 3})
    with pytest.raises(InputError, match="would break the interlock"):
        jog(quick(), shop.port, "feed", 1)


def test_one_axis_does_not_run_while_another_is_known_to_be_in_its_way():
    shop = Workshop()
    home(quick(), shop.port, teach={"feed": 0, "press": 3})
    with pytest.raises(LinkError, match="'press' stands at 3, where a run of 'feed'"):
        stream(quick(), shop.port, 1, axes=["feed"])


def test_homing_that_is_added_to_the_file_after_a_run_has_to_be_done():
    shop = Workshop()
    stream(quick(), shop.port, 1)
    with pytest.raises(LinkError, match="is not known"):
        stream(quick(HOMING), shop.port, 1)
