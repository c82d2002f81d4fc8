"""What the optimiser has to keep, and the axes that it cannot reshape."""

import math

import numpy as np
import pytest
from support import EXAMPLES, diecam
from support.machines import HEAD, axis_text, seg, toml
from support.optimize import designed, index, interlock, limits, moving_s, ruckig_s, timing

from diecam.errors import DesignError, InputError
from diecam.profiles import check, loads
from diecam.profiles.motion.extremes import span
from diecam.profiles.optimize import ConflictError, optimize, settings_for

FAST = limits(5000, 60000, 3e6)
INDEX_S = 0.30333
MOVING = {"axis": "transport", "moving": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dwell", "period_s"),
    [
        ({"min_s": 0.2}, INDEX_S + 0.2),
        ({"min_deg": 120}, INDEX_S * 1.5),
        ({"min_deg": 120, "min_s": 0.3}, INDEX_S + 0.3),
        ({"fixed": True}, INDEX_S * 360 / 200),
    ],
)
def test_a_dwell_keeps_its_least(dwell, period_s):
    machine = designed(HEAD + index(dwell=dwell, limits=FAST))
    assert 3600 / machine.rate_per_hour == pytest.approx(period_s, rel=0.001)
    assert machine.axes["a"].spec.motion[-1].model_dump(include=set(dwell)) == dwell


@pytest.mark.slow
def test_a_dwell_without_a_least_shrinks_with_a_notice():
    result = optimize(loads(HEAD + index(limits=FAST)))
    assert 3600 / result.rate_per_hour == pytest.approx(INDEX_S, rel=0.001)
    assert any("dwell at 1000 has all but gone" in notice for notice in result.notices)


@pytest.mark.slow
def test_a_margin_costs_its_share_of_the_cycle():
    machine = designed(timing(margin=9))
    assert 9 <= check(machine).interlocks[0].margin_deg < 9.01
    assert machine.rate_per_hour == pytest.approx(8053 * (1 - 18 / 360), rel=0.001)


@pytest.mark.slow
def test_a_plate_that_only_touches_the_level_does_so_while_the_sheet_rests():
    assert 3600 / designed(timing(clear=80)).rate_per_hour == pytest.approx(INDEX_S, rel=0.002)


@pytest.mark.slow
def test_a_broken_interlock_is_mended():
    given = loads(timing().replace("end_deg = 200", "end_deg = 250"))
    result = optimize(given)
    assert not result.before.passed and result.gain_percent is None
    assert result.rate_per_hour > 8040 and check(result.machine).passed


@pytest.mark.slow
def test_the_reserve_is_left_unused():
    machine = designed(HEAD + index(limits=FAST) + "[optimize]\nreserve_percent = 20\n")
    assert moving_s(machine) == pytest.approx(ruckig_s(1000, 4000, 48000, 2.4e6), rel=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["linear", "poly5", "poly7"])
def test_a_fixed_segment_keeps_its_curve_and_its_angles(law):
    motion = [seg("poly5", 90, 200), seg(law, 130, 400, fixed=True), seg("poly5", 220, 600)]
    if law != "linear":
        motion[0] |= {"end_slope": 4.9, "end_curvature": 0.005}
        motion[2] |= {"start_slope": 5}
    given = loads(
        HEAD + axis_text([*motion, seg("dwell", 360, min_deg=60)], limits=FAST, phase_deg=20)
    )
    machine, within = designed(given.text), np.linspace(110.01, 149.99, 50)
    np.testing.assert_allclose(
        machine.axes["a"].input(within), given.axes["a"].input(within), atol=1e-9
    )
    assert machine.rate_per_hour > 1.01 * check(given).max_rate_per_hour


@pytest.mark.slow
def test_a_fixed_axis_stays_and_the_other_fits_round_it():
    text = timing().replace("[axes.press]\n", "[axes.press]\nfixed = true\n")
    given = loads(text.replace("acc = 20000", "acc = 90000"))
    machine = designed(given.text)
    assert machine.axes["press"].spec == given.axes["press"].spec
    start, end = check(given).interlocks[0].forbidden[0]
    assert machine.rate_per_hour == pytest.approx(10 * (360 - end + start) / INDEX_S, rel=0.001)


