"""The new file: the user's comments, in any layout that TOML allows."""

import re
import tomllib

import numpy as np
import pytest
from support.machines import axis_text, seg
from support.optimize import designed, index, interlock

from diecam.profiles import loads
from diecam.profiles.machine.sections import comments, sections

TOP = '# on top\nformat = 1\nname = "Not a # comment {" # name\nrate_per_hour = 3_600 # rate\n'
LIMITS = "{ vel = 5000, acc = 60000, jerk = 3e6 }"
MOVE, REST = (
    '{ law = "cycloidal", end_deg = 200, to = 1000 }',
    '{ law = "dwell", end_deg = 360, min_s = 0.1 }',
)
LAYOUTS = {
    "array": f"""[axes.a] # axis
unit = "mm"
motion = [ # opening
  # above the move
  {MOVE}, # beside the move
  {REST}, # beside the dwell
  # last {{ in the list
] # closing
limits = {LIMITS}
""",
    "tables": f"""[axes.a]
unit = "mm"
limits = {LIMITS}
# above the move
[[axes.a.motion]] # header
law = "cycloidal" # law
end_deg = 200
to = 1000
[[axes.a.motion]]
law = "dwell"
end_deg = 360
min_s = 0.1 # beside the dwell

# about the controller
[controller]
ramp_s = 100
quick_stop_s = 100
""",
    "inline": f"""[axes]
a = {{ unit = "mm", motion = [{MOVE}, {REST}], limits = {LIMITS} }} # all
""",
    "dotted": f"""axes.a.unit = "mm" # unit
axes.a.motion = [{MOVE}, {REST}]
axes.a.limits = {LIMITS}
""",
    "scattered": f"""[axes.a]
unit = "mm"
motion = [{MOVE}, {REST}] # motion
[controller] # between
ramp_s = 100
quick_stop_s = 100
[axes.a.limits]
vel = 5000 # limit
acc = 60000
jerk = 3e6
""",
    "points": f"""[axes.a]
unit = "mm"
limits = {LIMITS}
[axes.a.motion] # imported
type = "points"
points = [
  [0, 0, 0, 0], # first
  [200, 1000, 0, 0],
  [360, 1000, 0, 0],
]
[optimize.axes.a]
min_dwell_s = 0.1
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_comment_stays(layout):
    given = TOP + LAYOUTS[layout]
    machine = designed(given)
    assert machine.rate_per_hour == pytest.approx(3600 / 0.40333, rel=0.001)
    assert machine.text.startswith(TOP.replace("3_600", f"{machine.rate_per_hour:.0f}"))
    new = [each for each in comments(machine.text) if not each.startswith("# optimised")]
    assert sorted(new) == sorted(re.findall(r"# (?!comment).*", given))
    assert len(re.findall(r'^  \{ law = "poly5".{,100}\},$', machine.text, re.M)) == 7


@pytest.mark.slow
def test_comments_stay_with_their_segments_through_two_runs():
    once = designed(TOP + LAYOUTS["array"]).text
    twice = designed(once.replace("vel = 5000", "vel = 4000")).text
    for text in (once, twice):
        places = [text.index(s) for s in ("# above the move", "# beside the move", "poly5")]
        assert places == sorted(places)
        assert text.rindex("poly5") < text.index("# beside the dwell") < text.index("] # closing")
        assert text.count("# optimised: the move from 0 to 1000") == 1


def test_windows_line_ends_stay():
    text = designed((TOP + LAYOUTS["array"]).replace("\n", "\r\n")).text
    assert text.count("\n") == text.count("\r\n") > 20


@pytest.mark.slow
def test_a_segment_can_be_edited_by_hand():
    text = designed(TOP + LAYOUTS["array"]).text
    first = tomllib.loads(text)["axes"]["a"]["motion"][0]
    edited = loads(text.replace(f"to = {first['to']},", f"to = {first['to'] + 0.5},"))
    assert not edited.axes["a"].input.steps  # each joint is stated once, so it cannot come apart


@pytest.mark.slow
def test_a_switch_follows_its_axis():
    switch = '[[switches]]\nname = "{}"\n{}on_deg = 120 # on\noff_deg = 280\n'
    given = loads(
        TOP + LAYOUTS["array"] + switch.format("glue", 'axis = "a"\n') + switch.format("lamp", "")
    )
    machine = designed(given.text)
    glue, lamp = machine.spec.switches
    at = [
        m.axes["a"].input(np.array([deg])).pos[0]
        for m, deg in ((given, 120), (machine, glue.on_deg))
    ]
    assert at[1] == pytest.approx(at[0], abs=0.05)
    arrival = machine.axes["a"].spec.motion[-2].end_deg
    assert glue.off_deg == pytest.approx((arrival + 360) / 2, abs=0.01)
    assert lamp == given.spec.switches[1]


@pytest.mark.slow
@pytest.mark.parametrize("phase_deg", [-10, 350])
def test_a_switch_follows_a_knife_that_is_shifted_past_360(phase_deg):
    knife = {"type": "rotary_cutter", "sheet_mm": 300, "knife_radius_mm": 150, "sync_deg": 40}
    given = loads(
        TOP
        + index(name="feed", fixed=True)
        + axis_text(knife, phase_deg=phase_deg, limits={"acc": 20000, "jerk": 5e5})
        + interlock({"axis": "a", "above": -10, "below": 10}, {"axis": "feed", "moving": True})
        + '[[switches]]\nname = "air"\naxis = "a"\non_deg = 100\noff_deg = 200\n'
    )
    machine = designed(given.text)
    assert 0 < machine.axes["a"].spec.phase_deg < 180
    old, new = (
        m.axes["a"].input(np.array([m.spec.switches[0].on_deg, m.spec.switches[0].off_deg])).pos
        for m in (given, machine)
    )
    assert new % 360 == pytest.approx(old % 360, abs=0.02)


def test_rounding_a_dwell_up_does_not_move_the_start_of_the_list():
    motion = [seg("cycloidal", 180, 80), seg("cycloidal", 300, 0), seg("dwell", 360, min_s=0.1)]
    machine = designed(TOP + axis_text(motion, limits={"vel": 2000, "acc": 20000, "jerk": 2e6}))
    assert "start_deg" not in machine.text


@pytest.mark.slow
def test_tables_keep_their_order_and_their_comments():
    def lock(name, axis):
        return interlock({"axis": "a", "moving": True}, {"axis": axis, "below": 30}, name)

    stroke = [seg("dwell", 180), seg("cycloidal", 270, 80), seg("cycloidal", 360, 0)]
    tables = [LAYOUTS["tables"].partition("\n# about")[0]]
    for name in "bc":
        tables += [axis_text(stroke, name=name, limits={"acc": 20000}), lock(f"{name} clear", name)]
    given = TOP + "".join(f"\n# table {n}\n{text.strip()}\n" for n, text in enumerate(tables))
    text = designed(given).text
    assert "start_deg" in text  # a new key, which must not come between a comment and its table
    heads = r"^# table \d\n.*"
    assert re.findall(heads, text, re.M) == re.findall(heads, given, re.M)
    assert text.index("motion = [") < text.index("# above the move") < text.index("poly5")


def test_sections_are_cut_only_at_headers():
    text = (
        'name = """\n[not.a.header]\n"""\nrows = [\n[1],\n[[2]],\n] # [\n\n# one\n'
        '  [[a."b]"]] # ]\nx = 1\n[[a."b]"]]\n\n[c]\ny = "#"\n# end'
    )
    found = sections(text)
    assert [each.path for each in found] == [(), ("a", "b]", 0), ("a", "b]", 1), ("c",), ()]
    assert [each.above for each in found] == ["", "\n# one\n", "", "\n", "# end"]
    assert "".join(each.above + each.body for each in found) == text
