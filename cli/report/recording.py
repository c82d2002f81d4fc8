"""A recording against the simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from diecam.cli.report import plot
from diecam.cli.report.figures import Sheet
from diecam.cli.report.plot import Chart, Json
from diecam.cli.verdict import number
from diecam.hw.replay import Replay
from diecam.profiles.motion.jet import Array


def recording_sheet(replay: Replay) -> Sheet:
    """The table that compares a recording with the simulation."""

    def peak(values: Array | None, unit: str, lacking: str = "") -> str:
        if values is None or np.isnan(values).all():
            return lacking
        return f"{number(float(np.nanmax(np.abs(values))), 3)} {unit}"

    header = [
        "Axis",
        "Recorded following error",
        "Simulated following error",
        "Setpoint off the cam",
    ]
    rows = [
        [
            name,
            peak(axis.recorded_error, axis.unit, "not measured"),
            peak(axis.simulated_error, axis.unit, "ideal axis"),
            peak(axis.off_cam, axis.unit),
        ]
        for name, axis in replay.axes.items()
    ]
    note = (
        "Peaks over the recorded rows. The simulation plays the recorded setpoints to this file's "
        "servo models. Setpoints leave the cam while an axis approaches it or is shifted in phase."
    )
    return Sheet(header, rows, note)


def recording_charts(replay: Replay) -> Iterator[Chart]:
    """The charts that compare a recording with the simulation."""

    def chart(title: str, y_title: str, data: list[Json]) -> Chart:
        layout = plot.layout(plot.axis("time (s)"), plot.axis(y_title), showlegend=True)
        return replace(Chart(title, data, layout), detail=3)

    time_s = replay.time_s
    for name, axis in replay.axes.items():
        positions = {"recorded setpoint": axis.setpoint, "cam": axis.setpoint - axis.off_cam}
        errors = {"recorded": axis.recorded_error, "simulated": axis.simulated_error}
        for word, lines in (("position", positions), ("following error", errors)):
            data = [
                plot.series(label, time_s, values, style)
                for style, (label, values) in enumerate(lines.items())
                if values is not None
            ]
            if data:
                yield chart(f"{name}: {word}", f"{word} ({axis.unit})", data)
