"""Machines from Python values. Each is compared with a plain edit of the parsed file."""

import json
import random
import tomllib

import numpy as np
import pytest
from support import CASES, EXAMPLES, STARTER

from diecam.errors import InputError
from diecam.profiles import Machine, check, load, loads
from diecam.profiles.machine.sections import comments
from diecam.profiles.optimize import optimize
from diecam.profiles.schema.keys import key_name, key_path

TEXT = STARTER.read_text(encoding="utf-8")
START = {"type": "start", "name": "again", "at_deg": 90}


@pytest.fixture(scope="module")
def starter():
    return load(STARTER)


def changed_lines(machine):
    old, new = TEXT.splitlines(), machine.text.splitlines()
    return [line for line in old if line not in new], [line for line in new if line not in old]


def assert_true_text(machine):
    assert tomllib.loads(machine.text) == machine.to_dict()
    assert loads(machine.text).spec == machine.spec


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_a_dict_holds_what_the_file_states_and_gives_the_same_machine(path):
    machine = load(path)
    data = json.loads(json.dumps(machine.to_dict()))
    assert data == tomllib.loads(path.read_text(encoding="utf-8"))
    again = Machine.from_dict(data)
    assert again.spec == machine.spec and tomllib.loads(again.text) == data


@pytest.mark.slow
def test_one_value_changes_on_its_own_line(starter):
    machine = starter.replace({"axes.press.limits.acc": 25000})
    (old,), (new,) = changed_lines(machine)
    assert new == old.replace("acc = 30000", "acc = 25000") and "# assumed" in new
    before, after = (check(each).axes["press"].peaks["acc"] for each in (starter, machine))
    assert after.max_rate_per_hour == pytest.approx(before.max_rate_per_hour * np.sqrt(25 / 30))
    assert starter.text == TEXT and starter.axis("press").limits.acc == 30000


def test_another_rate_is_in_the_text_and_outlasts_a_change(starter):
    faster = starter.at_rate(5000.5)
    assert changed_lines(faster)[1] == ["rate_per_hour = 5000.5 # assumed"]
    assert faster.replace({"name": "Other"}).rate_per_hour == 5000.5
    assert faster.to_dict()["rate_per_hour"] == 5000.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("axes.transport.motion[1].end_deg", np.float32(180.5)),
        ("axes.transport.motion[1]", {"law": "cycloidal", "end_deg": 190, "to": 360}),
        ("axes.transport.load.parts[2]", {"mass_kg": 0}),
        ("axes.press.tolerance", 0.01),
        ("axes.cutter.servo.compliance.damping_ratio", None),
        ("axes.cutter.servo", None),
        ("axes.a b", {"motion": "uniform", "limits": {"vel": 900}}),
        ("controller.ramp_s", 2),
        ("controller.encoder.counts", np.int64(2**20)),
        ("controller.axes.press.travel", (-1, 257)),
        ("optimize.axes.press.size_gear", True),
        ("interlocks[2].when.above", 75),
        ("switches[1]", None),
        ("scenarios[7]", START),
        ("scenarios", [START]),
        ("scenarios", []),
        ("name", 'A "quoted" # name \\ ü'),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"], ids=["lf", "crlf"])
def test_a_change_is_that_of_the_data_and_keeps_the_layout(starter, key, value, line_end):
    wanted = node = tomllib.loads(TEXT)
    *parents, last = key_path(key)
    for step in parents:
        node = node[step] if isinstance(step, int) else node.setdefault(step, {})
    if value is None:
        del node[last]
    elif last == len(node):
        node.append(value)
    else:
        node[last] = list(value) if isinstance(value, tuple) else value
    given = Machine(starter.spec, starter.axes, text=TEXT.replace("\n", line_end))
    machine = given.replace({key: value})
    assert tomllib.loads(machine.text) == wanted == machine.to_dict()
    assert sorted(comments(machine.text)) == sorted(comments(TEXT))
    assert "[axes.press.load] # assumed" + line_end + "mass_kg = 800" in machine.text
    assert machine.text.count("\n") == machine.text.count(line_end)


