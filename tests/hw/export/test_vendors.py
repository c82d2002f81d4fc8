"""Each format under a reader that others wrote, with names that try to break out of it."""

import io
import json
import re
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from support import ROOT, need_tool, vendor_file
from support.formats import imported, logix_tags, mixed, timing
from support.machines import axis_text, one_axis, seg

from diecam.errors import DesignError, InputError
from diecam.hw.export import ExportOptions, export
from diecam.hw.export.source import identifiers, real
from diecam.profiles import loads
from diecam.profiles.tables.resampling import cubic_spline
from diecam.sim.control.program import cam_of

TITLE = "=x *) evil := 1; (* */ #error ]]> <b> & {pragma} ??/ \\ diecam-cam=9 \uffff"
AXES = ["END_VAR", "1 (a) ]]", "Прес", "=cmd", "a-b", "a_B", "int", "Größe", "x" * 60]


@pytest.fixture(scope="module")
def awkward():
    motion = [seg("poly345", 90, 1e-5), seg("dwell", 360)]
    head = f"format = 1\nname = {json.dumps(TITLE)}\nrate_per_hour = 3600\n"
    return loads(head + "".join(axis_text(motion, json.dumps(name)) for name in AXES))


def content(machine, format, variant=None, axis=None, **options):
    return export(machine, axis, format, None, ExportOptions(variant, **options)).content


def parse_st(text):
    from blark.parse import parse_source_code

    return parse_source_code(text.replace("\r\n", "\n")).transform()


def test_identifiers():
    assert identifiers(AXES) == [
        *("END_VAR", "axis1_a", "axis3", "cmd", "a_b", "a_B_6", "int", "Grosse", "x" * 24)
    ]


@pytest.mark.parametrize("value", [0.0, -0.0, 800.0, 1e-5, -1.25e-17, 1e22, 0.1 + 0.2])
def test_a_real_literal_has_a_point_and_round_trips(value):
    assert re.fullmatch(r"-?\d+\.\d+(E-?\d+)?", real(value)) and float(real(value)) == value


@pytest.mark.slow
@pytest.mark.parametrize("format", ["twincat", "codesys"])
def test_blark_parses_the_program_and_finds_only_our_statements(format, awkward):
    text = content(awkward, format).decode()
    (program,) = parse_st(text).items
    names = [str(v) for block in program.declarations for i in block.items for v in i.variables]
    stems = identifiers(AXES)
    assert names == [f"{s}_cam" for s in stems] + [f"{s}_points" for s in stems]
    assert len(program.body.statements) == 5 * len(AXES)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["basic", "points"])
def test_blark_parses_the_scl_once_its_own_marks_are_removed(variant, awkward):
    text = content(awkward, "siemens", variant).decode()
    code = re.sub(
        r'^(DATA_BLOCK|FUNCTION|VERSION|NON_RETAIN|BEGIN|\{|END_[DF][AU]).*|["#]',
        "",
        text,
        flags=re.M,
    )
    (program,) = parse_st(f"PROGRAM p\n{code}\nEND_PROGRAM\n").items
    points = sum(
        proof.points
        for proof in export(awkward, None, "siemens", None, ExportOptions(variant)).cams
    )
    expected = 4 * points if variant == "basic" else 2 * points + 4 * len(AXES)
    assert len(program.body.statements) == expected


def test_twincat_uses_the_general_quintic_and_lines_for_dwells():
    text = content(timing(), "twincat", axis="transport").decode()
    laws = re.findall(r"MOTIONFUNCTYPE_(\w+)", text)
    assert set(laws[:-2]) == {"POLYNOM5_MM"} and laws[-2:] == ["POLYNOM1"] * 2
    assert re.findall(r"PointIndex := (\d+)", text) == [str(n + 1) for n in range(len(laws))]
    assert f"NoOfRows := {len(laws)};" in text and "ARRAY[1.." in text


@pytest.mark.slow
@pytest.mark.parametrize("format", ["twincat", "codesys", "siemens", "rockwell"])
def test_a_table_that_does_not_start_at_0_says_how_to_couple(format):
    feed, _, knife = export(mixed(), None, format, 0.01, ExportOptions(slave_scale=10)).cams
    start = float(mixed().axis("knife").input(0).pos)
    assert "couple at" not in feed.coupling and f"axis at {start:.9g} deg" in knife.coupling
    relative = format in ("twincat", "codesys")
    assert (f"SlaveOffset := {-10 * start:.9g}," in knife.coupling) == relative


