"""A design that `check` fails must not pass a simulation by falling between its ticks."""

import pytest
from support.sim import slide

from diecam.profiles import check
from diecam.sim import highest_rate, simulate, sweep_stop

IDEAL = {"servo": None}
STEPPING = [
    {"law": "linear", "end_deg": 90, "to": 20},
    {"law": "linear", "end_deg": 180, "to": 0},
    {"law": "dwell", "end_deg": 360},
]
FLICK = [
    {"law": "dwell", "end_deg": 100.02},
    {"law": "cycloidal", "end_deg": 100.03, "to": 1},
    {"law": "cycloidal", "end_deg": 100.04, "to": 0},
    {"law": "dwell", "end_deg": 360},
]
DISC = {"type": "disc", "prime_radius_mm": 200, "roller_radius_mm": 10, "width_mm": 10}


def kinds(result):
    return [each.kind for each in result.findings if each.severity == "error"]


@pytest.mark.parametrize(
    ("edits", "kind"),
    [
        ({"motion": FLICK, "limits.vel": 1000, "tolerance": 0.001}, "vel"),
        ({"motion.1.min_s": 0.3}, "dwell"),
        ({"cam": DISC}, "lift_off"),
    ],
)
def test_the_errors_of_check_fail_the_run(edits, kind):
    result = simulate(slide(IDEAL | edits), 1)
    assert not result.passed
    assert kinds(result) == [kind]


def test_the_stop_sweep_fails_a_design_with_a_step():
    sweep = sweep_stop(slide(IDEAL | {"motion": STEPPING}), 180)
    assert not sweep.passed
    assert set(kinds(sweep.worst)) == {"velocity_step"}


def test_the_rate_search_gives_up_at_once_where_no_rate_passes():
    search = highest_rate(slide(IDEAL | {"motion.0.law": "harmonic", "limits.jerk": 1e7}), 1)
    assert (search.rate_per_hour, search.runs) == (None, 1)
    assert search.limited_by.kind == "acceleration_step"


def test_the_next_format_and_a_higher_rate_are_checked_too():
    change = {"type": "format_change", "at_deg": 300, "motion": {"a": STEPPING}}
    assert set(kinds(simulate(slide(IDEAL, change), 1))) == {"velocity_step"}
    faster = {"type": "speed_change", "to_percent": 120}
    assert kinds(simulate(slide(IDEAL | {"motion.1.min_s": 0.21}, faster), 1)) == ["dwell"]
    assert simulate(slide(IDEAL | {"motion.1.min_s": 0.2}, faster), 1).passed


@pytest.mark.parametrize(("when", "found"), [({"above": 50}, ["refused"]), ({"moving": True}, [])])
def test_an_advance_cannot_change_under_a_level(when, found):
    def index(to):
        return [{"law": "cycloidal", "end_deg": 90, "to": to}, {"law": "dwell", "end_deg": 360}]

    other = {"unit": "mm", "motion": [{"law": "dwell", "end_deg": 360}]}
    lock = {"name": "x", "when": {"axis": "a", **when}, "require": {"axis": "b", "below": 1}}
    edits = IDEAL | {"motion": index(100), "axes.b": other, "interlocks": [lock]}
    change = {"type": "format_change", "at_deg": 300, "motion": {"a": index(80)}}
    assert kinds(simulate(slide(edits, change), 1)) == found


@pytest.mark.slow
@pytest.mark.parametrize(("phase", "dragged"), [(0, None), (45, 50)])
def test_a_sheet_that_its_cam_still_moves_is_out_of_register(phase, dragged):
    """The plate touches from master 90 to 170, and the slide moves for 90 from its phase."""
    motion = [
        {"law": "cycloidal", "end_deg": 130, "to": 80},
        {"law": "cycloidal", "end_deg": 210, "to": 0},
        {"law": "dwell", "end_deg": 410},
    ]
    register = {"axis": "a", "contact": {"axis": "b", "above": 40}, "max_error": 0.1}
    plate = {"unit": "mm", "start_deg": 50, "motion": motion}
    plate |= {"tolerance": 0.00001, "counts_per_unit": 100_000}
    edits = {"phase_deg": phase, "axes.b": plate, "simulation.sheet_register": register}
    found = [(f.kind, f.value) for f in simulate(slide(IDEAL | edits), 1).findings]
    assert found == ([("register", pytest.approx(dragged))] if dragged else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edits", "limit"),
    [
        ({"cam": DISC, "load.spring_n": 900}, "lift_off"),
        ({"cam": DISC | {"type": "conjugate", "max_stress_mpa": 700}}, "hertz_stress"),
    ],
)
@pytest.mark.parametrize("rate", [100, 3600, 50_000])
def test_a_mechanical_cam_sets_the_highest_rate(edits, limit, rate):
    machine = slide(IDEAL | edits | {"rate_per_hour": rate})
    result = check(machine)
    assert result.limited_by.limit == limit
    assert check(machine.at_rate(result.max_rate_per_hour)).passed
    assert kinds(check(machine.at_rate(result.max_rate_per_hour * 1.00001))) == [limit]
    if limit == "lift_off":  # 50 kg at 2 pi h / T^2 is 900 N
        move_s = (50 * 6.283185307179586 * 0.1 / 900) ** 0.5
        assert result.max_rate_per_hour == pytest.approx(900 / move_s)
