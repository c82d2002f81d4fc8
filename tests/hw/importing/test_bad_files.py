"""Oversized, cut and damaged files, and absurd options, end in an InputError."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.formats import imported, timing
from support.formats_tables import SAVED, SOME, with_part, workbook

from diecam.errors import InputError
from diecam.hw.export import export
from diecam.hw.importing import ImportOptions


def test_oversized_and_expanding_input_is_refused():
    entities = '<!DOCTYPE a [<!ENTITY b "c">]><RSLogix5000Content>&b;</RSLogix5000Content>'
    book, sheet = workbook(one=[[0, 0], [360, 5]]), "xl/worksheets/sheet2.xml"
    for content, message in (
        (entities, "entities"),
        (entities.encode("utf-16"), "entities"),
        (with_part(book, sheet, entities), "entities"),
        (with_part(book, sheet, entities.encode("utf-16")), "entities"),
        (with_part(book, sheet, '<!DOCTYPE a SYSTEM "a.dtd"><a/>'), "DOCTYPE"),
        (with_part(book, sheet, b" " * 2**24), "would unpack to 16 MiB"),
        (b"0" * (2**25 + 1), "limit of 32 MiB"),
        ("1,1\n" * 700_000, "more than 200,000 rows"),
        ("1," * 50_000, "line 1: is far too long"),
    ):
        with pytest.raises(InputError, match=message):
            imported(content)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300, 1e300])
@pytest.mark.parametrize(
    "option", ["rate", "smooth", "master_per_cycle", "slave_scale", "advance", "modulo"]
)
def test_absurd_options_are_refused(option, value):
    with pytest.raises(InputError, match="out of range"):
        ImportOptions(**{option: value})


@pytest.fixture(scope="module")
def samples():
    formats = ("twincat", "codesys", "plcopen", "siemens", "rockwell", "lenze", "sew", "xlsx")
    return [export(timing(), "press", format, 0.5).content for format in formats]


def test_a_file_that_is_cut_short_is_refused(samples):
    for content in samples:
        with pytest.raises(InputError):
            imported(content[: len(content) * 6 // 10])


@pytest.mark.slow
@settings(max_examples=150, phases=[Phase.generate])
@given(data=st.data())
def test_fuzz_damaged_files_raise_nothing_but_input_errors(samples, data):
    texts = [each.encode() for each in SAVED.values() if isinstance(each, str)]
    content = bytearray(data.draw(st.sampled_from(samples * 4 + texts)))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        piece = data.draw(st.sampled_from([b"", b"0", b"-", b",", b"\n", b'"', b"e9", b".", b"]"]))
        content[at : at + data.draw(st.integers(0, 6))] = piece
    try:
        result = imported(bytes(content))
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert np.isfinite(result.machine.axis().input(SOME)).all()
