"""The C on its own: under sanitizers, with other compilers, and without any library."""

import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest
from support import ROOT, need_tool
from support.ccore import CAMS, GRIPPER, configure, feed, knife, press

from diecam.ccore import Cam, EncoderConfig, SwitchConfig

CORE = ROOT / "ccore"
SOURCES = sorted((CORE / "src").glob("*.c"))
FLAGS = ["-std=c11", "-ffp-contract=off", f"-I{CORE / 'include'}"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
LONG = os.environ.get("DIECAM_FUZZ") == "long"


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_fuzzer(compiler, folder, *flags):
    program = folder / "fuzz.exe"
    sources = [ROOT / "tests" / "ccore" / "fuzz.c", CORE / "src" / "host" / "run.c", *SOURCES]
    run(compiler, *FLAGS, *flags, *sources, "-o", program, "-lm")
    return program


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    config = configure(
        encoder=EncoderConfig(1 << 20, bits=16),
        interlocks=[GRIPPER],
        switches=[SwitchConfig("a", 10, 20, 0.01), SwitchConfig("b", 300, 5, axis="knife")],
    )
    axes = config.axes
    axes = [axes[0], replace(axes[1], travel=(-90, 90)), replace(axes[2], period=360)]
    others = [Cam.from_ppoly(spline) for spline in (feed(777.77777), press(50), knife())]
    path = tmp_path_factory.mktemp("fuzz") / "image.bin"
    parts = [replace(config, axes=axes), *CAMS.values(), *others]
    path.write_bytes(b"".join(part.to_bytes() for part in parts))
    return path


@pytest.mark.slow
def test_fuzz_controller_and_table_loader_under_sanitizers(image, tmp_path):
    if sys.platform == "win32":
        pytest.skip("needs AddressSanitizer and UBSan")
    program = build_fuzzer(need_tool("gcc", "clang"), tmp_path, "-O1", "-g", *SANITIZERS)
    # The core has no heap to leak, and the leak check needs rights that containers may lack.
    environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    report = run(program, image, 1, 40_000 if LONG else 1600, env=environment)
    for line in report.splitlines():  # every command, state and outcome was reached
        assert all(map(int, line.split()[1:])), line


@pytest.mark.slow
def test_every_build_gives_the_same_bits(image, tmp_path):
    builds = [(need_tool("gcc", "cc"), "-O0"), (need_tool("clang"), "-O3")]
    reports = {run(build_fuzzer(cc, tmp_path, level), image, 2, 64) for cc, level in builds}
    assert len(reports) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "compiler",
    [["arm-none-eabi-gcc", "-mthumb"], ["clang", "--target=thumbv7em-none-eabihf"]],
    ids=["gcc", "clang"],
)
def test_the_core_needs_no_library_and_has_no_globals(compiler, tmp_path):
    target = ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-ffreestanding"]
    lister = need_tool("arm-none-eabi-nm")
    run(need_tool(compiler[0]), *compiler[1:], *target, *FLAGS, "-Os", "-c", *SOURCES, cwd=tmp_path)
    symbols = re.findall(r" (\w) (\w+)$", run(lister, *tmp_path.glob("*.o")), re.MULTILINE)
    defined = {name for kind, name in symbols if kind != "U"}
    assert "diecam_controller_step" in defined
    assert {name for _, name in symbols} == defined
    assert not [name for kind, name in symbols if kind in "bBdDC"]


def test_the_manual_s_c_example_runs(tmp_path):
    manual = (ROOT / "docs" / "core.md").read_text(encoding="utf-8")
    (tmp_path / "example.c").write_text(re.search(r"```c\n(.*?)```", manual, re.DOTALL)[1])
    program = tmp_path / "example.exe"
    compiler = need_tool("gcc", "clang", "cc")
    run(compiler, *FLAGS, "-Wall", "-Werror", tmp_path / "example.c", *SOURCES, "-o", program)
    assert run(program).split() == ["1966080", "counts"]
