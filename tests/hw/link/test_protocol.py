"""docs/protocol.md against the code. A failure here may call for a new protocol version."""

import re
import struct

import pytest
from support import ROOT
from support.link import SWITCH, Raw, quick, sim

from diecam.ccore._core import ffi
from diecam.hw.link import frames
from diecam.hw.link.client import connect
from diecam.hw.link.messages import Request, Result
from diecam.hw.link.rig import Rig
from diecam.sim.control.program import Program

PAGE = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")


def test_the_example_frames():
    block = re.search(r"```frames\n(.*?)```", PAGE, re.DOTALL)[1]
    exchanges = re.findall(r"# (.*)\n>([^<]+)<([^#]+)", block)
    assert len(exchanges) == block.count("#") == 10
    rig = Rig()
    for comment, request, reply in exchanges:
        answer = rig.exchange(bytes.fromhex(request))
        rig.advance(2 * rig.tick_s)
        assert answer + rig.exchange() == bytes.fromhex(reply), comment
        (message,) = frames.Parser().feed(bytes.fromhex(reply))
        assert frames.encode(message) == bytes.fromhex(reply)
        named = re.search(r": ([A-Z_]+)[.,]", comment)
        assert Result(message[4]).name == (named[1] if named else "OK")


def test_the_numbers_of_requests_and_results():
    listed = [(int(number), name) for number, name in re.findall(r"\| (\d+) \| `(\w+)` \|", PAGE)]
    assert listed == [(int(each), each.name) for each in (*Request, *Result)]


def test_the_layout_of_the_structures():
    rows = re.findall(r"\| `(diecam_\w+)` \| (\d+) \| (.*) \|", PAGE)
    assert len(rows) == 12
    for name, size, fields in rows:
        actual, offset = dict(ffi.typeof(name).fields), 0
        for kind, field in re.findall(r"`(\S+)` (\w+)", fields):
            base, bracket, rest = kind.partition("[")
            number = re.fullmatch(r"(u?)i?(\d+)", base)
            base = f"{number[1]}int{number[2]}_t" if number else f"diecam_{base}"
            wanted = ffi.typeof(
                base.replace("diecam_f32", "float").replace("diecam_char", "char") + bracket + rest
            )
            assert (actual[field].offset, actual[field].type) == (offset, wanted), (name, field)
            offset += ffi.sizeof(wanted)
        assert offset == int(size) == ffi.sizeof(name)


def test_the_checksum_is_the_one_described():
    program, port = Program.from_machine(quick(SWITCH)), sim()
    with connect(port) as client:
        client.open()
        client.configure(program.config, 10_000, 0)
        client.stage(0, program.cams["feed"])
        commands = program.commands
        for command in (commands.change("feed"), commands.on_cam("feed"), commands.run(-9000)):
            client.command(command)
    core = port.rig.device.core
    now, checksum, switched = core.controller.outputs, core.telemetry.checksum, False

    def rot(word, bits):
        return (word << bits | word >> (32 - bits)) % 2**32

    def fold(value):
        return value % 2**32 ^ rot((value >> 32) % 2**32, 8)

    for _ in range(700):
        port.rig.device.run(1)
        words = [fold(now.master) ^ rot(now.switches, 16)]
        for axis in now.axes[0:3]:
            vel, acc = struct.unpack("<II", struct.pack("<ff", axis.velocity, axis.acceleration))
            words.append(fold(axis.position) ^ rot(vel, 16) ^ rot(acc, 24))
        for word in words:
            checksum = (rot(checksum ^ word, 15) * 0x9E3779B1 + 1) % 2**32
        switched |= bool(now.switches)
    assert checksum == core.telemetry.checksum and now.axes[0].position < 0 and switched


@pytest.fixture
def host():
    host = Raw()
    assert host.ask(Request.OPEN)[0] == Result.OK
    return host


def test_a_stale_request_is_ignored_and_hello_keeps_the_stored_reply(host):
    stale = host.frame(Request.STOP)
    assert host.send(stale)
    newest = host.frame(99)
    assert host.send(newest) == [bytes([Result.UNKNOWN])]
    assert host.send(stale) == []
    assert host.ask(Request.HELLO)[0] == Result.OK
    assert host.send(newest) == [bytes([Result.UNKNOWN])]


def test_the_sequence_wraps(host):
    assert {host.ask(Request.POLL)[0] for _ in range(600)} == {Result.OK}


def test_the_device_does_not_answer_its_own_echo(host):
    assert host.send(host.rig.exchange(host.frame(Request.POLL))) == []


@pytest.mark.parametrize(
    ("kind", "body", "result"),
    [
        (0, b"", Result.UNKNOWN),
        (Request.POLL, b"\0", Result.MALFORMED),
        (Request.DATA, b"\0", Result.MALFORMED),
        (Request.DATA, bytes(5), Result.OUT_OF_ORDER),
        (Request.BEGIN, struct.pack("<BII", 255, 2**32 - 1, 0), Result.MALFORMED),
        (Request.BEGIN, struct.pack("<BII", 0, 64, 0), Result.OUT_OF_ORDER),
        (Request.CONFIGURE, bytes(12), Result.MALFORMED),
        (Request.CONFIGURE, struct.pack("<III", 1, 0, 0), Result.OUT_OF_ORDER),
        (Request.STAGE, b"", Result.OUT_OF_ORDER),
        (Request.QUEUE, bytes(8), Result.OUT_OF_ORDER),
        (Request.POINTS, b"\0", Result.OUT_OF_ORDER),
        (Request.PLAY, b"", Result.OUT_OF_ORDER),
    ],
)
def test_requests_that_make_no_sense_yet(host, kind, body, result):
    assert host.ask(kind, body) == (result, b"")
