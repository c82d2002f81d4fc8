"""Builds `diecam.ccore._core`: every C file under src/, declared by the public headers."""

import os
import re
import sys
from pathlib import Path

from cffi import FFI

HERE = Path(__file__).resolve().parent
INCLUDE = HERE / "include"

# Fused multiply-adds would make the host's results differ from the microcontroller's.
# MSVC does not fuse under /fp:precise.
FLAGS = (
    ["/std:c11", "/O2", "/fp:precise"]
    if sys.platform == "win32" and "GCC" not in sys.version
    else ["-std=c11", "-O2", "-ffp-contract=off", "-fvisibility=hidden"]
)


def declarations(header: Path, seen: set[Path]) -> str:
    """A header and those it includes, less what cffi cannot parse. Integer #defines stay."""
    if header in seen:
        return ""
    seen.add(header)
    text = header.read_text(encoding="utf-8").replace("\\\n", " ")
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.DOTALL)
    text = re.sub(r"#ifdef __cplusplus.*?#endif", "", text, flags=re.DOTALL)
    # cffi has no preprocessor, so this expands the macro of controller.h.
    text = re.sub(r"DIECAM_RENAMED\((\w+), (\w+), reserved\);", r"\1 \2;", text)
    text = re.sub(r"DIECAM_RENAMED\((\w[\w ]*), (\w+), (\w+)\);", r"union { \1 \2; \1 \3; };", text)
    lines = []
    for line in text.splitlines():
        if included := re.match(r'#include "(.+)"', line):
            near = header.parent / included[1]
            path = near if near.exists() else INCLUDE / included[1]
            lines.append(declarations(path.resolve(), seen))
        elif not line.startswith("#") or re.fullmatch(r"#define \w+ +\d\w*\s*", line):
            lines.append(line)
    return "\n".join(lines)


def _relative(paths: list[Path]) -> list[str]:
    """setuptools refuses absolute paths."""
    return [Path(os.path.relpath(path)).as_posix() for path in sorted(paths)]


ffi = FFI()
ffi.cdef(declarations(INCLUDE / "diecam.h", set()))
ffi.set_source(
    "diecam.ccore._core",
    '#include "diecam.h"',
    sources=_relative(list((HERE / "src").rglob("*.c"))),
    depends=_relative(list(HERE.rglob("*.h"))),
    include_dirs=_relative([INCLUDE]),
    extra_compile_args=FLAGS,
)
