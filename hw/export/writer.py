"""What `diecam export` does: choose the format, and write its files."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from diecam.errors import InputError, suggest
from diecam.files import StrPath, refuse_overwrite, write_all
from diecam.hw.export.exporter import export
from diecam.hw.export.model import ExportOptions, FileFormat
from diecam.hw.export.registry import every_format
from diecam.profiles import Machine
from diecam.sim.studies.verdict import verdict_warning


@dataclass(frozen=True)
class Written:
    """The files of one export."""

    files: tuple[Path, ...]
    format: str
    result: Any  # an `Export` for cam tables, or the figures of an outline or of setpoints
    warning: str | None = None  # set unless the machine passes the verdict of `diecam run`


def write_export(
    machine: Machine,
    out: StrPath,
    *,
    axis: str | None = None,
    format: str | None = None,
    tolerance: float | None = None,
    cycles: int | None = None,
    options: ExportOptions | None = None,
) -> Written:
    """Export one axis, or all, to the file or folder `out`. No file is left half written.

    `format` is any that the command takes. By default the suffix of `out` decides, or it is csv.
    """
    path, options, formats = Path(out), options or ExportOptions(), every_format()
    name = (format or _implied_format(path)).lower()
    if name not in formats:
        raise InputError(f"'{name}' is no format. {suggest(name, formats)}")
    form = formats[name]
    stated = {"tolerance": tolerance, "cycles": cycles, **vars(options)}
    # Compared by identity, because 0 is a value that the caller gave.
    given = {
        key: value for key, value in stated.items() if value is not None and value is not False
    }
    taken = form.options if isinstance(form, FileFormat) else ("tolerance", *vars(options))
    for key in given:
        if key not in taken:
            raise InputError(f"`{key}` does not apply to the format {name}. Leave it out.")
    refuse_overwrite(machine.source, path)
    if isinstance(form, FileFormat):
        return Written((path,), name, form.write(machine, path, axis, **given), _warned(machine))
    result = export(machine, axis, name, tolerance, options)
    folder = path.is_dir() or os.fspath(out).endswith(("/", os.sep))
    if folder or (len(result.files) > 1 and not path.suffix):
        files = {path / each: content for each, content in result.files.items()}
    else:
        files = {path: result.content}
    refuse_overwrite(machine.source, *files)
    write_all(files)
    return Written(tuple(files), name, result, _warned(machine))


def _warned(machine: Machine) -> str | None:
    if warning := verdict_warning(machine):
        logging.getLogger("diecam").warning("Warning: %s", warning)
    return warning


def _implied_format(path: Path) -> str:
    suffix = path.suffix.lower()
    names = [name for name, form in every_format().items() if form.suffix.lower() == suffix]
    if not names or suffix in (".csv", ".txt"):  # these two say nothing about the vendor
        return "csv"
    if len(names) > 1:
        choices = " or ".join(f'`format="{name}"`' for name in names)
        raise InputError(f"Give {choices}: each of them writes a {suffix} file.")
    return names[0]
