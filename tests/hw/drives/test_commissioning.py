"""`status`, `jog` and `home` on every kind of drive, judged by where the shafts truly are."""

import numpy as np
import pytest
from support.drives import FEED, KINDS, PERIOD_S, Bench, cam, machine_of, machine_text

from diecam.errors import DesignError, InputError, LinkError
from diecam.hw import drives

pytestmark = [pytest.mark.parametrize("kind", KINDS), pytest.mark.slow]

SEARCH = '[controller.axes.press]\nhoming = { method = "drive", position = -2 }\n'
BRAKE = "[controller.axes.press]\nbrake = { open_ms = 300, close_ms = 150 }\n"


def referenced(status):
    return {axis.axis: axis.referenced for axis in status.axes}


def searching(kind, more=SEARCH, **at):
    """The press has lost its count, and its home switch is at -2 mm."""
    bench = Bench(kind, text=machine_text(kind) + more, **at)
    bench.set_home_switch("press", -2)
    bench.power_cycle("press")
    return bench


def test_status_only_reads(kind):
    bench = Bench(kind, feed=float(cam("feed", 90)))
    bench.fail("press")
    status = bench.status()
    assert bench.writes() == [] and not status.simulated
    assert status.positions == pytest.approx({"feed": 200, "press": 0}, abs=0.01)
    assert status.master_deg == pytest.approx(90, abs=0.01)
    assert [bool(axis.fault) for axis in status.axes] == [False, True]
    assert status.fault.startswith("press: ") and all(axis.protection for axis in status.axes)
    assert [axis.axis for axis in bench.status(axes=["press"]).axes] == ["press"]


def test_status_has_no_master_for_axes_that_are_off_their_cams(kind):
    assert Bench(kind, feed=200, press=20).status().master_deg is None


def test_a_drive_that_does_not_answer_keeps_no_other_from_being_commissioned(kind):
    bench = Bench(kind, apart=True)
    bench.ports["feed"].incoming = lambda data: b""
    feed, press = bench.status().axes
    assert feed.position is None and not feed.referenced and "'feed'" in feed.fault
    assert press.referenced and bench.jog("press", 1, vel=10).moved
    with pytest.raises(LinkError, match="'feed'"):
        bench.status(axes=["feed"])
    with pytest.raises(LinkError, match="'feed'"):
        bench.jog("feed", 1)


def test_without_arm_there_is_only_the_plan(kind):
    bench = searching(kind)
    for result in (
        bench.jog("press", 2, arm=False, clear_faults=True, power_off=True),
        bench.home(axes=["press"], arm=False),
        bench.home(teach={"press": 0}, arm=False),
    ):
        assert not result.moved and result.after == result.before
        assert any("press" in line for line in result.plan)
    assert bench.writes() == [] and not referenced(bench.status())["press"]


@pytest.mark.parametrize("by", [3.0, -0.5])
def test_a_jog_goes_so_far_at_that_speed_and_moves_nothing_else(kind, by):
    bench = Bench(kind, press=5)
    result = bench.jog("press", by, vel=4)
    assert result.moved and not result.interrupted
    assert bench.true_position("press") == pytest.approx(5 + by, abs=0.002)
    assert result.after.positions["press"] == pytest.approx(5 + by, abs=0.002)
    assert np.abs(np.diff(bench.played("press"))).max() <= 4 * PERIOD_S + 0.0011
    bench.wait(60.0)
    assert bench.powered() == {"feed": False, "press": True}
    assert bench.jog("press", -by, vel=4, power_off=True).moved and not bench.powered()["press"]


def test_a_jog_needs_no_reference_and_gives_none(kind):
    bench = Bench(kind, press=5, apart=True)
    assert bench.run(1).passed
    bench.power_cycle("press")
    with pytest.raises(InputError, match="at most 4 mm while its position is not known"):
        bench.jog("press", 5)
    assert not referenced(bench.jog("press", 3, vel=10).after)["press"]
    assert bench.true_position("press") == pytest.approx(3, abs=0.002)
    with pytest.raises(LinkError, match="position of 'press' is not known"):
        bench.run(1)


def test_a_jog_keeps_the_interlocks_and_the_drives_speed_limit(kind):
    bench = Bench(kind, "max_vel = 5", press=20)
    with pytest.raises(InputError, match="would break the interlock 'clear'"):
        bench.jog("feed", 5, vel=4)
    with pytest.raises(InputError, match="speed limit is 5 mm/s"):
        bench.jog("press", -5, vel=6)
    assert bench.writes() == []


