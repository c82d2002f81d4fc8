"""The report's figures in words: tiles, tables and assumptions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from diecam import __version__
from diecam.cli.verdict import coverage_lines, margin_text, number, search_cause, stop_text
from diecam.hw.run import RunResult
from diecam.profiles import Axis
from diecam.profiles.cams import cam_figures
from diecam.profiles.dynamics import load_figures
from diecam.profiles.motion import extremes as analysis
from diecam.profiles.verify.checks import limit_unit
from diecam.profiles.verify.limits import DESIGN_SLACK, WORDS, limited_peak
from diecam.sim.results import RunFigures


@dataclass(frozen=True)
class Tile:
    """One figure with its label."""

    title: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table. A cell that starts with a cross is shown as a fault."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def _mark(text: str, passed: bool) -> str:
    return text if passed else f"✗ {text}"


def _word(passed: bool) -> str:
    return "✓ pass" if passed else "✗ fail"


def headline(result: RunResult) -> Iterator[Tile]:
    """The figures at the top of the report."""
    checked, rate, search = result.check, result.machine.rate_per_hour, result.search
    yield Tile("Rate", f"{rate:,g} /h", f"one cycle in {number(3600 / rate, 3)} s")
    if search and search.rate_per_hour:
        highest = _mark(f"{search.rate_per_hour:,.10g} /h", search.rate_per_hour >= rate)
        yield Tile("Highest rate that passes", highest, f"Just above it: {search_cause(search)}")
    elif search:
        yield Tile("Highest rate that passes", _mark("none", False), search_cause(search))
    else:
        yield Tile("Highest rate that passes", "not known", "it has not been searched for")
    if result.simulation and result.simulation.quick_stop_s:
        seconds, _, rest = stop_text(result.simulation).partition(", ")
        yield Tile("Quick stop", seconds, rest)
    simulated = result.simulation.interlocks if result.simulation else ()
    margins = [(i.margin_deg, i.passed, i.name) for i in checked.interlocks]
    margins += [(i.margin_deg, i.passed, i.name) for i in simulated]
    if margins and math.isfinite(min(margins)[0]):
        deg, passed, name = min(margins)
        yield Tile("Least interlock margin", _mark(f"{deg:.1f} deg", passed), name)
    if not (run := result.simulation):
        return
    shares = [
        (share, f"{word} of {name}")
        for name, axis in run.axes.items()
        if (servo := axis.servo)
        for word, share in (
            ("peak torque", servo.peak_torque_share),
            ("RMS torque", servo.rms_torque_share),
            ("speed", servo.peak_speed_share),
        )
    ]
    if shares:
        share, what = max(shares)
        yield Tile("Hardest-worked motor", _mark(f"{share:.0%}", share <= 1), what)
    if (register := run.register) and register.contacts:
        unit = run.axes[register.axis].tool_unit
        ringing = f"with {register.vibration:.3f} {unit} of vibration"
        passed = not any(each.kind in ("register", "vibration") for each in result.findings)
        yield Tile("Register error", _mark(f"{register.error:+z.3f} {unit}", passed), ringing)


def _tool_tiles(axis: Axis, master_deg_s: float) -> Iterator[Tile]:
    """The tool's travel and, given a speed, its peaks."""
    unit, (low, high) = axis.output_unit, analysis.span(axis.output)
    if axis.output.advance:
        yield Tile("Tool's advance", f"{axis.output.advance:,.6g} {unit}", "in each cycle")
    else:
        yield Tile("Tool's stroke", f"{number(high - low)} {unit}")
    for order, word, per in ((1, "velocity", "/s"), (2, "acceleration", "/s²")):
        if master_deg_s and not (order == 2 and axis.limits.tool_acc):
            top = limited_peak(axis.output, order, None, master_deg_s)
            where = f"at master {top.master_deg:.1f} deg"
            yield Tile(f"Peak tool {word}", f"{number(top.value)} {unit}{per}", where)


