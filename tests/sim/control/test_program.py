"""From a machine file to the core."""

import re

import numpy as np
import pytest
from support import CASES, ROOT, STARTER

from diecam.ccore import Fault, Refused, Trace
from diecam.errors import DesignError, InputError
from diecam.profiles import check, load, loads
from diecam.sim.control.program import Program

TIMING = (CASES / "timing.toml").read_text(encoding="utf-8")
# A law that needs no fitting, and no limits: these machines are made by the dozen.
AXES = re.sub("modified_sine|cycloidal", "poly345", TIMING[: TIMING.index("[[interlocks]]")])
AXES = re.sub("limits = .*", "", AXES)


@pytest.mark.slow
@pytest.mark.parametrize("path", [STARTER, CASES / "timing.toml", CASES / "wedge_press.toml"])
def test_setpoints_are_within_one_count_of_the_table(path):
    machine = load(path)
    program = Program.from_machine(machine)
    trace = program.steady(2)
    assert trace.master[0] == 0 and 720 - 1.001 * trace.master_deg[1] < trace.master_deg[-1] < 720
    assert not trace.fault.any()
    for index, (name, axis) in enumerate(machine.axes.items()):
        table = machine.table(name).curve(trace.master_deg).pos * axis.counts_per_unit
        assert np.abs(trace.counts[:, index] - table).max() < 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "slack"), [(3000, 1), (5400, 1), (5677, 1.02)])
def test_ramps_keep_the_limits_at_whatever_angle_they_start(rate, slack):
    """5,677 is the highest rate: there the press uses all of its acceleration."""
    machine = loads(TIMING).at_rate(rate)
    program = Program.from_machine(machine)
    limits = np.array([list(vars(axis.limits).values()) for axis in program.config.axes]).T
    for angle in range(0, 360, 10):
        core = program.controller()
        core.preset(angle_deg=angle)
        core.send(core.commands.stop(quick=True))
        down = core.settle()
        core.send(core.commands.run())
        trace = Trace.join([down, core.settle()])
        jerk = np.diff(trace.acceleration, axis=0) * machine.tick_hz
        for values, limit in zip((trace.velocity, trace.acceleration, jerk), limits, strict=True):
            assert (np.abs(values).max(axis=0) <= slack * limit).all()
        assert core.fault is None


@pytest.mark.slow
def test_the_starter_s_axes_leave_and_rejoin_the_running_master_at_any_angle():
    program = Program.from_machine(load(STARTER))
    for angle in range(0, 360, 20):
        for wait in (0, 1000, 2000):
            core = program.controller()
            core.preset(angle_deg=angle)
            core.send(core.commands.cam_out())
            core.settle()
            core.skip(wait)
            core.send(core.commands.cam_in())
            core.settle()
            assert core.step(program.ticks_in(1)).coupled.all() and core.fault is None


def test_a_failing_design_is_refused_unless_it_is_to_be_judged():
    machine = loads(TIMING).at_rate(5682)
    with pytest.raises(Refused, match="'press' would exceed its acceleration limit of 20,000 mm"):
        Program.from_machine(machine).steady()
    trace = Program.from_machine(machine, supervise=False).steady()
    assert np.abs(trace.acceleration[:, 1]).max() > 20_030 and not trace.fault.any()


