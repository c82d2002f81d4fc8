"""Charts as plotly.js takes them. Plain dictionaries, since plotly's classes load slowly."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from diecam.profiles import Curve, Jet
from diecam.profiles.motion.jet import Array

Json = dict[str, Any]

INK, GREY, FAINT, RED = "#1c2530", "#5b6673", "#dfe4ea", "#b3261e"
MARGIN = {"l": 70, "r": 14, "t": 22, "b": 44, "autoexpand": True}

# Colour is never the only signal: each series has its own dashes too.
_STYLES = [
    ("#0b5cad", "solid"),
    ("#c25700", "dash"),
    ("#1b7a4b", "dashdot"),
    ("#7b3fa0", "dot"),
    ("#5b6673", "longdash"),
    ("#a01a58", "longdashdot"),
]
_SERIES_POINTS, _PAGE_POINTS = 1000, 70_000


@dataclass(frozen=True)
class Chart:
    """A chart in the form that plotly.js takes."""

    title: str
    data: list[Json]
    layout: Json
    note: str = ""
    over_master: bool = False  # the slider's cursor applies
    detail: int = 1  # more points, for a chart of many cycles


def text(words: str) -> str:
    """Users' words for plotly, which reads tags and entities in its labels."""
    return html.escape(words, quote=False).replace("%{", "%&#123;")


def rounded(values: ArrayLike) -> list[float | None]:
    """Six digits of the largest value: more than a screen shows, and short in JSON."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    top = np.abs(array[finite]).max(initial=0.0)
    digits = min(5 - int(np.floor(np.log10(top))), 15) if top else 0
    return [
        v + 0 if ok else None for v, ok in zip(array.round(digits).tolist(), finite, strict=True)
    ]


def thinned(x: Array, y: Array, most: int) -> tuple[Array, Array]:
    """Fewer points that keep every peak: the highest and lowest of each short run."""
    size = -(-2 * len(x) // most)
    if size <= 2:
        return x, y
    runs = np.minimum(np.arange(-(-len(x) // size) * size), len(x) - 1).reshape(-1, size)
    picks = np.nan_to_num(y[runs])
    ends = [runs[:, 0] + picks.argmin(axis=1), runs[:, 0] + picks.argmax(axis=1), [0, len(x) - 1]]
    kept = np.unique(np.concatenate(ends))
    return x[kept], y[kept]


def sampled(curve: Curve, master_deg_s: float) -> tuple[Array, Jet]:
    """A curve against time, with both sides of each joint, so that a step is drawn upright."""
    return curve.grid[1], curve.samples.per_second(master_deg_s)


def colour(style: int) -> str:
    """The colour of the line with this number."""
    return _STYLES[style % len(_STYLES)][0]


def series(name: str, x: Array, y: Array, style: int = 0, **more: Any) -> Json:
    """A line. It keeps its arrays until `chart_data` knows how many points the page can hold."""
    look = {"color": colour(style), "dash": _STYLES[style % len(_STYLES)][1], "width": 1.8}
    look["simplify"] = False  # plotly would draw a smooth curve as a few visible chords
    return {"name": text(name), "x": x, "y": y, "mode": "lines", "line": look, **more}


def chart_data(charts: Sequence[Chart]) -> list[Json]:
    """The charts as JSON data of a bounded size."""
    count = sum(len(chart.data) for chart in charts)
    most = min(_SERIES_POINTS, _PAGE_POINTS // max(count, 1))

    def short(trace: Json, most: int) -> Json:
        if not isinstance(trace["y"], np.ndarray):
            return trace
        x, y = thinned(trace["x"], trace["y"], most)
        return trace | {"x": rounded(x), "y": rounded(y)}

    return [
        {"data": [short(each, most * chart.detail) for each in chart.data], "layout": chart.layout}
        for chart in charts
    ]


def bound(name: str, x: Sequence[float | None], y: Sequence[float | None], **more: Any) -> Json:
    """A limit, drawn alike in every chart."""
    look = {"color": RED, "dash": "dot", "width": 1.4}
    return {"name": text(name), "x": x, "y": y, "mode": "lines", "line": look, **more}


def limit_lines(name: str, levels: Sequence[float], **more: Any) -> Json:
    """Dashed lines that mark a limit."""
    y = [value for level in levels for value in (level, level, None)]
    return bound(name, [0, 360, None] * len(levels), y, hoverinfo="skip", **more)


def axis(title: str, **more: Any) -> Json:
    """The layout of one axis of a chart."""
    return {
        "title": {"text": text(title), "standoff": 6},
        "gridcolor": FAINT,
        "zerolinecolor": "#9aa5b1",
        "exponentformat": "SI",
        "minexponent": 4,
        "hoverformat": ".6~g",
        **more,
    }


def master_axis(**more: Any) -> Json:
    """The layout of the axis that shows the master angle."""
    return axis("master angle (deg)", range=[0, 360], tick0=0, dtick=45, **more)


def layout(x: Json, y: Json, height: int = 225, **more: Any) -> Json:
    """The layout that all charts share."""
    return {
        "xaxis": x,
        "yaxis": y,
        "height": height,
        "margin": MARGIN,
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "x unified",
        **more,
    }


def master_chart(title: str, y_title: str, data: list[Json], note: str = "") -> Chart:
    """A chart of some lines against the master angle."""
    look = layout(master_axis(), axis(y_title), showlegend=len(data) > 1)
    return Chart(title, data, look, note, over_master=True)
