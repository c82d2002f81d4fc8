import json
import re
import tomllib

import jsonschema
import pytest
from support import CASES, EXAMPLES, diecam

from diecam.cli.main import build_app
from diecam.cli.options import GROUPS


def test_help_lists_every_command_by_task_without_loading_the_library():
    done = diecam("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert all(f"\n{group}:\n" in done.stdout for group in GROUPS)
    for command in build_app().registered_commands:
        name = command.name or command.callback.__name__.replace("_", "-")
        assert re.search(rf"^  {name} ", done.stdout, re.M)
    assert not re.search(r"\| +(numpy|scipy|pydantic|rich|serial)$", done.stderr, re.M)


@pytest.mark.parametrize(
    ("typed", "offered"), [("diecam simu", "simulate"), ("diecam run --wa", "--watch")]
)
def test_the_shell_completes_commands_and_options(typed, offered):
    words = {"COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    assert diecam(env={"_DIECAM_COMPLETE": "complete_bash", **words}).stdout.split() == [offered]


@pytest.mark.slow
def test_the_schema_accepts_every_example_and_rejects_a_mistake():
    schema = json.loads(diecam("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for file in [*EXAMPLES.glob("*.toml"), *CASES.glob("*.toml")]:
        validator.validate(tomllib.loads(file.read_text(encoding="utf-8")))
    wrong = (CASES / "timing.toml").read_text().replace("cycloidal", "cycloid")
    assert not validator.is_valid(tomllib.loads(wrong))
