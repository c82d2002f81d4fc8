"""The code in the manual's page on mechanisms runs."""

import re
from pathlib import Path

import numpy as np
import pytest
from support.machines import HEAD

from diecam.profiles import check, loads
from diecam.profiles.inverse.chain import solve
from diecam.profiles.motion.curve import uniform
from diecam.profiles.stages.base import through

ROOT = Path(__file__).parents[3]


def blocks(language):
    page = (ROOT / "docs" / "mechanisms.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


def test_its_axes_pass():
    assert [check(loads(HEAD + text)).passed for text in blocks("toml")] == [True, True]


@pytest.mark.slow
def test_its_python_runs_and_its_new_stage_can_be_solved_for(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    names = {"__name__": __name__}
    for code in blocks("python"):
        exec(code, names)
    assert float(capsys.readouterr().out) == pytest.approx(np.sqrt(6000))
    yoke = names["Yoke"](type="yoke", radius_mm=40)
    crank = solve(through(uniform(), [yoke])[-1], [yoke], continuous=True)[0]
    np.testing.assert_allclose(crank(np.arange(360.0)).pos, np.arange(360.0), atol=1e-9)
