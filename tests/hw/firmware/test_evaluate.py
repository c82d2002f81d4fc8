"""The vector path of `Cam.evaluate` gives the bits of the portable one, whatever the angles."""

import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import ROOT, need_tool

from diecam.ccore import Cam
from diecam.ccore._core import ffi, lib
from diecam.errors import InputError

CORE = ROOT / "ccore"
SOURCES = sorted((CORE / "src" / "host").glob("evaluate*.c"))
FLAGS = ["-std=c11", "-O2", "-ffp-contract=off", f"-I{CORE / 'include'}"]
LARGEST_DEG = 360.0 * (2**31 - 1)


def make_cam(knots, advance=0.0):
    knots = np.asarray(knots, float)
    spline = CubicSpline(knots, 20 * np.sin(np.radians(knots)) + advance * knots / 360)
    return Cam.from_ppoly(spline, 1000), knots


def uneven(count):
    return np.concatenate(
        [[0], np.sort(np.random.default_rng(count).uniform(0, 360, count)), [360]]
    )


CAMS = {
    "one segment": make_cam([0, 360], 7.5),
    "uneven": make_cam(uneven(63), -123.456),
    "crowded": make_cam([0, *np.linspace(100, 100.01, 200), 200, 359.999, 360], 360),
    "long": make_cam(np.linspace(0, 360, 20_001)),
}


def angle_sets(knots):
    random = np.random.default_rng(5)
    inside = random.uniform(0, 360, 30_001)
    joints = np.repeat(random.choice(knots, 100), 200) + np.tile(np.linspace(-3e-7, 3e-7, 200), 100)
    wraps = 360.0 * np.arange(-15_000, 15_000)
    return {
        "random": inside,
        "sorted": np.sort(inside),
        "falling": -np.sort(inside),
        "nearly sorted": np.sort(inside) + 50 * (random.random(len(inside)) < 0.005),
        "several cycles": np.linspace(-1080, 1080, 60_001),
        "a cycle apart": 33.3 + wraps,
        "whole cycles": np.concatenate([wraps, np.nextafter(wraps, -np.inf), [0.0, -0.0] * 99]),
        "across joints": np.concatenate([joints, joints + 360 * 977]),
        "far": random.uniform(-LARGEST_DEG, LARGEST_DEG, 30_000),
        "last cycle": np.linspace(LARGEST_DEG - 400, LARGEST_DEG, 30_000),
        "constant": np.full(30_000, 271.8),
        "tiny": np.linspace(-1e-300, 1e-300, 30_000),
    }


def portable(cam, angles):
    values = np.empty((3, len(angles)))
    pointers = [ffi.from_buffer("double[]", array) for array in (angles, *values)]
    done = lib.diecam_evaluate_portable(
        cam.pointer, cam.counts_per_unit, pointers[0], len(angles), *pointers[1:]
    )
    assert done == len(angles)
    return values


def test_the_vector_path_is_chosen_where_the_processor_has_it():
    features = np._core._multiarray_umath.__cpu_features__
    expected = platform.machine().lower() in ("x86_64", "amd64") and sys.maxsize > 2**32
    expected &= not (sys.platform == "win32" and "GCC" in sys.version)
    assert lib.diecam_evaluate_is_vectorised() == (expected and features["AVX2"])


@pytest.mark.parametrize("name", CAMS)
def test_both_paths_give_the_same_bits(name):
    cam, knots = CAMS[name]
    for kind, angles in angle_sets(knots).items():
        assert np.array(cam.evaluate(angles)).tobytes() == portable(cam, angles).tobytes(), kind


def test_every_length_and_alignment():
    cam, angles = CAMS["uneven"][0], np.linspace(10, 12, 400)
    for length in range(0, 390):
        part = angles[length % 8 :][:length]
        assert np.array(cam.evaluate(part)).tobytes() == portable(cam, part).tobytes()


@pytest.mark.parametrize(
    "bad", [np.nan, np.inf, -np.inf, np.nextafter(LARGEST_DEG, np.inf), -1e300]
)
@pytest.mark.parametrize("place", [0, 1, 63, 64, 65, 500, 959, 960, 999])
def test_the_first_bad_angle_is_named_wherever_it_stands(bad, place):
    angles = np.linspace(10, 10.1, 1001)
    angles[place], angles[-1] = bad, 1e200
    with pytest.raises(InputError) as error:
        CAMS["uneven"][0].evaluate(angles)
    assert f"angle {bad} is" in str(error.value)


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_each_compiler_gives_those_bits_under_sanitizers(compiler, tmp_path):
    if sys.platform == "win32":
        pytest.skip("needs AddressSanitizer and UBSan")
    program = tmp_path / "evaluate"
    sources = [Path(__file__).with_name("evaluate.c"), *SOURCES]
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run([need_tool(compiler), *FLAGS, *checks, *sources, "-o", program], check=True)
    for cam, knots in CAMS.values():
        angles = np.concatenate([each[:20_032] for each in angle_sets(knots).values()])[:240_000]
        done = subprocess.run(
            [program, str(len(angles))],
            input=cam.to_bytes() + angles.tobytes(),
            stdout=subprocess.PIPE,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
            check=True,
        )
        assert done.stdout == portable(cam, angles).tobytes()


@pytest.mark.parametrize(
    "target", ["aarch64-linux-gnu", "i686-linux-gnu", "aarch64-windows-msvc", "x86_64-windows-msvc"]
)
def test_it_compiles_for_other_processors(target, tmp_path):
    strict = ["-ffreestanding", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    command = [need_tool("clang"), f"--target={target}", *FLAGS, *strict, "-c", *SOURCES]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert len(list(tmp_path.iterdir())) == len(SOURCES)
