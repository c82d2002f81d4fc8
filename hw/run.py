"""What `diecam run` does: fit, check, simulate and export a whole machine."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from diecam.errors import DesignError
from diecam.hw.export import export
from diecam.profiles import Axis, CheckResult, Finding, Machine, check
from diecam.profiles.verify.motors import MOTOR_UNITS
from diecam.sim import RateSearch, SimulationResult
from diecam.sim.runs.findings import merged, passes
from diecam.sim.studies.search import search_rate
from diecam.sim.studies.simulation import DEFAULT_CYCLES, judge, set_up
from diecam.units import Progress

__all__ = ["RunResult", "run"]

_TABLES: WeakKeyDictionary[Axis, bytes] = WeakKeyDictionary()


@dataclass(frozen=True)
class RunResult:
    """The verdict on a machine, and its cam tables if it passed."""

    machine: Machine
    check: CheckResult
    simulation: SimulationResult | None  # None if the design gives the core nothing to run
    findings: tuple[Finding, ...]  # errors first
    tables: dict[str, bytes]  # CSV for each axis; none unless the machine passed
    search: RateSearch | None = None  # None if the highest rate was not searched for

    @property
    def passed(self) -> bool:
        """Whether neither the check nor the simulation found an error."""
        return passes(self.findings)

    @property
    def passing_rate_per_hour(self) -> float | None:
        """The highest rate at which `run` passes. None if none does, or without a search."""
        return self.search.rate_per_hour if self.search else None


def run(machine: Machine, *, search: bool = True, progress: Progress | None = None) -> RunResult:
    """Everything that `diecam run` reports. Nothing is written.

    Without `search`, the highest rate is left out, which takes about as long as the rest.
    """
    checked = check(machine)
    findings, simulation, found, tables = list(checked.findings), None, None, {}
    try:
        if all(axis.table_points for axis in checked.axes.values()):
            setup = set_up(machine, DEFAULT_CYCLES, None, machine.spec.scenarios)
            own = judge(setup, advise=True, progress=progress)
            simulation, findings = own[0], _joined(findings, own[0].findings)
            found = search_rate(setup, own=own, progress=progress) if search else None
        if passes(findings):
            tables = {name: _table(machine, name) for name in machine.axes}
    except DesignError as fault:
        findings.append(Finding("error", "table", str(fault), ""))
    findings.sort(key=lambda finding: finding.severity != "error")
    return RunResult(machine, checked, simulation, tuple(dict.fromkeys(findings)), tables, found)


def _table(machine: Machine, name: str) -> bytes:
    """A table depends on its axis alone, so `--watch` exports only the axes that were edited."""
    if (axis := machine.axes[name]) not in _TABLES:
        _TABLES[axis] = export(machine, name, "csv").content
    return _TABLES[axis]


def _joined(checked: Sequence[Finding], simulated: Sequence[Finding]) -> list[Finding]:
    """`check` is exact about the design, but the simulation knows more about motors and ramps."""
    exact = [each for each in checked if each.kind not in MOTOR_UNITS]
    return merged(exact, simulated)