@pytest.mark.slow
def test_siemens_budgets():
    with pytest.raises(DesignError, match="up to 51 points"):
        export(timing(), "transport", "siemens", 1e-9)
    with pytest.raises(DesignError, match="up to 1,000 points"):
        export(timing(), "transport", "siemens", 1e-4, ExportOptions("points"))
    with pytest.raises(InputError, match="holds up to 51"):
        content(timing(), "siemens", max_points=52)
    many = one_axis([seg("poly345", 6 * n + 6, n % 2) for n in range(60)], start=1)
    with pytest.raises(DesignError, match="No wider tolerance helps"):
        content(many, "siemens")


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["codesys", "twincat"])
def test_plcopen_fits_the_schema(variant, awkward):
    from lxml import etree

    schema = etree.XMLSchema(etree.parse(str(vendor_file("tc6_xml_v201.xsd"))))
    for machine in (mixed(), awkward):
        written = content(machine, "plcopen", variant)
        assert b'xmlns="http://www.plcopen.org/xml/tc6_0200"' in written
        schema.assertValid(etree.fromstring(written.replace(b"tc6_0200", b"tc6_0201")))


@pytest.mark.slow
def test_l5x_has_the_envelope_and_the_tags_of_real_exports():
    def shape(element):
        return element.tag, [key for key in element.attrib if key != "OpcUaAccess"]

    ours = ElementTree.fromstring(content(mixed(), "rockwell"))
    real_file = vendor_file("logix_empty_program.L5X").read_bytes()
    frame = [shape(e) for e in ours.iter() if e.tag in re.findall(r"<(\w+)", real_file.decode())]
    assert frame == [shape(element) for element in ElementTree.fromstring(real_file).iter()]
    assert content(mixed(), "rockwell")[:58] == real_file[:58]
    tags = ElementTree.parse(vendor_file("logix_tags_excerpt.xml")).getroot()
    for path in ("Data", "Data/Array", "Data/Array/Element", "Data/Array/Element/Structure", "."):
        assert shape(ours.find(".//Tag").find(path)) == shape(tags[1].find(path))
    members = [e.attrib for e in tags[0].iter("DataValueMember")]
    assert [e.attrib for e in ours.iter("DataValueMember")][:2] == members[:2]


@pytest.mark.slow
def test_l5x_states_each_value_twice_alike_with_valid_names(awkward):
    for machine in (mixed(), awkward):
        written = content(machine, "rockwell")
        tags = logix_tags(written)
        assert len(tags) == 4 * len(machine.axes)
        for tag in ElementTree.fromstring(written).iter("Tag"):
            name, packed = tag.get("Name"), tag.find("Data").text
            assert re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) and len(name) <= 40
            assert all(re.fullmatch(r"[-+]\d{3}", e) for e in re.findall(r"e([^,\]\s]*)", packed))
            value = tags[name]
            if isinstance(value, list):
                value = [[row["Master"], row["Slave"], row["SegmentType"]] for row in value]
            assert (np.float32(json.loads(packed)) == np.float32(value)).all()


def test_the_cubic_spline_is_that_of_a_logix_profile():
    x, y = np.array([0, 40, 100.0]), np.array([0, 20, 25.0])
    jet = cubic_spline(x, y, np.array([False, False]), (1, 0)).piece(np.arange(2), x[:2])
    expected = [[1, 0.2], [-0.0175, -0.0025], [0.000125, 9.259259259e-06]]
    np.testing.assert_allclose([jet.d1, jet.d2 / 2, jet.d3 / 6], expected, rtol=1e-9)


@pytest.mark.slow
def test_32_bit_numbers_limit_the_tolerance_and_their_drift_is_named():
    with pytest.raises(DesignError, match=r"can be had is \d\.?\d?e-05"):
        export(timing(), "transport", "rockwell", 1e-6)
    feed = one_axis([seg("cycloidal", 200, 1000.1), seg("dwell", 360)])
    assert "advance is off by -2.44e-05 mm" in export(feed, None, "rockwell").cams[0].warnings[0]


def test_a_format_that_breaks_a_limit_says_so():
    machine = one_axis([seg("harmonic", 180, 80), seg("harmonic", 360, 0)], limits={"acc": 1579.2})
    assert not export(machine, None, "codesys").cams[0].warnings
    assert "above the limit of 1,579.2" in export(machine, None, "rockwell").cams[0].warnings[0]


@pytest.mark.slow
def test_point_files():
    line = one_axis([seg("linear", 360, 2e-5)])
    assert content(line, "sew") == b"2\r\n0.0;0.0\r\n360.0;0.00002\r\n"
    assert content(line, "sew", "tab", points=3).startswith(b"3\r\n0.0\t0.0\r\n180.0\t0.00001\r\n")
    assert content(line, "sew", decimal_comma=True).endswith(b"\r\n360,0;0,00002\r\n")
    assert re.fullmatch(rb"0.0\t0.0\t// [ -~]+\r\n360.0\t0.00002\r\n", content(line, "lenze"))
    assert "not known" in export(line, None, "lenze").cams[0].interpolation
    assert content(line, "csv") == b"master_deg,position\n0.0,0.0\n360.0,2e-05\n"
    assert content(line, "csv", decimal_comma=True).startswith(b"master_deg;position\n0,0;0,0\n")
    assert content(line, "xyva").startswith(b"master_deg,position,slope,curvature\n0.0,0.0,")


