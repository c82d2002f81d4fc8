"""Joins the findings of `check` with those of a simulation.

What is wrong with a design can fall between two ticks, so `check` has a say in every run.
"""

from collections.abc import Iterable, Sequence

from diecam.profiles import Finding, Machine
from diecam.profiles.verify.checks import design_findings
from diecam.profiles.verify.stops import overload_findings


def passes(findings: Iterable[Finding]) -> bool:
    """Whether none of them is an error."""
    return all(finding.severity != "error" for finding in findings)


def design_errors(machine: Machine) -> list[Finding]:
    """The errors that `check` finds."""
    return [finding for finding in design_findings(machine) if finding.severity == "error"]


def steady_errors(machine: Machine) -> list[Finding]:
    """The same, but without those of a stated ramp that the simulation judges more closely."""
    return split_errors(machine)[0]


def split_errors(machine: Machine) -> tuple[list[Finding], list[Finding]]:
    """`steady_errors`, and the overloads in a stated ramp."""
    errors = design_errors(machine)
    kinds = {each.kind for each in errors}
    of_ramps = list(overload_findings(machine)) if kinds & {"peak_torque", "tool_acc"} else []
    return [e for e in errors if e not in of_ramps], [e for e in errors if e in of_ramps]


def merged(first: Sequence[Finding], second: Iterable[Finding]) -> list[Finding]:
    """All of `first`, then what `second` adds. An error is stated once for each kind and axis."""
    stated = {(each.kind, each.axis) for each in first if each.severity == "error"}
    new = (f for f in second if stated.isdisjoint({(f.kind, f.axis), (f.kind, None)}))
    return [*first, *new]


def with_design(errors: Sequence[Finding], simulated: Sequence[Finding]) -> list[Finding]:
    """Steps, the errors of the run, the design's errors that the run missed, then warnings."""
    return sorted(
        merged(simulated, errors),
        key=lambda each: (each.severity != "error", not each.kind.endswith("_step")),
    )
