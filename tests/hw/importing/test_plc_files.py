"""Logix tags and PLC source, as engineers edit them, are followed or refused."""

import pytest
from support import vendor_file
from support.formats import curve_of, imported, timing

from diecam.errors import InputError
from diecam.hw.export import ExportOptions, export


def logix(points, size=None, decorated=None):
    """A CAM tag in the envelope of a real export."""
    points = points + [(0, 0, 0)] * ((size or 0) - len(points))
    packed = ",\n\t".join(f"[{x:.8e},{y:.8e},{kind}]" for x, y, kind in points)
    elements = "".join(
        "<Element><Structure>"
        + "".join(
            f'<DataValueMember Name="{name}" Value="{value}"/>'
            for name, value in zip(("Master", "Slave", "SegmentType"), point, strict=True)
        )
        + "</Structure></Element>"
        for point in decorated or points
    )
    tag = (
        f'<Tag Name="Feed" DataType="CAM" Dimensions="{len(points)}"><Data Format="L5K">'
        f'<![CDATA[[{packed}]]]></Data><Data Format="Decorated"><Array>{elements}</Array>'
        "</Data></Tag>"
    )
    envelope = vendor_file("logix_empty_program.L5X").read_text("utf-8")
    return envelope.replace("<Tags/>", f"<Tags>{tag}</Tags>")


def test_a_logix_cam_with_unused_rows():
    points = [(0, 0, 1), (220, 800, 0), (360, 800, 0)]
    curve = curve_of(logix(points, size=10))
    assert curve([55, 300, 360]).pos == pytest.approx([125, 800, 800])  # 3 u^2 - 2 u^3
    assert [(step.master_deg, step.order) for step in curve.steps] == [(0, 2), (220, 2)]
    lines = imported(logix([(0, 0, 0), (220, 800, 0), (360, 800, 0)]))
    assert "up to 117 from the controller's lines" in lines.notes[0]  # 800 (p345(u) - u) at most
    with pytest.raises(InputError, match=r"differ in element \[1\]"):
        imported(logix(points, decorated=[points[0], (220, 801, 0), points[2]]))
    with pytest.raises(InputError, match="element 1: .*`master_per_cycle"):
        imported(logix(points[:2]))


@pytest.mark.parametrize("name", ["logix_empty_controller.L5X", "logix_udt_with_cam_member.L5X"])
def test_a_real_export_without_a_cam(name):
    with pytest.raises(InputError, match="no tag with an array of CAM"):
        imported(vendor_file(name).read_bytes())


def test_structured_text_that_was_edited():
    text = export(
        timing(), "press", "twincat", None, ExportOptions(slave_scale=10)
    ).content.decode()
    assert imported(text).rate_per_hour == 5400 and curve_of(text)(270).pos == 80
    assert curve_of(text.replace(" ", "\u00a0"))(270).pos == 80
    for old, new, message in (
        ("POLYNOM5_MM", "MODSINUSLINIE", "line 14: only POLYNOM1 and POLYNOM5_MM"),
        ("_MOTION,", "_REST,", "line 15: the PointType"),
        ("SlavePos := 800.0", "SlavePos := TOP", "'TOP' is not a number"),
        ("SlavePos := 800.0", "SlavePos := 800,0", "decimal points"),
        ("SlaveVelo", "SlaveSpeed", "no member 'slavespeed'"),
        ("NoOfRows := 12", "NoOfRows := 13", r"press_points\[13\] has no value"),
        ("NoOfRows := 12", "NoOfRows := 11", "cut short"),
        ("press_points :", "other :", "scaled cams"),
        ("diecam-cam=1", "diecam-cam=2", "newer diecam"),
        ("slave_scale=10.0", "slave_scale=", "damaged comment"),
        ("END_PROGRAM", "press_points[2].MasterPos := 170.0;", "sets masterpos of a point again"),
    ):
        with pytest.raises(InputError, match=message):
            imported(text.replace(old, new))


def test_statements_that_change_a_cam_are_followed_or_refused():
    text = export(timing(), "press", "codesys", 0.5).content.decode()
    change = "press_points[3].dY := 4.0;"
    harmless = f"(* (* old *) {change} *) /* {change} */ s := '(*'; f(press_points := 1);"
    assert curve_of(text.replace("END_PROGRAM", harmless))(270).pos == 80
    for old, new, message in (
        ("END_PROGRAM", "press_points[2] := other;", "line 24: overwrites press_points"),
        ("END_PROGRAM", "press_points := other;", "line 24: overwrites press_points"),
        ("END_PROGRAM", "press_points[k[1]].dY := 4.0;", "line 24: the index"),
        ("END_PROGRAM", f"s := '//'; {change}", "line 24: sets dy of a point again"),
        ("END_PROGRAM", "(* (* *)", "line 24: this comment does not end"),
        ("dY := 80.0", "dY := 80.0, dY := 8.0", "line 15: sets dy of a point again"),
        ("xEnd := 360.0", "xEnd := 720.0", "xend := 720.0, and its point there is at 360"),
    ):
        with pytest.raises(InputError, match=message):
            imported(text.replace(old, new))
    xml = export(timing(), "press", "plcopen", 0.5).content.decode()
    for count, message in ((4, "its point there is at 270"), (7, "counts 7 points, and 6")):
        with pytest.raises(InputError, match=message):
            imported(xml.replace("nElements := 6", f"nElements := {count}"))


def test_only_the_valid_points_of_a_siemens_cam_count():
    def source(*statements):
        points = enumerate([(0, 0), (90, 70), (180, 50), (360, 0)], 1)
        values = (f"#c.Point[{n}].x := {x}; #c.Point[{n}].y := {y};" for n, (x, y) in points)
        return "\n".join(["VAR_IN_OUT c : TO_Cam; END_VAR", *values, *statements])

    clear = "FOR #i := 1 TO 1000 DO #c.ValidPoint[#i] := FALSE; END_FOR;"
    some = [f"#c.ValidPoint[{n}] := TRUE;" for n in (1, 3, 4)]
    four = "#c.ValidPoint[#i] := #i <= 4;"
    assert curve_of(source())(90).pos == curve_of(source(four))(90).pos == 70
    for statements in ([clear, *some], [four, "#c.ValidPoint[2] := FALSE;"]):
        assert curve_of(source(*statements), interpolate="linear")(90).pos == 25
    for statement, message in (
        ("#c.Segment[1].a0 := 5.0;", "line 6: c has segments"),
        ("#c.ValidSegment[1] := TRUE;", "line 6: c has segments"),
        ("#c.InterpolationSettings.InterpolationMode := 2;", "line 6: .*not pass through"),
        ("#c.ValidPoint[#i] := #i <= 5;", r"c\[5\] has no value"),
        ("#c.ValidPoint[2] := #long;", "line 6: 'long' is not worked out"),
        (clear, "no point of c is valid"),
    ):
        with pytest.raises(InputError, match=message):
            imported(source(statement))
