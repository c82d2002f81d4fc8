"""What settles a table that does not speak for itself."""

from collections.abc import Iterable
from dataclasses import dataclass

from diecam.errors import InputError, suggest
from diecam.profiles.schema.base import LARGEST
from diecam.profiles.schema.machine import MAX_RATE_PER_HOUR, MAX_TOLERANCE, MIN_RATE_PER_HOUR

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
MASTER_PER_CYCLE = (1e-3, 2.0**40)
SLAVE_SCALE = (1e-6, 1e9)


@dataclass(frozen=True)
class ImportOptions:
    """Each field is the option of `diecam import` with that name. None leaves it to the file."""

    unit: str | None = None  # "mm" or "deg"
    rate: float | None = None  # cycles per hour
    smooth: float | None = None  # how far the curve may pass from a point; 0 keeps every point
    interpolate: str = "smooth"  # or "linear" or "cubic"
    master_per_cycle: float | None = None  # in the table's master unit
    slave_scale: float | None = None  # the table's units in one mm or degree
    advance: float | None = None  # mm or degrees per cycle
    modulo: float | None = None  # the range in which the table's positions wrap; 0 if they do not
    cam: str | None = None  # the sheet, array or tag
    columns: str | None = None  # "MASTER,POSITION", as names or as numbers from 1
    separator: str | None = None
    decimal: str | None = None  # "point" or "comma"
    skip_lines: int = 0

    def __post_init__(self) -> None:
        require_choice("unit", self.unit, ("mm", "deg"))
        require_choice("interpolate", self.interpolate, ("smooth", "linear", "cubic"))
        require_choice("separator", self.separator, SEPARATORS)
        require_choice("decimal", self.decimal, ("point", "comma"))
        require_range("rate", self.rate, MIN_RATE_PER_HOUR, MAX_RATE_PER_HOUR)
        require_range("smooth", self.smooth, 0, MAX_TOLERANCE)
        require_range("master_per_cycle", self.master_per_cycle, *MASTER_PER_CYCLE)
        require_scale(self.slave_scale)
        require_range("advance", self.advance, -LARGEST, LARGEST)
        require_range("modulo", self.modulo or None, *MASTER_PER_CYCLE)
        require_range("skip_lines", self.skip_lines, 0, 1_000_000)
        if self.smooth and self.interpolate != "smooth":
            raise InputError(f'`smooth` does not go with `interpolate="{self.interpolate}"`.')


def require_choice(option: str, value: str | None, choices: Iterable[str]) -> None:
    """Raises InputError for a value that is given and is none of the choices."""
    if value is not None and value not in choices:
        raise InputError(f"'{value}' is no value of `{option}`. {suggest(value, choices)}")


def require_range(option: str, value: float | None, least: float, most: float) -> None:
    """Raises InputError for a value that is given and is out of range."""
    if value is not None and not least <= value <= most:
        raise InputError(f"`{option}={value}` is out of range. Give {least:g} to {most:g}.")


def require_scale(scale: float | None) -> None:
    """Raises InputError for a scale whose size is out of range."""
    least, most = SLAVE_SCALE
    if scale is not None and not least <= abs(scale) <= most:
        raise InputError(
            f"`slave_scale={scale}` is out of range. Give {least:g} to {most:g}, of either sign."
        )
