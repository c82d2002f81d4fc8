"""CiA 402 over CANopen: a target for each drive, then one SYNC. The host keeps time.

canopen's own `BaseNode402` is not used. Its fault reset powers the motor, it only logs a mode that
was not taken, and its timers lose points.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import partial

from diecam.errors import InputError
from diecam.hw.drives.base import (
    ENABLE_S,
    POLL_SHARE,
    DriveAxis,
    DriveFault,
    Driver,
    Reading,
    StreamPoint,
    log,
)
from diecam.hw.drives.cia402.answers import Answers
from diecam.hw.drives.cia402.canbus import SCHEME, Network
from diecam.hw.drives.cia402.node import (
    CONTROLWORD,
    CSP,
    IP,
    MODE,
    MODE_NAMES,
    MODE_SHOWN,
    PROFILE_POSITION,
    Node,
    PowerState,
)
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.wire import Wire
from diecam.profiles.schema.drive import Cia402Spec

SHUT_DOWN, SWITCH_ON, ENABLE, INTERPOLATE, RESET = 0x06, 0x07, 0x0F, 0x1F, 0x80

_NMT, _SYNC, _HEARTBEAT = 0x000, 0x080, 0x700
_START, _PRE_OPERATIONAL, _OPERATIONAL = 0x01, 0x80, 5
_FOLLOWS, _FOLLOWING_ERROR = 1 << 12, 1 << 13
_PDO = struct.Struct("<Hi")
_PDO_BITS, _SMALL_BITS = 115, 65  # on the bus, with the most stuffing
_BUS_SHARE = 0.8
_WAY_UP = (
    (SHUT_DOWN, PowerState.READY_TO_SWITCH_ON),
    (SWITCH_ON, PowerState.SWITCHED_ON),
    (ENABLE, PowerState.OPERATION_ENABLED),
)


class Cia402(Driver[Cia402Spec]):
    interpolation = "line"
    on_can_bus = True

    def __init__(self, wire: Wire, axes: Sequence[DriveAxis[Cia402Spec]]) -> None:
        super().__init__(wire, axes)
        numbers = [axis.spec.node for axis in axes]
        self.require_distinct("node", numbers)
        for axis in axes:
            self.require_watchdog_time(axis.name, axis.spec.watchdog_ms)
        self._bitrate = axes[0].spec.bitrate
        if any(axis.spec.bitrate != self._bitrate for axis in axes):
            raise InputError(
                f"The drives on {wire.name} differ in bitrate. Give them all the same."
            )
        if not wire.name.lower().startswith(SCHEME):
            self.require_baud(18 * len(axes) + 6 + 8)  # the targets, SYNC and a heartbeat
        bits = 2 * (_PDO_BITS * len(axes) + _SMALL_BITS)
        if (least_s := bits / _BUS_SHARE / self._bitrate) > self.period_s:
            raise InputError(
                f"A CAN bus of {self._bitrate} bit/s cannot carry these drives' points. Raise the "
                f"bitrate, or period_ms to {math.ceil(least_s * 1000)} or more."
            )
        self._host = max(set(range(1, 128)) - set(numbers))
        self._network: Network | None = None
        self._nodes: dict[str, Node] = {}
        self._events: list[Reading | DriveFault] = []
        self._running = self._timing = False
        self._sent = 0
        self._cycled_s = self._beat_s = -math.inf

    @property
    def network(self) -> Network:
        if self._network is None:
            self._network = Network(self.wire, self._bitrate, self.reply_timeout_s)
            for axis in self.axes:
                node = Node(self._network, axis, partial(self.refusal, axis.name))
                self._nodes[axis.name] = node
                listeners = {0x180: self._on_pdo, 0x080: self._on_emergency, 0x700: self._on_boot}
                for base, listener in listeners.items():
                    self._network.subscribe(base + node.id, partial(listener, node))
        return self._network

    def close(self) -> None:
        if self._network:
            self._network.close()
        super().close()

    def identify(self) -> list[DriveInfo]:
        self.network.pump()
        found = []
        for name, node in self._nodes.items():
            title = f"{node.identify()}, node {node.id}, {MODE_NAMES[node.mode]}"
            found.append(
                DriveInfo(
                    axis=name,
                    type="cia402",
                    name=title,
                    port=self.wire.name,
                    position=node.position,
                    resolution=1 / abs(node.axis.spec.counts_per_unit),
                    powered=node.state is PowerState.OPERATION_ENABLED,
                    max_vel=node.speed_limit(),
                    fault=node.fault(),
                )
            )
        return found

    def fault_of(self, name: str) -> str | None:
        return self._nodes[name].fault()

    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        nodes = ", ".join(str(node.id) for node in self._nodes.values())
        steps = [f"Map the first PDOs of node {nodes} until power-off, and run them on one SYNC."]
        for name, node in self._nodes.items():
            node.require_room(reach[name], self.period_s)
            if not (timeout_ms := node.axis.spec.watchdog_ms):
                continue
            if node.find(0x1016, 1, "I") is None:
                log.warning("The drive of '%s' cannot watch the host's heartbeat.", name)
            else:
                steps.append(
                    f"Have '{name}' watch the host's heartbeat, as node {self._host}: after "
                    f"{timeout_ms} ms without it, the drive reacts as it is set up to."
                )
        return steps

    def clear_faults(self) -> None:
        for node in self._nodes.values():
            if node.fault() and node.state is not PowerState.QUICK_STOP_ACTIVE:
                node.ensure(0x1016, 1, "I", 0)
                for word in (0, RESET, 0):  # the edge clears it, and the motor stays off
                    node.write(CONTROLWORD, 0, "H", word)
                    self.clock.sleep(0.05)

    def enable(self) -> dict[str, float]:
        network, nodes = self.network, self._nodes.values()
        for node in nodes:
            node.locate()
            # Leaving "operational" can turn a drive off, and one that is on may hold a load.
            if node.state is not PowerState.OPERATION_ENABLED:
                network.send(_NMT, bytes([_PRE_OPERATIONAL, node.id]))
            node.configure(self._host)
        for node in nodes:
            network.send(_NMT, bytes([_START, node.id]))
            node.controlword = ENABLE if node.state is PowerState.OPERATION_ENABLED else SHUT_DOWN
        self._time_the_answers()
        for node in nodes:
            node.switched = True
            self._enter_mode(node, node.mode)
        for node in nodes:
            if node.state is not PowerState.OPERATION_ENABLED:
                for node.controlword, state in _WAY_UP:
                    self._await(node, state)
            node.controlword = INTERPOLATE if node.mode == IP else ENABLE
        return {name: node.position for name, node in self._nodes.items()}

    def _time_the_answers(self) -> None:
        """On a full serial line an answer comes after the next SYNC. Lone SYNCs show how late."""
        nodes, delays_s = self._nodes.values(), dict.fromkeys(self._nodes, math.inf)

        def answered() -> bool:
            due = self.clock.now() - self._cycled_s >= self.period_s
            return due and not any(math.isnan(node.answered_s) for node in nodes)

        self._timing = True
        try:
            for _ in range(3):
                for node in nodes:
                    node.answered_s = math.nan
                self._cycle()
                self.network.wait(answered, 3 * self.period_s + self.network.round_trip_s)
                for name, node in self._nodes.items():
                    delays_s[name] = min(delays_s[name], node.answered_s - self._cycled_s)
        finally:
            self._timing = False
        for name, node in self._nodes.items():
            delay_s = delays_s[name] if math.isfinite(delays_s[name]) else self.network.round_trip_s
            node.answers = Answers(int(delay_s / self.period_s + 1 - POLL_SHARE))

    def _enter_mode(self, node: Node, mode: int) -> None:
        node.write(MODE, 0, "b", mode)
        for _ in range(round(ENABLE_S / 0.05)):
            if node.read(MODE_SHOWN, 0, "b") == mode:
                return
            self.network.wait(lambda: False, 0.05)
        raise node.refusal(f"does not go into mode {mode}. Check its set-up.")

    def _await(self, node: Node, state: PowerState) -> None:
        self.network.wait(
            lambda: node.state in (state, PowerState.FAULT), max(ENABLE_S, self.reply_timeout_s)
        )
        if node.state is not state:
            why = node.fault() or f"it stays in '{node.state.spoken}'"
            raise node.refusal(f"would not come on: {why}. Check its power and its enable inputs.")

    def release(self, name: str, power_off: bool) -> None:
        node, self._running = self._nodes[name], False
        node.counter.note_wrap(node.position)
        try:
            if node.watchdog_armed:
                node.write(0x1016, 1, "I", 0)
            if node.controlword is not None:
                on = node.state is PowerState.OPERATION_ENABLED and not power_off
                node.controlword = ENABLE if on else SHUT_DOWN
                self.network.wait(lambda: False, 2 * self.period_s)
                if power_off and not self.network.wait(
                    lambda: node.state is not PowerState.OPERATION_ENABLED, ENABLE_S
                ):
                    raise node.refusal("stays on.")
                if node.switched and node.has(PROFILE_POSITION):
                    # There it holds by itself. In a cyclic mode it may fault when SYNC ends.
                    self._enter_mode(node, PROFILE_POSITION)
        finally:
            node.controlword = None

    # ---- Cyclic traffic.

    def send(self, point: StreamPoint) -> None:
        if not self._running:
            self.network.pump()
            self._running = True
        self._sent = point.number
        for name, node in self._nodes.items():
            # The answer to this SYNC shows where the point before has taken the axis.
            node.answers.expect(point.number - 1, node.position)
            node.position = point.axes[name].position
        self._cycle()

    def feed_watchdogs(self) -> None:
        self._running = False
        self.network.pump()
        if not self._timing and self.clock.now() - self._cycled_s >= self.period_s:
            for node in self._nodes.values():
                node.answers.expect(-1, node.position)
            self._cycle()

    def _cycle(self) -> None:
        nodes = [node for node in self._nodes.values() if node.controlword is not None]
        if not nodes:
            return
        for node in nodes:
            target = node.counter.counts(node.position)
            self.network.send(0x200 + node.id, _PDO.pack(node.controlword, target))
        self.network.send(_SYNC)
        self._cycled_s = now = self.clock.now()
        timeouts = [node.axis.spec.watchdog_ms for node in nodes if node.watchdog_armed]
        if timeouts and now - self._beat_s >= min(*timeouts, 1000) / 10_000:
            self._beat_s = now
            self.network.send(_HEARTBEAT + self._host, bytes([_OPERATIONAL]))

    def poll(self) -> list[Reading | DriveFault]:
        self.network.pump()
        for name, node in self._nodes.items():
            answers, lost = node.answers.settle()
            self.wire.unanswered += lost
            for number, near, counts in answers:
                self._events.append(Reading(name, number, node.counter.position(counts, near)))
                node.heard = self._sent
            if self._sent - node.heard > self.silent_points:
                text = "has fallen silent, or too many of its answers are lost. Check the cables."
                self._events.append(DriveFault(name, text))
        events, self._events = self._events, []
        return events

    def _on_pdo(self, node: Node, identifier: int, data: bytearray, time_s: float) -> None:
        if len(data) != _PDO.size:
            self.wire.damaged += node.controlword is not None
            return
        if node.controlword is None:
            return
        node.statusword, counts = _PDO.unpack(data)
        node.answers.take(counts)
        node.answered_s = self.clock.now()
        name, on = node.axis.name, node.state is PowerState.OPERATION_ENABLED
        if not self._running:
            if not on:  # the target follows the axis, so that it cannot jump on
                node.position = node.counter.position(counts, node.position)
            return
        if not on:
            # Another "enable" could turn it on again, far from its target.
            self._events.append(DriveFault(name, f"has gone to '{node.state.spoken}'.", True))
            node.controlword = None
        elif node.mode == CSP and node.statusword & _FOLLOWING_ERROR:
            self._events.append(DriveFault(name, "reports a following error.", True))
        elif node.mode == CSP and node.followed and not node.statusword & _FOLLOWS:
            text = "has stopped following its targets. Check its limit switches and inputs."
            self._events.append(DriveFault(name, text, True))
        node.followed |= bool(node.statusword & _FOLLOWS)

    def _on_emergency(self, node: Node, identifier: int, data: bytearray, time_s: float) -> None:
        if code := int.from_bytes(data[:2], "little"):
            node.emergency = code
            if self._running:
                self._events.append(DriveFault(node.axis.name, f"sent the emergency {code:#06x}."))

    def _on_boot(self, node: Node, identifier: int, data: bytearray, time_s: float) -> None:
        if self._running and data == b"\0":
            text = "was reset, and may have lost its zero."
            self._events.append(DriveFault(node.axis.name, text, True))
            node.controlword = None


DRIVER = Cia402