@pytest.mark.slow
def test_kept_angles_change_the_shapes_alone():
    machine = designed(timing(), keep_angles=True)
    for name, ends in (("transport", [200, 360]), ("press", [180, 270, 360])):
        assert [s.end_deg for s in machine.axes[name].spec.motion if not s.end_slope] == ends
    assert machine.rate_per_hour == pytest.approx(2000 / INDEX_S, rel=0.001)


@pytest.mark.slow
def test_a_line_shaft_axis_is_shifted_and_keeps_its_shape():
    crank = axis_text("uniform", "press", stages=[{"type": "eccentric", "radius_mm": 40}])
    text = HEAD + index(name="transport", limits=FAST) + crank
    low, high = span(loads(text).axes["press"].output)
    text += interlock(MOVING, {"axis": "press", "below": low + 0.75 * (high - low)})
    machine = designed(text)
    assert machine.axes["press"].spec.motion == "uniform"
    # A sine is in the top quarter of its stroke for a third of the turn.
    assert machine.rate_per_hour == pytest.approx(2400 / INDEX_S, rel=0.001)


@pytest.mark.slow
def test_an_axis_with_nothing_to_limit_it_keeps_its_shape():
    given = loads(timing(press=(2000, None, None)))
    result = optimize(given)
    assert result.machine.axes["press"].spec.motion == given.axes["press"].spec.motion
    assert result.improved and "press keeps its shape: nothing limits" in result.notices[0]


CIRCLE = 2 * math.pi * 150
STANDSTILL = (2 - 40 / 360) * CIRCLE


def cutter(sheet_mm):
    motion = {"type": "rotary_cutter", "sheet_mm": sheet_mm, "knife_radius_mm": 150, "sync_deg": 40}
    return HEAD + axis_text(motion, limits=limits(4000, 6000, 2e5), phase_deg=350)


@pytest.mark.slow
@pytest.mark.parametrize("sheet_mm", [500, 1400, 3000])
def test_a_cutter_keeps_its_window_and_never_turns_back(sheet_mm):
    given, machine = loads(cutter(sheet_mm)), designed(cutter(sheet_mm))
    window = 350 + np.linspace(-0.999, 0.999, 41) * 20 * CIRCLE / sheet_mm
    np.testing.assert_allclose(
        machine.axes["a"].input(window), given.axes["a"].input(window), atol=1e-9
    )
    assert machine.axes["a"].input.samples.d1.min() >= 0
    assert machine.axes["a"].spec.motion.type == "rotary_cutter"
    assert machine.rate_per_hour > 1.1 * check(given).max_rate_per_hour


@pytest.mark.slow
@pytest.mark.parametrize("sheet_mm", [CIRCLE, STANDSTILL])
def test_a_cutter_has_no_special_length(sheet_mm):
    near = math.nextafter(sheet_mm, 0), sheet_mm, math.nextafter(sheet_mm, 1e9)
    rates = [designed(cutter(each)).rate_per_hour for each in near]
    assert rates == pytest.approx([rates[1]] * 3, rel=0.001)


def as_points(text, step_deg, noise=0.0):
    """Each axis as the table that an import would give."""
    given, out = loads(text), HEAD
    for name, axis in given.axes.items():
        angles = np.arange(0, 360 + step_deg / 2, step_deg)
        rows = np.array([angles, *axis.input(angles)[:3]]).T
        rows[1:-1, 1] += noise * np.random.default_rng(0).uniform(-1, 1, len(rows) - 2)
        points = {"type": "points", "points": rows.tolist()}
        out += axis_text(points, name, unit="mm", limits=axis.limits.model_dump(exclude_none=True))
    return out + text[text.find("[[interlocks]]") :] * bool(given.interlocks)


@pytest.mark.slow
def test_tables_are_optimised_as_segments_are():
    machine = designed(as_points(timing(), 2))
    assert machine.rate_per_hour == pytest.approx(8052, abs=5)
    assert span(machine.axes["press"].input) == pytest.approx((0, 80), abs=1e-9)


