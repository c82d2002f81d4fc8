"""A wheel, an sdist and a git URL each install, and run the demo away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, need_tool

GENERATED = (".*", "build", "dist", "*.egg-info", "__pycache__", "*.so", "*.pyd")


def run(*command, **keys):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keys)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def requirement(kind, source):
    if kind == "git":
        git = [need_tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
            run(*git, *step, cwd=source)
        return f"git+{source.as_uri()}"
    run(sys.executable, "-m", "build", "--no-isolation", f"--{kind}", source)
    (built,) = (source / "dist").iterdir()
    return built


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_install_runs_the_demo(tmp_path, kind):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*GENERATED))
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        site,
        requirement(kind, source),
    )
    source.rename(tmp_path / "gone")

    away = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    run(sys.executable, "-m", "diecam", "demo", "--out", "out", **away)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["passed"]

    # The editable install is on the path too, and would cover for a missing file.
    installed = {path.relative_to(site / "diecam").as_posix() for path in site.glob("diecam/**/*")}
    for layer in ("ccore", "cli", "examples", "hw", "profiles", "sim"):
        files = [path for path in (tmp_path / "gone" / layer).rglob("*") if path.is_file()]
        wanted = {p.relative_to(tmp_path / "gone").as_posix() for p in files if p.suffix != ".pyc"}
        assert wanted - installed == set()
    where = "import diecam.ccore._core as core; print(core.__file__)"
    assert run(sys.executable, "-c", where, **away).startswith(str(site))
