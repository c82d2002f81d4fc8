"""Tables as people save them give the clean file's curve, or a message that settles the doubt."""

import re

import numpy as np
import pytest
from support.formats import curve_of, imported, mixed, table_text
from support.formats_tables import ANGLES, CLEAN, LIFTS, SAVED, SOME, assert_is_clean, rows

from diecam.errors import InputError


def test_the_clean_table():
    result = imported(CLEAN)
    assert result.machine.axis("a").input(ANGLES).pos.tolist() == LIFTS
    assert (result.machine.axis().input_unit, result.machine.rate_per_hour) == ("mm", 3600)
    assert [re.search("taken as (.*);", note)[1] for note in result.notes] == [
        "mm",
        "3,600 per hour",
    ]
    assert not imported(CLEAN, unit="deg", rate=100).notes


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED)
def test_saved_another_way(name):
    assert_is_clean(SAVED[name])


DOUBTFUL = {
    "decimal commas between commas": (rows(mark=","), "line 3: has more numbers", None),
    "four whole columns": ("0,0,0,0\n180,0,12,5\n360,0,0,0\n", "line 3: .*decimal commas", None),
    "spaces twice": (rows("{x} {y}").replace("1500", "1 500"), "line 7: has more numbers", None),
    "one doubtful mark": (
        rows("{x};{y}", ",").replace("1500", "1.500"),
        "line 7: 1.500 may be 1.5 or 1500. Give `decimal",
        {"decimal": "comma"},
    ),
    "index": (rows("{n} {x} {y}"), "line 1: .*number the rows.*`columns", {"columns": "2,3"}),
    "two axes": (
        "angle,feed,press\n" + rows("{x},{n},{y}"),
        "line 2: .*position.*`columns",
        {"columns": "angle,press"},
    ),
    "odd cycle": (rows(scale=2), "line 13: .*`master_per_cycle", {"master_per_cycle": 720}),
    "two turns": ("deg,mm\n" + rows(scale=2), "more than one cycle", {"master_per_cycle": 720}),
    "slave counts": ("x,y [inc]\n" + rows(lift=8), "line 2: .*`slave_scale", {"slave_scale": 8}),
    "odd unit": ("x,y [0.1 mm]\n" + rows(lift=10), "`slave_scale", {"slave_scale": 10}),
    "inches in a title": ("Units: inch\n" + CLEAN, "inch, says line 1", {"slave_scale": 1}),
    "degrees that are turns": (
        "deg,mm\n" + rows(scale=1 / 360),
        "line 14: .*half the cycle.*`master_per_cycle",
        {"master_per_cycle": 1},
    ),
    "time, master, position": (
        rows("{n}.5e3 {x} {y}").replace("13.5", "99"),
        "both rise",
        {"columns": "2,3"},
    ),
    "header without the index": (
        "a\tb\n" + rows("{n}\t{x}\t{y}"),
        "number the rows",
        {"columns": "2,3"},
    ),
    "slave and position": (
        "Master,Slave load,Position\n" + rows("{x},{n},{y}"),
        "which column holds the position",
        {"columns": "1,3"},
    ),
    "loose minus": (rows("{x} - {y}"), "line 1: a '-' stands apart", {"columns": "1,3"}),
    "thousands and spaces": ("0 0\n90 1.250\n360 0\n", "line 2: 1.250 may be", None),
    "open comment": (CLEAN.replace("90,", "(* 90,"), "line 4: this comment does not end", None),
    "wrong count": ("14\n" + CLEAN, "line 1: announces 14 points, and 13", {"skip_lines": 1}),
    "creep": (CLEAN.replace("360,0", "360,0.3"), "line 13: .*`advance=0`", {"advance": 0}),
    "unsorted": (CLEAN.replace("90,", "50,"), "line 4: the master 50 does not lie after 60", None),
    "two values": (CLEAN + "360,5\n", "line 14: the master 360", None),
    "two tables": (CLEAN + "second\n" + CLEAN, "line 15: the master 0", None),
    "across": ("0,90,180,270,360\n0,5.5,9,5,0\n", "run across", None),
    "one point": ("0,0\n", "fewer than two", None),
    "no table": ("only words\n", "no table", None),
    "empty": ("", "is empty", None),
    "huge": (CLEAN.replace("12.5", "1e999"), "line 4: .*too large", None),
    "old excel": (b"\xd0\xcf\x11\xe0" + bytes(600), "Save it as .xlsx", None),
    "lost column": ("angle,position,b\n" + rows("{x},,{n}"), "line 2: a value is missing", None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubt_is_named_and_its_option_settles_it(name):
    content, message, options = DOUBTFUL[name]
    with pytest.raises(InputError, match="table.csv: .*" + message):
        imported(content)
    if options:
        assert_is_clean(content, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "top",
    [
        *(f"x;y {unit}" for unit in ("[PUU]", "(LU)", '["]', "mm/100", "(x100) [mm]", "thou")),
        *("x;y [Encoder counts]", "x;y (motor revs)", "x;counts_pos", "x;y µm measured"),
        *("x;y\ndeg;PUU", "x;y\n[deg];[um]\nREAL;REAL", "deg;um\nx;y"),
        *(
            "Units: counts",
            "All lengths in µm",
            "# position in m",
            "YFactor=800",
            "Scale;0.01;\nx;y",
        ),
        "master angle (deg) slave position (um)",
    ],
)
def test_words_that_suggest_another_unit_forbid_assuming_mm(top):
    content = f"{top}\n" + rows("{x};{y}", lift=100)
    with pytest.raises(InputError, match="`slave_scale"):
        imported(content)
    assert_is_clean(content, slave_scale=100)


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 360])
@pytest.mark.parametrize(("axis", "start"), [("knife", 0), ("knife", -180), ("feed", 0)])
def test_the_positions_of_a_modulo_axis(axis, start, count):
    x, design = np.linspace(0, 360, count + 1), mixed().axis(axis).input
    y, turn = design(x).pos, round(design.advance)
    wrapped = (y - start) % turn + start
    with pytest.raises(InputError, match=r"line \d+: the position jumps .*`modulo"):
        imported(table_text(x, wrapped))
    curve = curve_of(table_text(x, wrapped), modulo=turn)
    assert curve(x).pos - wrapped[0] == pytest.approx(y - y[0], abs=1e-9)
    assert curve_of(table_text(x, wrapped), modulo=0, advance=0)(x).pos == pytest.approx(wrapped)


