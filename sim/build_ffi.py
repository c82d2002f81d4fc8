"""Builds `diecam.sim._plant`: the plant models and the loop that ticks the core against them."""

import os
import runpy
from pathlib import Path

from cffi import FFI

HERE = Path(__file__).resolve().parent
SOURCE = HERE / "plant" / "src"
CORE = runpy.run_path(str(HERE.parent / "ccore" / "build_ffi.py"))


def _relative(*paths: Path) -> list[str]:
    return [Path(os.path.relpath(path)).as_posix() for path in sorted(paths)]


ffi = FFI()
ffi.cdef(CORE["declarations"](SOURCE / "loop.h", set()))
ffi.set_source(
    "diecam.sim._plant",
    '#include "loop.h"',
    sources=_relative(*SOURCE.glob("*.c")),
    depends=_relative(*SOURCE.glob("*.h"), *CORE["INCLUDE"].rglob("*.h")),
    include_dirs=_relative(SOURCE, CORE["INCLUDE"]),
    extra_compile_args=CORE["FLAGS"],
)
