"""A design's verdict, in words for the terminal and the report."""

import math
from collections.abc import Iterable

from diecam.cli.terminal import say, say_table, tell
from diecam.profiles import CheckResult, Finding
from diecam.profiles.verify.checks import LimitedBy
from diecam.profiles.verify.limits import ORDERS, WORDS, Peak

_MOST_FINDINGS = 20


def number(value: float, digits: int = 4) -> str:
    """A figure for people: a few digits, thousands apart, and no exponent in the usual range."""
    if math.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value + 0:.{digits}g}"


def rate_text(rate_per_hour: float) -> str:
    """Rounded down, so that the rate shown passes."""
    return f"{math.floor(rate_per_hour * 10 + 1e-7) / 10:,.1f}"


def limiting(limited_by: LimitedBy) -> str:
    """Such as "the velocity of press"."""
    return f"the {WORDS[limited_by.limit]} of {limited_by.axis}"


def highest_rate(result: CheckResult) -> str:
    """The highest rate of `check`, and what sets it."""
    if result.limited_by is None:
        return "not known, since no limit binds"
    return f"{rate_text(result.max_rate_per_hour)} per hour, set by {limiting(result.limited_by)}"


def margin_text(deg: float, ms: float) -> str:
    """An interlock's margin as an angle and as a time."""
    return "never in question" if math.isinf(deg) else f"{deg:.3f} deg ({ms:.1f} ms)"


def peak_text(peak: Peak) -> str:
    """A peak, with its share of the limit."""
    known = peak.limit and math.isfinite(peak.value)
    return number(peak.value) + (
        f" ({peak.value / peak.limit:.0%})" if known and peak.limit else ""
    )


def say_check(name: str, result: CheckResult, passed: bool) -> None:
    """Print the verdict, the peaks and the interlocks."""
    say(f"{'PASS' if passed else 'FAIL'}  {name}, at {result.rate_per_hour:,g} per hour")
    say(f"Highest rate: {highest_rate(result)}")
    say()
    say_table(
        ["axis", "unit", "vel /s", "acc /s^2", "jerk /s^3", "points", "table error"],
        (
            [
                axis_name,
                axis.unit,
                *(peak_text(axis.peaks[limit]) for limit in ORDERS),
                str(axis.table_points or "-"),
                "-" if axis.table_error is None else f"{axis.table_error:.2g}",
            ]
            for axis_name, axis in result.axes.items()
        ),
    )
    if result.interlocks:
        say()
        rows = ([i.name, margin_text(i.margin_deg, i.margin_ms)] for i in result.interlocks)
        say_table(["interlock", "margin"], rows)


def say_findings(findings: Iterable[Finding]) -> None:
    """Print each finding with its remedy."""
    listed = list(findings)
    if listed:
        say()
    for finding in listed[:_MOST_FINDINGS]:
        say(f"{finding.severity.capitalize()}: {finding.message} {finding.remedy}".rstrip())
    if len(listed) > _MOST_FINDINGS:
        say(f"And {len(listed) - _MOST_FINDINGS} more, which the JSON output lists.")


def warn_if_failing(result: CheckResult) -> None:
    """Warn on standard error if the machine fails."""
    if not result.passed:
        tell(f"Warning: this machine fails its check. {result.findings[0].message}")
