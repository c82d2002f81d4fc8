"""What `diecam run` does: fit, check, simulate and export a whole machine."""

from dataclasses import dataclass

from diecam.errors import DesignError
from diecam.hw.export import export
from diecam.profiles import CheckResult, Finding, Machine, check
from diecam.sim import SimulationResult, simulate
from diecam.sim.runs.findings import merged, passes
from diecam.units import Progress

__all__ = ["RunResult", "run"]


@dataclass(frozen=True)
class RunResult:
    """The verdict on a machine, and its cam tables if it passed."""

    machine: Machine
    check: CheckResult
    simulation: SimulationResult | None  # None if the design gives the core nothing to run
    findings: tuple[Finding, ...]  # errors first
    tables: dict[str, bytes]  # CSV for each axis; none unless the machine passed

    @property
    def passed(self) -> bool:
        """Whether neither the check nor the simulation found an error."""
        return passes(self.findings)


def run(machine: Machine, *, progress: Progress | None = None) -> RunResult:
    """Everything that `diecam run` reports. Nothing is written."""
    checked = check(machine)
    findings, simulation, tables = list(checked.findings), None, {}
    try:
        if all(axis.table_points for axis in checked.axes.values()):
            simulation = simulate(machine, progress=progress)
            findings = merged(findings, simulation.findings)
        if passes(findings):
            tables = {name: export(machine, name, "csv").content for name in machine.axes}
    except DesignError as fault:
        findings.append(Finding("error", "table", str(fault), ""))
    findings.sort(key=lambda finding: finding.severity != "error")
    return RunResult(machine, checked, simulation, tuple(dict.fromkeys(findings)), tables)
