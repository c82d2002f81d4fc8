"""The main job: fit, check, simulate and export a whole machine."""

from dataclasses import dataclass

from diecam.errors import DesignError
from diecam.hw.export import export
from diecam.profiles import CheckResult, Finding, Machine, check
from diecam.sim import SimulationResult, simulate
from diecam.units import Progress


@dataclass(frozen=True)
class Job:
    machine: Machine
    check: CheckResult
    simulation: SimulationResult | None  # None if the design gives the core nothing to run
    findings: tuple[Finding, ...]  # worst first
    tables: dict[str, bytes]  # CSV for each axis; none unless the machine passed

    @property
    def passed(self) -> bool:
        return all(finding.severity != "error" for finding in self.findings)


def run_job(machine: Machine, progress: Progress | None = None) -> Job:
    """Everything that `diecam run` reports. Nothing is written."""
    checked = check(machine)
    findings, simulation, tables = list(checked.findings), None, {}
    try:
        if all(axis.table_points for axis in checked.axes.values()):
            simulation = simulate(machine, progress=progress)
            # The core's output repeats what is wrong with the design. Say each thing once.
            known = {(f.kind, f.axis) for f in findings if f.severity == "error"}
            findings += [f for f in simulation.findings if (f.kind, f.axis) not in known]
        if all(finding.severity != "error" for finding in findings):
            tables = {name: export(machine, name, "csv").content for name in machine.axes}
    except DesignError as fault:
        findings.append(Finding("error", "table", str(fault), ""))
    findings.sort(key=lambda finding: finding.severity != "error")
    return Job(machine, checked, simulation, tuple(dict.fromkeys(findings)), tables)
