"""Whatever goes wrong gets a message of its own, and leaves the machine at rest on its cams."""

import errno
import socket
import struct
from functools import partial

import numpy as np
import pytest
import serial
from support.link import (
    Raw,
    assert_on_the_cams,
    assert_within_limits,
    once_past,
    pseudo_terminal,
    quick,
    served,
    sim,
)

from diecam.errors import InputError, LinkError
from diecam.hw import ports
from diecam.hw.link import frames, hil, serve, stream
from diecam.hw.link.client import connect
from diecam.hw.link.messages import Request
from diecam.hw.recording import read_recording

MODES = ["tables", "setpoints"]


def fails_midway(port, action, message, cycles=50, **options):
    with pytest.raises(LinkError, match=message):
        stream(quick(), port, cycles, progress=once_past(2.5 / cycles, action), **options)


def assert_stopped_on_the_cams(port):
    port.sleep(3)
    moved = port.moved()
    assert not np.ptp(moved[-1000:], axis=0).any() and 2 < moved[-1, 2] / 3600 < 25
    assert_on_the_cams(quick(), moved, slack_counts=3)
    assert_within_limits(quick(), moved)


def test_a_wrong_port(tmp_path):
    with pytest.raises(LinkError, match="does not exist"):
        stream(quick(), str(tmp_path / "ttyACM0"))
    (tmp_path / "notes.txt").write_text("keep")
    with pytest.raises(LinkError, match="is not a serial port"):
        stream(quick(), str(tmp_path / "notes.txt"))
    assert (tmp_path / "notes.txt").read_text() == "keep"
    with pytest.raises(LinkError, match="protocol 'smi' not known"):
        stream(quick(), "smi://")


def test_a_server_that_is_not_running():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="refused the connection"):
            stream(quick(), f"socket://127.0.0.1:{unused.getsockname()[1]}")


@pytest.mark.parametrize("server", [pseudo_terminal, served])
def test_a_busy_port(server):
    with server() as (name, _), connect(name), pytest.raises(LinkError, match="is in use"):
        stream(quick(), name)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        # The first two are how pyserial words them on Windows.
        ("could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)", "in use"),
        ("could not open port 'COM3': FileNotFoundError(2, 'Not found.', None, 2)", "not exist"),
        (errno.EACCES, "dialout"),
    ],
)
def test_errors_that_this_computer_cannot_be_made_to_give(error, message):
    arguments = (error,) if isinstance(error, str) else (error, "Permission denied")
    assert message in str(ports.open_error("COM3", serial.SerialException(*arguments)))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda data: b"", "is silent: no reply in 3 s"),
        (lambda data: data, "only echoes"),
        (lambda data: data and b"\xf8\x80\x00\x78", "no reply that can be read.*baud rate"),
    ],
)
def test_something_else_at_the_port(answer, message):
    port = sim()
    port.rig.exchange = lambda data=b"": answer(data)
    with pytest.raises(LinkError, match=message):
        stream(quick(), port)


@pytest.mark.parametrize(
    ("body", "message"), [(struct.pack("<H", 2), "speaks protocol 2"), (b"\1\0\0", "too short")]
)
def test_other_firmware(body, message):
    port = sim()
    port.rig.exchange = lambda data=b"": data and frames.encode(b"\x81\x01\0\0\0" + body)
    with pytest.raises(LinkError, match=message):
        stream(quick(), port)


@pytest.mark.slow
@pytest.mark.parametrize("server", [pseudo_terminal, served])
def test_an_unplugged_cable(server):
    with server() as (name, unplug):
        # However long the plug takes to come out, the run is still going.
        fails_midway(name, unplug.set, "connection .* was lost", 10**6, host_timeout_s=60)


@pytest.mark.parametrize("mode", MODES)
def test_a_device_reset(mode):
    port = sim(baud=921600)
    fails_midway(port, port.rig.device.reset, "was reset during the run", mode=mode)


@pytest.mark.parametrize("mode", MODES)
def test_a_cut_wire_to_the_device(mode):
    port = sim(baud=921600)
    fails_midway(port, lambda: setattr(port, "noise", lambda data: b""), "went silent", mode=mode)
    assert_stopped_on_the_cams(port)