def axis_tiles(result: RunResult, name: str) -> Iterator[Tile]:
    """The figures of one axis."""
    axis, checked = result.machine.axes[name], result.check.axes[name]
    on_shaft = axis.spec.motion == "uniform" and axis.spec.stages
    if axis.spec.stages:
        yield from _tool_tiles(axis, result.machine.master_deg_s * bool(on_shaft))
    for key, peak in checked.peaks.items():
        if peak.limit or (peak.value and key != "jerk" and not on_shaft):
            unit = limit_unit(axis, key).replace("^2", "²").replace("^3", "³")
            value = _mark(f"{number(peak.value)} {unit}", not peak.exceeds(DESIGN_SLACK))
            share = (
                peak.limit
                and math.isfinite(peak.value)
                and f"{peak.value / peak.limit:.0%} of the limit"
            )
            yield Tile(f"Peak {WORDS[key]}", value, share or f"at master {peak.master_deg:.1f} deg")
    if checked.table_points and axis.spec.motion != "uniform":
        error = f"within {checked.table_error:.2g} {axis.input_unit} of the design"
        yield Tile("Cam table", f"{checked.table_points:,} points", error)
    simulated = result.simulation.axes.get(name) if result.simulation else None
    if simulated and (servo := simulated.servo):
        for title, value, share in (
            (
                "Peak motor torque",
                f"{number(servo.peak_torque_nm, 3)} N·m",
                servo.peak_torque_share,
            ),
            ("RMS motor torque", f"{number(servo.rms_torque_nm, 3)} N·m", servo.rms_torque_share),
            ("Peak motor speed", f"{number(servo.peak_speed_rpm, 3)} rpm", servo.peak_speed_share),
        ):
            yield Tile(title, _mark(value, share <= 1), f"{share:.0%} of the motor's")
        tool = f"at the tool, {number(servo.tool_error, 3)} {axis.output_unit}"
        yield Tile("Following error", f"{number(servo.following_error, 3)} {axis.input_unit}", tool)
        back = f"{number(servo.regenerated_j_per_cycle, 3)} J are regenerated"
        yield Tile("Energy drawn per cycle", f"{number(servo.drawn_j_per_cycle, 3)} J", back)
    elif axis.spec.load:
        loads = load_figures(result.machine, name)
        unit = loads.input.unit.replace(" ", "·")
        rms = f"RMS {number(loads.input.rms, 3)} {unit}"
        yield Tile("Peak load at the input", f"{number(loads.input.peak, 3)} {unit}", rms)
        energy = f"{number(round(loads.energy_j, 6), 3)} J per cycle"
        yield Tile("Peak power", f"{number(loads.power.peak, 3)} W", energy)
    if axis.spec.cam:
        cam = cam_figures(result.machine, name)
        limit = f"limit {cam.pressure_angle_limit_deg:g} deg"
        yield Tile("Pressure angle", f"{cam.pressure_angle_deg.value:.1f} deg", limit)
        if stress := cam.hertz_stress_mpa:
            where = f"at master {stress.master_deg:.1f} deg"
            yield Tile("Hertz stress", f"{number(stress.value, 3)} MPa", where)


def timing_sheets(result: RunResult) -> Iterator[Sheet]:
    """The tables under the timing chart."""
    run = result.simulation
    if result.check.interlocks:
        columns = [result.check.interlocks, *([run.interlocks] if run and run.interlocks else [])]
        rows = [
            [both[0].name, *(_mark(margin_text(i.margin_deg, i.margin_ms), i.passed) for i in both)]
            for both in zip(*columns, strict=True)
        ]
        yield Sheet(["Interlock", "Designed margin", "Simulated margin"][: len(rows[0])], rows)
    if run and (rows := list(_sheet_rows(run))):
        yield Sheet(["On the sheet", "Simulated"], rows)
    if run and run.scenarios:
        rows = [
            [each.name, _word(each.passed), f"{each.event_s:.2f} s", each.fault or "none"]
            for each in run.scenarios
        ]
        yield Sheet(["Scenario", "Verdict", "Takes", "Controller's fault"], rows)


def _sheet_rows(run: RunFigures) -> Iterator[list[str]]:
    if (pressure := run.pressure) and pressure.strokes:
        yield [f"Time under pressure ({pressure.axis})", f"{pressure.least_ms:.1f} ms"]
    for name, cut in run.cuts.items():
        if cut.cuts:
            yield [f"Sheet length error ({name})", f"{cut.length_error_mm:+z.3f} mm"]
            yield [f"Knife slip at the cut ({name})", f"{cut.slip_percent:+z.2f} %"]


def comparison(results: Mapping[str, RunResult]) -> Sheet:
    """Every tile of each machine, side by side."""
    columns = []
    for result in results.values():
        cells = {"Verdict": _word(result.passed)} | {t.title: t.value for t in headline(result)}
        if result.search:
            cells["What fails just above that rate"] = search_cause(result.search)
        for name in result.machine.axes:
            for tile in axis_tiles(result, name):
                cells[f"{name}: {tile.title}"] = tile.value
        columns.append(cells)
    titles = dict.fromkeys(title for cells in columns for title in cells)
    rows = [[title, *(cells.get(title, "-") for cells in columns)] for title in titles]
    first, second = results
    note = f"Each at its own rate. In the charts {first} is solid and {second} is dashed."
    return Sheet(["", *results], rows, note)


def assumptions(result: RunResult) -> Iterator[str]:
    """Sentences on what the results rest on."""
    machine, run = result.machine, result.simulation
    yield (
        f"Made by diecam {__version__}, at {machine.rate_per_hour:,.10g} cycles per hour and "
        f"{machine.tick_hz:,} ticks per second."
    )
    if run and run.axes:
        yield f"Simulated: {run.cycles} steady cycles, with the seed {run.seed}."
        yield from coverage_lines(run)
        if run.scenarios_not_run:
            yield f"Not run, since the steady run fails: {', '.join(run.scenarios_not_run)}."
    else:
        yield "Nothing was simulated."
    axes = machine.axes.values()
    if free := [axis.name for axis in axes if not any(vars(axis.limits).values())]:
        yield f"Without limits on the motion: {', '.join(free)}."
    if count := sum(
        "assumed" in line.partition("#")[2].lower() for line in machine.text.split("\n")
    ):
        yield f'The file marks values as "assumed" on {count} of its lines.'
    yield "These are results of models. diecam has not been run against real hardware."
