import json
import math
import re

import numpy as np
import pytest
from support import CASES, EXAMPLES, STARTER
from support.browser import chromium, drawn, opened
from support.machines import HEAD, axis_text, seg

from diecam.cli.outputs import RunOptions, produce
from diecam.hw.link import stream
from diecam.profiles import load

TIMING = CASES / "timing.toml"
CENTRE = (
    "node => { const b = node.getBBox(); return [b.x + b.width / 2, b.y + b.height / 2, b.width] }"
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def report(tmp_path, file, **order):
    produce(RunOptions(file, tmp_path / "out", **order))
    return tmp_path / "out" / "report.html"


def charts(path):
    text = path.read_text(encoding="utf-8")
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text)[1])["charts"]


def titles(path):
    return re.findall(r"<h3>([^<]+)</h3>", path.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.stem)
def test_every_example_gets_its_verdict_and_a_unit_on_every_chart_axis(tmp_path, file):
    job, _ = produce(RunOptions(file, tmp_path))
    assert job.passed == (file.stem != "ringing_chain"), job.findings
    assert (tmp_path / "report.html").stat().st_size < 8e6
    for chart in charts(tmp_path / "report.html"):
        for key, axis in chart["layout"].items():
            if "axis" in key and axis.get("visible", True):
                assert re.search(r" \(.+\)$", axis["title"]["text"])
        lines = [t["line"] for t in chart["data"] if t.get("mode") == "lines" and "yaxis" not in t]
        looks = {(line["dash"], line["width"]) for line in lines}
        assert len(looks) == len({json.dumps(line) for line in lines})  # told apart without colour


@pytest.mark.slow
def test_the_largest_machine_stays_under_8_mb(tmp_path):
    motion = [seg("cycloidal", 180, 30), seg("cycloidal", 360, 0)]
    cam = {"type": "face", "track_radius_mm": 400, "roller_radius_mm": 20}
    axes = [
        axis_text(motion, f"a{n}", cam=cam, load={"mass_kg": 5, "vertical": True})
        for n in range(16)
    ]
    (tmp_path / "m.toml").write_text(HEAD + "".join(axes) + '# "<&>"\n' * 200_000)
    assert report(tmp_path, tmp_path / "m.toml").stat().st_size < 8e6


@pytest.mark.slow
def test_only_what_applies_is_shown(tmp_path):
    plain = {"Position", "Velocity", "Acceleration", "Jerk", "Table error"}
    assert set(titles(report(tmp_path, TIMING))) == plain
    assert "Plate tilt" in titles(report(tmp_path, CASES / "linkage_presses.toml"))


def test_a_chart_keeps_the_true_peak(tmp_path):
    path = report(tmp_path, TIMING)
    drawn_acc = [
        c["data"][0]["y"] for c in charts(path) if c["data"][0].get("name") == "acceleration"
    ]
    assert max(drawn_acc[1]) == pytest.approx(2 * math.pi * 80 * 36, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 380])
def test_the_slider_moves_the_drawing_and_the_cursor(tmp_path, browser, width):
    with opened(browser, report(tmp_path, STARTER).as_uri(), width) as page:
        press = drawn(page).locator("figure", has_text="press: wedge lever")
        px_per_mm = press.locator(".ruler").evaluate(CENTRE)[2] / float(
            press.locator("text").text_content().split()[0]
        )
        heights = {}
        for angle in (100, 210):
            page.fill("#master", str(angle))
            heights[angle] = press.locator(".plate").evaluate(CENTRE)[1]
        # Half way up its stroke, the roller has run 128 mm under the 450 mm lever.
        lift = math.sqrt(450**2 - (math.sqrt(450**2 - 370**2) - 128) ** 2) - 370
        assert (heights[100] - heights[210]) / px_per_mm == pytest.approx(lift, abs=0.05)
        assert press.locator("output").text_content() == f"{lift:.2f} mm"

        page.fill("#master", "225")
        timing = page.locator(".canvas").first
        tick = timing.locator(".xtick", has_text="225").bounding_box()
        cursor = timing.locator(".cursor").bounding_box()
        assert cursor["x"] == pytest.approx(tick["x"] + tick["width"] / 2, abs=1.5)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.slow
def test_play_runs_and_pause_holds(tmp_path, browser):
    with opened(browser, report(tmp_path, TIMING).as_uri()) as page:
        drawn(page).click("#play")
        page.wait_for_selector(".master .angle:not(:text-is('0 deg'))")
        page.click("#play")
        held = page.input_value("#master")
        page.wait_for_timeout(300)
        assert page.input_value("#master") == held


@pytest.mark.slow
def test_printing_lays_the_charts_out_for_the_paper(tmp_path, browser):
    with opened(browser, report(tmp_path, TIMING).as_uri()) as page:
        drawn(page).evaluate("dispatchEvent(new Event('beforeprint'))")
        boxes = [plot.bounding_box() for plot in page.locator(".plot .svg-container").all()]
        assert max(b["x"] + b["width"] for b in boxes) - min(b["x"] for b in boxes) <= 700
        assert page.locator("pre").is_visible()


@pytest.mark.slow
def test_users_text_stays_text(tmp_path, browser):
    nasty = "</script><img src=x onerror=alert(1)><a href='x'>&amp; {{ 7*7 }} %{y}"
    text = (
        TIMING.read_text()
        .replace("Timing study", nasty)
        .replace("gripper bar clears the plate", nasty)
    )
    text = text.replace("axes.press", 'axes."&lt;b&gt;\'"').replace('"press"', '"&lt;b&gt;\'"')
    (tmp_path / "m.toml").write_text(f"# {nasty}\n" + text.replace("below = 30", "below = 1"))
    with opened(browser, report(tmp_path, tmp_path / "m.toml").as_uri()) as page:
        assert drawn(page).locator("h1").text_content() == nasty
        assert nasty in page.locator(".findings").text_content()
        labels = page.locator(".annotation-text").all_text_contents()
        assert f"✗ {nasty}" in labels and "&lt;b&gt;'" in labels
        assert page.locator("main img, main a[href]").count() == 0


@pytest.mark.slow
def test_two_machines_are_drawn_side_by_side(tmp_path, browser):
    (tmp_path / "slow.toml").write_text(TIMING.read_text().replace("5400", "2700"))
    path = report(tmp_path, TIMING, compare=tmp_path / "slow.toml")
    fast, slow = charts(path)[2]["data"][:2]
    assert (fast["name"], slow["name"]) == ("timing.toml", "slow.toml")
    assert max(fast["y"]) == pytest.approx(2 * max(slow["y"]), rel=1e-5)
    with opened(browser, path.as_uri()) as page:
        row = drawn(page).locator("tr", has_text="Rate").first
        assert row.locator("td").all_text_contents() == ["Rate", "5,400 /h", "2,700 /h"]


@pytest.mark.slow
def test_a_recording_of_the_virtual_rig_agrees_with_the_simulation(tmp_path, browser):
    stream(load(STARTER), "sim", cycles=3, record=tmp_path / "run.csv")
    path = report(tmp_path, STARTER, recording=tmp_path / "run.csv")
    pairs = [c["data"] for c in charts(path) if c["data"][0].get("name") == "recorded"]
    assert len(pairs) == 3
    for recorded, simulated in pairs:
        gap = np.array(recorded["y"]) - np.interp(recorded["x"], simulated["x"], simulated["y"])
        assert np.abs(gap).max() < 0.05 * np.abs(recorded["y"]).max()
    with opened(browser, path.as_uri()) as page:
        assert "Recording against simulation" in drawn(page).locator("h2").all_text_contents()