def test_a_jog_can_be_stopped(kind):
    bench = Bench(kind)
    bench.clock.when(lambda: bench.position("press") > 2, bench.stop.set)
    assert bench.jog("press", 30, vel=10, power_off=True).interrupted
    assert 2 < bench.true_position("press") < 9 and bench.powered()["press"]
    bench.assert_smooth("press")


@pytest.mark.parametrize("way", [1, -1])
def test_a_jog_leaves_a_limit_switch_and_goes_no_further_into_it(kind, way):
    bench = Bench(kind, press=5)
    bench.set_limit_switches("press", *sorted((5 - way * 0.5, 5 - way * 100)))
    bench.wait(0.0), bench.wait(0.1)  # the drive meets the switch
    with pytest.raises(InputError, match="is at its .* limit, and goes no further"):
        bench.jog("press", way * 0.1, clear_faults=True)
    with pytest.raises(LinkError, match="is at its .* limit.* 'diecam jog'"):
        bench.run(1, clear_faults=True)
    assert bench.writes() == [] and any(bench.status().axes[1].inputs.values())
    after = bench.jog("press", -way * 2, clear_faults=True).after
    assert bench.true_position("press") == pytest.approx(5 - way * 2, abs=0.002)
    assert after.axes[1].fault is None


def test_a_jog_that_meets_a_limit_switch_ends_there(kind):
    bench = Bench(kind)
    bench.set_limit_switches("press", -50, 3)
    with pytest.raises(LinkError, match="'press'") as error:
        bench.jog("press", 20, vel=10)
    assert 3 <= bench.true_position("press") < 3.5 and "on the cam" not in str(error.value)


def test_inching_keeps_the_axes_on_their_cams_and_adds_up_through_a_dwell(kind):
    bench = Bench(kind, feed=float(cam("feed", 160)))
    for by, master in [(100, 260), (92, 352), (3, 355), (3, 358), (7, 365), (-10, 355)]:
        assert bench.jog(None, by, vel=36).after.master_deg == pytest.approx(master % 360, abs=0.01)
        for name in ("feed", "press"):
            assert bench.true_position(name) == pytest.approx(cam(name, master), abs=0.02)
    assert np.abs(np.diff(bench.played("press"))).max() <= 32 * PERIOD_S + 0.0011


def test_inching_is_refused_without_a_reference_or_against_an_interlock(kind):
    bench = Bench(kind, press=3)
    bench.lose_feedback("press", 1)
    with pytest.raises(LinkError, match="position of 'press' is not known"):
        bench.jog(None, 5, clear_faults=True)
    clashing = Bench(kind, text=machine_text(kind).replace("below = 10", "below = 0.01"))
    with pytest.raises(DesignError, match="cannot be inched from here.* 'clear'"):
        clashing.jog(None, 200)
    assert bench.writes() == clashing.writes() == []


@pytest.mark.parametrize("powered", [False, True])
def test_teaching_moves_nothing_and_makes_the_files_zero_hold(kind, powered):
    bench = Bench(kind, feed=30, press=7)
    bench.power_cycle("feed"), bench.power_cycle("press")
    if powered:
        bench.jog("press", 1, vel=10)
    here, seen = 7 + powered, []
    bench.clock.when(
        lambda: seen.append((bench.true_position("press"), bench.powered()["press"])), None
    )
    result = bench.home(teach={"feed": 30, "press": here})
    bench.wait(0.5)
    assert result.after.positions == pytest.approx({"feed": 30, "press": here}, abs=0.011)
    assert max(abs(mm - here) for mm, _ in seen) < 0.002
    assert bench.powered() == {"feed": False, "press": powered}
    assert not powered or all(on for _, on in seen)
    assert bench.run(1).passed
    assert [bench.true_position(n) for n in bench.drives] == pytest.approx([FEED, 0], abs=0.011)


@pytest.mark.parametrize("power_off", [False, True])
def test_the_drives_own_search_ends_at_the_stated_position(kind, power_off):
    bench = searching(kind, press=9)
    result = bench.home(axes=["press"], teach={"feed": 0}, power_off=power_off)
    assert result.moved and referenced(result.after) == {"feed": True, "press": True}
    assert bench.true_position("press") == pytest.approx(-2, abs=0.1)
    assert bench.position("press") == pytest.approx(bench.true_position("press"), abs=0.03)
    bench.wait(60.0)
    assert bench.powered()["press"] != power_off
    assert bench.run(1, clear_faults=True).passed
    assert bench.true_position("press") == pytest.approx(0, abs=0.03)


