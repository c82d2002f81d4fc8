"""The charts of one axis. Each is drawn only if it applies.

`results` maps a label to each machine on the page. The first is the subject; another is dashed.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from diecam.cli.report import plot
from diecam.cli.report.plot import Chart, Json
from diecam.errors import DesignError
from diecam.hw.run import RunResult
from diecam.profiles import Axis, kinematics
from diecam.profiles.cams import cam_columns, cam_figures, outlines
from diecam.profiles.dynamics.cycle import Cycle
from diecam.profiles.motion.curve import difference
from diecam.profiles.motion.jet import Array
from diecam.profiles.stages.linear import LinearStage
from diecam.sim.results import AxisTrace

Line = tuple[Array, Array]

_WORDS = ("position", "velocity", "acceleration", "jerk")
_PER = ("", "/s", "/s²", "/s³")


def axis_charts(results: Mapping[str, RunResult], name: str) -> list[Chart]:
    """Every chart that has something to show for this axis."""
    subject = next(iter(results.values()))
    unit = subject.machine.axes[name].input_unit
    alike = {
        label: result
        for label, result in results.items()
        if name in result.machine.axes and result.machine.axes[name].input_unit == unit
    }
    makers = (_motion, _tool, _motor, _power, _errors, _tilt, _cam, _table)
    return [chart for make in makers for chart in make(alike, subject, subject.machine.axes[name])]


def _lines(
    results: Mapping[str, RunResult], word: str, line: Callable[[RunResult], Line | None]
) -> list[Json]:
    found = {label: xy for label, result in results.items() if (xy := line(result))}
    return [
        plot.series(label if len(results) > 1 else word, *xy, style)
        for style, (label, xy) in enumerate(found.items())
    ]


def _derivative(
    results: Mapping[str, RunResult], axis: Axis, at: int, order: int, limit: float | None
) -> Chart:
    """One derivative of the input (`at` 0) or of the tool (`at` -1)."""

    def line(result: RunResult) -> Line:
        master, jet = plot.sampled(
            result.machine.axes[axis.name].curves[at], result.machine.master_deg_s
        )
        return master, jet[order]

    word, unit = _WORDS[order], axis.units[at] + _PER[order]
    data = _lines(results, word, line)
    if limit:
        # A limit on a side that the curve never visits would only flatten the picture.
        sides = [s for s in (1, -1) if any((s * d["y"]).max() > 1e-6 * limit for d in data)]
        data.append(plot.limit_lines(f"limit {limit:,.7g}", [s * limit for s in sides or [1]]))
    steps = [f"{s.master_deg:g}" for s in axis.curves[at].steps if s.order < order]
    note = f"Infinite at master {', '.join(steps[:12])} deg, where a step is." * bool(steps)
    whose = "Tool" if at else "Input" if axis.spec.stages else ""
    return plot.master_chart(f"{whose} {word}".strip().capitalize(), f"{word} ({unit})", data, note)


def _motion(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    if axis.spec.motion != "uniform" or not axis.spec.stages:
        for order, limit in enumerate([None, axis.limits.vel, axis.limits.acc, axis.limits.jerk]):
            yield _derivative(results, axis, 0, order, limit)


def _tool(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    orders = [2] if axis.limits.tool_acc else []
    if axis.spec.motion == "uniform" and axis.spec.stages:
        orders = [0, 1, 2, 3]  # the input is a straight line, so the tool is all there is to see
    elif not all(isinstance(stage, LinearStage) for stage in axis.spec.stages):
        orders = [1, 2]
    for order in orders:
        yield _derivative(results, axis, -1, order, axis.limits.tool_acc if order == 2 else None)


def _trace(result: RunResult, axis: Axis) -> tuple[Array, AxisTrace] | None:
    cycle = result.simulation and result.simulation.steady_cycle
    if not cycle or cycle.axes[axis.name].torque_nm is None:
        return None
    return cycle.master_deg, cycle.axes[axis.name]


def _motor(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    def path(result: RunResult) -> Line | None:
        found = _trace(result, axis)
        if not found or found[1].speed_rpm is None or found[1].torque_nm is None:
            return None
        return found[1].speed_rpm, found[1].torque_nm

    def torque(result: RunResult) -> Line | None:
        found, both = _trace(result, axis), path(result)
        return (found[0], both[1]) if found and both else None

    if not axis.spec.servo or not _trace(subject, axis):
        return
    motor = axis.spec.servo.motor
    rpm, newton_m = (np.array(values, dtype=float) for values in motor.envelope)
    x, y = np.append(rpm, rpm[::-1]), np.append(newton_m, -newton_m[::-1])
    data = _lines(results, "path", path)
    data.append(plot.bound("peak envelope", [*x, *-x[::-1]], [*y, *y[::-1]]))
    frame = plot.axis("motor speed (rpm)"), plot.axis("motor torque (N·m)")
    yield Chart("Torque against speed", data, plot.layout(*frame, hovermode="closest"))
    rated = plot.limit_lines("rated, for the RMS", [motor.rated_torque_nm, -motor.rated_torque_nm])
    rated["line"]["color"] = plot.GREY  # a peak may pass it
    data = [*_lines(results, "simulated", torque), rated]
    yield plot.master_chart("Motor torque", "torque (N·m)", data)


def _power(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    if not axis.spec.load:
        return
    cycle = Cycle(axis, subject.machine.master_deg_s)
    state = cycle.state(*cycle.curve.grid)
    parts = {name.replace("_", " "): force * state.vel for name, force in state.components.items()}
    top = max(float(np.abs(watts).max()) for watts in parts.values())
    parts = {name: watts for name, watts in parts.items() if np.abs(watts).max() > 1e-3 * top}
    data = [plot.series(name, state.master_deg, w, n) for n, (name, w) in enumerate(parts.items())]
    total = plot.series("total", state.master_deg, state.power)
    total["line"] |= {"color": plot.INK, "width": 3}
    if data:
        chart = plot.master_chart(
            "Power at the input", "power (W)", [total | {"opacity": 0.45}, *data]
        )
        chart.layout["margin"] = plot.MARGIN | {"t": 40}
        yield chart


def _errors(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    def following(result: RunResult) -> Line | None:
        return (found[0], found[1].following_error) if (found := _trace(result, axis)) else None

    def tool(result: RunResult) -> Line | None:
        return (found[0], found[1].tool_error) if (found := _trace(result, axis)) else None

    if _trace(subject, axis):
        data = _lines(results, "error", following)
        yield plot.master_chart("Simulated following error", f"error ({axis.input_unit})", data)
        data = _lines(results, "error", tool)
        yield plot.master_chart("Simulated error of the tool", f"error ({axis.output_unit})", data)


def _tilt(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    def tilt(result: RunResult) -> Line | None:
        columns = kinematics(result.machine, axis.name, 0.5)
        return (columns["master_deg"], columns["tilt_mm"]) if "tilt_mm" in columns else None

    if tilt(subject):
        yield plot.master_chart("Plate tilt", "left less right (mm)", _lines(results, "tilt", tilt))


def _cam(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    if not axis.spec.cam:
        return
    columns = cam_columns(subject.machine, axis.name, 0.5)
    angles = {
        key.removesuffix("pressure_angle_deg").strip("_"): v
        for key, v in columns.items()
        if key.endswith("pressure_angle_deg")
    }
    master = columns["master_deg"]
    data = [plot.series(key or "main", master, v, n) for n, (key, v) in enumerate(angles.items())]
    limit = cam_figures(subject.machine, axis.name).pressure_angle_limit_deg
    data.append(plot.limit_lines(f"limit {limit:g}", [limit, -limit]))
    yield plot.master_chart("Pressure angle", "pressure angle (deg)", data)
    try:
        flanks = outlines(subject.machine, axis.name, 0.01)
    except DesignError:
        return  # an undercut has no outline; its finding says so
    if axis.spec.cam.type == "face":
        data = [
            plot.series(f.name, f.master_deg, f.points_mm[:, 2], n) for n, f in enumerate(flanks)
        ]
        layout = plot.layout(plot.axis("master angle (deg)"), plot.axis("track height (mm)"))
    else:
        data = [
            plot.series(f.name, f.points_mm[:, 0], f.points_mm[:, 1], n)
            for n, f in enumerate(flanks)
        ]
        frame = plot.axis("x (mm)"), plot.axis("y (mm)", scaleanchor="x")
        layout = plot.layout(*frame, hovermode="closest")
    yield Chart("Cam outline, at master 0", data, layout)


def _table(results: Mapping[str, RunResult], subject: RunResult, axis: Axis) -> Iterator[Chart]:
    tolerance = axis.spec.tolerance
    if (subject.check.axes[axis.name].table_error or 0) < 1e-6 * tolerance:
        return  # no table, or an exact one
    table = subject.machine.table(axis.name)
    master, error = plot.sampled(difference(table.curve, axis.input), 1.0)
    data = [plot.series("table less design", master, error.pos)]
    if len(table) <= 200:
        marks = {"mode": "markers", "marker": {"color": plot.INK, "size": 5}, "hoverinfo": "skip"}
        data.append(plot.series("points", table.knots, 0 * table.knots) | marks)
    data.append(plot.limit_lines("tolerance", [tolerance, -tolerance]))
    yield plot.master_chart("Table error", f"error ({axis.input_unit})", data)
