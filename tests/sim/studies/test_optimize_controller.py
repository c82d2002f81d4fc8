"""What the controller asks of the new machine: its stop, its highest rate, its fittings."""

import pytest
from support.machines import HEAD, axis_text, seg
from support.optimize import index, limits, timing

from diecam.errors import DesignError
from diecam.profiles import loads
from diecam.profiles import optimize as on_paper
from diecam.sim.control.program import Program
from diecam.sim.optimize import controller_of, optimize

FEED = HEAD + index(dwell={"min_s": 0.1}, limits=limits(5000, 60000, 3e6))


def stop(seconds):
    return f"[controller]\nquick_stop_s = {seconds}\n"


@pytest.mark.slow
def test_the_rate_stays_within_what_the_controller_takes():
    result = optimize(loads(FEED + "[controller]\nmax_rate_per_hour = 7000\n"))
    assert 6990 < result.rate_per_hour <= 7000
    assert result.binding[0].kind == "max_rate"


@pytest.mark.slow
def test_a_stated_quick_stop_is_kept_at_the_first_try():
    result = optimize(loads(timing() + stop(0.5)))
    assert Program.from_machine(result.machine).config.quick_stop_s == 0.5  # or it is refused
    assert 7750 < result.rate_per_hour < 8000
    assert "stop_s" in [each.kind for each in result.binding]
    assert not (result.notices or result.warnings or result.backed_off)


@pytest.mark.slow
def test_a_longer_quick_stop_gets_a_warning_whose_remedy_works():
    given = loads(FEED)
    result = on_paper.optimize(given, controller=controller_of(given))
    stop_s = Program.from_machine(result.machine).config.quick_stop_s
    assert stop_s > 5 and result.after.quick_stop_s == pytest.approx(stop_s)  # the core has float32
    (warning,) = result.warnings
    assert f"now takes {stop_s:.2f} s" in warning and "at 3,600 per hour it took 0.25 s" in warning
    assert f"runs on for {stop_s / 2 * result.rate_per_hour / 3600:.1f} cycles" in warning
    assert "write quick_stop_s = 0.25 under" in warning
    again = optimize(loads(FEED + stop(0.25)))
    assert again.improved and again.after.quick_stop_s == 0.25 and not again.warnings


def test_a_fixed_axis_runs_as_fast_as_it_can_still_stop():
    result = optimize(loads(HEAD + index(fixed=True, limits=limits(acc=20000)) + stop(0.25)))
    assert [each.kind for each in result.binding] == ["stop_s"]
    Program.from_machine(result.machine)
    with pytest.raises(DesignError, match="quick_stop_s"):
        Program.from_machine(result.machine.at_rate(result.rate_per_hour * 1.001))


@pytest.mark.slow
def test_a_fixed_segment_leaves_room_for_the_stop_too():
    motion = [seg("linear", 100, 150, fixed=True), seg("poly5", 360, 400)]
    result = optimize(loads(HEAD + axis_text(motion, limits=limits(5000, 20000, 2e6)) + stop(0.1)))
    assert result.gain_percent > 9
    assert Program.from_machine(result.machine).config.quick_stop_s == 0.1


@pytest.mark.slow
def test_a_stated_stop_is_kept_on_paper_too():
    result = on_paper.optimize(loads(FEED + stop(0.25)))
    assert result.improved and Program.from_machine(result.machine).config.quick_stop_s == 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fitting", "most"),
    [
        ('[[switches]]\nname = "s"\non_deg = 0\noff_deg = 90\nlead_ms = 200\n', 0.399 / 0.2 * 3600),
        ("[controller.encoder]\ncounts = 100000\nmax_step_counts = 50\n", 50 * 4000 * 0.036),
        ("[controller.encoder]\ncounts = 250000\nbits = 8\n", 127 * 4000 * 3600 / 250000),
    ],
    ids=["lead", "step", "counter"],
)
def test_the_rate_stays_within_what_switches_and_an_encoder_take(fitting, most):
    result = optimize(loads(FEED + fitting))
    config = Program.from_machine(result.machine).config
    assert 0.93 * most < result.rate_per_hour <= config.highest_rate_per_hour <= most