@pytest.mark.slow
def test_a_noisy_table_has_the_levels_of_a_clean_one():
    stroke = [
        seg("cycloidal", 100, 80),
        seg("dwell", 160),
        seg("cycloidal", 260, 0),
        seg("dwell", 360),
    ]
    text = as_points(HEAD + axis_text(stroke, limits=FAST, phase_deg=300), 1, noise=5e-4)
    machine = designed(text + "[optimize.axes.a]\nmin_dwell_s = 0.05\n")
    assert [s.law for s in machine.axes["a"].spec.motion].count("dwell") == 2
    period_s = 2 * ruckig_s(80, *FAST.values()) + 0.1
    assert 3600 / machine.rate_per_hour == pytest.approx(period_s, rel=0.002)


def test_a_list_that_starts_in_mid_move_keeps_its_positions():
    motion = [
        seg("poly5", 100, 500, start_slope=8),
        seg("dwell", 260, min_deg=90),
        seg("poly5", 360, 1000, end_slope=8),
    ]
    machine = designed(HEAD + axis_text(motion, limits=FAST))
    curve = machine.axes["a"].input
    assert curve(curve.middles[curve.resting]).pos % 1000 == pytest.approx(500)
    assert machine.rate_per_hour == pytest.approx(2700 / INDEX_S, rel=0.001)


@pytest.mark.slow
def test_steps_in_velocity_are_shaped_away():
    machine = designed(
        HEAD + axis_text([seg("linear", 180, 80), seg("linear", 360, 0)], limits=FAST)
    )
    assert machine.rate_per_hour > 1800 / ruckig_s(80, *FAST.values())  # it need not rest to turn


@pytest.mark.slow
def test_many_moves_still_fit_the_table():
    motion = []
    for number in range(6):
        motion += [seg("cycloidal", 60 * number + 45, [80, 20, 60, 10, 40, 0][number])]
        motion += [seg("dwell", 60 * number + 60, min_s=0.01)]
    machine = designed(HEAD + axis_text(motion, limits=limits(900, 20000, 1e6), phase_deg=7))
    least_s = 0.06 + sum(ruckig_s(stroke, 900, 20000, 1e6) for stroke in (80, 60, 40, 50, 30, 40))
    assert len(machine.table("a")) <= 51
    assert 3600 / machine.rate_per_hour < 1.01 * least_s


def conflict(text, **options):
    machine = loads(text)
    with pytest.raises(ConflictError) as caught:
        optimize(machine, settings_for(machine, **options))
    assert all(name in str(caught.value) for name in caught.value.demands)
    return caught.value


@pytest.mark.slow
def test_two_interlocks_that_contradict_are_named_and_a_third_is_not():
    text = timing() + interlock({"axis": "press", "above": 70}, MOVING, "contrary")
    text += interlock(MOVING, {"axis": "press", "below": 60}, "harmless")
    named = " ".join(conflict(text).demands)
    assert "'contrary'" in named and "'clear'" in named and "harmless" not in named


@pytest.mark.slow
def test_dwells_that_leave_no_room_are_named():
    stroke = [seg("cycloidal", 90, 80), seg("dwell", 180, min_deg=200), seg("cycloidal", 270, 0)]
    text = HEAD + axis_text([*stroke, seg("dwell", 360, min_deg=170)], limits=FAST)
    assert sorted(conflict(text).demands) == [
        "the least angle of the dwell of a at 0",
        "the least angle of the dwell of a at 80",
    ]


@pytest.mark.slow
def test_a_rate_out_of_reach_names_what_allows_less():
    text = HEAD.replace("3600", "9000") + index(
        dwell={"min_s": 0.2}, limits=FAST, load={"mass_kg": 9}
    )
    found = conflict(text, goal="rms_torque")
    assert "allow 7,15" in str(found)
    assert {"the velocity of a", "the least time of the dwell of a at 1000"} < set(found.demands)


def test_an_interlock_that_no_timing_keeps_is_named():
    with pytest.raises(DesignError, match="'clear'.*'require' never holds"):
        optimize(loads(timing(clear=-5)))