def test_a_cut_wire_from_the_device():
    """The device still hears the host, so it is the host that has to stop it."""
    port = sim()
    exchange = port.rig.exchange

    def cut():
        port.rig.exchange = lambda data=b"": exchange(data)[:0]

    fails_midway(port, cut, "went silent", host_timeout_s=60)
    assert_stopped_on_the_cams(port)


def test_a_stalled_host_and_the_run_after_it(tmp_path, caplog):
    port, path = sim(), tmp_path / "run.csv"
    message = r"stopped the machine after [\d.]+ s. The host fell silent \(cycle \d+, master .*1 s"
    fails_midway(port, lambda: port.sleep(1.1), message, record=path)
    assert_stopped_on_the_cams(port)
    assert "The host fell silent" in read_recording(path).outcome
    assert stream(quick(), port, 1).passed
    assert "ended in a fault: host lost" in caplog.text
    assert_on_the_cams(quick(), port.moved())


def test_a_host_that_leaves_a_resting_machine_is_no_fault():
    port = sim()
    stream(quick(), port, 1)
    port.sleep(5)
    assert port.rig.device.core.controller.outputs.fault == 0


@pytest.mark.parametrize("mode", MODES)
def test_the_stop_input(mode):
    port = sim(baud=921600)

    def press():
        port.rig.device.inputs.signals = 1

    fails_midway(port, press, "The stop input opened", mode=mode)
    assert_stopped_on_the_cams(port)
    stopped = port.moved()[-1]
    with pytest.raises(LinkError, match="The stop input opened"):
        stream(quick(), port, 1, mode=mode)
    assert (port.moved()[-1] == stopped).all()


@pytest.mark.parametrize("mode", MODES)
def test_after_a_drive_fault_the_user_must_say_where_the_axes_are(mode):
    port = sim(baud=921600)
    inputs = port.rig.device.inputs
    fails_midway(port, lambda: setattr(inputs, "failed", 4), "drive of axis 'knife'", mode=mode)
    inputs.failed = 0
    with pytest.raises(LinkError, match="ended in a drive fault.*`from_zero"):
        stream(quick(), port, 1)
    assert stream(quick(), port, 1, from_zero=True).passed


def test_another_host_takes_over():
    port = sim()
    fails_midway(port, lambda: Raw(port.rig, 0xFFFF).ask(Request.OPEN), "Another program took over")
    assert_stopped_on_the_cams(port)


def test_a_new_run_waits_for_an_abandoned_one_to_stop():
    port = sim()
    write = port.write

    def vanish():
        port.write = lambda data: 1 / 0

    with pytest.raises(ZeroDivisionError):
        stream(quick(), port, 50, host_timeout_s=60, progress=once_past(0.05, vanish))
    port.write = write
    assert port.rig.device.core.controller.outputs.master_velocity > 4
    assert stream(quick(), port, 1).passed
    assert_stopped_on_the_cams(port)


def test_a_tick_that_has_stopped():
    port = sim()
    fails_midway(port, lambda: setattr(port.rig, "advance", lambda _: None), "tick has stopped")


@pytest.mark.parametrize("address", ["5555x", "127.0.0.1", "127.0.0.1:65536", "rig:1", ""])
def test_a_bad_address_to_listen_on(address):
    with pytest.raises(InputError, match="no address to listen on"):
        serve(address)


def test_an_address_that_is_taken():
    with served() as (url, _), pytest.raises(LinkError, match="Cannot listen"):
        serve(url)


def test_a_device_that_dies_in_mid_reply_is_silent_not_garbled():
    port = sim()
    exchange, passed = port.rig.exchange, []

    def dying(data=b""):
        reply = b"" if any(passed) else exchange(data)[:5]
        passed.append(reply)
        return reply

    fails_midway(port, lambda: setattr(port.rig, "exchange", dying), "went silent")
    assert any(passed)


@pytest.mark.parametrize(
    ("job", "during"),
    [(stream, "uploading"), (partial(stream, mode="setpoints"), "filling"), (hil, "stop")],
)
def test_a_host_that_wakes_up_does_not_start_a_machine_at_rest(job, during):
    port, woke = sim(baud=921600), []

    def progress(share, text):
        if text.startswith(during) and not woke:
            port.sleep(11)
            woke.append(port.moved()[-1])

    with pytest.raises(LinkError, match="held up for 11 s"):
        job(quick(), port, 3, progress=progress)
    port.sleep(1)
    assert (port.moved()[-1] == woke[0]).all()
