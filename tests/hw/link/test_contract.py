"""One suite for everything that speaks the protocol. Each device lives through all of its tests."""

import random
import struct
import threading
import zlib
from importlib.util import find_spec

import pytest
from support import need_tool
from support.link import SWITCH, once_past, pseudo_terminal, quick, served, sim

from diecam.ccore import Cam, Fault, Status
from diecam.errors import LinkError
from diecam.hw import ports
from diecam.hw.link import frames, hil, stream
from diecam.hw.link.client import connect
from diecam.hw.link.line import HEADER, RefusedError
from diecam.hw.link.messages import Request, Result
from diecam.hw.link.rig import Noise
from diecam.sim.control.program import Program

PATIENT = {"host_timeout_s": 60}  # the test machine may be busy
BAUD = 921600


@pytest.fixture(scope="module", params=["sim", "pty", "tcp", "qemu"])
def device(request):
    if request.param == "sim":
        yield sim(baud=BAUD)
        return
    if request.param == "qemu":
        need_tool("qemu-system-arm")
        if not find_spec("ziglang"):
            need_tool("arm-none-eabi-gcc")
    server = pseudo_terminal() if request.param == "pty" else served(qemu=request.param == "qemu")
    with server as (url, _), ports.open_port(url, BAUD) as port:
        yield port


@pytest.fixture
def program():
    return Program.from_machine(quick())


@pytest.fixture
def client(device, program):
    with connect(device) as client:
        client.open()
        while client.identify().moving:
            client.line.sleep(0.02)
        client.configure(program.config, 60_000, 0, forget=True)
        yield client


def wait(client, done):
    while not done(state := client.poll()):
        client.line.sleep(0.02)
    return state


def load_tables(client, program):
    for index, cam in enumerate(program.cams.values()):
        client.stage(index, cam)
    client.command(program.commands.change())


@pytest.mark.slow
def test_it_says_that_it_is_no_real_board(client):
    device = client.hello.device
    assert device.kind in ("virtual", "emulated") and device.protocol == 1 and device.name


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.001])
def test_every_scenario_matches_the_simulator(device, noise, monkeypatch):
    damage, read, write = Noise(noise, seed=1), device.read, device.write
    monkeypatch.setattr(device, "read", lambda size: damage(read(size)))
    monkeypatch.setattr(device, "write", lambda data: write(damage(data)))
    result = hil(quick(SWITCH), device, 2, **PATIENT)
    assert (result.passed, result.mismatches, len(result.scenarios)) == (True, 0, 6)
    assert result.ticks_compared > 1500 and (damage.faults > 3) == bool(noise)


@pytest.mark.slow
def test_streamed_setpoints_match_the_simulator(device):
    # The whole run fits in the queue, so no stall of the test machine can starve it.
    result = stream(quick(), device, 2, mode="setpoints", buffer_s=10, from_zero=True, **PATIENT)
    assert (result.passed, result.cycles) == (True, 2) and result.ticks_compared > 600


@pytest.mark.slow
def test_a_stop_and_a_restart_match_the_simulator(device):
    stop = threading.Event()
    result = stream(
        quick(), device, 10**5, stop=stop, progress=once_past(1e-5, stop.set), **PATIENT
    )
    assert result.interrupted and result.mismatches == 0 and result.cycles > 1
    assert stream(quick(), device, 1, **PATIENT).passed


@pytest.mark.slow
def test_a_command_sent_again_is_applied_once(device, client, program, monkeypatch):
    write = device.write
    monkeypatch.setattr(device, "write", lambda frame: write(frame * 3))
    for _ in range(3):
        client.command(program.commands.move(0.25))
        state = wait(client, lambda state: not state.moving)
    assert state.master == 3 * 2**30


@pytest.mark.slow
def test_a_lost_host_stops_the_machine(client, program):
    client.configure(program.config, 50, 0)
    load_tables(client, program)
    client.command(program.commands.on_cam())
    started = client.command(program.commands.run())
    while client.identify().moving:  # which does not count as a sign of life
        client.line.sleep(0.02)
    fault = client.fault(program.config)
    assert fault.reason == Fault.HOST_LOST and fault.tick > started
    assert client.poll().coupled == 0b111


@pytest.mark.slow
def test_an_upload_cut_off_in_mid_frame_never_runs_and_the_next_succeeds(device, client, program):
    cam, rng = program.cams["knife"], random.Random(14)
    data = cam.to_bytes()
    for _ in range(100):
        client.line.request(Request.BEGIN, struct.pack("<BII", 2, len(data), zlib.crc32(data)))
        client.line.request(Request.DATA, bytes(4) + data[:40])
        rest = frames.encode(HEADER.pack(Request.DATA, 0, 1) + struct.pack("<I", 40) + data[40:])
        device.write(rest[: rng.randrange(2, len(rest) - 1)])
        if rng.random() < 0.5:  # the host was restarted
            client.hello = client.identify()
            client.open()
        with pytest.raises(RefusedError):
            client.line.request(Request.STAGE)
        with pytest.raises(RefusedError) as refused:
            client.command(program.commands.change("knife"))
        assert refused.value.body[0] == Status.NO_TABLE
        client.stage(2, cam)
        client.command(program.commands.cancel())
    assert stream(quick(), device, 1, **PATIENT).passed


def test_a_table_is_verified_before_it_is_staged(client, program):
    data = bytearray(program.cams["press"].to_bytes())
    client.line.request(Request.BEGIN, struct.pack("<BII", 1, 64, 12345))
    client.line.request(Request.DATA, bytes(4) + data[:64])
    with pytest.raises(RefusedError) as refused:
        client.line.request(Request.STAGE)
    assert refused.value.result == Result.BAD_UPLOAD
    data[32 + 32 + 8 : 32 + 32 + 12] = struct.pack("<f", float("nan"))
    client.upload(1, bytes(data))
    with pytest.raises(RefusedError) as refused:
        client.line.request(Request.STAGE)
    assert struct.unpack("<BBH", refused.value.body) == (Status.BAD_NUMBER, 1, 1)


@pytest.mark.slow
def test_table_memory_is_used_again(client, program):
    cam = Cam.from_bytes(program.cams["press"].to_bytes(), 1000)
    for _ in range(min(client.hello.device.memory_bytes // len(cam.to_bytes()), 150) + 20):
        client.stage(1, cam)
        client.command(program.commands.change("press"))
    assert client.poll().fault == 0


@pytest.mark.slow
def test_a_running_machine_cannot_be_reconfigured(client, program):
    load_tables(client, program)
    client.command(program.commands.on_cam())
    client.command(program.commands.run())
    with pytest.raises(LinkError, match="CONFIGURE"):
        client.configure(program.config, 60_000, 0)
    assert wait(client, lambda state: state.cycles_per_s > 4.99).coupled == 0b111
    client.stop()
    assert wait(client, lambda state: not state.moving).fault == 0
