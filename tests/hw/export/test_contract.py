"""What every export format promises. A new entry in VARIANTS is tested here at once."""

import re
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.formats import X, controller_spline, imported, mixed, timing
from support.machines import HEAD, axis_text, one_axis, seg

from diecam.errors import DesignError, InputError
from diecam.hw.export import ExportOptions, export
from diecam.hw.export import exporter as job
from diecam.profiles import loads

NAMES = [f"{form.name}-{form.variant}" for form in job.VARIANTS]
every_format = pytest.mark.parametrize("form", job.VARIANTS, ids=NAMES)
IMPORTABLE = [form for form in job.VARIANTS if form.name != "c"]


@cache
def plain(form, axis):
    return written(form, mixed(), axis)


def written(form, machine, axis=None, tolerance=None, **options):
    return export(machine, axis, form.name, tolerance, ExportOptions(form.variant, **options))


@pytest.mark.slow
@every_format
@pytest.mark.parametrize("axis", ["feed", "press", "knife"])
def test_another_reader_finds_the_errors_that_are_reported(form, axis):
    machine = mixed()
    result = plain(form, axis)
    spline, (proof,) = controller_spline(form.name, result.content), result.cams
    design = machine.axis(axis).input
    at = np.concatenate([X, spline.x[:-1] + 1e-7, spline.x[1:] - 1e-7])
    found = [np.abs(spline(at, k) - design(at)[k]).max() * 360**k for k in range(3)]
    assert found[0] <= proof.position_error + 1e-9 <= 0.001 + 1e-9
    assert proof.points == len(spline.x)
    reported = proof.position_error, proof.velocity_error, proof.acceleration_error
    if form.name == "c":  # its bound adds the core's rounding, and a phase is not an exact angle
        assert reported[0] == pytest.approx(found[0] + 0.73e-4, abs=2e-6)
    elif (form.variant, axis) == ("cubic", "press"):  # the other reading is the worse one here
        assert all(f <= 1.01 * r for f, r in zip(found, reported, strict=True))
    else:
        assert found == pytest.approx(reported, rel=0.01, abs=1e-6)


@every_format
def test_dwells_stay_exactly_flat(form):
    spline = controller_spline(form.name, plain(form, "press").content)
    for start, end in ((90, 200), (290, 360)):
        assert np.ptp(spline(np.linspace(start + 1e-6, end - 1e-6, 99))) <= 1e-13


@pytest.mark.slow
@every_format
def test_a_fault_in_the_writer_is_caught_by_reading_back(form, monkeypatch):
    other = loads(HEAD + axis_text([seg("cycloidal", 200, 500), seg("dwell", 360)], "feed"))
    wrong = written(form, other).content
    monkeypatch.setattr(job, "VARIANTS", [replace(form, write=lambda cams: wrong)])
    with pytest.raises(DesignError, match="feed: read back, the file strays"):
        written(form, mixed(), "feed")


@pytest.mark.slow
@every_format
def test_a_whole_machine_with_its_advances_and_the_same_bytes_each_time(form, monkeypatch):
    result = written(form, mixed(), tolerance=0.05)
    assert [(p.axis, p.advance) for p in result.cams] == [
        ("feed", 500),
        ("press", 0),
        ("knife", 360),
    ]
    assert [form.advancing in p.coupling for p in result.cams] == [True, False, True]
    assert len(result.files) == (1 if form.several else 3)
    assert not any(proof.warnings for proof in result.cams)
    later = time.time() + 10**7
    monkeypatch.setattr(time, "time", lambda: later)
    assert written(form, mixed(), tolerance=0.05).files == result.files


@pytest.mark.slow
@every_format
def test_steps_are_named(form):
    (proof,) = plain(form, "press").cams
    notes = " ".join(proof.notes)
    if "straight lines" in proof.interpolation:
        assert proof.velocity_step > 0 and "velocity steps" in notes
    elif proof.interpolation == "quintics":
        assert proof.velocity_step == proof.acceleration_step == 0 and "blended" in notes
    else:
        peak = 40 * (np.pi / 90) ** 2 * 360**2
        assert proof.acceleration_step == pytest.approx(peak, rel=0.02)
        assert "acceleration steps" in notes


