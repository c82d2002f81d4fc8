"""Paths and helpers for all tests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "tests" / "cases"
VERDICT = CASES / "verdict"
EXAMPLES = ROOT / "examples"
STARTER = EXAMPLES / "die_cutter.toml"
SHARED = ROOT.parent / "shared"
NO_VENDOR_FILE = "See docs/testing.md for this vendor file"


def diecam(*args, cwd=None, env=None, timeout=600):
    """Run the command as a user does. A traceback is a failure, whatever the test expects."""
    done = subprocess.run(
        [sys.executable, "-m", "diecam", *map(str, args)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env={**os.environ, "PYTHONIOENCODING": "utf-8", **(env or {})},
        timeout=timeout,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def vendor_file(name):
    """A file that others wrote. These stay outside the project, so the test may have to skip."""
    path = SHARED / "reference" / "files" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/reference/files/{name}. {NO_VENDOR_FILE}.")
    return path


def need_tool(*names):
    """The path of the first of these programs that is installed, or a skip."""
    for name in names:
        if path := shutil.which(name):
            return path
    pytest.skip(f"needs {' or '.join(names)} on PATH")
