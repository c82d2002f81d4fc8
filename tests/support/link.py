"""Machines, ports and probes for the tests of the serial link."""

import os
import queue
import select
import threading
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
import serial

from diecam.hw.link import frames, serve
from diecam.hw.link.line import HEADER
from diecam.hw.link.rig import Noise, RealTime, Rig
from diecam.profiles import loads

# Five cycles a second, so that a run in real time is short. The feed is no whole number of counts.
QUICK = """
format = 1
name = "Quick"
rate_per_hour = 18000
tick_hz = 1000

[controller]
ramp_s = 0.3
phasing_percent = 10

[axes.feed]
unit = "mm"
counts_per_unit = 100
motion = [{ law = "cycloidal", end_deg = 170, to = 20.004 }, { law = "dwell", end_deg = 360 }]
limits = { vel = 600, acc = 25000 }

[axes.press]
unit = "mm"
counts_per_unit = 1000
motion = [
  { law = "dwell", end_deg = 150 },
  { law = "poly345", end_deg = 255, to = 3 },
  { law = "poly345", end_deg = 360, to = 0 },
]
limits = { vel = 200, acc = 8000 }

[axes.knife]
unit = "deg"
counts_per_unit = 10
motion = "uniform"

[[interlocks]]
name = "the sheet moves only in an open press"
when = { axis = "feed", moving = true }
require = { axis = "press", below = 1 }
"""
ENCODER = "[controller.encoder]\ncounts = 40000\ncycles = 9\nbits = 16\nfilter_hz = 20\n"
SWITCH = '[[switches]]\nname = "glue"\non_deg = 10\noff_deg = 50\nlead_ms = 3\n'


@cache
def quick(extra=""):
    return loads(QUICK + extra)


def sim(options="", baud=115200):
    """An open port to a rig of its own. `port.moved()` is what its step outputs have done."""
    port = serial.serial_for_url(f"sim://?{options}", baud)
    batches = [np.zeros((1, 16), np.int32)]
    port.rig.watch = batches.append
    port.moved = lambda: np.cumsum(np.concatenate(batches), axis=0, dtype=np.int64)
    return port


def once_past(share, action):
    """A `progress` argument that does something, once, when the running machine gets this far."""
    done = []

    def progress(now, text):
        if now >= share and "per hour" in text and not done:
            done.append(True)
            action()

    return progress


def assert_on_the_cams(machine, moved, slack_counts=2):
    """The knife turns with the master, so it says where the other axes must be: by scipy."""
    knife = moved[:, 2] / 10
    for column, name in enumerate(("feed", "press")):
        table, scale = machine.table(name), machine.axes[name].counts_per_unit
        spline = table.to_ppoly()
        wanted = (spline(knife % 360) + knife // 360 * table.advance) * scale
        blur = 0.06 * np.abs(spline(knife % 360, 1)) * scale  # the knife has whole counts
        assert (np.abs(moved[:, column] - wanted) <= blur + slack_counts).all(), name


def assert_within_limits(machine, moved, span=8):
    """Differences over `span` ticks, which keeps the rounding to counts small."""
    for column, axis in enumerate(machine.axes.values()):
        if axis.limits.acc:
            counts, step_s = moved[:, column], span / machine.tick_hz
            first = counts[span:] - counts[:-span]
            second = first[span:] - first[:-span]
            assert np.abs(first).max() - 1 <= axis.limits.vel * axis.counts_per_unit * step_s
            assert np.abs(second).max() - 2 <= axis.limits.acc * axis.counts_per_unit * step_s**2


class Raw:
    """Speaks to a rig message by message, with none of the host's care."""

    def __init__(self, rig=None, session=7, sequence=0):
        self.rig, self.session, self.sequence = rig or Rig(), session, sequence

    def frame(self, kind, body=b""):
        self.sequence = (self.sequence + 1) % 256
        return frames.encode(HEADER.pack(kind, self.sequence, self.session) + body)

    def send(self, frame):
        """The replies, each without its header."""
        reply = self.rig.exchange(frame)
        if not reply:
            self.rig.advance(2 * self.rig.tick_s)
            reply = self.rig.exchange()
        return [message[HEADER.size :] for message in frames.Parser().feed(reply)]

    def ask(self, kind, body=b""):
        (reply,) = self.send(self.frame(kind, body))
        return reply[0], reply[1:]


@contextmanager
def in_thread(work):
    """Runs a device as work(stop) until the block ends. If a busy computer holds it up, the host
    waits and does not call it silent."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        with patch("diecam.hw.link.line.PATIENCE_S", 60.0):
            yield stop
    finally:
        stop.set()
        thread.join()


@contextmanager
def served(**options):
    """The URL of `diecam rig` on a free local port, and the event that ends it."""
    urls = queue.Queue()

    def work(stop):
        try:
            serve("127.0.0.1:0", ready=urls.put, stop=stop, **options)
        except Exception as error:
            urls.put(error)

    with in_thread(work) as stop:
        if isinstance(url := urls.get(timeout=600), Exception):
            raise url
        yield url, stop


@contextmanager
def pseudo_terminal(exchange=None, noise=0.0):
    """The name of a terminal with a rig behind it, and the event that pulls its plug."""
    if not hasattr(os, "openpty"):
        pytest.skip("needs pseudo-terminals")
    import tty

    far, near = os.openpty()
    tty.setraw(near)
    exchange, damage = exchange or RealTime(Rig()).exchange, Noise(noise, seed=3)

    def work(stop):
        while not stop.is_set():
            data = os.read(far, 4096) if select.select([far], [], [], 0.002)[0] else b""
            os.write(far, damage(exchange(damage(data))))
        os.close(far)

    try:
        with in_thread(work) as stop:
            yield os.ttyname(near), stop
    finally:
        os.close(near)
