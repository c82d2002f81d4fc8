"""Workbooks give the clean table's curve, or a message that names the cell."""

import pytest
from support.formats import curve_of, imported
from support.formats_tables import ANGLES, LIFTS, assert_is_clean, rows, with_part, workbook

from diecam.errors import InputError


@pytest.mark.slow
def test_workbooks():
    points = [[None, int(x), y] for x, y in zip(ANGLES, LIFTS, strict=True)]
    table = [["Press cam"], [], [None, "Angle", "Lift"], *points]
    assert_is_clean(workbook(one=table))
    assert_is_clean(workbook(one=[line.split(";") for line in rows("{x};{y}", ",").split()]))
    two = workbook(one=[[0, 0], [360, 5]], two=table)
    with pytest.raises(InputError, match="`cam`: one, two"):
        imported(two)
    assert_is_clean(two, cam="two")
    assert_is_clean(two, axis="two")
    with pytest.raises(InputError, match="sheet 'one', row 2: '#formula without a stored"):
        imported(workbook(one=[[0, 0], ["=A1+90", "=A2"], [180, 1], [360, 0]]))
    with pytest.raises(InputError, match="damaged"):
        imported(two[:2000])


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_a_stored_number_has_no_decimal_mark_to_doubt(decimal):
    table = [[0, 0], [60, 1.125], [120, 1.375], [180, 1.625], [240, "2,5"], [360, 0]]
    curve = curve_of(workbook(one=table), decimal=decimal)
    assert curve([60, 120, 180, 240]).pos.tolist() == [1.125, 1.375, 1.625, 2.5]
    with pytest.raises(InputError, match="row 2: 1.250 may be 1.25 or 1250"):
        imported(workbook(one=[[0, 0], [120, "1.250"], [240, 800.5], [360, 0]]))


@pytest.mark.slow
def test_a_cell_counts_as_its_number_format_shows_it():
    table = [
        ["Cycle %", "Lift"],
        *([x / 360, y / 25.4] for x, y in zip(ANGLES, LIFTS, strict=True)),
    ]
    for inches in ('0.000" in"', r"0.0\ \i\n;[Red]-0.0", r"0.00\""):
        assert_is_clean(workbook({"A2:A14": "0%", "B3:B14": inches}, one=table))
    plain = [[int(x), y] for x, y in zip(ANGLES, LIFTS, strict=True)]
    assert_is_clean(workbook({"A1:A13": "0.00E+00", "B1:B13": "#,##0.0_);[Red](0)"}, one=plain))
    for date in ("d-mmm", "dd/\\ mmm"):
        with pytest.raises(InputError, match="row 4: '#date' is not a number"):
            imported(workbook({"B4:B4": date}, one=plain))


def test_a_sheet_as_other_programs_write_it():
    """Prefixed tags, no cell addresses, text in runs with a phonetic guide, and formulas."""
    head = "<x:r><x:t>Lift </x:t></x:r><x:r><x:t>[cm]</x:t></x:r>"
    head += '<x:rPh sb="0" eb="4"><x:t>[m]</x:t></x:rPh>'
    body = "".join(
        f"<x:row><x:c/><x:c><x:v>{x}</x:v></x:c>\n"
        f"<x:c><x:f>7*8</x:f>\n<x:v>{y / 10:.16E}</x:v></x:c></x:row>"
        for x, y in zip(ANGLES, LIFTS, strict=True)
    )
    sheet = (
        '<x:worksheet xmlns:x="http://purl.oclc.org/ooxml/spreadsheetml/main"><x:sheetData>'
        '<x:row r="3"><x:c r="B3" t="str"><x:v>Angle</x:v></x:c>'
        f'<x:c t="inlineStr"><x:is>{head}</x:is></x:c></x:row>{body}</x:sheetData></x:worksheet>'
    )
    assert_is_clean(with_part(workbook(one=[]), "xl/worksheets/sheet2.xml", sheet))
