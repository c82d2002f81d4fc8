"""A whole machine: its axes at a rate, and their cam tables."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from diecam.errors import DesignError, InputError, suggest
from diecam.profiles.machine.axis import Axis, build_axis
from diecam.profiles.machine.changes import changed_text, text_of
from diecam.profiles.machine.editing import with_top_key
from diecam.profiles.machine.parsing import naming_keys, parse
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.machine import (
    MAX_RATE_PER_HOUR,
    MAX_TOLERANCE,
    MIN_RATE_PER_HOUR,
    MIN_TOLERANCE,
    AxisSpec,
    Condition,
    Interlock,
    MachineSpec,
)
from diecam.profiles.schema.scenario import Contact
from diecam.profiles.tables.fitting import fit
from diecam.profiles.tables.table import Table
from diecam.profiles.verify.limits import table_caps
from diecam.profiles.verify.windows import check_levels
from diecam.units import master_deg_s


@dataclass(frozen=True, eq=False)
class Machine:
    """A machine file with its motions worked out. `load` or `from_dict` makes one.

    It never changes. `replace` and `at_rate` give another machine.
    """

    spec: MachineSpec
    axes: Mapping[str, Axis]
    source: str = "machine file"  # the file's name, for messages
    text: str = ""  # a file that gives this machine, with the comments of the one that was read
    _tables: dict[tuple[str, float], Table] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def from_dict(data: Mapping[str, Any], source: str = "machine") -> "Machine":
        """The machine with the keys of a machine file. It is checked as a file is."""
        with naming_keys({}, source):
            text = text_of(data)
        return from_text(text or "format = 1", source)

    def to_dict(self) -> dict[str, Any]:
        """A copy of the keys that the machine states, for `from_dict`. Defaults are left out."""
        return self.spec.model_dump(exclude_unset=True, exclude_none=True)

    def replace(self, changes: Mapping[str, Any]) -> "Machine":
        """The machine with other values, such as `{"axes.press.motion[1].end_deg": 260}`.

        Lists count from 1. None removes a key or an entry. The changes are made in their order,
        and the result is checked as a file is. Its `text` keeps the comments.
        """
        with naming_keys({}, self.source):
            text = changed_text(self.text or text_of(self.to_dict()), changes)
        return from_text(text, self.source, like=self)

    @property
    def name(self) -> str:
        """The name that the file states."""
        return self.spec.name

    @property
    def rate_per_hour(self) -> float:
        """Cycles, or sheets, per hour."""
        return self.spec.rate_per_hour

    @property
    def tick_hz(self) -> int:
        """How often the core gives new setpoints."""
        return self.spec.tick_hz

    @property
    def interlocks(self) -> list[Interlock]:
        """The file's interlocks, in its order."""
        return self.spec.interlocks

    @property
    def master_deg_s(self) -> float:
        """The master's speed at the machine's rate."""
        return master_deg_s(self.rate_per_hour)

    def axis(self, name: str | None = None) -> Axis:
        """The axis of this name. The name may be left out if there is only one."""
        if name is None:
            if len(self.axes) > 1:
                raise InputError(
                    f"{self.source} has several axes. Name one with `axis`: {', '.join(self.axes)}."
                )
            return next(iter(self.axes.values()))
        if name not in self.axes:
            raise InputError(f"{self.source} has no axis '{name}'. {suggest(name, self.axes)}")
        return self.axes[name]

    def tolerance(self, name: str | None = None, asked: float | None = None) -> float:
        """The tolerance that was asked for, once checked, or else that of the axis."""
        if asked is None:
            return self.axis(name).spec.tolerance
        _require_range("tolerance", asked, MIN_TOLERANCE, MAX_TOLERANCE)
        return asked

    def table(self, name: str | None = None, tolerance: float | None = None) -> Table:
        """The cam table of an axis's input. It keeps every limit that the design keeps."""
        axis = self.axis(name)
        key = axis.name, self.tolerance(name, tolerance)
        if key not in self._tables:
            with about_axis(axis.name):
                caps = table_caps(axis.input, axis.limits, self.master_deg_s)
                self._tables[key] = fit(axis.input, key[1], caps)
        return self._tables[key]

    def at_rate(self, rate_per_hour: float | None) -> "Machine":
        """The same machine at another rate. None keeps the rate."""
        if rate_per_hour is None:
            return self
        _require_range("rate per hour", rate_per_hour, MIN_RATE_PER_HOUR, MAX_RATE_PER_HOUR)
        rate = float(rate_per_hour)
        spec = self.spec.model_copy(update={"rate_per_hour": rate})
        text = self.text and with_top_key(self.text, "rate_per_hour", rate)
        return Machine(spec, self.axes, self.source, text)