@pytest.mark.slow
@every_format
def test_a_budget_that_is_too_small_gives_a_tolerance_that_works(form):
    budget = {"rockwell": 14, "c": 18}.get(form.name, 9)
    budget = 100 if "straight" in form.method.description else budget
    with pytest.raises(DesignError, match="transport: .* cannot hold the tolerance") as fault:
        written(form, timing(), "transport", 1e-4, max_points=budget)
    best = float(re.search(r"can be had is (\S+)\. ", str(fault.value))[1])
    (proof,) = written(form, timing(), "transport", best, max_points=budget).cams
    assert proof.points <= budget
    assert 0.3 * best < proof.position_error <= best


@pytest.mark.slow
@every_format
def test_scaling(form):
    master = {"master_per_cycle": 4096} if "master_per_cycle" in form.options else {}
    result = written(form, mixed(), "feed", 0.01, slave_scale=-250, **master)
    spline = controller_spline(form.name, result.content)
    got = spline(X * spline.x[-1] / 360) / (1 if form.name == "c" else -250)
    assert spline.x[-1] == (4096 if master else 360)
    assert np.abs(got - mixed().axis("feed").input(X).pos).max() <= 0.01


@every_format
def test_a_step_in_position_is_refused(form):
    with pytest.raises(DesignError, match="a: the position steps by -5"):
        written(form, one_axis([seg("cycloidal", 360, 5)], advance=0))


@pytest.mark.slow
@pytest.mark.parametrize("form", IMPORTABLE, ids=NAMES[:-1])
def test_what_is_exported_imports_again(form):
    result = written(form, mixed())
    for axis in mixed().axes.values():
        content = result.content if form.several else result.files[axis.name + form.suffix]
        back = imported(content, axis.name).machine.axis()
        assert np.abs(back.input(X).pos - axis.input(X).pos).max() <= 0.0012
        assert back.input.advance == pytest.approx(axis.input.advance, abs=1e-9)
        if form.name not in ("csv", "xyva", "sew"):
            assert back.input_unit == axis.input_unit


@st.composite
def programs(draw):
    count = draw(st.integers(2, 5))
    ends = sorted(draw(st.sets(st.integers(1, 11), min_size=count - 1, max_size=count - 1)))
    laws = st.sampled_from(["cycloidal", "modified_sine", "poly345", "poly4567", "harmonic"])
    levels = draw(
        st.lists(st.integers(-40, 40).filter(bool), min_size=count, max_size=count, unique=True)
    )
    if draw(st.booleans()):
        levels[-1] = 0
    motion = [
        seg("dwell", 30 * end)
        if 0 < at < count - 1 and draw(st.booleans())
        else seg(draw(laws), 30 * end, 1.25 * level)
        for at, (end, level) in enumerate(zip([*ends, 12], levels, strict=True))
    ]
    return one_axis(motion, phase_deg=draw(st.sampled_from([0, 17.3, -120])))


@pytest.mark.slow
@settings(max_examples=40, phases=[Phase.generate])
@given(programs(), st.sampled_from(IMPORTABLE), st.sampled_from([None, 1.0, 65536.0]))
def test_round_trip_of_random_programs(machine, form, cycle):
    design, tolerance = machine.axis().input, 0.005
    content = written(form, machine, None, tolerance, master_per_cycle=cycle).content
    back = imported(content, advance=design.advance).machine.axis().input
    if "straight" in form.method.description:
        # Such a table holds positions alone. Its lines keep the tolerance; the smooth curve
        # passes through the same points, and has to guess where the acceleration steps.
        lines = imported(content, advance=design.advance, interpolate="linear").machine.axis().input
        assert np.abs(lines(X).pos - design(X).pos).max() <= tolerance * 1.001
        assert np.abs(back(lines.breaks).pos - lines(lines.breaks).pos).max() <= 1e-9
    allowed = {"quintics": 1.001}.get(form.method.description, 10) * tolerance
    assert np.abs(back(X).pos - design(X).pos).max() <= allowed
    for start, end in zip(
        design.breaks[:-1][design.resting], design.breaks[1:][design.resting], strict=True
    ):
        assert np.ptp(back(np.linspace(start + 1e-3, end - 1e-3, 20)).pos) == 0


@pytest.mark.slow
@every_format
def test_an_option_that_a_format_lacks_is_refused(form):
    for option, value in (("points", 20), ("counts", True), ("decimal_comma", True)):
        if option in form.options:
            assert written(form, mixed(), "feed", **{option: value}).cams[0].points > 2
        else:
            with pytest.raises(InputError, match="does not apply"):
                written(form, mixed(), "feed", **{option: value})