CRANK = """
[axes.crank]
motion = "uniform"
stages = [{ type = "drum", radius_mm = 50 }]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("when", "require"),
    [
        ("axis = 'transport', moving = true", "axis = 'press', below = 30"),
        ("axis = 'press', above = 76", "axis = 'transport', moving = false"),
        ("axis = 'press', moving = false, above = -1", "axis = 'transport', below = 999"),
        ("axis = 'press', above = 10, below = 20", "axis = 'transport', moving = true"),
        ("axis = 'transport', above = 300, below = 600", "axis = 'press', moving = false"),
        ("axis = 'crank', above = 250", "axis = 'press', below = 40"),
        ("axis = 'press', moving = true, above = 70", "axis = 'crank', above = 30, below = 200"),
    ],
)
def test_the_core_trips_on_the_interlocks_that_the_check_finds_broken(when, require):
    lock = f"[[interlocks]]\nname = 'x'\nwhen = {{ {when} }}\nrequire = {{ {require} }}\n"
    outcomes = set()
    for phase in range(3, 360, 47):
        text = AXES.replace("[axes.press]", f"[axes.press]\nphase_deg = {phase}") + CRANK + lock
        machine = loads(text)
        margin = check(machine).interlocks[0].margin_deg
        if not -1 < margin < 0:
            tripped = Program.from_machine(machine).steady(2).fault[-1] == Fault.INTERLOCK
            assert tripped == (margin < 0), (phase, margin)
            outcomes.add(bool(tripped))
    assert True in outcomes


INDEXER = """
[axes.indexer]
motion = "uniform"
stages = [{ type = "cam_gear", dwell_deg = 160, ramp_deg = 10, ratio = 2.5 }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("moving", ["true", "false"])
@pytest.mark.parametrize("indexer_first", [True, False])
def test_a_tool_that_rests_while_its_input_turns(moving, indexer_first):
    sides = [f"axis = 'indexer', moving = {moving}", "axis = 'press', above = 75"]
    when, require = sides if indexer_first else sides[::-1]
    require = require.replace("above", "below")
    lock = f"[[interlocks]]\nname = 'x'\nwhen = {{ {when} }}\nrequire = {{ {require} }}\n"
    outcomes = set()
    for phase in range(3, 360, 47):
        machine = loads(AXES + INDEXER + f"phase_deg = {phase}\n" + lock)
        margin = check(machine).interlocks[0].margin_deg
        tripped = Program.from_machine(machine).steady(2).fault[-1] == Fault.INTERLOCK
        assert tripped == (margin < 0), (phase, margin)
        outcomes.add(bool(tripped))
    assert outcomes == {True, False}


def test_an_interlock_without_any_margin_does_not_trip():
    lock = (
        "when = { axis = 'press', moving = true }\nrequire = { axis = 'transport', moving = false }"
    )
    machine = loads(
        AXES.replace("end_deg = 200", "end_deg = 180") + "[[interlocks]]\nname = 'x'\n" + lock
    )
    assert check(machine).interlocks[0].margin_deg == 0
    assert not Program.from_machine(machine).steady(5).fault.any()


def test_the_manual_s_keys_reach_the_core():
    manual = (ROOT / "docs" / "controller.md").read_text(encoding="utf-8")
    machine = loads(TIMING + re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    program = Program.from_machine(machine)
    packed = program.controller().pointer.config
    assert (packed.encoder.counts, packed.encoder.cycles, packed.encoder.bits) == (40_000, 9, 16)
    assert packed.encoder.dead_time_s == pytest.approx(0.0015)
    assert (packed.axes[1].travel_min, packed.axes[1].travel_max) == (-10_000, 810_000)
    assert packed.axes[1].following_error == 5000
    assert packed.master.acceleration == pytest.approx(1.5 / (0.75 * 3))
    rise, fall = program.steady().edge_times_s("glue")
    assert (*rise, *fall) == pytest.approx((20 / 540 - 0.012, 170 / 540 - 0.008))
    assert Program.from_machine(machine, encoder=False).estimator is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ("[controller]\nquick_stop_s = 0.05", DesignError, r"quick_stop_s = 0.05 .* Give 0\.\d+"),
        ("[controller]\nramp_s = 1\nquick_stop_s = 2", InputError, "slower than ramp_s"),
        ("[controller.axes.pres]", InputError, "Did you mean 'press'"),
        ("[controller.axes.press]\ntravel = [9, 1]", InputError, "lowest position first"),
        ("[controller.axes.press]\ntravel = [0, 79]", DesignError, "runs from .* to 80"),
        ("[controller.axes.transport]\ntravel = [0, 9]", InputError, "advances every cycle"),
        ("[controller.encoder]\ncounts = 99\ncycles = 9", InputError, "fewer than 16"),
        ("[controller.encoder]\ncounts = 4000000\nbits = 8", InputError, "wider counter"),
        ("[[switches]]\nname = 'a'\non_deg = 0\noff_deg = 360", InputError, "same angle"),
        ("[[switches]]\nname = 'a'\non_deg = 0\noff_deg = 9\nlead_ms = 900", InputError, "lead"),
        ("[[switches]]\nname = 'a'\non_deg = 0\noff_deg = 9\n" * 2, InputError, "another switch"),
    ],
)
def test_bad_keys(keys, error, words):
    with pytest.raises(error, match=words):
        Program.from_machine(loads(TIMING + keys))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rate_per_hour = 5400", "rate_per_hour = 2"),
        ("rate_per_hour = 5400", "rate_per_hour = 3000\ntick_hz = 10"),
        ("rate_per_hour = 5400", "rate_per_hour = 5400\ntick_hz = 100"),
        ("rate_per_hour = 5400", "rate_per_hour = 5400\ntick_hz = 100000"),
        ('unit = "mm"', 'unit = "mm"\ncounts_per_unit = 1'),
        ('unit = "mm"', 'unit = "mm"\ncounts_per_unit = 1e6'),
    ],
)
def test_a_whole_run_at_the_ends_of_the_ranges(old, new):
    program = Program.from_machine(loads(TIMING.replace(old, new)))
    core = program.controller()
    make = core.commands
    core.send(make.set_position("press", 7), make.cam_in(), make.move(0.25))
    core.skip(program.ticks_in(1) + 10 * int(program.config.tick_hz))
    assert core.settled and core.fault is None and core.now().master_deg[0] == 90
    core.send(make.run())
    core.settle()
    core.send(make.stop_at(0))
    core.skip(program.ticks_in(4))
    assert core.settled and core.fault is None and core.now().position[0, 1] == 0