def test_an_open_cycle_is_refused():
    with pytest.raises(DesignError, match="position steps"):
        optimize(loads(HEAD + index(limits=FAST, advance=0)))


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, {}, "nothing limits the rate"),
        ({"limits": FAST}, {"goal": "energy"}, "needs an axis with a load or a servo"),
        ({"limits": FAST}, {"goal": "vibration"}, "natural frequency"),
        ({"limits": FAST}, {"goal": "vibration", "frequency_hz": 5000}, "hardly rings"),
        ({"limits": FAST}, {"goal": "speed"}, "goal"),
        ({"limits": FAST}, {"frequency_hz": math.nan}, "frequency_hz"),
        ({"limits": FAST}, {"size_gear": ["a"]}, "no motor"),
        ({"limits": FAST}, {"size_gear": ["b"]}, "no axis 'b'"),
    ],
)
def test_a_goal_that_makes_no_sense_is_refused(keys, options, message):
    machine = loads(HEAD + index(**keys))
    with pytest.raises(InputError, match=message):
        optimize(machine, settings_for(machine, **options))


@pytest.mark.slow
def test_a_fixed_axis_keeps_the_time_of_its_dwell():
    text = timing().replace("[axes.press]\n", "[axes.press]\nfixed = true\n")
    result = optimize(loads(text.replace("end_deg = 180 }", "end_deg = 180, min_s = 0.4 }")))
    assert result.rate_per_hour == 4500
    assert result.binding[0].what == "the cycle time that the dwells of press need"


@pytest.mark.slow
def test_a_step_in_a_fixed_motion_is_named():
    jerky = axis_text([seg("linear", 100, 9), seg("dwell", 360)], "b", fixed=True)
    with pytest.raises(DesignError, match="b: the velocity steps.*does not mend"):
        optimize(loads(HEAD + index(limits=FAST) + jerky))


@pytest.mark.slow
def test_a_design_at_the_tool_keeps_the_tools_levels():
    text = (EXAMPLES / "design_at_the_tool.toml").read_text(encoding="utf-8")
    given = loads(
        text.replace('motion_at = "output"\n', 'motion_at = "output"\nlimits = { acc = 9000 }\n')
    )
    machine = designed(given.text)
    assert machine.rate_per_hour > 1.2 * check(given).max_rate_per_hour
    for name, axis in machine.axes.items():
        assert span(axis.output) == pytest.approx(span(given.axes[name].output), abs=1e-6)
        assert axis.input.advance == pytest.approx(given.axes[name].input.advance, abs=1e-9)


@pytest.mark.slow
def test_noisy_tables_keep_their_interlock():
    machine = designed(as_points(timing(), 1, noise=4e-4))
    assert machine.rate_per_hour == pytest.approx(8052, rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("step_deg", "digits"), [(0.25, 2), (1, 0)])
def test_the_stairs_of_a_rounded_table_are_no_levels(tmp_path, step_deg, digits):
    angles = np.arange(0, 360 + step_deg / 2, step_deg)
    lift = loads(timing()).axes["press"].input(angles).pos
    rows = "".join(f"{angle},{each:.{digits}f}\n" for angle, each in zip(angles, lift, strict=True))
    (tmp_path / "press.csv").write_text("master_deg,position\n" + rows)
    diecam("import", "press.csv", "--axis", "a", "--out", "press.toml", cwd=tmp_path)
    text = (tmp_path / "press.toml").read_text(encoding="utf-8")
    machine = designed(text.replace("[axes.a]\n", f"[axes.a]\nlimits = {toml(FAST)}\n"))
    assert [
        s.to for s in machine.axes["a"].spec.motion if s.to is not None and not s.end_slope
    ] == [80, 0]


@pytest.mark.parametrize("motion", ["uniform", [seg("dwell", 360)]], ids=["shaft", "idle"])
def test_a_limit_that_nothing_uses_does_not_limit_the_rate(motion):
    with pytest.raises(InputError, match="nothing limits the rate"):
        optimize(loads(HEAD + axis_text(motion, limits=limits(acc=100))))


@pytest.mark.slow
def test_a_kept_axis_with_too_many_points_gets_a_note():
    steps = [seg("cycloidal", 20 * n, 10 * n) for n in range(1, 19)]
    result = optimize(loads(HEAD + axis_text(steps, fixed=True, limits=limits(acc=20000))))
    points = len(result.machine.table("a"))
    assert points > 51
    assert result.notices == (
        f"a: its table has {points} points, more than 51. It keeps its shape; raise its tolerance.",
    )
