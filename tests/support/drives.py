"""Simulated drives on a bench: a clock with an agenda, lines that can be spoilt, and a log."""

import threading
from collections import defaultdict
from functools import cache

import numpy as np
import serial

from diecam.hw import drives
from diecam.hw.drives.cia402 import simulated as cia402
from diecam.hw.drives.copley import simulated as copley
from diecam.hw.drives.odrive import simulated as odrive
from diecam.hw.drives.records import FileRecords
from diecam.hw.drives.simulated import SimClock, SimPort
from diecam.profiles import loads
from diecam.profiles.schema.drive import DRIVE_TYPES

KINDS = tuple(sorted(DRIVE_TYPES))
PERIOD_S = 0.01
FEED, LIFT = 400, 40
PEAK = {"feed": 2 * FEED / 0.5, "press": 2 * LIFT / 0.25}  # of a cycloid, in mm/s
# Of each drive: the reading for one mm, and at the axis's zero.
SCALES = {"feed": (100, 5000), "press": (-1000, -70000)}
TURN_SCALES = {"feed": (1 / 50, 1.5), "press": (-1 / 10, -7.25)}

MACHINE = """
format = 1
name = "Bench"
rate_per_hour = 3600

[axes.feed]
unit = "mm"
motion = [{{ law = "cycloidal", end_deg = 180, to = 400 }}, {{ law = "dwell", end_deg = 360 }}]
limits = {{ vel = 2000, acc = 20000 }}
{feed}

[axes.press]
unit = "mm"
motion = [
  {{ law = "dwell", end_deg = 170 }},
  {{ law = "cycloidal", end_deg = 260, to = 40 }},
  {{ law = "cycloidal", end_deg = 350, to = 0 }},
  {{ law = "dwell", end_deg = 360 }},
]
limits = {{ vel = 500, acc = 8000 }}
load = {{ mass_kg = 20, vertical = true }}
{press}

[[interlocks]]
name = "clear"
when = {{ axis = "feed", moving = true }}
require = {{ axis = "press", below = 10 }}
"""


def cycloid(x):
    x = np.clip(x, 0, 1)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi)


def cam(name, master_deg):
    """The closed form."""
    cycle, angle = np.divmod(master_deg, 360)
    if name == "feed":
        return FEED * (cycle + cycloid(angle / 180))
    return LIFT * (cycloid((angle - 170) / 90) - cycloid((angle - 260) / 90))


def entry(kind, name, keys=""):
    number = list(SCALES).index(name)
    if kind == "odrive":
        scale, zero = TURN_SCALES[name]
        own = f"axis = {number}, units_per_turn = {1 / scale}, zero_turns = {zero}"
    else:
        own = "counts_per_unit = {}, zero_counts = {}".format(*SCALES[name])
        own += f", node = {number + 1}" * (kind == "cia402")
    return f'drive = {{ type = "{kind}", {own}{", " * bool(keys)}{keys} }}'


def machine_text(kind, keys=""):
    """The Copley drives are on a port each, because one line cannot carry both."""
    apart = ", ".join(filter(None, (keys, 'port = "second"' * (kind == "copley"))))
    return MACHINE.format(feed=entry(kind, "feed", keys), press=entry(kind, "press", apart))


@cache
def machine_of(text):
    return loads(text)


class HostDied(BaseException):
    """Whatever a dead host tries to do ends in this, so that it cleans up nothing."""


class HostFiles(FileRecords):
    def __init__(self, clock):
        self.clock = clock

    def put(self, record):
        self.clock.require_host()
        super().put(record)


class Agenda(SimClock):
    """Calls what is due as time passes. An action that returns seconds stalls the host."""

    def __init__(self):
        super().__init__()
        self.waiting, self.lines = [], []
        self.host_dead = False

    def require_host(self):
        if self.host_dead:
            raise HostDied

    def when(self, condition, action):
        self.waiting.append((condition, action))

    def sleep(self, seconds):
        while seconds > 1.5 * PERIOD_S and self.waiting:
            self._pass(PERIOD_S)
            seconds -= PERIOD_S
        self._pass(seconds)

    def _pass(self, seconds):
        super().sleep(seconds)
        for line in self.lines if self.waiting else ():
            line.write_nothing()
        for item in [item for item in self.waiting if item[0]()]:
            self.waiting.remove(item)
            stall_s = item[1]()
            self.time_s += stall_s if isinstance(stall_s, float) else 0


