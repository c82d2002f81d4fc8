"""A C program written against the header of commit 337e251 still compiles, links and runs.

`c_header.txt` records that header's functions, constants, types and fields. It includes the fields
of the state, because that header says that a caller may read them.
"""

import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT, need_tool

PROGRAM = Path(__file__).with_name("c_header.c")
CORE = ROOT / "ccore"


def compile_program(*arguments, include=CORE / "include"):
    command = [need_tool("gcc", "clang", "cc"), "-std=c11", "-ffp-contract=off", "-Wall", "-Werror"]
    command += [f"-I{include}", PROGRAM, *arguments]
    return subprocess.run([*map(str, command)], capture_output=True, text=True)


def test_every_name_keeps_its_type_and_value():
    done = compile_program("-fsyntax-only")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("diecam_controller_preset(", "diecam_controller_place(", "diecam_controller_preset"),
        ("void diecam_mover_step(", "int diecam_mover_step(", "diecam_mover_step"),
        ("DIECAM_OP_JOG = 5", "DIECAM_OP_JOG = 50", "DIECAM_OP_JOG"),
        ("uint32_t jog_ticks;", "uint32_t jog_left;", "jog_ticks"),
        ("uint32_t max_step;", "int32_t max_step;", "max_step"),
        ("uint32_t when;", "uint32_t added, when;", "forbid"),
    ],
)
def test_a_broken_promise_is_noticed(old, new, named, tmp_path):
    include = shutil.copytree(CORE / "include", tmp_path / "include")
    header = include / "diecam" / "controller.h"
    header.write_text(header.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    done = compile_program("-fsyntax-only", include=include)
    assert done.returncode != 0 and named in done.stderr


@pytest.mark.slow
def test_the_program_links_and_runs(tmp_path):
    program = tmp_path / "program.exe"
    done = compile_program(*sorted((CORE / "src").rglob("*.c")), "-o", program, "-lm")
    assert done.returncode == 0, done.stderr
    printed = subprocess.run([program], capture_output=True, text=True, check=True).stdout
    assert dict(line.split() for line in printed.splitlines()) == {
        "evaluate": f"{655_360 * 450 / 360 / 1024:.3f}",
        "table_at": str(655_360 // 2),
        "reply": "81",  # to HELLO
        "tick_hz": "500",
        "position": str(3 * 655_360),
        "coupled": "1",
        "fault": "16",
        "laden": "1",  # a fault makes a heavy tick
    }
