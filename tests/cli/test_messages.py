import ast
import re

import pytest
from support import ROOT

from diecam.cli.messages import with_options


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Give `arm=True`.", "Give --arm."),
        ("Lower `step_deg`, or `buffer_s`.", "Lower --step-deg, or --buffer."),
        ('Give `axes=["a", "b"]`.', "Give --axis a --axis b."),
        ("Give `cycles=3`.", "Give --cycles 3."),
        ("A name like `A b` stays.", "A name like `A b` stays."),
    ],
)
def test_arguments_are_shown_as_options(message, shown):
    assert with_options(message) == shown


@pytest.mark.slow
def test_no_message_of_the_library_names_an_option():
    """A program that calls the library has no --option to give. Whole commands may be quoted."""
    found = []
    for layer in ("common", "ccore", "profiles", "sim", "hw"):
        for path in (ROOT / layer).rglob("*.py"):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            for node in ast.walk(tree):
                text = getattr(node, "value", None) if id(node) not in docstrings else None
                if isinstance(text, str) and re.search(r"[ (]--[a-z]", text):
                    found += [] if "diecam " in text else [(path.name, text)]
    assert not found
