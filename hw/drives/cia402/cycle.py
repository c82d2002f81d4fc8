"""The cyclic traffic of one bus: a target for each drive, one SYNC, and what comes back."""

import math
import struct
from collections.abc import Mapping
from functools import partial

from diecam.hw.drives.base import POLL_SHARE, DriveFault, Reading, StreamPoint
from diecam.hw.drives.cia402.answers import Answers
from diecam.hw.drives.cia402.canbus import Network
from diecam.hw.drives.cia402.node import Node
from diecam.hw.drives.cia402.words import FOLLOWING_ERROR, FOLLOWS, LIMITED
from diecam.hw.drives.wire import Wire

_SYNC, _HEARTBEAT, _OPERATIONAL = 0x080, 0x700, 5
_PDO = struct.Struct("<Hi")
_NEAR_S = 0.00125  # more than the time between two calls of `idle`


class Cycle:
    """SYNC keeps one beat from before the drives come on until the last is released."""

    def __init__(
        self, wire: Wire, network: Network, nodes: Mapping[str, Node], period_s: float
    ) -> None:
        self.host = max(set(range(1, 128)) - {node.id for node in nodes.values()})
        self.due_s = -math.inf  # of the next SYNC
        self.running = False
        self._wire, self._clock, self._network = wire, wire.clock, network
        self._nodes, self._period_s = nodes, period_s
        self._events: list[Reading | DriveFault] = []
        self._timing = False
        self._sent = 0
        self._beat_s = -math.inf
        listeners = {0x180: self._on_pdo, 0x080: self._on_emergency, 0x700: self._on_heartbeat}
        for node in nodes.values():
            for base, listener in listeners.items():
                network.subscribe(base + node.id, partial(listener, node))

    def begin(self) -> None:
        """On a full serial line an answer comes after the next SYNC. Lone SYNCs show how late."""
        nodes, period_s = self._nodes.values(), self._period_s
        delays_s = dict.fromkeys(self._nodes, math.inf)
        self._timing = True
        try:
            for _ in range(3):
                self._join_beat()
                while not self._is_due():
                    self._wire.pause(_NEAR_S / 3)
                self._network.pump()
                for node in nodes:
                    node.answered_s = math.nan
                self._sync()
                sent_s = self._clock.now()
                self._network.wait(
                    lambda: not any(math.isnan(node.answered_s) for node in nodes),
                    3 * period_s + self._network.round_trip_s,
                )
                for name, node in self._nodes.items():
                    delays_s[name] = min(delays_s[name], node.answered_s - sent_s)
        finally:
            self._timing = False
        self._join_beat()
        for name, node in self._nodes.items():
            delay_s = (
                delays_s[name] if math.isfinite(delays_s[name]) else self._network.round_trip_s
            )
            node.answers = Answers(int(delay_s / period_s + 1 - POLL_SHARE))

    def _join_beat(self) -> None:
        """On whole periods of the clock, so that all buses have the same beat."""
        self.due_s = (math.floor(self._clock.now() / self._period_s + 1e-6) + 1) * self._period_s

    def idle(self) -> None:
        """Keep the beat while no points are played."""
        self.running = False
        self._network.pump()
        if self._timing or not self._served() or not self._is_due():
            return
        for node in self._nodes.values():
            node.answers.expect(-1, node.position)
        self._sync()
        now = self._clock.now()
        self.due_s = self._period_s + (now if now - self.due_s > self._period_s / 2 else self.due_s)

    def _is_due(self) -> bool:
        """The last moment is waited out, or each SYNC would be late by part of a pause."""
        if (left_s := self.due_s - self._clock.now()) > _NEAR_S:
            return False
        self._clock.sleep(max(left_s, 0))
        return True

    def send(self, point: StreamPoint) -> None:
        if not self.running:
            self._network.pump()
            self.running = True
        self._sent = point.number
        for name, node in self._nodes.items():
            # The answer to this SYNC shows where the point before has taken the axis.
            node.answers.expect(point.number - 1, node.position)
            node.position = point.axes[name].position
        self._sync()
        self.due_s = self._clock.now() + self._period_s

    def poll(self, silent_points: int) -> list[Reading | DriveFault]:
        self._network.pump()
        for name, node in self._nodes.items():
            answers, lost = node.answers.settle()
            self._wire.unanswered += lost
            for number, near, counts in answers:
                self._events.append(Reading(name, number, node.counter.position(counts, near)))
                node.heard = self._sent
            if self._sent - node.heard > silent_points:
                text = "has fallen silent, or too many of its answers are lost. Check the cables."
                self._events.append(DriveFault(name, text))
        events, self._events = self._events, []
        return events

    def _served(self) -> list[Node]:
        return [node for node in self._nodes.values() if node.controlword is not None]

    def _sync(self) -> None:
        if not (nodes := self._served()):
            return
        for node in nodes:
            target = node.counter.counts(node.position)
            self._network.send(0x200 + node.id, _PDO.pack(node.controlword, target))
        self._network.send(_SYNC)
        now = self._clock.now()
        timeouts = [node.axis.spec.watchdog_ms for node in nodes if node.watchdog_armed]
        if timeouts and now - self._beat_s >= min(*timeouts, 1000) / 10_000:
            self._beat_s = now
            self._network.send(_HEARTBEAT + self.host, bytes([_OPERATIONAL]))

    def _on_pdo(self, node: Node, identifier: int, data: bytearray, time_s: float) -> None:
        if len(data) != _PDO.size:
            self._wire.damaged += node.controlword is not None
            return
        if node.controlword is None:
            return
        node.statusword, counts = _PDO.unpack(data)
        node.answers.take(counts)
        node.answered_s = self._clock.now()
        if not self.running:
            if node.trailing or not node.on:  # the target follows, so that the axis cannot jump
                node.position = node.counter.position(counts, node.position)
        elif text := _failure(node):
            self._events.append(DriveFault(node.axis.name, text, True))
            if not node.on:  # another "enable" could turn it on again, far from its target
                node.controlword = None

    def _on_emergency(self, node: Node, identifier: int, data: bytearray, time_s: float) -> None:
        if code := int.from_bytes(data[:2], "little"):
            node.emergencies.pop(code, None)
            node.emergencies[code] = None
            # Each maker has its own code for a limit switch, and a fault shows in the state too.
            expected = node.leaving_limit and code >> 8 not in (0x81, 0x82)
            if self.running and not expected:
                self._events.append(DriveFault(node.axis.name, f"sent the emergency {code:#06x}."))

    def _on_heartbeat(self, node: Node, identifier: int, data: bytearray, time_s: float) -> None:
        if len(data) != 1:
            return
        node.nmt_state = data[0] & 0x7F or None
        if data == b"\0":
            node.rebooted, node.statusword = True, 0
            if node.controlword is not None:
                text = "was reset, and may have lost its zero."
                self._events.append(DriveFault(node.axis.name, text, True))
            node.controlword = None


def _failure(node: Node) -> str | None:
    """What the statusword of a running drive says against it."""
    word = node.statusword
    was_limited, node.limited = node.limited, bool(word & LIMITED)
    node.leaving_limit &= node.limited or not was_limited
    if not node.on:
        return f"has gone to '{node.state.spoken}'."
    if word & node.vendor.missed_sync:
        return "has stopped at a late SYNC. This host cannot serve it."
    if word & FOLLOWING_ERROR:
        return "reports a following error."
    if node.followed and not word & FOLLOWS and not node.leaving_limit:
        return "has stopped following its targets. Check its limit switches and inputs."
    node.followed |= bool(word & FOLLOWS)
    return None
