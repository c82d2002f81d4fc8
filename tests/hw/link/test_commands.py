"""`stream`, `hil` and `rig` as a user runs them."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from support import STARTER, diecam
from support.link import QUICK

from diecam.hw.link.client import connect
from diecam.hw.recording import read_recording


@pytest.fixture
def file(tmp_path):
    (tmp_path / "quick.toml").write_text(QUICK)
    return tmp_path / "quick.toml"


@contextmanager
def running(*args):
    command = [sys.executable, "-m", "diecam", *map(str, args)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            yield run
        finally:
            run.kill()


@pytest.mark.slow
def test_stream_on_the_virtual_rig(tmp_path):
    done = diecam("stream", STARTER, "--port", "sim", "--cycles", 2, "--record", tmp_path / "r.csv")
    assert done.returncode == 0
    assert "PASSED: 2 cycles" in done.stdout and ", 0 mismatches" in done.stdout
    assert read_recording(tmp_path / "r.csv").master_deg[-1] == 720


@pytest.mark.slow
def test_the_exit_statuses(file):
    unarmed = diecam("stream", file, "--port", "sim://?real=1")
    assert unarmed.returncode == 0 and "Plan:" in unarmed.stdout and "add --arm" in unarmed.stderr
    unarmed = diecam("hil", file, "--port", "sim://?real=1", "--json")
    assert (unarmed.returncode, json.loads(unarmed.stdout)["passed"]) == (2, False)
    assert diecam("stream", file, "--port", "sim", "--rate", 30000).returncode == 1
    assert diecam("stream", file, "--port", file.with_name("COM9")).returncode == 3


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_hil_and_ctrl_c_against_a_served_rig(file, tmp_path):
    with running("rig", "--listen", "127.0.0.1:0") as rig:
        url = rig.stdout.readline().strip()
        options = ("--port", url, "--host-timeout", 60, "--json")
        done = diecam("hil", file, "--cycles", 1, *options)
        result = json.loads(done.stdout)
        assert (done.returncode, result["passed"], result["mismatches"]) == (0, True, 0)
        assert result["ticks_compared"] > 1000

        path = tmp_path / "out" / "r.csv"
        with running("stream", file, "--cycles", 10**6, "--record", path, *options) as run:
            # Rows reach the draft of the recording only once the machine runs.
            while not any(draft.stat().st_size for draft in path.parent.glob(".*")):
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.05)
            run.send_signal(signal.SIGINT)
            result = json.loads(run.communicate()[0])
        assert (run.returncode, result["interrupted"], result["mismatches"]) == (130, True, 0)
        assert read_recording(path).outcome == "interrupted"
        with connect(url) as client:
            assert (client.hello.moving, client.hello.fault) == (False, 0)
        rig.terminate()
        assert rig.wait() == 0 and "Traceback" not in rig.stderr.read()