class Line(SimPort):
    """`outgoing` and `incoming` may change the bytes."""

    def __init__(self, device, clock):
        super().__init__(device, clock)
        self.sent = b""
        self.unplugged = False
        clock.lines.append(self)
        self.outgoing = self.incoming = lambda data: data

    def write(self, data):
        self._plugged()
        self.sent += data
        return super().write(self.outgoing(data))

    def read(self, size):
        self._plugged()
        data = super().read(size)
        return data and self.incoming(data)

    def write_nothing(self):
        """Let the device catch up with the clock."""
        self._waiting += self.device.exchange(b"", self.clock.now())

    def _plugged(self):
        self.clock.require_host()
        if self.unplugged:
            raise serial.SerialException("device disconnected")

    @property
    def lines(self):
        return self.sent.decode().replace("\n", "\r").split("\r")[:-1]


def once(change, where=lambda data: True):
    """A filter for a `Line` that changes only the first bytes which suit."""
    left = [change]
    return lambda data: left.pop()(data) if left and where(data) else data


class Bench:
    """The drives of `MACHINE`. `played` has every target that reached a motor that was on."""

    def __init__(
        self, kind, keys="", feed=0.0, press=0.0, text=None, apart=False, *, on_disk=False
    ):
        self.kind, self.clock, self.stop = kind, Agenda(), threading.Event()
        self.machine = machine_of(text or machine_text(kind, keys))
        self.scales = TURN_SCALES if kind == "odrive" else SCALES
        at = {"feed": self.reading("feed", feed), "press": self.reading("press", press)}
        groups = [["feed"], ["press"]] if apart or kind == "copley" else [["feed", "press"]]
        self.drives, self.ports = {}, {}
        for names in groups:
            line = Line(self._device({name: at[name] for name in names}), self.clock)
            line.records = HostFiles(self.clock) if on_disk else line.records
            self.ports |= dict.fromkeys(names, line)
        self.log = defaultdict(list)
        for name in self.drives:
            self._listen(name)

    def _device(self, at):
        numbers = {name: list(SCALES).index(name) for name in at}
        if self.kind == "odrive":
            board = odrive.SimODrive({numbers[name]: at[name] for name in at})
            self.drives |= {name: board.axes[numbers[name]] for name in at}
            for name in at:  # it searches in the negative direction of the axis
                speed = np.sign(TURN_SCALES[name][0]) / 4
                self.drives[name].values["controller.config.homing_speed"] = speed
            return board
        if self.kind == "copley":
            ((name, counts),) = at.items()
            drive = self.drives[name] = copley.SimAmplifier(round(counts))
            drive.flash[0x81] = 1000 + numbers[name]
            drive.flash[0xC3] = drive.values[0xC3] = 10 * 20 * abs(SCALES[name][0])  # 20 mm/s
            return copley.SimCopleyChain({(0, "a"): self.drives[name]})
        self.drives |= {name: cia402.SimNode(numbers[name] + 1, round(at[name])) for name in at}
        return cia402.SimSlcanAdapter([self.drives[name] for name in at])

    def _listen(self, name):
        motor = self.drives[name].motor

        def command(target):
            motor.target = target
            if motor.powered:
                self.log[name].append((self.clock.now(), self.mm(name, target)))

        motor.command = command

    def reading(self, name, mm):
        return self.scales[name][1] + self.scales[name][0] * mm

    def mm(self, name, reading):
        return (reading - self.scales[name][1]) / self.scales[name][0]

    def played(self, name):
        return np.array([position for _, position in self.log[name]])

    def position(self, name):
        return self.mm(name, self.drives[name].motor.position)

    def true_position(self, name):
        """Where the shaft is, whatever the drive's counter says."""
        return self.mm(name, self.drives[name].motor.true_position)

    def power_cycle(self, name):
        """Of every drive on this one's line."""
        self.ports[name].write_nothing()
        self.ports[name].device.power_cycle()

    def lose_feedback(self, name, mm):
        self.drives[name].lose_feedback(mm * self.scales[name][0])

    def set_limit_switches(self, name, low, high):
        ends = sorted(self.reading(name, mm) for mm in (low, high))
        self.drives[name].motor.limit_switches = tuple(ends)

    def set_home_switch(self, name, mm):
        """The drive is set up to search in the axis's negative direction."""
        drive = self.drives[name]
        drive.motor.home_switch = self.reading(name, mm)
        if self.kind == "odrive":
            drive.values["controller.config.homing_speed"] = 20 * self.scales[name][0]

    def kill_host(self):
        self.clock.host_dead = True

    def new_host(self):
        """Once the watchdogs have acted and the queues have run out."""
        self.wait(3.0)
        self.clock.host_dead = False
        for line in self.ports.values():
            line.read(1 << 20)

    def swap_drives(self, text=None):
        """As if the file had each axis on the other's drive."""
        if self.kind == "copley":
            self.ports = {"feed": self.ports["press"], "press": self.ports["feed"]}
            return
        one, other = ("axis = 0", "axis = 1") if self.kind == "odrive" else ("node = 1", "node = 2")
        parts = (text or machine_text(self.kind)).split(one)
        self.machine = machine_of(other.join(part.replace(other, one) for part in parts))

    def hang_on_brake(self, name, seconds):
        """A load that falls at 100 mm/s, on a brake that takes so long to open or close."""
        drive = self.drives[name]
        drive.brake_s, drive.motor.braked = seconds, True
        drive.motor.fall_speed = -100 * self.scales[name][0]
        if self.kind == "copley":
            drive.flash[0x54] = 200

    def status(self, **options):
        return drives.status(self.machine, self.ports, clock=self.clock, **options)

    def jog(self, axis, by, arm=True, **options):
        return drives.jog(
            self.machine, self.ports, axis, by, arm=arm, stop=self.stop, clock=self.clock, **options
        )

    def home(self, arm=True, **options):
        return drives.home(
            self.machine, self.ports, arm=arm, stop=self.stop, clock=self.clock, **options
        )

    def at_feed(self, mm, action):
        """Do this when the feed passes this position."""
        self.clock.when(lambda: self.position("feed") >= mm, action)

    def fail(self, name):
        self.drives[name].fail({"odrive": 0x40, "copley": 0x10, "cia402": 0x2310}[self.kind])

    def wait(self, seconds):
        self.clock.sleep(seconds)
        for line in self.ports.values():
            line.write_nothing()

    def run(self, cycles=3, call=drives.stream, arm=True, **options):
        return call(
            self.machine, self.ports, cycles, arm=arm, stop=self.stop, clock=self.clock, **options
        )

    def powered(self):
        return {name: drive.motor.powered for name, drive in self.drives.items()}

    def writes(self):
        """The lines sent that change anything in a drive."""
        lines = [line for port in dict.fromkeys(self.ports.values()) for line in port.lines]
        if self.kind == "cia402":
            frames = [line for line in lines if line.startswith("t")]
            return [line for line in frames if not (line[1] == "6" and line[5:7] in ("40", "80"))]
        return [line for line in lines if line[:1] not in ("", "g", "r", "f", "i")]

    def assert_smooth(self, *names):
        """No step is faster than the cam, and none changes speed beyond the axis's limit."""
        for name in names or self.drives:
            played, limits = self.played(name), self.machine.axes[name].limits
            assert np.abs(np.diff(played)).max() <= PEAK[name] * PERIOD_S + 0.011
            assert np.abs(np.diff(played, 2)).max() <= limits.acc * PERIOD_S**2 + 0.021
            assert np.ptp(played[-10:]) == 0

    def assert_rests_on_the_cams(self):
        angles = np.linspace(0, 360, 360_001)
        feed = (cam("feed", angles) - self.position("feed") + FEED / 2) % FEED - FEED / 2
        press = cam("press", angles) - self.position("press")
        assert np.hypot(feed, press).min() < 0.02
