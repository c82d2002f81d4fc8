"""`run` as one call."""

import pytest
from support import CASES

from diecam.hw.export import export
from diecam.hw.run import run
from diecam.profiles import load


@pytest.mark.slow
def test_each_run_gives_the_tables_of_its_own_machine():
    machine = load(CASES / "timing.toml")
    others = [machine.at_rate(1000), machine.replace({"axes.press.tolerance": 0.1})]
    for each in (machine, *others):
        wanted = {name: export(each, name, "csv").content for name in each.axes}
        assert run(each, search=False).tables == wanted
