"""Building the image, what is in it, and QEMU."""

import io
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace
from urllib.parse import urlsplit

import pytest
from elftools.elf.elffile import ELFFile
from support import ROOT, diecam, need_tool
from support.firmware_cpu import Symbols
from support.firmware_rig import COMPILERS, image, starter

from diecam.errors import InputError, LinkError
from diecam.hw import firmware
from diecam.hw.firmware import build, emulate
from diecam.hw.link import stream

MOST_FLASH_BYTES, MOST_RAM_BYTES = 128 * 1024, 96 * 1024
LIBRARY = re.compile(r"alloc|\bfree|sbrk|__aeabi_(d|\w+2d)|^__\w*[dt]f\w*\d?$")


def is_served(url):
    try:
        socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=5).close()
    except ConnectionError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize("compiler", COMPILERS)
def test_the_image_fits_32_kib_of_flash_and_of_ram(compiler):
    built = image(compiler)
    symbols = {symbol.name: symbol["st_value"] for symbol in Symbols(built.elf).all}
    assert built.flash_bytes == len(built.binary) <= MOST_FLASH_BYTES
    assert 0 <= symbols["data_end"] - 0x2000_0000 - built.ram_bytes < 16  # alignment
    assert symbols["data_end"] - 0x2000_0000 <= MOST_RAM_BYTES


@pytest.mark.slow
def test_the_fastest_step_rate_fits_too():
    assert image(step_hz=500_000, baud=921600).ram_bytes <= MOST_RAM_BYTES


@pytest.mark.parametrize("compiler", COMPILERS)
def test_it_links_no_heap_and_no_double_arithmetic(compiler):
    names = [symbol.name for symbol in Symbols(image(compiler).elf).all]
    assert "diecam_controller_step" in names
    assert not [name for name in names if LIBRARY.search(name)]
    assert all(map(LIBRARY.search, ["malloc", "_sbrk", "__aeabi_dmul", "__aeabi_f2d", "__adddf3"]))


@pytest.mark.slow
@pytest.mark.parametrize("compiler", COMPILERS)
def test_the_binary_is_the_one_that_objcopy_makes_and_fuses_nothing(compiler, tmp_path):
    binary, elf = firmware.write_image(image(compiler), tmp_path)
    copy = [need_tool("arm-none-eabi-objcopy"), "-O", "binary", elf, tmp_path / "copy"]
    subprocess.run(copy, check=True)
    assert binary.read_bytes() == (tmp_path / "copy").read_bytes()
    code = subprocess.check_output([need_tool("arm-none-eabi-objdump"), "-d", elf], text=True)
    assert "vmul.f32" in code and not re.search(r"\bvfn?m[as]\w*\.f32|\.f64", code)


@pytest.mark.slow
@pytest.mark.parametrize(
    "compiler", [["arm-none-eabi-gcc"], ["clang", "--target=thumbv7em-none-eabi"]]
)
def test_the_board_code_compiles_without_warnings(compiler):
    own = [ROOT / "hw/firmware/src", ROOT / "hw/firmware/boards/nucleo-f446re"]
    flags = (
        "-mcpu=cortex-m4 -mthumb -std=c11 -ffreestanding -fsyntax-only -DDIECAM_BAUD=115200u "
        "-DDIECAM_STEP_HZ=200000u -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror"
    )
    includes = [f"-I{folder}" for folder in (ROOT / "ccore/include", *own)]
    sources = [source for folder in own for source in folder.glob("*.c")]
    command = [need_tool(compiler[0]), *compiler[1:], *flags.split(), *includes, *sources]
    subprocess.run(command, check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"board": "nucleo-f446"}, "Did you mean 'nucleo-f446re'"),
        ({"board": "../src"}, "There is no board"),
        ({"compiler": "msvc"}, "Choose from: gcc, zig"),
        ({"baud": 12345}, "Choose from: 9600"),
        *(
            ({"step_hz": hz}, "whole kilohertz")
            for hz in (-1, 99_000, 200_001, 501_000, float("nan"))
        ),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        build(**options)


def test_a_missing_compiler_or_qemu_is_named_with_its_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(InputError, match=r"arm-none-eabi-gcc on PATH.*pip install ziglang"):
        build()
    with pytest.raises(InputError, match="qemu-system-arm on PATH"), emulate():
        pass


def test_a_compiler_that_fails_is_quoted(monkeypatch):
    compiler = image().compiler
    monkeypatch.setattr(firmware.image, "arguments", lambda board: ["missing.c"])
    with pytest.raises(InputError, match=rf"(?s){compiler} could not build.*missing\.c"):
        build()


@pytest.mark.slow
def test_the_command_builds_from_an_installed_package_in_any_folder(tmp_path):
    """tests/test_packaging.py shows that a wheel installs these same files."""
    wanted = image()  # first, since it skips without a compiler
    site = tmp_path / "Program Files, é" / "diecam"
    shutil.copytree(ROOT / "common", site)
    for layer in ("ccore", "cli", "hw"):
        shutil.copytree(ROOT / layer, site / layer)
    done = diecam(
        "firmware", "--out", "new/out", "--json", cwd=tmp_path, env={"PYTHONPATH": str(site.parent)}
    )
    assert done.returncode == 0 and "no safety controller" in done.stderr
    result = json.loads(done.stdout)
    assert (tmp_path / result["bin"]).read_bytes() == wanted.binary
    assert result["flash_bytes"] == wanted.flash_bytes
    elf = ELFFile(io.BytesIO((tmp_path / result["elf"]).read_bytes()))
    assert b"Program Files" in b"".join(section.data() for section in elf.iter_sections())


@pytest.mark.slow
@pytest.mark.parametrize("compiler", COMPILERS)
def test_it_runs_in_qemu_unarmed_and_bit_for_bit(compiler):
    need_tool("qemu-system-arm")
    with emulate(image(compiler)) as url:
        result = stream(starter(counts_per_unit=10_000), url, 1, host_timeout_s=30)
    assert result.device.kind == "emulated" and result.moved and result.passed
    assert result.ticks_compared > 3200 and result.mismatches == 0
    assert not is_served(url)


@pytest.mark.slow
def test_an_image_that_does_not_answer_is_an_error(monkeypatch):
    need_tool("qemu-system-arm")
    monkeypatch.setattr(firmware.qemu, "_START_TIMEOUT_S", 1.0)
    spins = replace(image(), binary=bytes.fromhex("00100020 09000008 fee7"))
    with pytest.raises(LinkError, match="did not start in QEMU"), emulate(spins):
        pass


@pytest.mark.slow
def test_qemu_ends_when_its_owner_is_killed(tmp_path):
    need_tool("qemu-system-arm")
    script = (
        "import sys, types\n"
        "from diecam.hw.firmware import emulate\n"
        "with emulate(types.SimpleNamespace(binary=open(sys.argv[1], 'rb').read())) as url:\n"
        "    print(url, flush=True)\n"
        "    sys.stdin.read()\n"
    )
    command = [sys.executable, "-c", script, firmware.write_image(image(), tmp_path)[0]]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env={**os.environ, "TMPDIR": str(tmp_path)}, **pipes) as owner:
        url = owner.stdout.readline().strip()
        assert is_served(url)
        owner.kill()
    for _ in range(600):
        if not is_served(url):
            return
        time.sleep(0.1)
    pytest.fail("QEMU outlived its owner")