def from_text(text: str, source: str, like: Machine | None = None) -> Machine:
    """The machine of a file's text. Raises InputError with the key and the remedy."""
    data = parse(text, source)
    with naming_keys(data, source):
        return build_machine(MachineSpec.model_validate(data), source, text, like)


def build_machine(
    spec: MachineSpec, source: str = "machine file", text: str = "", like: Machine | None = None
) -> Machine:
    """Work out every axis. Raises SpecError, with the path of the key at fault.

    Axes that are the same in `like` keep their curves and, at the same rate, their tables.
    """
    known = like.axes if like else {}
    kept = {name: axis for name, axis in known.items() if axis.spec == spec.axes.get(name)}
    machine = Machine(spec, _build_axes(spec, kept), source, text)
    if like and like.rate_per_hour == spec.rate_per_hour:
        machine._tables.update({key: each for key, each in like._tables.items() if key[0] in kept})
    return machine


def with_same_tables(machine: Machine, rate_per_hour: float) -> Machine:
    """A quick estimate of `at_rate`, for searches: its tables are not fitted again."""
    spec = machine.spec.model_copy(update={"rate_per_hour": rate_per_hour})
    other = Machine(spec, machine.axes, machine.source)
    other._tables.update(machine._tables)
    return other


def with_controller(machine: Machine, **keys: Any) -> Machine:
    """The machine with other, unchecked keys under `[controller]`, and without a text."""
    controller = machine.spec.controller.model_copy(update=keys)
    spec = machine.spec.model_copy(update={"controller": controller})
    return build_machine(spec, machine.source, like=machine)


def with_axes(machine: Machine, changed: Mapping[str, AxisSpec]) -> Machine:
    """The machine with these axes exchanged, and without a text."""
    spec = machine.spec.model_copy(update={"axes": {**machine.spec.axes, **changed}})
    return build_machine(spec, machine.source, like=machine)


def _build_axes(spec: MachineSpec, known: Mapping[str, Axis]) -> dict[str, Axis]:
    axes = {}
    for name, axis in spec.axes.items():
        try:
            axes[name] = known.get(name) or build_axis(name, axis)
        except SpecError as error:
            raise error.under("axes", name) from None
    for path, bounds in tool_conditions(spec):
        try:
            check_levels(axes[bounds.axis].output, bounds.above, bounds.below)
        except SpecError as error:
            raise error.under(*path) from None
    return axes


def tool_conditions(
    spec: MachineSpec,
) -> Iterator[tuple[tuple[str | int, ...], Condition | Contact]]:
    """Each table that can state positions of a tool, with its path."""
    for number, interlock in enumerate(spec.interlocks):
        yield ("interlocks", number, "when"), interlock.when
        yield ("interlocks", number, "require"), interlock.require
    for key in ("sheet_register", "pressure"):
        if gauge := getattr(spec.simulation, key):
            yield ("simulation", key, "contact"), gauge.contact


@contextmanager
def about_axis(name: str) -> Iterator[None]:
    """Put the axis's name before the message of a DesignError."""
    try:
        yield
    except DesignError as error:
        raise DesignError(f"{name}: {error}") from None


def _require_range(what: str, value: float, least: float, most: float) -> None:
    if math.isnan(value) or not least <= value <= most:
        raise InputError(f"The {what} {value:g} is out of range. Give {least:g} to {most:g}.")
