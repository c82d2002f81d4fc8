"""The modelled board behind a serial port, and the starter machine set up for it."""

import functools
import importlib.util
import shutil
import tomllib

import pytest
import tomlkit

from diecam.ccore._core import ffi
from diecam.ccore.device import Device
from diecam.hw.firmware import build
from diecam.hw.link.client import Client
from diecam.hw.link.line import Line
from diecam.profiles import loads
from support import STARTER, need_tool
from support.firmware_chip import RCC, Chip
from support.firmware_cpu import RAM, RAM_BYTES

COMPILERS = ("gcc", "zig")

# Every kind of supervision, and two switches with lead times.
EXTRAS = """
[controller.axes.transport]
following_error = 2
[controller.axes.press]
following_error = 2
travel = [-10, 270]
[controller.axes.cutter]
following_error = 2
[[switches]]
name = "suction"
on_deg = 0
off_deg = 150
lead_ms = 12
lead_off_ms = 8
axis = "cutter"
[[switches]]
name = "glue"
on_deg = 90
off_deg = 190
lead_ms = 5
axis = "transport"
forward_only = true
"""
ENCODER = "[controller.encoder]\ncounts = 40000\nbits = 16\n"


def image(compiler=None, **options):
    """Built once. Skips without the compiler."""
    if compiler == "zig" and not importlib.util.find_spec("ziglang"):
        pytest.skip("needs ziglang, the firmware extra")
    if compiler == "gcc" or not importlib.util.find_spec("ziglang"):
        need_tool("arm-none-eabi-gcc")
    return _built(compiler or ("gcc" if shutil.which("arm-none-eabi-gcc") else "zig"), **options)


@functools.cache
def _built(compiler, **options):
    return build(compiler=compiler, **options)


def starter(extras="", tick_hz=4000, counts_per_unit=100):
    """The starter machine with the setting that docs/firmware.md works out."""
    machine = tomllib.loads(STARTER.read_text(encoding="utf-8"))
    machine |= {"tick_hz": tick_hz, **tomllib.loads(extras)}
    for axis in machine["axes"].values():
        axis["counts_per_unit"] = counts_per_unit
    return loads(tomlkit.dumps(machine))


class Board:
    """As much of a pyserial port as the link needs. Time passes only while the host waits."""

    port, baudrate, timeout = "the modelled board", 115200, 0.005

    def __init__(self, image, **quirks):
        self.chip, self._image = Chip(image, **quirks), image
        self.before_tick = lambda: None
        self._waiting = bytearray()

    def restart(self, flags=0x0400_0000):
        """By the reset pin, or by what these flags of RCC_CSR say. The RAM keeps its contents."""
        old = self.chip
        ram = bytes(old.cpu.uc.mem_read(RAM, RAM_BYTES))
        self.chip = Chip(self._image, registers={RCC + 0x74: flags}, ram=ram)
        self.chip.trains, self.chip.seconds, self.chip.ticks = old.trains, old.seconds, old.ticks

    def connect(self):
        return Client(Line(self, self.port))

    def exchange(self, data=b""):
        self._waiting += self.chip.exchange(data)

    def tick(self):
        self.before_tick()
        self.chip.tick()

    def clock(self):
        return self.chip.seconds

    def sleep(self, seconds):
        end = self.chip.seconds + seconds
        while self.chip.seconds < end:
            self.tick()
        self.exchange()

    def write(self, data):
        self.exchange(bytes(data))

    def read(self, size):
        if not self._waiting:
            self.tick()
            self.exchange()
        data, self._waiting = bytes(self._waiting[:size]), self._waiting[size:]
        return data

    @property
    def in_waiting(self):
        return len(self._waiting)


class MirroredBoard(Board):
    """The host's build of the device gets the same bytes and inputs, and must answer the same.

    A poll's reply holds the checksum over every tick so far, so that compares every bit.
    """

    def __init__(self, image):
        super().__init__(image)
        self.host = None
        self.client = self.connect()
        about = self.client.hello.device
        limits = ("max_axes", "max_switches", "min_tick_hz", "max_tick_hz", "max_counts_per_s")
        self.host = Device(
            about.name,
            about.memory_bytes,
            flags=8,
            max_brakes=4,
            **{key: getattr(about, key) for key in limits},
        )
        self._inputs = self.chip.cpu.symbols.span("inputs")

    def exchange(self, data=b""):
        before = len(self._waiting)
        super().exchange(data)
        if self.host:
            assert self._waiting[before:] == self.host.exchange(data), "the two builds differ"

    def tick(self):
        super().tick()
        seen = self.chip.cpu.uc.mem_read(self._inputs.start, len(self._inputs))
        ffi.memmove(self.host.inputs, seen, len(seen))
        self.host.run(1)
