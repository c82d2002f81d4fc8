"""The timing diagram: every tool over one cycle, then interlock windows and cam switches."""

import math
from collections.abc import Iterable, Mapping

from diecam.cli.report import plot
from diecam.cli.report.plot import Chart, Json
from diecam.cli.verdict import margin_text
from diecam.hw.run import RunResult
from diecam.profiles.schema.machine import Condition, Interlock
from diecam.profiles.verify.checks import InterlockCheck
from diecam.profiles.verify.windows import Window

_AXIS_PX, _ROW_PX = 128, 19


def timing_chart(results: Mapping[str, RunResult]) -> Chart:
    """The first result is the subject. Another is drawn beside it, dashed."""
    result = next(iter(results.values()))
    count = len(result.machine.axes)
    lanes = _Lanes(f"y{count + 1}")
    for label, each in results.items():
        for interlock, checked in zip(each.machine.interlocks, each.check.interlocks, strict=True):
            lanes.add_interlock(each, interlock, checked, f" ({label})" * (len(results) > 1))
    for switch in result.machine.spec.switches:
        start = switch.on_deg % 360
        lanes.label(f"{switch.name}: {start:g} to {switch.off_deg % 360:g} deg")
        lanes.bars(
            [(start, start + (switch.off_deg - start) % 360)], "switch on", "#cfe8d9", "#1b7a4b"
        )

    inner_px = count * _AXIS_PX + lanes.rows * _ROW_PX
    data, frames, notes = [], {}, []
    for row, (name, axis) in enumerate(result.machine.axes.items()):
        y = f"y{row + 1 if row else ''}"
        for style, (label, each) in enumerate(results.items()):
            if name in each.machine.axes:
                master, jet = plot.sampled(each.machine.axes[name].output, 1.0)
                legend = {"showlegend": row == 0 and len(results) > 1, "legendgroup": str(style)}
                title = label if len(results) > 1 else name
                data.append(plot.series(title, master, jet.pos, style, yaxis=y, **legend))
        if levels := _levels(result, name):
            data.append(plot.limit_lines("level", levels, yaxis=y, showlegend=False))
        top = 1 - row * _AXIS_PX / inner_px
        domain = [max(top - (_AXIS_PX - 6) / inner_px, 0), top - 18 / inner_px]
        frames[f"yaxis{y[1:]}"] = plot.axis(f"tool ({axis.output_unit})", domain=domain, nticks=4)
        notes.append(_label(f"<b>{plot.text(name)}</b>", top - 9 / inner_px, "paper"))
    if lanes.rows:
        frames[f"yaxis{count + 1}"] = {
            "domain": [0, lanes.rows * _ROW_PX / inner_px],
            "range": [lanes.rows - 0.4, -0.6],
            "visible": False,
            "fixedrange": True,
        }
    height = inner_px + plot.MARGIN["t"] + plot.MARGIN["b"]
    layout = plot.layout(plot.master_axis(anchor="free", position=0), {}, height) | frames
    layout |= {"annotations": notes + lanes.notes, "barmode": "overlay", "hovermode": "x"}
    note = (
        "Dotted lines are interlock levels. An interlock holds while its plain bar and its "
        "hatched bar do not overlap; the margin is the least gap between them."
    )
    return Chart("", data + lanes.data, layout, note * bool(result.machine.interlocks), True)


def _levels(result: RunResult, name: str) -> list[float]:
    if result.machine.axes[name].output.advance:
        return []  # its levels repeat with every advance
    conditions = [c for each in result.machine.interlocks for c in (each.when, each.require)]
    levels = [level for c in conditions if c.axis == name for level in (c.above, c.below)]
    return sorted({level for level in levels if level is not None})


def _words(result: RunResult, condition: Condition, truth: bool) -> str:
    unit = result.machine.axes[condition.axis].output_unit
    tests = []
    if condition.moving is not None:
        tests.append("moving" if condition.moving == truth else "at rest")
    for level, higher in ((condition.above, truth), (condition.below, not truth)):
        if level is not None:
            tests.append(f"{'above' if higher else 'below'} {level:g} {unit}")
    return f"{condition.axis} {(' and ' if truth else ' or ').join(tests)}"


def _label(text: str, y: float, yref: str) -> Json:
    place = {"x": 0, "xref": "paper", "xanchor": "left", "y": y, "yref": yref, "yanchor": "middle"}
    return {"text": text, "showarrow": False, "bgcolor": "#fff", "borderpad": 0, **place}


def _within_cycle(windows: Iterable[Window]) -> list[Window]:
    parts = [(max(a - lap, 0), min(b - lap, 360)) for a, b in windows for lap in (-360, 0, 360)]
    return [(start, end) for start, end in parts if end > start]


class _Lanes:
    """Rows of labels and bars under the curves."""

    def __init__(self, yaxis: str) -> None:
        self.yaxis = yaxis
        self.rows = 0
        self.data: list[Json] = []
        self.notes: list[Json] = []

    def label(self, words: str) -> None:
        self.notes.append(_label(plot.text(words), self.rows + 0.1, self.yaxis))
        self.rows += 1

    def bars(
        self, windows: Iterable[Window], words: str, fill: str, edge: str, hatch: str = ""
    ) -> None:
        parts = _within_cycle(windows)
        pattern = {"shape": hatch, "fgcolor": "#eab3ae", "bgcolor": fill, "size": 7}
        self.data.append(
            {
                "type": "bar",
                "orientation": "h",
                "yaxis": self.yaxis,
                "y": [self.rows] * len(parts),
                "base": [start for start, _ in parts],
                "x": [end - start for start, end in parts],
                "width": 0.9,
                "text": plot.text(words),
                "textposition": "inside",
                "insidetextanchor": "middle",
                "textangle": 0,
                "textfont": {"color": plot.INK},
                "marker": {"color": fill, "line": {"color": edge, "width": 1}, "pattern": pattern},
                "hoverinfo": "skip",
                "showlegend": False,
            }
        )
        self.rows += 1

    def add_interlock(
        self, result: RunResult, interlock: Interlock, checked: InterlockCheck, whose: str
    ) -> None:
        self.label(f"{'✓' if checked.passed else '✗'} {checked.name}{whose}")
        self.bars(checked.when, _words(result, interlock.when, True), "#d3e3f5", plot.colour(0))
        self.bars(
            checked.forbidden, _words(result, interlock.require, False), "#fdf0ef", plot.RED, "/"
        )
        if math.isfinite(checked.margin_deg):
            left = checked.master_deg < 180
            words = f"margin {margin_text(checked.margin_deg, checked.margin_ms)}"
            place = {"x": checked.master_deg, "xref": "x", "xanchor": "left" if left else "right"}
            note = _label(f"▲ {words}" if left else f"{words} ▲", self.rows - 0.1, self.yaxis)
            font = {"color": plot.INK if checked.passed else plot.RED}
            self.notes.append(note | place | {"xshift": -5 if left else 5, "font": font})
            self.rows += 1
