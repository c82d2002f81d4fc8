"""Each kind of drive for 60 s at a period of 10 ms, in real time: lost points and jitter.

The simulated drives run in a process of their own, behind a local TCP port, and note each point
and when it came. A third process only sleeps from period to period: that is the computer's floor.

    python bench/bench_drives.py [SECONDS [KIND ...]]
"""

import gc
import logging
import multiprocessing
import os
import socket
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import report

from diecam.errors import LinkError
from diecam.hw.drives import plan, registry, stream
from diecam.hw.recording import read_recording
from diecam.hw.session.state_folder import FOLDER_VARIABLE
from diecam.profiles import loads

SECONDS = float(sys.argv[1]) if len(sys.argv) > 1 else 60.0
PERIOD_S = 0.01
EXAMPLES = {"cia402": "canopen_drives", "copley": "copley_drive_cutter", "odrive": "odrive_feeder"}


def machine_for(kind):
    text = (Path(__file__).parent.parent / "examples" / f"{EXAMPLES[kind]}.toml").read_text()
    # A stall is to be measured here, not to end the run.
    return loads(text.replace(f'type = "{kind}"', f'type = "{kind}", late_ms = 900'))


def motors_of(kind, device):
    drives = {"cia402": "nodes", "copley": "drives", "odrive": "axes"}[kind]
    found = getattr(device, drives)
    return [each.motor for each in (found.values() if isinstance(found, dict) else found)]


def serve(kind, pipe):
    machine = machine_for(kind)
    specs = plan.specs_of(machine, None)
    program = plan.program_for(machine, list(specs), 10)
    device = registry.simulated_device(
        [plan.drive_axis(machine, program, *i) for i in specs.items()]
    )
    logs = []
    for motor in motors_of(kind, device):
        logs.append(log := [])

        def command(target, motor=motor, log=log):
            motor.target = target
            log.append((time.perf_counter(), target))

        motor.command = command
    gc.disable()  # a real drive does not pause
    with socket.create_server(("127.0.0.1", 0)) as server:
        pipe.send(server.getsockname()[1])
        with server.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := client.recv(4096):
                client.sendall(device.exchange(data, time.perf_counter()))
    pipe.send(logs)


def sleep_in_step(pipe):
    times = [time.perf_counter()]
    pipe.send(None)
    while not pipe.poll():
        time.sleep(PERIOD_S - (time.perf_counter() - times[0]) % PERIOD_S)
        times.append(time.perf_counter())
    pipe.send(times)


def jitter_ms(times):
    return np.percentile(np.abs(np.diff(times) - PERIOD_S), [50, 99, 100]) * 1000


def lost_points(log, spec, setpoints):
    """Those of the recording that did not reach the drive, in order."""
    if spec.type == "odrive":
        wanted, slack = spec.zero_turns + setpoints / spec.units_per_turn, 1e-4
    else:
        wanted, slack = spec.zero_counts + setpoints * spec.counts_per_unit, 0.501
    arrived = iter(target for _, target in log)
    return sum(not any(abs(target - each) <= slack for target in arrived) for each in wanted)


def started(target, *args):
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=target, args=(*args, theirs), daemon=True).start()
    return ours, ours.recv()


def measure(kind, folder):
    machine = machine_for(kind)
    (drives, port), (floor, _) = started(serve, kind), started(sleep_in_step)
    cycles, path = round(SECONDS * machine.rate_per_hour / 3600), Path(folder) / "run.csv"
    began = time.process_time()
    try:
        result = stream(machine, f"socket://127.0.0.1:{port}", cycles, arm=True, record=path)
    except LinkError as error:
        floor.send(None)
        stall = f"A bare sleep was up to {jitter_ms(floor.recv())[2]:.0f} ms late meanwhile."
        report(f"{kind}, lost points", f"the run was stopped. {error} {stall}", "0", False)
        return
    busy = time.process_time() - began
    floor.send(None)
    logs, recorded, timing = drives.recv(), read_recording(path).axes, result.timing
    lost = sum(
        lost_points(log, machine.axes[name].spec.drive, axis.setpoint)
        for log, (name, axis) in zip(logs, recorded.items(), strict=True)
    )
    points = f"{lost} of {timing.points * len(logs):,} in {result.device_s:.0f} s"
    report(f"{kind}, lost points", points, "0", lost == 0)
    figures = {"sent": (timing.jitter_median_ms, timing.jitter_p99_ms, timing.jitter_worst_ms)}
    if timing.least_buffer_ms is None:
        figures["at the drive"] = jitter_ms([when for when, _ in logs[0][20:-20]])
    else:
        report(f"{kind}, least in the queue", f"{timing.least_buffer_ms:.0f} ms")
    figures["of a bare sleep"] = jitter_ms(floor.recv())
    for where, values in figures.items():
        text = "{:.2f} ms median, {:.2f} ms at 99 %, {:.1f} ms at worst".format(*values)
        report(f"{kind}, jitter {where}", text)
    report(f"{kind}, host's load", f"{100 * busy / result.device_s:.0f} % of a core")


if __name__ == "__main__":
    logging.getLogger("diecam").setLevel(logging.ERROR)  # its notes are for a real machine
    with tempfile.TemporaryDirectory() as folder:
        for kind in sys.argv[2:] or EXAMPLES:
            os.environ[FOLDER_VARIABLE] = str(
                Path(folder) / kind
            )  # these are not the user's drives
            measure(kind, folder)