def test_a_search_that_is_stopped_leaves_no_reference(kind):
    bench = Bench(kind, text=machine_text(kind) + SEARCH, press=30)
    bench.set_home_switch("press", -2)
    bench.home(teach={"press": 30})
    bench.clock.when(lambda: bench.true_position("press") < 25, bench.stop.set)
    result = bench.home(axes=["press"])
    bench.wait(5.0)
    assert result.interrupted and not referenced(result.after)["press"]
    assert 20 < bench.true_position("press") < 25 and bench.powered()["press"]


def test_a_search_that_misses_its_switch_is_stopped(kind):
    bench = searching(kind)
    bench.set_home_switch("press", -1000)
    with pytest.raises(LinkError, match="has not found its home within 46.2 mm"):
        bench.home(axes=["press"])
    bench.wait(5.0)
    assert -49 < bench.true_position("press") < -46 and not referenced(bench.status())["press"]


def test_an_alarm_in_a_search_leaves_no_reference(kind):
    bench = searching(kind, press=20)
    bench.clock.when(lambda: bench.true_position("press") < 15, lambda: bench.fail("press"))
    with pytest.raises(LinkError, match="'press'"):
        bench.home(axes=["press"])
    assert not referenced(bench.status())["press"]


def test_what_a_drive_cannot_do_is_refused_before_anything_is_written(kind):
    bench = searching(kind, SEARCH.replace('"drive"', '"switch"'))
    with pytest.raises(InputError, match="is for a diecam board"):
        bench.home(axes=["press"], teach={"feed": 0})
    with pytest.raises(InputError, match="does not say how to home 'feed'"):
        bench.home()
    bench.fail("press")
    with pytest.raises(LinkError, match="has a fault.* `clear_faults"):
        bench.home(teach={"feed": 0, "press": 0})
    assert bench.writes() == []


def test_a_hanging_load_never_falls_and_never_drags_its_brake(kind):
    bench = Bench(kind, text=machine_text(kind) + BRAKE, press=5)
    bench.hang_on_brake("press", seconds=0.14)
    motor, seen = bench.drives["press"].motor, []

    def watch():
        dragged = motor.braked and abs(bench.mm("press", motor.target) - bench.position("press"))
        seen.append((motor.powered or motor.braked, motor.powered and dragged))

    bench.clock.when(watch, None)
    for job in (
        lambda: bench.jog("press", 2, vel=20, power_off=True),
        lambda: bench.home(teach={"press": 7}),
        lambda: bench.run(1, power_off=True),
    ):
        assert job().moved
        bench.wait(1.0)
        assert motor.braked and not motor.powered
    assert all(held for held, _ in seen) and max(drag for _, drag in seen) < 0.01
    assert bench.true_position("press") == pytest.approx(0, abs=0.01)


def test_the_first_point_waits_for_a_slow_brake(kind):
    bench = Bench(kind, text=machine_text(kind) + BRAKE.replace("300", "900"))
    bench.hang_on_brake("press", seconds=0.14)
    began = []
    bench.clock.when(lambda: bench.powered()["press"], lambda: began.append(bench.clock.now()))
    bench.jog("press", 1, vel=20)
    assert next(at for at, mm in bench.log["press"] if mm > 0.01) > began[0] + 0.9


@pytest.mark.parametrize(
    "change",
    [("vel = 500", "vel = 300"), ("[axes.feed]", "[controller]\nramp_s = 0.01\n[axes.feed]")],
    ids=["too fast", "ramp"],
)
def test_a_machine_that_fails_its_check_can_be_commissioned(kind, change, monkeypatch):
    monkeypatch.setattr("diecam.hw.session.plan.verdict_warning", None)
    bench = Bench(kind, text=machine_text(kind).replace(*change), press=20)
    with pytest.raises(DesignError):
        bench.run()
    with pytest.raises(InputError, match="would break the interlock"):
        bench.jog("feed", 1)
    assert bench.home(teach={"press": 20}).moved and bench.jog("press", -20, vel=30).moved
    assert bench.jog(None, 10, vel=30).after.master_deg == pytest.approx(10, abs=0.1)


def test_the_port_sim_needs_no_arm(kind):
    machine, stated = machine_of(machine_text(kind)), machine_of(machine_text(kind) + SEARCH)
    assert referenced(drives.status(machine, "sim")) == {"feed": True, "press": True}
    after = drives.jog(machine, "sim", "press", 1, vel=10).after
    assert after.simulated and after.positions["press"] == pytest.approx(1, abs=0.002)
    result = drives.home(stated, "sim", axes=["press"])
    assert referenced(result.before) == {"feed": True, "press": False}
    assert result.after.positions["press"] == pytest.approx(-2, abs=0.01)
    assert drives.stream(stated, "sim", 1).passed, "no earlier command could have homed it"
