"""A design's verdict, in words for the terminal and the report."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from diecam.cli.terminal import say, say_table
from diecam.profiles import CheckResult, Finding
from diecam.profiles.verify.checks import LimitedBy
from diecam.profiles.verify.limits import ORDERS, WORDS, Peak
from diecam.units import master_deg_s

if TYPE_CHECKING:
    from diecam.sim import RateSearch, SimulationResult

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


def search_cause(search: "RateSearch") -> str:
    """What fails just above the highest rate that passes or, if none does, at the lowest tried."""
    return search.limited_by.message if search.limited_by else "The controller goes no faster."


def search_lines(search: "RateSearch") -> list[str]:
    """The highest rate at which the whole verdict passes."""
    if search.rate_per_hour is None:
        return [
            "Highest rate: none passes.",
            f"At the lowest that was tried: {search_cause(search)}",
        ]
    stop_s = number(search.result.quick_stop_s or 0, 3)
    return [
        f"Highest rate: {search.rate_per_hour:,.10g} per hour, with a quick stop of {stop_s} s",
        f"Just above it: {search_cause(search)}",
    ]


def stop_text(result: "SimulationResult") -> str:
    """How long the quick stop takes, and how far the machine runs on in it."""
    seconds = result.quick_stop_s or 0
    angle = master_deg_s(result.rate_per_hour) * seconds / 2
    return f"{number(seconds, 3)} s, in which the master runs on for {angle:,.0f} deg"


def coverage_lines(result: "SimulationResult") -> list[str]:
    """What was run besides the steady cycles and the scenarios, and what a PASS leaves open."""
    runs = [
        f"{each.runs} {'speeds behind the encoder' if each.name == 'encoder' else each.name + 's'}"
        + f" ({each.failed_runs} failed)" * bool(each.failed_runs)
        for each in result.sweeps
    ]
    lines = [f"Also simulated: a long run, {', '.join(runs)}."] if runs else []
    return lines + [f"Not judged: {each}." for each in result.not_judged]


def margin_text(deg: float, ms: float) -> str:
    """An interlock's margin as an angle and as a time."""
    return "never in question" if math.isinf(deg) else f"{deg:.3f} deg ({ms:.1f} ms)"


def peak_text(peak: Peak) -> str:
    """A peak, with its share of the limit."""
    known = peak.limit and math.isfinite(peak.value)
    return number(peak.value) + (
        f" ({peak.value / peak.limit:.0%})" if known and peak.limit else ""
    )


def say_check(name: str, result: CheckResult, passed: bool, lines: Iterable[str]) -> None:
    """Print the verdict, these lines, the peaks and the interlocks."""
    say(f"{'PASS' if passed else 'FAIL'}  {name}, at {result.rate_per_hour:,g} per hour")
    for line in lines:
        say(line)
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
