"""The machine file's keys, the choice of drives, and the commands as a user runs them."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from functools import partial, reduce
from unittest.mock import ANY, create_autospec

import numpy as np
import pytest
from support import EXAMPLES, diecam
from support.drives import MACHINE, Bench, cam, entry, machine_of, machine_text
from typer.testing import CliRunner

from diecam.cli.drives import say_run
from diecam.cli.main import build_app
from diecam.cli.messages import with_options
from diecam.errors import DesignError, InputError, LinkError
from diecam.hw import drives, link
from diecam.hw.recording import read_recording
from diecam.profiles import load, loads

# However long the test computer stalls, that is no fault.
PATIENT = "late_ms = 60000, watchdog_ms = 60000"


@pytest.mark.parametrize(
    ("drive", "words"),
    [
        ('type = "odriv"', "Did you mean 'odrive'"),
        ('type = "odrive", units_per_turn = 10', "zero_turns is missing"),
        ('type = "odrive", units_per_turn = 0, zero_turns = 0', "too near 0"),
        ('type = "odrive", units_per_turn = nan, zero_turns = 0', "not finite"),
        ('type = "copley", counts_per_unit = 1, zero_count = 0', "Did you mean 'zero_counts'"),
        ('type = "cia402", node = 128, counts_per_unit = 1, zero_counts = 0', "at most 127"),
        ('type = "cia402", node = 1, counts_per_unit = 1, zero_counts = 0, bitrate = 9', "500000"),
    ],
)
def test_a_mistake_in_the_keys_is_named(drive, words):
    with pytest.raises(InputError, match=words):
        loads(MACHINE.format(feed=f"drive = {{ {drive} }}", press=""))


ODRIVE = entry("odrive", "feed")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("press", "port", "words"),
    [
        ("", "sim", 'no drive for press.* `axes=."feed'),
        (entry("copley", "press"), "sim", r"differ in type \(feed odrive, press copley\)"),
        (entry("odrive", "press", "period_ms = 20"), "sim", "differ in period_ms"),
        (ODRIVE, "sim", "name the same drive"),
        (entry("odrive", "press", 'port = "sim"'), "loop://", "do not mix with real ones"),
        (entry("odrive", "press"), "sim://?noise=0.1", "take no options"),
        (entry("odrive", "press"), "can://virtual/0", "need a serial port"),
    ],
)
def test_drives_that_cannot_run_together_are_refused(press, port, words):
    machine = machine_of(MACHINE.format(feed=ODRIVE, press=press))
    with pytest.raises(InputError, match=words):
        drives.stream(machine, port)
    assert drives.stream(machine, "sim", 1, axes=["feed"]).passed


def test_a_port_that_no_drive_is_on_is_refused():
    with pytest.raises(InputError, match="No drive is on loop://: the machine file names second"):
        drives.stream(machine_of(machine_text("copley")), "loop://", axes=["press"])


@pytest.mark.parametrize(
    "options", [{"cycles": 0}, {"cycles": 10**10}, {"baud": -1}, {"tolerance": float("nan")}]
)
def test_absurd_options_are_refused(options):
    with pytest.raises(InputError):
        drives.hil(machine_of(machine_text("odrive")), "sim", **options)


def test_a_period_too_coarse_for_the_cam_is_refused():
    with pytest.raises(InputError, match="only 10.0 points"):
        drives.stream(machine_of(machine_text("odrive", "period_ms = 100")), "sim")


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(LinkError, match="does not exist"):
        drives.stream(machine_of(machine_text("cia402")), str(tmp_path / "absent"))


def test_an_approach_above_the_speed_limit_names_its_own_key():
    text = machine_text("odrive", "max_vel = 1700") + "[controller.axes.feed]\napproach_vel = 1900"
    with pytest.raises(DesignError, match="1900 mm/s.* Lower controller.axes.feed.approach_vel"):
        drives.stream(machine_of(text), "sim")


def test_the_phase_shift_of_hil_stays_within_the_speed_that_was_checked(tmp_path):
    machine = machine_of(
        'format = 1\nname = "Roll"\nrate_per_hour = 300\n'
        "[controller]\nphasing_percent = 60\nramp_s = 0.1\n"
        '[axes.roll]\nunit = "deg"\nmotion = "uniform"\n'
        'drive = { type = "odrive", units_per_turn = 36, zero_turns = 0, period_ms = 20 }\n'
    )
    assert drives.hil(machine, "sim", 1, record=tmp_path / "run.csv").passed
    setpoints = read_recording(tmp_path / "run.csv").axes["roll"].setpoint
    assert np.diff(setpoints).max() / 0.02 == pytest.approx(30, abs=0.02)


def test_a_wrong_zero_is_refused_before_anything_moves():
    bench = Bench("odrive", press=-50_000)
    with pytest.raises(DesignError, match="press -50000 mm.* Check each drive's zero"):
        bench.run()
    assert bench.writes() == []


def test_a_machine_that_cannot_go_straight_to_master_0_ends_its_cycle():
    # The press rises and falls during the feed, and must be up in one place and down in the next.
    # So neither axis can go to master 0 before the other.
    text = machine_text("odrive").split("[[interlocks]]")[0]
    text = text.replace("[axes.press]", "[axes.press]\nphase_deg = -170")
    for window, level in (
        ("above = 250, below = 300", "above"),
        ("above = 395, below = 399", "below"),
    ):
        text += f'[[interlocks]]\nname = "{level}"\nwhen = {{ axis = "feed", {window} }}\n'
        text += f'require = {{ axis = "press", {level} = 10 }}\n'
    feed, press = float(cam("feed", 95)), float(cam("press", 95 + 170))
    bench = Bench("odrive", text=text, feed=feed, press=press)
    result = bench.run(1)
    assert result.passed and "End the cycle that stands at master 95.0 deg." in result.plan
    assert bench.played("feed")[0] == pytest.approx(feed, abs=0.001)
    assert bench.position("feed") == pytest.approx(800, abs=0.001)
    bench.assert_smooth()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["odrive_feeder", "copley_drive_cutter", "canopen_drives"])
def test_an_example_passes_on_its_simulated_drives(name):
    assert drives.hil(load(EXAMPLES / f"{name}.toml"), "sim", 1).passed


@pytest.mark.slow
def test_stream_and_hil_go_to_the_drives(tmp_path):
    file = EXAMPLES / "copley_drive_cutter.toml"
    done = diecam("stream", file, "--port", "sim", "--record", tmp_path / "run.csv")
    assert done.returncode == 0 and read_recording(tmp_path / "run.csv").outcome == "finished"
    for words in ("On the cubic between points", "Following error", "jitter", "PASSED: 3 cycles"):
        assert words in done.stdout
    done = diecam("hil", file, "--port", "sim", "--json", "--tolerance", 0.01)
    result = json.loads(done.stdout)
    assert done.returncode == 3 and not result["passed"]
    assert 0 < result["mismatches"] < result["ticks_compared"]
    done = diecam("stream", file, "--port", "sim", "--follow")
    assert done.returncode == 2 and "--follow is for a diecam board" in done.stderr


@pytest.mark.parametrize("command", ["stream", "hil"])
def test_a_recording_does_not_replace_the_machine_file(file, command):
    before = file.read_bytes()
    done = CliRunner().invoke(build_app(), [command, str(file), "--port=sim", f"--record={file}"])
    assert "is the input file" in str(done.exception) and file.read_bytes() == before


BOARD = {"--from-zero": ("from_zero", True), "--host-timeout=0": ("host_timeout_s", 0)}
DRIVE = {"--clear-faults": ("clear_faults", True), "--power-off": ("power_off", True)}
QUEUE = {"--mode=setpoints": ("mode", "setpoints"), "--buffer=2": ("buffer_s", 2)}


@pytest.mark.parametrize(
    ("command", "kind", "options"),
    [
        (
            "stream",
            link,
            BOARD | QUEUE | {"--follow": ("follow", True), "--power-off": ("power_off", True)},
        ),
        ("stream", drives, DRIVE),
        ("hil", link, BOARD),
        ("hil", drives, DRIVE | {"--tolerance=0": ("tolerance", 0)}),
    ],
)
def test_an_option_reaches_its_kind_of_run_and_the_other_refuses_it(
    file, monkeypatch, command, kind, options
):
    def invoke(on_board, *more):
        shared = ["--port=sim", "--axis=feed", "--cycles=7", "--arm", "--baud=57600"]
        words = [command, str(file), *shared, *["--no-drives"] * on_board, *more]
        return CliRunner().invoke(build_app(), words).exception

    job = create_autospec(getattr(kind, command), side_effect=LinkError("reached"))
    monkeypatch.setattr(kind, command, job)
    assert str(invoke(kind is link, *options)) == "reached"
    given = {"port": "sim", "axes": ["feed"], "cycles": 7, "arm": True, "baud": 57600}
    given |= dict(options.values(), record=None, progress=ANY, stop=ANY)
    assert job.call_args.kwargs == given
    for option in options.keys() - {"--power-off"}:  # which is for both
        refusal = with_options(str(invoke(kind is not link, option)))
        assert refusal.startswith(f"{option.split('=')[0]} is for")


@pytest.mark.slow
def test_without_the_extra_only_cia402_is_refused():
    script = f"""
