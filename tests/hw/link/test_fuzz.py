"""The device's C under ASan and UBSan, and both frame parsers against damage."""

import json
import os
import struct
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, need_tool
from support.link import SWITCH, Raw, quick, sim

from diecam.hw.link import frames, hil, jog, stream
from diecam.hw.link.messages import Request, Result

LONG = os.environ.get("DIECAM_FUZZ") == "long"
SANITIZE = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    compiler = need_tool("gcc", "clang")
    (folder / "probe.c").write_text("#include <sys/time.h>\nint main(void) { return 0; }\n")
    probe = [compiler, *SANITIZE, "probe.c", "-o", "probe"]
    if os.name != "posix" or subprocess.run(probe, cwd=folder, capture_output=True).returncode:
        pytest.skip("needs a POSIX C compiler with ASan and UBSan")
    source = ROOT / "ccore" / "src"
    files = [
        *source.glob("*.c"),
        *source.glob("link/*.c"),
        ROOT / "tests" / "hw" / "link" / "fuzz.c",
    ]
    includes = [f"-I{ROOT / 'ccore' / 'include'}", f"-I{source / 'link'}"]
    flags = ["-std=c11", "-O2", "-g1", "-ffp-contract=off", *SANITIZE]
    subprocess.run([compiler, *flags, *includes, *files, "-o", "fuzz"], cwd=folder, check=True)
    (folder / "sessions").write_bytes(recorded_sessions())

    def run(mode, rounds):
        command = [folder / "fuzz", folder / "sessions", mode, str(rounds)]
        env = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        done = subprocess.run(command, capture_output=True, text=True, env=env)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def recorded_sessions():
    """What the real host sends for `hil` and then for streamed setpoints, as fuzz.c reads it."""
    port, parser, records = sim(baud=921600), frames.Parser(), []
    write = port.write

    def tap(data):
        for message in parser.feed(data):
            kind, body = message[0], message[4:]
            if kind == Request.DATA:
                records[-1][3] += body[4:]
            elif kind == Request.BEGIN:
                records.append([kind, body[0], port.clock(), b""])
            elif kind != Request.POLL or message[1] % 4 == 0:
                records.append([kind, 0, port.clock(), body])
        return write(data)

    port.write = tap
    hil(quick(SWITCH), port, 1)
    stream(quick(), port, 2, mode="setpoints", buffer_s=0.1)
    extra = "[controller.axes.press]\nbrake = {}\nalarm_input = true\n"
    jog(quick(extra), port, "press", 0.01, vel=2, power_off=True)
    records += [[Request.SEEK, 0, port.clock(), struct.pack("<II", 1, 0)]]
    records += [[kind, 0, port.clock(), b""] for kind in (Request.STOP, Request.FAULT)]
    data, before = b"", 0
    for kind, target, seconds, body in records:
        data += struct.pack("<BBHH", kind, target, round(1000 * seconds) - before, len(body)) + body
        before = round(1000 * seconds)
    return data


@pytest.mark.slow
def test_fuzz_the_parser_and_the_uploads(harness):
    seen = harness("damage", 100_000 if LONG else 600)
    # The damage has to reach every answer, and still let machines run.
    assert [result for result in Result if not seen["results"][result]] == [Result.IN_USE]
    assert min(seen["tables_taken"], seen["tables_refused"]) > 100
    assert seen["moving_ticks"] > 100_000


@pytest.mark.slow
def test_fuzz_the_moment_at_which_the_tick_interrupts(harness):
    seen = harness("interrupt", 200 if LONG else 3)
    assert seen["reports"] > 1000 and seen["moving_ticks"] > 1000 and seen["tables_taken"] >= 9


messages = st.binary(min_size=1, max_size=frames.MAX_MESSAGE)


@given(st.lists(st.tuples(st.binary(max_size=600), messages), max_size=4), st.integers(1, 300))
def test_fuzz_the_hosts_parser_finds_every_frame_among_noise(pairs, chunk):
    line = b"".join(noise + frames.encode(message) for noise, message in pairs)
    parser = frames.Parser()
    found = [
        each for at in range(0, len(line), chunk) for each in parser.feed(line[at : at + chunk])
    ]
    assert found == [message for _, message in pairs]


@pytest.mark.slow
@pytest.mark.parametrize("body", [b"", bytes(244), b"\xff" * 244, bytes(range(244))], ids=len)
def test_neither_end_takes_a_frame_with_any_one_fault(body):
    host = Raw()
    frame = host.frame(99, body)
    assert host.send(frame) == [bytes([Result.NO_SESSION])]
    inner = frame[1:-1]
    harmed = [inner[:at] + inner[at + 1 :] for at in range(len(inner))]
    for at, byte in enumerate(inner):
        harmed += [inner[:at] + bytes([byte ^ 1 << bit]) + inner[at + 1 :] for bit in range(8)]
        harmed += [inner[:at] + bytes([extra]) + inner[at:] for extra in (1, 0x55, 255)]
    for each in harmed:
        assert frames.Parser().feed(b"\0" + each + b"\0") == []
        assert set(host.send(b"\0" + each + b"\0")) == {bytes([Result.DAMAGED])}