def test_any_number_of_the_starter_changes_alone(starter):
    def numbers(value, path):
        if isinstance(value, dict | list):
            for step in value if isinstance(value, dict) else range(len(value)):
                yield from numbers(value[step], (*path, step))
        elif type(value) is float and {"servo", "load", "switches"} & set(path):
            yield key_name(path), value

    for key, value in random.Random(1).sample(list(numbers(starter.to_dict(), ())), 12):
        machine = starter.replace({key: value * 0.99})
        assert len(machine.text.splitlines()) == len(TEXT.splitlines())
        assert [
            f"{value * 0.99!r}".removesuffix(".0") in new for new in changed_lines(machine)[1]
        ] == [True]
        assert tomllib.loads(machine.text) == machine.to_dict()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"axes.press.limits.ac": 1}, "axes.press.limits.ac = 1 is not a known key. Did you mean"),
        ({"axes.pres.limits.acc": 1}, "axes.pres is no axis of this machine. Did you mean 'press'"),
        ({"axes.press.limits.acc": -1}, "acc = -1 is too small"),
        ({"axes.press.limits.acc": "1"}, "must be a number"),
        ({"axes.press.limits.acc": float("nan")}, "is not finite"),
        ({"axes.press.load.vertical": 1}, "must be true or false"),
        ({"axes.press.limits.acc": object()}, "acc cannot be a object"),
        ({"axes.press.limit": None}, "cannot be removed. Did you mean 'limits'"),
        ({"axes.press.motion[0].to": 1}, "count the entries of a list from 1"),
        ({"axes.press.motion[6].to": 1}, "which has 4. Entry 5 adds one"),
        ({"axes.press.motion.to": 1}, "is a list. Name an entry"),
        ({"axes[1].start": 1}, "is a table"),
        ({"name.first": "a"}, "is a single value"),
        ({"axes.press.motion[1].to": 900}, "axes.press"),
        ({"axes": None}, "axes is missing"),
        ({"scenarios[7]": 5}, r"scenarios\[7\]"),
        ({"": 1}, "does not name a key"),
        ([("name", "a")], "as a dict"),
    ],
)
def test_a_wrong_change_names_its_key(starter, changes, words):
    with pytest.raises(InputError, match=words):
        starter.replace(changes)


def test_a_wrong_dict_names_its_key():
    looped = {}
    looped["axes"] = looped
    for data, words in [
        ({}, "name is missing"),
        ({"format": 1, "axes": {1: {}}}, "axes has the key 1"),
        ({"format": 1, "interlocks": [None]}, r"interlocks\[1\] cannot be a NoneType"),
        (looped, "nested too deeply"),
        ("format = 1", "made from a dict"),
    ]:
        with pytest.raises(InputError, match=words):
            Machine.from_dict(data)


@pytest.mark.parametrize("path", [("axes", "a.b", "motion", 0), ("axes", 'x "[1]"', 11), ("ü-1",)])
def test_a_key_is_read_as_messages_write_it(path):
    assert key_path(key_name(path)) == path


def test_only_axes_that_did_not_change_keep_their_tables(starter):
    tables = {name: starter.table(name) for name in ("press", "cutter")}
    machine = starter.replace({"axes.cutter.motion.sheet_mm": 700})
    assert machine.table("press") is tables["press"]
    assert machine.table("cutter").curve(90.0).d1 == pytest.approx(np.degrees(700 / 150) / 360)
    finer = starter.replace({"axes.press.tolerance": 1e-4}).table("press")
    assert finer.error <= 1e-4 < tables["press"].error


def test_the_optimiser_takes_a_machine_that_was_made_in_python():
    data = load(CASES / "timing.toml").to_dict()
    del data["axes"]["press"], data["interlocks"]
    machine = Machine.from_dict(data).at_rate(3000)
    slow = machine.replace({"axes.transport.limits": {"acc": 4000}, "optimize.keep_angles": True})
    result = optimize(slow)
    # With only its acceleration limited, a move of 1,000 mm takes 1 s at best.
    moving_deg = data["axes"]["transport"]["motion"][0]["end_deg"]
    assert result.rate_per_hour == pytest.approx(3600 * moving_deg / 360, rel=0.01)
    assert_true_text(result.machine)
