"""Put the report's page together."""

import hashlib
import html
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from diecam.cli.report import figures
from diecam.cli.report.axis_charts import axis_charts
from diecam.cli.report.drawings import drawings
from diecam.cli.report.plot import Chart, Json, chart_data
from diecam.cli.report.recording import recording_charts, recording_sheet
from diecam.cli.report.timing import timing_chart
from diecam.hw.replay import Replay
from diecam.hw.run import RunResult
from diecam.profiles import Axis

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_FINDINGS = 40
_MOST_SOURCE = 200_000  # characters of a machine file, once escaped

_pages = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_TEMPLATES),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_plotly = cache(get_plotlyjs)


@dataclass(frozen=True)
class Body:
    """All of a report that depends on the machine."""

    title: str
    html: str


def page_html(body: Body | None, version: str | None = None, mistake: str = "") -> str:
    """The whole file. With a `version` it is the page that `--watch` serves."""
    return _pages.get_template("page.html.j2").render(
        body=body,
        watching=version is not None,
        version=version,
        mistake=mistake,
        source=lambda name: Markup((_TEMPLATES / name).read_text(encoding="utf-8")),
        plotly=_plotly(),
    )


def report_body(
    result: RunResult,
    other: RunResult | None = None,
    replay: Replay | None = None,
    file_text: str = "",
) -> Body:
    """The report on a run, beside another machine's or a recording if given.

    `file_text` is the file as it is stored, where the run changed its rate.
    """
    results = {Path(result.machine.source).name: result}
    if other:
        label = Path(other.machine.source).name
        results[label + " (other)" * (label in results)] = other
    texts = [file_text or result.machine.text, *([other.machine.text] if other else [])]
    step_deg, sketches = drawings(result.machine)
    charts: list[Chart] = []

    def number_of(chart: Chart) -> int:
        charts.append(chart)
        return len(charts) - 1

    def data() -> Json:
        return {"charts": chart_data(charts), "sketches": sketches, "step_deg": step_deg}

    axes = [
        {
            "name": name,
            "chain": _chain(axis),
            "tiles": figures.axis_tiles(result, name),
            "charts": axis_charts(results, name),
        }
        for name, axis in result.machine.axes.items()
    ]
    text = _pages.get_template("body.html.j2").render(
        result=result,
        headline=figures.headline(result),
        findings=result.findings[:_MOST_FINDINGS],
        comparison=other and figures.comparison(results),
        step_deg=step_deg,
        sketches=sketches,
        timing=timing_chart(results),
        timing_sheets=figures.timing_sheets(result),
        axes=axes,
        replay=replay,
        replay_sheet=replay and recording_sheet(replay),
        replay_charts=replay and recording_charts(replay),
        assumptions=figures.assumptions(result),
        sources=[_source(label, text) for label, text in zip(results, texts, strict=True)],
        number_of=number_of,
        data=data,
    )
    return Body(f"{'PASS' if result.passed else 'FAIL'}: {result.machine.name}", text)


def _chain(axis: Axis) -> str:
    start = "line shaft" if axis.spec.motion == "uniform" else f"input in {axis.input_unit}"
    stages = [stage.type.replace("_", " ") for stage in axis.spec.stages]
    return " → ".join([start, *stages, f"tool in {axis.output_unit}"] if stages else [start])


def _source(name: str, text: str) -> dict[str, str]:
    digest = hashlib.sha256(text.encode()).hexdigest()
    if len(html.escape(text).encode()) > _MOST_SOURCE:
        text = text[: _MOST_SOURCE // 10] + "\n\n# The rest is too long to show. Keep the file."
    return {"name": name, "sha256": digest, "text": text}
