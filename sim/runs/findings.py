"""What is wrong with a design can fall between two ticks, so `check` has a say in every run."""

from collections.abc import Sequence

from diecam.profiles import Finding, Machine, check


def design_errors(machine: Machine) -> list[Finding]:
    return [finding for finding in check(machine).findings if finding.severity == "error"]


def with_design(errors: Sequence[Finding], simulated: Sequence[Finding]) -> list[Finding]:
    """Steps, the errors of the run, the design's errors that the run missed, then warnings."""
    seen = {(each.kind, each.axis) for each in simulated if each.severity == "error"}
    missed = [
        each for each in errors if seen.isdisjoint({(each.kind, each.axis), (each.kind, None)})
    ]
    return sorted(
        [*simulated, *missed],
        key=lambda each: (each.severity != "error", not each.kind.endswith("_step")),
    )
