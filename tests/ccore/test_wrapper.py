"""The Python side agrees with the header, and refuses bad values before they reach the C."""

import math
import pickle
import re

import numpy as np
import pytest
from support import ROOT
from support.ccore import CAMS, SPLINES, TICKS, configure, controller, off_cam, running

from diecam.ccore import (
    AxisConfig,
    AxisState,
    Command,
    Config,
    Controller,
    EncoderConfig,
    Fault,
    FaultReport,
    Interlock,
    Limits,
    MasterState,
    Status,
    SwitchConfig,
    Zone,
    refusal,
)
from diecam.ccore._core import ffi
from diecam.ccore.segments import HEADER, SEGMENT
from diecam.ccore.trace import ROW, SETPOINT
from diecam.errors import DesignError, InputError


@pytest.mark.parametrize(
    ("enum", "kind", "prefix"),
    [
        (Status, "diecam_status", "DIECAM_"),
        (Fault, "diecam_fault", "DIECAM_FAULT_"),
        (MasterState, "diecam_master_state", "DIECAM_MASTER_"),
        (AxisState, "diecam_axis_state", "DIECAM_AXIS_"),
    ],
)
def test_enums_are_the_header_s(enum, kind, prefix):
    assert {prefix + each.name: each.value for each in enum} == ffi.typeof(kind).relements


@pytest.mark.parametrize(
    ("dtype", "kind"),
    [
        (HEADER, "diecam_table_header"),
        (SEGMENT, "diecam_segment"),
        (ROW, "diecam_row"),
        (SETPOINT, "diecam_setpoint"),
    ],
)
def test_arrays_have_the_header_s_layout(dtype, kind):
    assert dtype.itemsize == ffi.sizeof(kind)
    offsets = [field.offset for _, field in ffi.typeof(kind).fields]
    assert [offset for _, offset in dtype.fields.values()] == offsets


def leaves(kind):
    if kind.kind == "array":
        return kind.length * leaves(kind.item)
    if kind.kind == "struct":
        return sum(leaves(field.type) for _, field in kind.fields)
    assert kind.kind == "primitive"
    return ffi.sizeof(kind)


@pytest.mark.parametrize("kind", ["config", "command", "fault_record", "segment", "table_header"])
def test_what_is_sent_has_no_pointers_and_no_hidden_padding(kind):
    assert leaves(ffi.typeof(f"diecam_{kind}")) == ffi.sizeof(f"diecam_{kind}")


def test_a_command_s_bytes():
    command = controller().commands.cam_in("press", velocity=0.1, offset=-1, at_deg=90)
    assert command.to_bytes().hex(" ", -4) == (
        "0a020200 00000040 f0d8ffff ffffffff 00000000 01000000"
    )
    assert Command.from_bytes(command.to_bytes()) == command


def test_every_refusal_and_fault_has_words():
    config = configure()
    for status in [*list(Status)[1:], 200]:
        error = pickle.loads(pickle.dumps(refusal(config, status, 1)))
        assert str(error).endswith(".") and error.axis == "press" and error.exit_status == 1
    messages = set()
    for reason in Fault:
        record = ffi.new("diecam_fault_record *", [7, 3 << 31, 2e4, 1e4, reason, 1])
        messages.add(FaultReport.from_bytes(config, bytes(ffi.buffer(record))).message)
    assert len(messages) == len(Fault)
    assert all(message.endswith("(cycle 1, master 180.0 deg).") for message in messages)


def test_sixteen_axes():
    names = [f"x{number}" for number in range(16)]
    config = Config([AxisConfig(name) for name in names], 9000, 1000)
    core = Controller(config, dict.fromkeys(names, CAMS["feed"]))
    core.send(core.commands.phase("x15", 10), core.commands.cam_in(), core.commands.run())
    core.settle()
    trace = core.step(TICKS)
    assert trace.coupled.all()
    for name in names:
        shift = 10 * (name == "x15")
        assert np.abs(off_cam(trace, name, SPLINES["feed"], shift)).max() <= 1e-4


def test_settle_says_what_it_waits_for():
    core = running("press", rate=0)
    core.send(core.commands.cam_out())
    core.settle()
    core.send(core.commands.cam_in(at_deg=270))
    with pytest.raises(DesignError, match="master is resting, press is waiting"):
        core.settle(timeout_s=5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tick_hz": math.nan}, "tick_hz"),
        ({"tick_hz": 10}, "Raise tick_hz to 20"),
        ({"rate_per_hour": -1}, "rate per hour"),
        ({"quick_stop_s": 2}, "quick stop"),
        ({"axis": {"name": "press"}}, "name of its own"),
        ({"axis": {"limits": Limits(acc=-1)}}, "acc limit of 'feed'"),
        ({"axis": {"travel": (5, 5)}}, "travel of 'feed'"),
        ({"axis": {"following_error": math.inf}}, "following error"),
        ({"encoder": EncoderConfig(2**26, bits=16)}, "wider counter"),
        ({"encoder": EncoderConfig(4096.5)}, "whole number"),
        ({"encoder": EncoderConfig(4096, filter_hz=500)}, "filter_hz"),
        ({"switches": [SwitchConfig("glue", 0, 360)]}, "one angle"),
        ({"switches": [SwitchConfig("glue", 0, 9, 0.2)]}, "lead time"),
        ({"switches": [SwitchConfig("glue", 0, 9, axis="fed")]}, "Did you mean 'feed'"),
        ({"switches": [SwitchConfig("glue", 0, 9)] * 17}, "up to 16 switches"),
        ({"interlocks": [Interlock("x", (Zone("feed", math.nan),), ())]}, "zone"),
    ],
)
def test_bad_configurations(changes, words):
    with pytest.raises(InputError, match=words):
        configure(**changes)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300, "1"])
def test_bad_arguments(bad):
    core = controller()
    make = core.commands
    for call in (
        *(make.run, make.jog, make.stop_at, make.move, make.set_master),
        *(core.preset, core.step, core.skip),
        lambda value: make.phase("feed", value),
        lambda value: make.scale("feed", value),
        lambda value: make.move_axis("feed", value),
        lambda value: make.cam_in(velocity=value),
        lambda value: make.change(at_deg=value),
        lambda value: core.step(encoder=value),
        lambda value: core.step(actual={"feed": value}),
    ):
        with pytest.raises(InputError):
            call(bad)
    assert core.tick == 0


@pytest.mark.parametrize("command", [Command(0), Command(99), Command(1, 1), Command(10, 0, 8)])
def test_the_core_refuses_malformed_commands(command):
    assert controller().try_send(command) == Status.BAD_COMMAND


@pytest.mark.slow
@pytest.mark.parametrize("page", ["core.md", "controller.md"])
def test_the_manual_s_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert examples
    exec("\n".join(examples), {})
