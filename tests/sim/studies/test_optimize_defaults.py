"""By default, the optimiser leaves alone what one would not want to find changed on the machine."""

import json

import numpy as np
import pytest
from support import STARTER, VERDICT, diecam
from support.machines import HEAD, axis_text, seg
from support.optimize import designed, limits, timing

from diecam.profiles import check, load, loads
from diecam.profiles.optimize import ConflictError, settings_for
from diecam.profiles.optimize import optimize as on_paper
from diecam.profiles.verify.stops import ramps_of
from diecam.sim import simulate, sweep_stop
from diecam.sim.optimize import optimize


def case(name, **changes):
    return load(VERDICT / f"{name}.toml").replace(changes)


@pytest.mark.slow
@pytest.mark.parametrize("stated", [0.25, None])
def test_the_quick_stop_is_kept_within_the_motors_torque(stated):
    machine = case("opt_stop", **{"controller.quick_stop_s": stated})
    result = optimize(machine)
    new = loads(result.text)
    assert result.gain_percent > 10
    assert new.spec.controller.quick_stop_s == result.after.quick_stop_s == 0.25
    assert simulate(new).passed and sweep_stop(new, 7).passed


@pytest.mark.slow
def test_only_a_bare_timing_study_may_lengthen_its_stop():
    bare, real = (on_paper(loads(timing() + table)) for table in ("", "[controller]\n"))
    assert ramps_of(bare.machine).quick_stop_s > 1 and "quick stop" in bare.warnings[0]
    assert ramps_of(real.machine).quick_stop_s == 0.25 and not real.warnings
    assert real.rate_per_hour < bare.rate_per_hour


@pytest.mark.slow
def test_the_stop_and_the_reserve_have_options(tmp_path):
    (given := tmp_path / "given.toml").write_text(timing())
    options = "--quick-stop", 0.6, "--reserve", 10, "--no-simulation", "--json"
    after = json.loads(diecam("optimize", given, "--out", tmp_path / "new.toml", *options).stdout)
    new = load(tmp_path / "new.toml")
    assert new.spec.controller.quick_stop_s == after["after"]["quick_stop_s"] == 0.6
    assert check(new).axes["transport"].peaks["vel"].value == pytest.approx(4500, rel=2e-3)


def test_the_starter_states_its_stop_and_a_reserve():
    spec = load(STARTER).spec
    assert spec.controller.quick_stop_s == 0.25 and spec.optimize.reserve_percent > 0


@pytest.mark.slow
def test_parts_on_the_line_shaft_keep_their_phases():
    given = case("rephase")
    result = on_paper(given)
    assert result.gain_percent > 20 and "Work on" not in result.text
    for name in ("press", "stripper"):
        assert result.machine.axes[name].spec == given.axes[name].spec


@pytest.mark.slow
def test_a_change_of_phase_is_given_as_work_on_the_machine():
    given = case("rephase", **{"optimize.rephase": True})
    result = on_paper(given)
    comments = " ".join(each[2:] for each in result.text.splitlines() if each.startswith("# "))
    work = [each for each in result.warnings if each.startswith("Work on the machine")]
    turns = {
        name: result.machine.axes[name].spec.phase_deg - given.axes[name].spec.phase_deg
        for name in ("press", "stripper")
    }
    assert abs(turns["stripper"] - turns["press"]) > 10
    assert len(work) == sum(map(bool, turns.values())) and all(each in comments for each in work)
    for name, turn in turns.items():
        told = f"{abs(turn):.6g} master degrees {'later' if turn > 0 else 'earlier'}"
        assert not turn or any(name in each and told in each for each in work)


@pytest.mark.slow
def test_a_conflict_names_the_phases_that_are_held():
    lock = {"name": "x", "when": {"axis": "stripper", "above": 3}}
    lock["require"] = {"axis": "press", "below": 40}
    with pytest.raises(ConflictError, match="rephase = true"):
        on_paper(case("rephase", **{"interlocks[3]": lock}))


def linear_segments(machine, name):
    spec, found = machine.axes[name].spec, []
    start_deg, start = spec.start_deg, spec.start
    for each in spec.motion:
        end = start if each.to is None else each.to
        found += [(each.end_deg - start_deg, end - start)] * (each.law == "linear")
        start_deg, start = each.end_deg, end
    return found


@pytest.mark.slow
def test_a_linear_segment_keeps_its_slope_and_length_unless_it_is_freed():
    kept = on_paper(case("flying_shear"))
    assert kept.improved
    assert linear_segments(kept.machine, "carriage") == [pytest.approx((90, 250), abs=1e-9)]
    freed = on_paper(case("flying_shear", **{"axes.carriage.motion[2].fixed": False}))
    assert not linear_segments(freed.machine, "carriage")
    assert freed.rate_per_hour > kept.rate_per_hour
    assert "constant velocity" not in " ".join(kept.notices + freed.notices)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(4))
def test_a_linear_segment_is_kept_wherever_the_list_starts(first):
    parts = [
        ("poly5", 50, 40),
        ("linear", 70.0004, 110),
        ("poly5", 60, 45),
        ("poly5", 179.9996, -195),
    ]
    motion, end_deg, to = [], 0, 0
    for law, length_deg, stroke in parts[first:] + parts[:first]:
        motion.append(seg(law, round(end_deg := end_deg + length_deg, 4), to := to + stroke))
    new = designed(HEAD + axis_text(motion, phase_deg=-33, limits=limits(3000, 20000, 1e6)))
    assert linear_segments(new, "a") == [pytest.approx((70.0004, 110), abs=1e-9)]


@pytest.mark.slow
@pytest.mark.parametrize("percent", [None, 40])
def test_a_cam_keeps_a_margin_against_lift_off(percent):
    changes = {"optimize.lift_off_margin_percent": percent} if percent else {}
    result = on_paper(case("measured_cam", **changes))
    # Newton's law for the follower: 30 kg on a spring of 200 N and 3 N/mm.
    jet = result.machine.axes["stripper"].input(np.linspace(0, 360, 36001))
    spring_n = 200 + 3 * jet.pos
    contact_n = spring_n + 30 * jet.d2 * result.machine.master_deg_s**2 / 1000
    assert 100 * (contact_n / spring_n).min() == pytest.approx(percent or 20, abs=0.1)
    assert f"margin against lift-off is {percent or 20} %" in " ".join(result.notices)


@pytest.mark.slow
def test_the_default_margin_warns_but_does_not_slow_a_machine_down():
    result = on_paper(case("measured_cam", rate_per_hour=6200))
    assert result.rate_per_hour == 6200 and "keeps only 7 %" in result.warnings[0]


@pytest.mark.slow
def test_the_gain_is_that_of_the_axes_that_can_change():
    machine = case("diluted_gain")
    result = on_paper(machine, settings_for(machine, goal="rms_torque", size_gear=["chain"]))
    old, new = (e.axes["chain"].figures["rms_torque"].value for e in (result.before, result.after))
    assert result.gain_percent == pytest.approx(100 * (1 - new / old)) and result.gain_percent > 28


@pytest.mark.slow
def test_vibration_is_not_chased_below_the_tables_tolerance():
    machine = case("vibration_goal")
    result = on_paper(machine, settings_for(machine, goal="vibration"))
    old, new = (each.axes["chain"].figures for each in (result.before, result.after))
    assert new["vibration"].value == pytest.approx(machine.axes["chain"].spec.tolerance, rel=0.2)
    assert new["peak_torque"].value < 1.15 * old["peak_torque"].value
