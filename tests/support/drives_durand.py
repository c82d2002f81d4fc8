"""A CiA 402 drive on durand, a CANopen stack that shares no code with diecam or with canopen.

It has the objects of a vendor's file, and sits behind python-can's own SLCAN interface on two
joined pseudo-terminals. All of it runs inside the clock's `sleep`, so no thread can be late.
"""

import fcntl
import logging
import os
import sys
import termios
import time
import tty
from contextlib import ExitStack
from typing import NamedTuple

import can
import canopen
import durand
from durand.network import NetworkABC
from durand.object_dictionary import ObjectDictionary
from durand.scheduler import VirtualScheduler

from diecam.hw.drives.simulated import SimClock

MAXON = 0xFB

# (state, the controlword's low four bits) -> state, from the standard's diagram
TRANSITIONS = {
    (0x40, 6): 0x21,
    (0x21, 7): 0x23,
    (0x23, 15): 0x27,
    (0x23, 6): 0x21,
    (0x27, 7): 0x23,
    (0x27, 6): 0x21,
    (0x07, 15): 0x27,
}


def objects_of(path, node):
    """The profile's objects, the timing, and maxon's for homing. durand brings the rest."""
    logging.getLogger("canopen").setLevel(logging.CRITICAL)
    try:
        source = canopen.import_od(str(path), node)
    finally:
        logging.getLogger("canopen").setLevel(logging.NOTSET)
    objects = ObjectDictionary()

    def variable(entry):
        access = {"rww": "rw", "rwr": "rw"}.get(entry.access_type, entry.access_type)
        value = entry.default if entry.value is None else entry.value
        limits = {"minimum": entry.min, "maximum": entry.max} if entry.index == 0x60C2 else {}
        return durand.Variable(durand.DatatypeEnum(entry.data_type), access, value or 0, **limits)

    for index, entry in source.items():
        if index not in (0x1006, 0x1016, 0x30B0, 0x30B1) and not 0x6000 <= index < 0x6800:
            continue
        if hasattr(entry, "subindices"):
            record = durand.Record()
            for sub, member in entry.subindices.items():
                if sub and member.data_type <= 7:
                    record[sub] = variable(member)
            objects[index] = record
        elif entry.data_type <= 7:
            objects[index] = variable(entry)
    return objects, source.device_information.vendor_number


class Drive:
    """`true_counts` is where the shaft is. A maxon drive shows in bit 15 that it is homed."""

    def __init__(self, network, path, node, counts, modes=None):
        self.objects, self.vendor = objects, vendor = objects_of(path, node)
        self.node = durand.MinimalNode(network, node, objects)
        self.targets, self.controlwords, self.heartbeats = [], [], 0
        self.homed, self.attained, self.true_counts = True, False, counts
        objects.write(0x1000, 0, 0x20192)
        objects.write(0x1008, 0, path.stem.encode())
        objects.write(0x1018, 1, vendor)
        objects.write(0x6064, 0, counts)
        self.show(0x40)
        if modes:
            objects.write(0x6502, 0, modes)
        objects.update_callbacks[0x6040, 0].add(self._control)
        objects.update_callbacks[0x6060, 0].add(self._mode)
        objects.update_callbacks[0x607A, 0].add(lambda counts: self._target(8, counts))
        objects.update_callbacks[0x60C1, 1].add(lambda counts: self._target(7, counts))
        network.add_subscription(0x77F, self._heartbeat)

    def show(self, state):
        self.state, homing = state, self.objects.read(0x6061, 0) == 6
        bits = 0x400 | 0x1000 * self.attained if homing else 0x1000 * (state == 0x27)
        self.objects.write(0x6041, 0, state | bits | 0x8000 * (self.homed and self.vendor == MAXON))

    def _heartbeat(self, identifier, data):
        self.heartbeats += 1

    def _mode(self, mode):
        self.objects.write(0x6061, 0, mode)
        self.show(self.state)

    def _control(self, word):
        read, changed = self.objects.read, word not in self.controlwords[-1:]
        self.controlwords += [word] * changed
        if changed and word == 0x1F and read(0x6061, 0) == 6 and read(0x6098, 0) in (35, 37):
            # Elmo's zero lies the offset beyond the home.
            here = read(0x30B0, 0) if self.vendor == MAXON else -read(0x607C, 0)
            self.objects.write(0x6064, 0, here)
            self.homed = self.attained = True
        self.show(TRANSITIONS.get((self.state, word & 15), self.state))

    def _target(self, mode, counts):
        active = mode == 8 or self.controlwords[-1:] == [0x1F]
        if self.state == 0x27 and self.objects.read(0x6061, 0) == mode and active:
            self.targets.append(counts)
            self.true_counts += counts - self.objects.read(0x6064, 0)
            self.objects.write(0x6064, 0, counts)

    def fail(self, code):
        self.show(0x08)
        self.node.emcy.set(code, 1)


class Terminal(NamedTuple):
    master: int
    slave: int

    def unread(self):
        return int.from_bytes(fcntl.ioctl(self.slave, termios.FIONREAD, bytes(4)), sys.byteorder)


class Bus(SimClock, NetworkABC):
    """`port` is what diecam opens: a pseudo-terminal, or with `virtual` a python-can channel."""

    def __init__(self, virtual=None):
        super().__init__()
        durand.set_scheduler(VirtualScheduler())
        self.subscribers, self.frames, self.each_sleep = {}, [], lambda: None
        self._stack, self._terminals = ExitStack(), []
        if virtual:
            self.port, self._bus = f"can://virtual/{virtual}", can.Bus(virtual, "virtual")
        else:
            self.port, far = self._terminal(), self._terminal()
            self._bus = can.Bus(far, "slcan", sleep_after_open=0, timeout=0)
        self._stack.callback(self._bus.shutdown)

    def _terminal(self):
        master, slave = os.openpty()
        self._stack.callback(os.close, master)
        self._stack.callback(os.close, slave)
        tty.setraw(slave)
        self._terminals.append(Terminal(master, slave))
        return os.ttyname(slave)

    def close(self):
        self._stack.close()

    def add_subscription(self, cob_id, callback):
        self.subscribers.setdefault(cob_id, []).append(callback)

    def remove_subscription(self, cob_id):
        self.subscribers.pop(cob_id, None)

    def send(self, cob_id, msg):
        self._bus.send(can.Message(arbitration_id=cob_id, data=msg, is_extended_id=False))

    def _relay(self, source, sink):
        """A terminal passes bytes on when it likes, so both steps wait until all are through."""
        os.write(source.slave, b"\0")
        data = b""
        while not data.endswith(b"\0"):
            data += os.read(source.master, 4096)
        # An adapter keeps its own commands to itself.
        lines = data[:-1].splitlines(keepends=True)
        data = b"".join(line for line in lines if line[:1] not in b"COS\r")
        expected = sink.unread() + len(data)
        os.write(sink.master, data)
        while sink.unread() < expected:
            time.sleep(0.0001)

    def sleep(self, seconds):
        super().sleep(seconds)
        if self._terminals:
            self._relay(*self._terminals)
        while frame := self._bus.recv(0):
            self.frames.append((frame.arbitration_id, bytes(frame.data)))
            for callback in list(self.subscribers.get(frame.arbitration_id, ())):
                callback(frame.arbitration_id, bytes(frame.data))
        self.each_sleep()
        if self._terminals:
            self._relay(*self._terminals[::-1])