def test_a_last_line_that_is_cut_short_is_no_advance():
    with pytest.raises(InputError, match="line 13: the position jumps from 660 to 72"):
        imported(table_text(ANGLES, 2 * ANGLES)[:-2])


@pytest.mark.parametrize(
    ("name", "factors"), [("slopes", (1, 1)), ("curvatures", (np.pi / 180, 1))]
)
def test_derivatives_in_another_unit_are_refused(name, factors):
    angles = np.radians(ANGLES)
    table = np.array([ANGLES, 1 - np.cos(angles), np.sin(angles), np.cos(angles)]).T

    def text(slope, curvature):
        lines = (",".join(map(str, row)) for row in table * [1, 1, slope, curvature])
        return "\n".join(["angle,position,slope,curvature", *lines])

    with pytest.raises(InputError, match=f"line 2: the {name} are about .*`columns"):
        imported(text(*factors))
    curve = curve_of(text(np.pi / 180, (np.pi / 180) ** 2))
    assert curve(45).pos == pytest.approx(1 - 0.5**0.5, abs=1e-6)


@pytest.mark.parametrize("bad", ["", "NaN", "inf", "#N/A", "#DIV/0!", "about 5", "3O", "1_0", "5²"])
@pytest.mark.parametrize("row", [0, 5, 12])
@pytest.mark.parametrize("column", [0, 1])
def test_a_spoilt_cell_is_never_passed_over(bad, row, column):
    cells = [line.split(",") for line in CLEAN.split()]
    cells[row][column] = bad
    with pytest.raises(InputError, match=f"line {row + 2}: "):
        imported("angle;lift\n" + "".join(";".join(each) + "\n" for each in cells))


def test_a_decimal_comma_in_a_row():
    assert curve_of("0,0;0,0\n90,0;12,5\n360,0;0,0\n")(90).pos == 12.5
    with pytest.raises(InputError, match="line 2: 1,250 may be"):
        imported("0;0\n90;1,250\n360;0\n")
    assert curve_of("0,0\n90,1.250\n360,0\n")(90).pos == 1.25


def test_a_table_that_starts_elsewhere_and_one_against_time():
    shifted = curve_of(table_text(ANGLES - 180, LIFTS))
    np.testing.assert_allclose(shifted(SOME - 180).pos, curve_of(CLEAN)(SOME).pos, atol=1e-9)
    timed = imported(
        "t [ms],angle [rad]\n" + rows(scale=2).replace("t", ""), columns="1,2", master_per_cycle=720
    )
    assert timed.rate_per_hour == pytest.approx(5000) and timed.axes[0].unit == "deg"


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["feed", "press", "knife"])
@pytest.mark.parametrize(("count", "digits"), [(36, ".6f"), (360, ".2f"), (1024, ".4f")])
def test_without_its_closing_point_the_advance_is_found(axis, count, digits):
    x, design = np.arange(count) * 360 / count, mixed().axis(axis).input
    result = imported(table_text(x, design(x).pos, digits))
    assert result.axes[0].advance == pytest.approx(design.advance, abs=1e-9)
    assert "no closing point" in " ".join(result.notes)


def test_an_advance_that_the_points_leave_open_is_asked_for():
    stairs = "0,0\n90,0\n180,50\n270,50\n"
    with pytest.raises(InputError, match="line 4: .*`advance"):
        imported(stairs)
    assert [curve_of(stairs, advance=a)(315).pos for a in (0, 50)] == pytest.approx([25, 50])