def test_evenly_spaced_counts():
    options = ExportOptions(points=257, master_per_cycle=4096, counts=True)
    result = export(timing(), "transport", "csv", None, options)
    header, *rows = result.content.decode().split()
    x, y = np.array([list(map(int, row.split(","))) for row in rows]).T
    assert header == "master_counts,position_counts" and (x == np.arange(257) * 16).all()
    assert (y == np.rint(timing().axis("transport").input(x * 360 / 4096).pos * 10_000)).all()
    assert "stray by 0.0342 mm" in result.cams[0].warnings[0]
    with pytest.raises(DesignError, match="can be had is 0.035"):
        export(timing(), "transport", "csv", 0.01, options)
    with pytest.raises(InputError, match="255 steps"):
        content(timing(), "csv", axis="press", points=256, master_per_cycle=4096, counts=True)
    with pytest.raises(InputError, match="`slave_scale"):
        imported(result.content)
    assert imported(result.content, slave_scale=10_000).axes[0].advance == 1000


def test_dwells_stay_flat_in_whole_counts():
    def table(machine, tolerance, **options):
        written = export(machine, None, "csv", tolerance, ExportOptions(counts=True, **options))
        return np.loadtxt(io.BytesIO(written.content), delimiter=",", skiprows=1).T

    halves = one_axis([seg("cycloidal", 200, 101.5), seg("dwell", 360)], start=0.5)
    x, y = table(halves, 2, slave_scale=1)
    assert (y[0], *y[x >= 200]) == (0, 101, 101)
    moves = [seg("harmonic", 100.4, 50), seg("dwell", 200.6), seg("harmonic", 300.4, 0)]
    x, y = table(one_axis([*moves, seg("dwell", 360)]), 0.1, master_per_cycle=360)
    assert np.interp([101, 150, 200, 301, 360], x, y).tolist() == [500_000] * 3 + [0] * 2


@pytest.mark.parametrize("variant", ["basic", "points"])
def test_siemens_takes_no_number_beyond_its_range(variant):
    with pytest.raises(InputError, match=r"press: .* holds 1.1e\+12.*`master_per_cycle"):
        content(timing(), "siemens", variant, "press", master_per_cycle=2**40)


def test_a_fraction_of_a_count_per_cycle_is_refused():
    feed = one_axis([seg("cycloidal", 200, 1000.4), seg("dwell", 360)])
    with pytest.raises(DesignError, match="advances by 1000.4 counts"):
        export(feed, None, "csv", 1, ExportOptions(counts=True, slave_scale=1))


def test_no_cell_of_a_workbook_is_a_formula(awkward):
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content(awkward, "xlsx")))
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"n", "s"}
    assert not [c.value for c in cells if c.data_type == "s" and c.value[0] in "=+-@"]
    assert "Axis: Прес" in [cell.value for cell in cells]


@pytest.mark.slow
@pytest.mark.parametrize("format", ["xlsx", "twincat", "plcopen", "siemens", "rockwell"])
def test_names_come_back_from_a_whole_machine(format, awkward):
    assert list(imported(content(awkward, format), None).machine.axes) == AXES


MAIN = """
#include <stdio.h>
#include "cams.h"
#include "awkward.h"
int main(void) {
    diecam_table table;
    if (diecam_table_open(&table, &int_cam_header, int_cam_segments, 0)) return 1;
    if (diecam_table_open(&table, &feed_cam_header, feed_cam_segments, 0)) return 1;
    const unsigned char *head = (const void *)&knife_cam_header;
    const unsigned char *rest = (const void *)knife_cam_segments;
    for (unsigned n = 0; n < sizeof knife_cam_header; n++) printf("%02x", head[n]);
    for (unsigned n = 0; n < sizeof knife_cam_segments; n++) printf("%02x", rest[n]);
    for (int64_t n = 0; n < 8192; n++)
        printf(" %.4f", (double)diecam_table_at(&table, n << 20).position / FEED_CAM_COUNTS_PER_MM);
    return 0;
}
"""


@pytest.mark.slow
def test_the_c_header_compiles_with_the_core_and_runs_two_cycles(tmp_path, awkward):
    result = export(mixed(), None, "c")
    (tmp_path / "cams.h").write_bytes(result.content)
    (tmp_path / "awkward.h").write_bytes(content(awkward, "c"))
    (tmp_path / "main.c").write_text(MAIN)
    core, program = ROOT / "ccore", tmp_path / "main.exe"
    flags = ["-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror", "-ffp-contract=off"]
    sources = [tmp_path / "main.c", core / "src" / "table.c", core / "src" / "number.c"]
    compiler = need_tool("gcc", "clang")
    subprocess.run([compiler, *flags, f"-I{core / 'include'}", *sources, "-o", program], check=True)
    data, *positions = subprocess.run([program], capture_output=True, check=True).stdout.split()
    assert bytes.fromhex(data.decode()) == cam_of(mixed(), "knife").to_bytes()
    design = mixed().axis("feed").input(np.arange(8192) * 360 / 4096).pos
    error = np.abs(np.array(positions, float) - design).max()
    assert 0.8 * result.cams[0].position_error < error <= result.cams[0].position_error <= 0.001