import sys
sys.modules.update(can=None, canopen=None, durand=None, pty=None)
from diecam.hw import drives, link
from diecam.profiles import load
assert drives.stream(load({str(EXAMPLES / "odrive_feeder.toml")!r}), "sim", 1).passed
drives.stream(load({str(EXAMPLES / "canopen_drives.toml")!r}), "sim", 1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.strip().endswith('Install them: pip install canopen "python-can>=4.6.1"')


class Mock:
    """An ODrive as a user would write one: it reports its setpoint, and stores what is written."""

    def __init__(self):
        self.lines, self.turns, self.once_moving = [], [2.0], []
        self.values = {"axis0.current_state": "1", "axis0.error": "0"}

    def answer(self, line):
        self.lines.append(text := line.partition("*")[0])
        match text.split():
            case ["p", "0", turns, _, _]:
                self.turns.append(float(turns))
                while float(turns) > 12 and self.once_moving:
                    self.once_moving.pop(0)()
            case ["f", "0"]:
                return [f"{self.turns[-1]:f} 0.000000"]
            case ["i"]:
                return ["Hardware version: 3.6-24V", "Firmware version: 0.5.6", "Serial number: 1"]
            case ["r", name]:
                return [self.values.get(name, "invalid property")]
            case ["w", name, value]:
                self.values[name.replace("requested", "current")] = value
        return []

    def serve(self, read, write):
        pending = b""
        with suppress(OSError):
            while data := read(4096):
                *lines, pending = (pending + data).split(b"\n")
                for reply in (reply for line in lines for reply in self.answer(line.decode())):
                    write(f"{reply}*{reduce(int.__xor__, reply.encode())}\r\n".encode())


@contextmanager
def served(mock, transport):
    if transport == "socket":
        with socket.create_server(("127.0.0.1", 0)) as server:

            def accept():
                with suppress(OSError):
                    while True:
                        with server.accept()[0] as client:
                            mock.serve(client.recv, client.sendall)

            threading.Thread(target=accept, daemon=True).start()
            yield f"socket://127.0.0.1:{server.getsockname()[1]}"
        return
    if not hasattr(os, "openpty"):
        pytest.skip("needs pseudo-terminals")
    master, slave = os.openpty()
    ends = (lambda size: os.read(master, size)), (lambda data: os.write(master, data))
    thread = threading.Thread(target=mock.serve, args=ends, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        os.close(slave)
        thread.join(60)
        os.close(master)


@pytest.fixture
def file(tmp_path):
    drive = f'drive = {{ type = "odrive", units_per_turn = 50, zero_turns = 2.1, {PATIENT} }}'
    (tmp_path / "machine.toml").write_text(MACHINE.format(feed=drive, press=""))
    return tmp_path / "machine.toml"


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["socket", "terminal"])
def test_a_users_own_mock_on_a_real_port(file, transport):
    mock = Mock()
    with served(mock, transport) as port:
        if transport == "socket":
            done = diecam("stream", file, "--axis", "feed", "--port", port)
            assert done.returncode == 0 and "add --arm" in done.stderr
            assert "feed from -5 to 0 mm" in done.stdout and "ODrive 0.5.6" in done.stdout
            assert {line[0] for line in mock.lines} == {"i", "f", "r"}
        assert drives.stream(load(file), port, 1, axes=["feed"], arm=True).passed
    assert mock.turns[1] == 2 and mock.turns[-1] == 10.1 and np.diff(mock.turns).min() >= 0
    assert mock.values["axis0.config.enable_watchdog"] == "0"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ramps_the_machine_down_even_if_it_is_repeated(file, number):
    mock = Mock()
    with served(mock, "socket") as port:
        options = ["--axis", "feed", "--port", port, "--cycles", "100", "--arm"]
        command = [sys.executable, "-m", "diecam", "stream", file, *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                # The run cannot end without the mock, so both signals come in time.
                both = (number, signal.SIGINT + signal.SIGTERM - number)
                mock.once_moving = [partial(process.send_signal, each) for each in both]
                output = process.communicate(timeout=600)[0]
            finally:
                process.kill()
    assert process.returncode == 130 and "STOPPED on the cam" in output
    assert np.abs(np.diff(mock.turns, 2)).max() * 50 <= 20000 * 0.01**2
    assert np.ptp(mock.turns[-15:]) == 0 and mock.values["axis0.current_state"] == "8"


@pytest.mark.parametrize("url", ["socket://127.0.0.1", "socket://127.0.0.1:", "rfc2217://[::1]"])
def test_an_address_without_a_port_number_says_so(url):
    with pytest.raises(LinkError, match="its port number is missing"):
        drives.stream(machine_of(machine_text("odrive")), url)


def test_a_scenario_that_ctrl_c_cut_short_is_not_called_failed(capsys):
    bench = Bench("odrive")
    bench.at_feed(10, bench.stop.set)
    say_run(bench.run(1, drives.hil))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[-1] for row in rows if row[0] in ("approach", "start")] == ["passed", "stopped"]
