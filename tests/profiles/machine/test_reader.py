import contextlib
import copy
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, STARTER
from support.machines import HEAD, axis_text, seg, toml

from diecam.errors import InputError
from diecam.profiles import load, loads

TIMING = (CASES / "timing.toml").read_text()
WEDGE = (CASES / "wedge_press.toml").read_text()
CUTTER = HEAD + axis_text(
    {"type": "rotary_cutter", "sheet_mm": 700, "knife_radius_mm": 99, "sync_deg": 40}
)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (
            TIMING,
            '"modified_sine"',
            '"modified_sin"',
            'axes.transport.motion[1].law = "modified_sin" is not known. '
            "Did you mean 'modified_sine'?",
        ),
        (
            TIMING,
            "rate_per_hour",
            "rate_per_huor",
            "rate_per_huor = 5400 is not a known key. Did you mean 'rate_per_hour'?",
        ),
        (
            TIMING,
            "vel = 2000",
            "vell = 2000",
            "axes.press.limits.vell = 2000 is not a known key. Did you mean 'vel'?",
        ),
        (TIMING, "end_deg = 200", "end = 200", "Did you mean 'end_deg'?"),
        (TIMING, "= 5400", "= -1", "rate_per_hour = -1 is too small. Make it at least 0.01."),
        (TIMING, "= 5400", "= nan", "rate_per_hour = nan is not finite."),
        (TIMING, "= 5400", '= "5400"', 'rate_per_hour = "5400" must be a number.'),
        (TIMING, "= 5400", "= 5400,5", "line 4 is not valid TOML"),
        (TIMING, "format = 1", "format = 2\nnew = 1", "format = 2 is newer than format 1. Upgrade"),
        (TIMING, "format = 1", "", "format is missing. Add format = 1"),
        (TIMING, "end_deg = 270", "end_deg = 170", "motion[2].end_deg = 170 must lie at least"),
        (TIMING, "360, to = 0", "350, to = 0", "motion[3].end_deg = 350 does not close the cycle"),
        (TIMING, ", to = 80", "", "axes.press.motion[2].to is missing."),
        (TIMING, "end_deg = 180", "end_deg = 180, to = 5", "step in position at master 0"),
        (TIMING, "to = 80", "to = 80, end_slope = 1", "Remove it, or use 'poly5'."),
        (TIMING, 'unit = "mm"', "", "axes.transport.unit is missing"),
        (
            TIMING,
            'axis = "press"',
            'axis = "pres"',
            'interlocks[1].require.axis = "pres" is no axis of this machine. '
            "Did you mean 'press'?",
        ),
        (TIMING, ", below = 30", "", "tests nothing"),
        (TIMING, "[axes.press]", '[axes."../press"]', "cannot name this axis's files"),
        (TIMING, "[axes.press]", "[axes.NUL]", "cannot name this axis's files"),
        (TIMING, "[axes.press]", "[axes.Transport]", "only in case"),
        (
            WEDGE,
            '"wedge_lever"',
            '"wedge"',
            "stages[1].type = \"wedge\" is not known. Did you mean 'wedge_lever'?",
        ),
        (
            WEDGE,
            "lever_mm",
            "lever",
            "stages[1].lever = 450 is not a known key. Did you mean 'lever_mm'?",
        ),
        (WEDGE, "base_mm = 370", "base_mm = 470", "stages[1].base_mm = 470 is more than"),
        (WEDGE, "to = 256", "to = 800", "Keep it between -193.875 and 706.125 mm"),
        (WEDGE, "to = 0", "to = 1", "advances 1 mm each cycle"),
        (WEDGE, "[axes.harmonic]", '[axes.harmonic]\nunit = "deg"', "is driven in mm"),
        (CUTTER, "700", "60", "motion.sheet_mm = 60 leaves the knife no time"),
        (
            CUTTER,
            "sync_deg",
            "sync",
            "motion.sync = 40 is not a known key. Did you mean 'sync_deg'?",
        ),
        (CUTTER, "rotary_cutter", "rotary_cuter", "Did you mean 'rotary_cutter'?"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_file_key_value_and_remedy(text, old, new, message):
    with pytest.raises(InputError) as caught:
        loads(text.replace(old, new), "my.toml")
    assert str(caught.value).startswith("my.toml: ")
    assert message in str(caught.value)


def test_a_misspelt_key_is_one_mistake():
    with pytest.raises(InputError) as caught:
        loads(TIMING.replace("rate_per_hour", "rate_per_huor"))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[
            (e, "Größe 90° Прес")
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ],
        ("cp1252", "Größe 90° à côté"),
        ("cp1251", "Штанцювальний прес"),
    ],
)
def test_files_read_alike_however_they_were_saved(tmp_path, monkeypatch, encoding, name, line_end):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")
    text = TIMING.replace("Timing study", name)
    (tmp_path / "m.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load(tmp_path / "m.toml").spec == loads(text).spec


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\x14\x00\x08\x00\xe9" + bytes(range(256)), "not a text file"),
        (b"#" * (16 * 2**20 + 1), "limit of 16 MiB"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"a" + b".a" * 100_000 + b" = 1", "more than 32 parts"),
        (
            (HEAD + "".join(axis_text("uniform", f"a{n}") for n in range(17))).encode(),
            "limit is 16",
        ),
        (
            (HEAD + axis_text([seg("dwell", n / 10) for n in range(1001)])).encode(),
            "limit is 1,000",
        ),
    ],
    ids=range(7),
)
def test_what_is_no_machine_file_or_too_large_is_refused(tmp_path, content, message):
    (tmp_path / "m.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "m.toml")


def places(node, path=()):
    children = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node)
        if isinstance(node, list)
        else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


STARTER_DATA = tomllib.loads(STARTER.read_text(encoding="utf-8"))
ODD_VALUES = [
    0,
    -1,
    1e-300,
    1e300,
    10**30,
    1e9,
    "",
    "x",
    True,
    [],
    [[]],
    [1],
    {},
    {"type": []},
    {"type": "gear"},
]


@pytest.mark.slow
@settings(max_examples=500)
@given(st.sampled_from(list(places(STARTER_DATA))), st.sampled_from([None, *ODD_VALUES]))
def test_any_wrong_value_gives_a_machine_or_an_input_error(path, value):
    data = node = copy.deepcopy(STARTER_DATA)
    for key in path[:-1]:
        node = node[key]
    if value is None:
        del node[path[-1]]
    else:
        node[path[-1]] = value
    with contextlib.suppress(InputError):
        machine = loads("".join(f"{key} = {toml(item)}\n" for key, item in data.items()))
        assert all(abs(axis.output(10.0).pos) < 1e30 for axis in machine.axes.values())
