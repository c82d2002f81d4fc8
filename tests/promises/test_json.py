"""Each key that a command's JSON had in a release is still there, with the same kind of value.

`json_keys.txt` lists them, and only ever grows. Running this file adds what is new.
"""

import json
import shlex
import tempfile
from pathlib import Path

import pytest
from promises.listing import add_to, beyond, listed
from support import need_tool
from typer.testing import CliRunner

from diecam.cli.main import build_app
from diecam.profiles import load

LIST = Path(__file__).with_name("json_keys.txt")
STORED = Path(__file__).parent / "stored" / "1"

# A word that ends in .toml or .csv is a stored file. OUT is an empty folder.
COMMANDS = {
    "cam": "cam disc_cams.toml --axis translating",
    "check": "check starter.toml --rate 9000",
    "compare-presses": "compare-presses press_drives.toml",
    "disable": "disable --port sim",
    "export": "export timing.toml --format twincat --out OUT/cams.st",
    "export outline": "export disc_cams.toml --axis offset --format dxf --out OUT/cam.dxf",
    "export setpoints": "export timing.toml --format setpoints --out OUT/ticks.npz",
    "firmware": "firmware --out OUT",
    "hil": "hil timing.toml --port sim --cycles 1",
    "hil drives": "hil copley_drive_cutter.toml --port sim --cycles 1",
    "import": "import tables/points.csv --axis press --out OUT/new.toml",
    "home": "home timing.toml --port sim --teach press=0",
    "jog": "jog timing.toml --port sim --axis press --by 1",
    "laws": "laws",
    "loads": "loads press_drives.toml --axis toggle --summary",
    "mechanism": "mechanism press_drives.toml",
    "optimize": "optimize timing.toml --out OUT/new.toml",
    "rank-laws": "rank-laws starter.toml --axis press",
    "run": "run starter.toml --out OUT",
    "simulate": "simulate line_fed.toml",
    "simulate max-rate": "simulate timing.toml --max-rate",
    "simulate sweep-stop": "simulate timing.toml --sweep-stop --step-deg 90",
    "status": "status copley_drive_cutter.toml --port sim",
    "stream": "stream timing.toml --port sim --cycles 1 --mode setpoints",
    "stream drives": "stream copley_drive_cutter.toml --port sim --cycles 1",
}
KINDS = {bool: "flag", int: "number", float: "number", str: "text", list: "list", dict: "table"}


def keys(value, path, axes):
    """`axes.NAME.unit=text` and so on. A null has its key, but no kind."""
    if path:
        yield path
        if value is not None:
            yield f"{path}={KINDS[type(value)]}"
    if path.endswith("sweeps[].worst.findings"):
        return  # rounding decides which run of a sweep is the worst, and so whether it has any
    for item in value if isinstance(value, list) else ():
        yield from keys(item, f"{path}[]", axes)
    for key, item in value.items() if isinstance(value, dict) else ():
        word = "NAME" if key in axes else key.replace(" ", "_")
        yield from keys(item, f"{path}.{word}".removeprefix("."), axes)


def offered(name, folder):
    if name == "firmware":
        need_tool("arm-none-eabi-gcc")
    words, axes = [], {"press"}
    for word in shlex.split(COMMANDS[name]):
        if word.startswith("OUT"):
            word = folder / word[4:]
        elif word.endswith((".toml", ".csv")):
            word = STORED / word
            axes |= set(load(word).axes if word.suffix == ".toml" else ())
        words.append(str(word))
    done = CliRunner().invoke(build_app(), words + ["--json"] * (name != "run"))
    assert done.exit_code in (0, 1) and done.stdout, (done.output, done.exception)
    text = (folder / "summary.json").read_text(encoding="utf-8") if name == "run" else done.stdout
    return {name: set(keys(json.loads(text), "", axes))}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_the_keys_are_those_of_the_list(name, tmp_path):
    promised, found = {name: listed(LIST)[name]}, offered(name, tmp_path)
    assert beyond(promised, found) == {}
    assert beyond(found, promised) == {}, f"If they are meant to be public, run {__file__}"


def test_every_command_that_gives_json_is_listed():
    options = listed(LIST.with_name("interface.txt"))
    with_json = {name.removeprefix("diecam ") for name in options if "--json" in options[name]}
    assert with_json <= set(COMMANDS)


if __name__ == "__main__":
    for each in COMMANDS:
        with tempfile.TemporaryDirectory() as scratch:
            add_to(LIST, offered(each, Path(scratch)))
