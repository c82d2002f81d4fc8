"""CiA 402 over CANopen: a target for each drive, then one SYNC. The host keeps time.

canopen's own `BaseNode402` is not used. Its fault reset powers the motor, it only logs a mode that
was not taken, and its timers lose points.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from diecam.errors import InputError, LinkError
from diecam.hw.drives.base import (
    ENABLE_S,
    DriveAxis,
    DriveFault,
    Driver,
    HomingProgress,
    PositionCounter,
    Reading,
    StreamPoint,
    log,
)
from diecam.hw.drives.cia402 import condition, limits, power, setup
from diecam.hw.drives.cia402.canbus import SCHEME, Network
from diecam.hw.drives.cia402.cycle import Cycle
from diecam.hw.drives.cia402.homing import Homer
from diecam.hw.drives.cia402.node import Node
from diecam.hw.drives.cia402.words import (
    ENABLE,
    FOLLOWS,
    IP,
    MODE_NAMES,
    PROFILE_POSITION,
    SHUT_DOWN,
    START,
    PowerState,
)
from diecam.hw.drives.results import DriveInfo
from diecam.hw.drives.wire import Wire
from diecam.hw.session.homing import Homing
from diecam.profiles.schema.drive import Cia402Spec

_NMT, _START, _PRE_OPERATIONAL = 0x000, 0x01, 0x80
_PDO_BITS, _SMALL_BITS = 115, 65  # on the bus, with the most stuffing
_BUS_SHARE = 0.8


class Cia402(Driver[Cia402Spec]):
    interpolation = "line"
    on_can_bus = True

    def __init__(self, wire: Wire, axes: Sequence[DriveAxis[Cia402Spec]]) -> None:
        super().__init__(wire, axes)
        self.require_distinct("node", [axis.spec.node for axis in axes])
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
        self._network: Network | None = None
        self._nodes: dict[str, Node] = {}
        self._homers: dict[str, Homer] = {}

    def _open(self) -> Network:
        if self._network is None:
            self._network = Network(self.wire, self._bitrate, self.reply_timeout_s)
            for axis in self.axes:
                node = Node(self._network, axis, partial(self.refusal, axis.name))
                self._nodes[axis.name] = node
                self._homers[axis.name] = Homer(
                    node, self.clock, self.silent_points * self.period_s
                )
            self._cycle = Cycle(self.wire, self._network, self._nodes, self.period_s)
        return self._network

    def close(self) -> None:
        if self._network:
            self._network.close()
        super().close()

    # ---- Reading and planning.

    def identify(self) -> list[DriveInfo]:
        self._open().pump()
        return [self._info(node) for node in self._nodes.values()]

    def _info(self, node: Node) -> DriveInfo:
        title = f"{node.identify()}, node {node.id}, {MODE_NAMES[node.mode]}"
        node.marked, inputs = setup.is_marked(node), condition.inputs(node)
        homed = condition.homed(node)
        return DriveInfo(
            axis=node.axis.name,
            type="cia402",
            name=title,
            port=self.wire.name,
            position=node.position,
            resolution=1 / abs(node.axis.spec.counts_per_unit),
            powered=node.on or node.state is PowerState.QUICK_STOP_ACTIVE,
            max_vel=limits.speed_limit(node),
            fault=node.fault(),
            homed=homed,
            # Any tool may clear the controlword. Beside a homed flag, that must not look as if
            # the drive had been restarted and homed anew.
            restarted=not (node.marked or (homed and setup.has_answer_mapped(node))),
            lost=condition.lost(node),
            serial=condition.serial(node),
            limits=condition.blocked_ways(node, inputs),
            inputs=inputs,
            protection=condition.protection(node),
        )

    def fault_of(self, name: str) -> str | None:
        return self._nodes[name].fault()

    def lost_of(self, name: str) -> str | None:
        return condition.lost(self._nodes[name])

    def counter(self, name: str) -> PositionCounter:
        return self._nodes[name].counter

    def leave_limit(self, name: str, way: int) -> None:
        self._nodes[name].leaving_limit = True

    def plan(self, reach: Mapping[str, tuple[float, float]]) -> list[str]:
        for name, node in self._nodes.items():
            limits.require_known_speed(node)
            limits.require_room(node, reach[name], self.period_s)
        return self._plan_enabling(list(self._nodes.values()))

    def plan_homing(self, step: Homing) -> list[str]:
        node, steps = self._nodes[step.axis], self._homers[step.axis].plan(step)
        if step.method == "teach":
            return [*steps, *([] if node.on else limits.require_brake_delay(node))]
        return [*self._plan_enabling([node]), *steps]

    def _plan_enabling(self, nodes: Sequence[Node]) -> list[str]:
        numbers = ", ".join(str(node.id) for node in nodes)
        steps = [f"Map the first PDOs of node {numbers} until power-off, and run them on one SYNC."]
        for node in nodes:
            setup.require_servable(node)
            steps += limits.require_brake_delay(node)
            if not (timeout_ms := node.axis.spec.watchdog_ms):
                continue
            if node.find(0x1016, 1, "I") is None:
                log.warning("The drive of '%s' cannot watch the host's heartbeat.", node.axis.name)
            else:
                steps.append(
                    f"Have '{node.axis.name}' watch the host's heartbeat, as node "
                    f"{self._cycle.host}: after {timeout_ms} ms without it, the drive reacts as it "
                    "is set up to."
                )
        return steps

    # ---- On and off.

    def wake(self) -> None:
        network = self._open()
        for node in self._nodes.values():
            try:
                node.raw(0x1000)
            except LinkError:
                # Not to pre-operational: if only its answers are lost, it may be holding a load.
                network.send(_NMT, bytes([_START, node.id]))
                node.nmt_state = None

    def clear_faults(self) -> None:
        for node in self._nodes.values():
            power.clear(node)

    def enable(self) -> dict[str, float]:
        network, nodes = self._open(), self._nodes.values()
        for node in nodes:
            self._open_settings(node)
            setup.configure(node, self._cycle.host)
            if not node.on:
                setup.set_cycle(node)
        for node in nodes:
            network.send(_NMT, bytes([_START, node.id]))
            node.controlword = ENABLE if node.on else SHUT_DOWN
        self._cycle.begin()
        for node in nodes:
            if node.on:  # only now, for a gap after a lone SYNC must not make it drop its load
                setup.set_cycle(node)
            node.switched = True
            power.enter_mode(node, node.mode)
        for node in nodes:
            power.require_same_start(node)
            if not node.on:
                power.turn_on(node)
            node.marked = True
            if node.mode == IP:
                self._interpolate(node)
        return {name: node.position for name, node in self._nodes.items()}

    def _open_settings(self, node: Node) -> None:
        node.locate()
        node.rebooted |= node.marked and not setup.is_marked(node)
        power.require_same_start(node)
        # Leaving "operational" can turn a drive off, and one that is on may hold a load.
        if not node.on and node.state is not PowerState.QUICK_STOP_ACTIVE:
            node.network.send(_NMT, bytes([_PRE_OPERATIONAL, node.id]))

    def _interpolate(self, node: Node) -> None:
        node.command(ENABLE | START)
        if node.leaving_limit:
            return
        node.settle()
        node.followed = node.wait(lambda: bool(node.statusword & FOLLOWS), ENABLE_S)
        if not node.followed:
            raise node.refusal(
                "does not start to interpolate (status bit 12). Check its limit switches, and that "
                "its manual allows this period_ms."
            )

    def release(self, name: str, power_off: bool) -> None:
        node, self._cycle.running = self._nodes[name], False
        node.counter.note_wrap(node.position)
        try:
            if node.watchdog_armed:
                node.write(0x1016, 1, "I", 0)
            if node.controlword is not None:
                self._come_to_rest(node, power_off)
        finally:
            try:
                setup.end_cycle(node)
            finally:
                node.controlword = None

    def _come_to_rest(self, node: Node, power_off: bool) -> None:
        if power_off or not node.on:
            power.turn_off(node)
        else:
            node.command(ENABLE)
            node.settle()
        if node.switched and node.has(PROFILE_POSITION):
            # There it holds by itself. In a cyclic mode it may fault when SYNC ends.
            power.enter_mode(node, PROFILE_POSITION)

    # ---- Homing.

    def start_homing(self, step: Homing) -> None:
        self._homers[step.axis].start(step.vel)

    def poll_homing(self, name: str) -> HomingProgress:
        self._cycle.idle()
        return self._homers[name].poll()

    def abort_homing(self, name: str) -> None:
        self._homers[name].abort()

    def teach(self, name: str, position: float) -> None:
        node = self._nodes[name]
        if node.controlword is None:
            self._open_settings(node)
        self._homers[name].teach(position)
        setup.map_answer(node)
        node.marked = True
        node.emergencies.clear()  # they cast no doubt on the new position

    # ---- Points.

    def first_point_s(self) -> float:
        return self._cycle.due_s

    def send(self, point: StreamPoint) -> None:
        self._cycle.send(point)

    def poll(self) -> list[Reading | DriveFault]:
        return self._cycle.poll(self.silent_points)

    def feed_watchdogs(self) -> None:
        if self._network:
            self._cycle.idle()


DRIVER = Cia402
