"""Small machine files for tests, and the comparison with the independently computed cases."""

import json

import numpy as np

from diecam.profiles import kinematics, load, loads
from support import CASES

HEAD = 'format = 1\nname = "Test"\nrate_per_hour = 3600\n'


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def axis_text(motion, name="a", **keys):
    if isinstance(motion, list) and "stages" not in keys:
        keys.setdefault("unit", "mm")
    lines = [f"{key} = {toml(value)}\n" for key, value in {"motion": motion, **keys}.items()]
    return f"[axes.{name}]\n" + "".join(lines)


def one_axis(motion, **keys):
    """A machine with the axis `a`, at one cycle a second."""
    return loads(HEAD + axis_text(motion, **keys))


def seg(law, end_deg, to=None, **keys):
    return {"law": law, "end_deg": end_deg, **({} if to is None else {"to": to}), **keys}


def assert_matches_expected(case, axis):
    expected = np.genfromtxt(CASES / "expected" / f"{case}.{axis}.csv", delimiter=",", names=True)
    got = kinematics(load(CASES / f"{case}.toml"), axis, step_deg=6)
    for column in expected.dtype.names:
        peak = np.abs(expected[column]).max()
        np.testing.assert_allclose(
            got[column], expected[column], rtol=0, atol=1e-6 * peak, err_msg=column
        )