@pytest.mark.parametrize(
    ("when", "require"),
    [
        ("axis = 'transport', moving = false", "axis = 'press', above = -1, below = 79"),
        ("axis = 'press', above = 79", "axis = 'transport', moving = true"),
    ],
)
def test_an_axis_that_stops_with_the_master_is_not_in_a_dwell(when, require):
    lock = f"[[interlocks]]\nname = 'x'\nwhen = {{ {when} }}\nrequire = {{ {require} }}\n"
    # The press is at its top at master 100, half way through the index.
    machine = loads(AXES.replace("[axes.press]", "[axes.press]\nphase_deg = -170") + lock)
    assert check(machine).passed
    core = Program.from_machine(machine).controller()
    core.preset(machine.rate_per_hour)
    core.send(core.commands.stop_at(100, cycle=2))
    stopped = core.settle()
    assert stopped.position[-1] == pytest.approx([2500, 80], abs=0.002)
    core.send(core.commands.move(1, machine.rate_per_hour))
    assert not core.settle().fault.any()


@pytest.mark.parametrize("percent", [105, 130])
def test_a_line_that_speeds_up_trips_an_axis_at_trip_percent_of_its_limit(percent):
    machine = loads(f"""
format = 1
name = "Roller"
rate_per_hour = 3600
axes.roller = {{ motion = "uniform", limits = {{ acc = 100 }} }}
[controller]
trip_percent = {percent}
encoder = {{ counts = 360_000_000 }}
""")
    core = Program.from_machine(machine).controller()
    core.send(core.commands.follow())
    core.send(core.commands.cam_in())
    time_s = np.arange(20_000) / machine.tick_hz
    core.step(2000, encoder=0)
    core.step(len(time_s), encoder=np.round(1e6 * 5 * time_s**3).astype(np.int64))
    assert core.fault.reason == Fault.ACCELERATION
    # The line's acceleration grows by 30 deg/s^2 each second. The estimate lags it a little.
    tripped_s = (core.fault.tick - 2000) / machine.tick_hz
    assert percent < 30 * tripped_s < percent + 2
