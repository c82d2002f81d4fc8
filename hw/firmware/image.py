"""Builds the firmware from the C sources that are installed with the package."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from diecam import ccore
from diecam.errors import InputError, suggest
from diecam.files import StrPath, write_all
from diecam.hw.firmware.elf import contents

HERE = Path(__file__).resolve().parent
CORE = Path(ccore.__file__).resolve().parent

DEFAULT_BOARD = "nucleo-f446re"
STEP_RATES_HZ = (100_000, 500_000)
BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)

# Fused multiply-adds would make the chip's results differ from the host's.
_FLAGS = (
    "-std=c11 -Os -g -ffp-contract=off -ffreestanding -nostdlib "
    "-ffunction-sections -fdata-sections -Wl,--gc-sections"
)
_TARGETS = {
    "gcc": "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16",
    # clang's own tuning costs 2 KB of flash and a tenth more instructions. The multiply-accumulate
    # that this allows rounds twice, as gcc's does.
    "zig": "-target thumb-freestanding-eabihf -mcpu=cortex_m4+vfp4d16sp-loop_align-slowfpvmlx "
    "-mllvm -inline-threshold=5 -mllvm -disable-lsr -mllvm -disable-machine-licm "
    "-fomit-frame-pointer -fno-unwind-tables -fno-sanitize=all -Wl,-e,reset",
}
_REMEDIES = {
    "gcc": "put arm-none-eabi-gcc on PATH",
    "zig": "run: pip install ziglang",
}


@dataclass(frozen=True)
class Image:
    """A built firmware. `binary` is the flash from its first address on; RAM includes the stack."""

    board: str
    compiler: str
    baud: int
    step_hz: int
    flash_bytes: int
    ram_bytes: int
    binary: bytes = field(repr=False)
    elf: bytes = field(repr=False)


def build(
    board: str = DEFAULT_BOARD,
    *,
    compiler: str | None = None,
    baud: int = 115200,
    step_hz: int = 200_000,
) -> Image:
    """Compile with "gcc" (arm-none-eabi-gcc) or "zig"; by default, the first that is installed.

    `step_hz` is the highest pulse rate that the drives accept. No pulse comes sooner than that.
    """
    boards = sorted(script.parent.name for script in HERE.glob("boards/*/link.ld"))
    if board not in boards:
        raise InputError(f"There is no board '{board}'. {suggest(board, boards)}")
    if baud not in BAUD_RATES:
        rates = ", ".join(map(str, BAUD_RATES))
        raise InputError(f"The firmware cannot talk at {baud} baud. Choose from: {rates}.")
    lowest, highest = STEP_RATES_HZ
    if not lowest <= step_hz <= highest or step_hz % 1000:
        raise InputError(
            f"The step rate {step_hz} is out of range. Give whole kilohertz, from {lowest} to "
            f"{highest}."
        )
    name, program = _find_compiler(compiler)
    settings = [f"-DDIECAM_BAUD={int(baud)}u", f"-DDIECAM_STEP_HZ={int(step_hz)}u"]
    elf = _compile([*program, *_TARGETS[name].split(), *settings, *arguments(board)], name)
    flash, ram_bytes = contents(elf)
    return Image(
        board=board,
        compiler=name,
        baud=int(baud),
        step_hz=int(step_hz),
        flash_bytes=len(flash),
        ram_bytes=ram_bytes,
        binary=flash,
        elf=elf,
    )


def write_image(image: Image, folder: StrPath) -> tuple[Path, Path]:
    """Write the .bin for flashing and the .elf for a debugger, and return their paths."""
    binary, elf = (Path(folder, f"diecam-{image.board}.{kind}") for kind in ("bin", "elf"))
    write_all({binary: image.binary, elf: image.elf})
    return binary, elf


def arguments(board: str) -> list[str]:
    """What every compiler is given: flags, include paths, the linker script and the sources."""
    own = [HERE / "src", HERE / "boards" / board]
    core = [path for path in (CORE / "src").rglob("*.c") if path.parent.name != "host"]
    sources = core + [path for folder in own for path in folder.glob("*.c")]
    includes = [f"-I{folder}" for folder in (CORE / "include", *own)]
    return [*_FLAGS.split(), *includes, "-T", str(own[1] / "link.ld"), *map(str, sorted(sources))]


def _find_compiler(wanted: str | None) -> tuple[str, list[str]]:
    if wanted is not None and wanted not in _TARGETS:
        raise InputError(f"There is no compiler '{wanted}'. {suggest(wanted, _TARGETS)}")
    if wanted != "zig" and (gcc := shutil.which("arm-none-eabi-gcc")):
        return "gcc", [gcc]
    if wanted != "gcc" and importlib.util.find_spec("ziglang"):
        return "zig", [sys.executable, "-m", "ziglang", "cc"]
    remedy = _REMEDIES[wanted] if wanted else ", or ".join(_REMEDIES.values())
    raise InputError(f"The firmware needs a compiler for ARM. To get one, {remedy}")


def _compile(command: list[str], name: str) -> bytes:
    other = "zig" if name == "gcc" else "gcc"
    try:
        with tempfile.TemporaryDirectory(prefix="diecam-") as folder:
            done = subprocess.run(
                [*command, "-o", "firmware.elf"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
            )
            if done.returncode == 0:
                return Path(folder, "firmware.elf").read_bytes()
            said = "\n".join(done.stderr.strip().splitlines()[-20:])
    except OSError as error:
        said = str(error)
    raise InputError(
        f'{name} could not build the firmware. Try `compiler="{other}"`. The cause:\n{said}'
    )
