"""Which axes of a board are referenced, and what else it has to tell."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from diecam.ccore import AxisConfig, Config, Fault, FaultReport
from diecam.ccore._core import lib
from diecam.ccore.units import PHASES
from diecam.errors import LinkError
from diecam.hw.link.channels import Channel, ChannelState, DeviceState, Loss, Wired, name_crc
from diecam.hw.link.client import Client
from diecam.hw.link.wiring import channel_of
from diecam.hw.session.homing import states_homing
from diecam.hw.session.reference import (
    CHANGED,
    HOME_MOVED,
    NOT_HOMED,
    AxisStatus,
    Status,
    home_has_moved,
    require_referenced,
)
from diecam.profiles import Machine
from diecam.units import CYCLE_DEG

_CAUSES: dict[int, str] = {
    Loss.NOT_HOMED: NOT_HOMED,
    Loss.CHANGED: CHANGED,
    Loss.HOME_MOVED: HOME_MOVED,
    Loss.RESET: "the board was reset, or lost its power while it was not known to be at master 0",
    Loss.ALARM: "its drive gave an alarm",
    Loss.STOP_INPUT: "the stop loop opened, which without alarm_input may mean a failed drive",
    Loss.FAULT: "a fault took it off its cam",
    Loss.POWER_OFF: "its drive was turned off",
}
# The first release's firmware keeps no references. Its latched fault is all that it can tell.
_LOSS_BY_FAULT: dict[int, Loss] = {
    Fault.FOLLOWING_ERROR: Loss.FAULT,
    Fault.STEP_RATE: Loss.FAULT,
    Fault.DRIVE: Loss.ALARM,
    Fault.STOP_INPUT: Loss.STOP_INPUT,
}


def fault_name(fault: int) -> str:
    """Such as "host lost"."""
    return Fault(fault).name.lower().replace("_", " ") if fault in list(Fault) else f"no. {fault}"


@dataclass(frozen=True)
class Survey:
    """What a device knows. `state` is None for firmware that keeps no references."""

    client: Client
    known: int
    fault: int
    state: DeviceState | None
    channels: Mapping[int, ChannelState]
    cut_short: Collection[int]  # the channels that this host did not leave at master 0

    def loss(self, machine: Machine | None, number: int) -> Loss:
        """NONE also for an axis that a run takes to stand at master 0, after a power-on."""
        own = self.channels.get(number)
        if own and own.loss:
            return Loss(own.loss) if own.loss in _CAUSES else Loss.FAULT
        if not self.state and self.fault in _LOSS_BY_FAULT:
            return _LOSS_BY_FAULT[self.fault]
        name = list(machine.axes)[number] if machine else ""
        wanted = channel_of(machine, name) if machine else None
        if self.known >> number & 1:
            if not (wanted and own and own.channel):
                return Loss.NONE
            if not wanted.counts_like(own.channel):
                return Loss.CHANGED
            moved = home_has_moved(own.channel.home_position, wanted.home_position)
            return Loss.HOME_MOVED if moved else Loss.NONE
        if number in self.cut_short or (
            not self.state and "reset" in self.client.hello.device.name
        ):
            return Loss.RESET
        others = (it.channel for at, it in self.channels.items() if self.known >> at & 1)
        if wanted and any(each and each.name_crc == wanted.name_crc for each in others):
            return Loss.CHANGED
        return Loss.NOT_HOMED if machine and states_homing(machine, name) else Loss.NONE

    def rewiring(self, machine: Machine, names: Collection[str]) -> str:
        """What to tell a user whose file gives these axes other channels than the board had."""
        before = {it.channel.name_crc: at for at, it in self.channels.items() if it.channel}
        moved = [
            f"'{name}' from channel {was + 1} to {number + 1}"
            for number, name in enumerate(machine.axes)
            if name in names and (was := before.get(name_crc(name), number)) != number
        ]
        return (
            f"The file's order moves {' and '.join(moved)}. Unless you have rewired the board to "
            "match, restore the old order: the cams would drive the wrong motors and brakes. "
        ) * bool(moved)

    def require_referenced(self, machine: Machine, names: Collection[str]) -> None:
        """Refuse to run these axes unless the position of each is known."""
        losses = {name: self.loss(machine, list(machine.axes).index(name)) for name in names}
        try:
            require_referenced(
                AxisStatus(name, "", None, not loss, _CAUSES.get(loss))
                for name, loss in losses.items()
            )
        except LinkError as error:
            raise LinkError(
                f"{self._history()}{self.rewiring(machine, names)}{error} Or bring every axis to "
                "its place at master 0, and run with `from_zero=True`."
            ) from None

    def _history(self) -> str:
        if self.state and self.state.signals & lib.DIECAM_SIGNAL_STOP:
            return "The stop input opened, and is still open. "
        if self.fault:
            port = self.client.line.name
            return f"The last run on {port} ended in a {fault_name(self.fault)} fault. "
        return ""

    def status(self, machine: Machine | None, config: Config | None = None) -> Status:
        """Without a machine, the names and scales are those that the device was last given."""
        device, state = self.client.hello.device, self.state
        count = min(len(machine.axes), device.max_axes) if machine else self._channels_in_use()
        channels = [self._channel(machine, number) for number in range(count)]
        return Status(
            device=device.name,
            simulated=device.kind != "real",
            axes=tuple(self._axis(machine, *each) for each in enumerate(channels)),
            master_deg=state.master % PHASES * CYCLE_DEG / PHASES if state and self.known else None,
            fault=self._fault(channels, config),
            inputs=_line_inputs(state) if state else {},
        )

    def _channels_in_use(self) -> int:
        device = self.client.hello.device
        in_use = self.known | (self.state.lost if self.state else 0)
        return max(in_use.bit_length(), device.max_axes if device.kind == "real" else 1)

    def _channel(self, machine: Machine | None, number: int) -> Channel:
        if machine:
            return channel_of(machine, list(machine.axes)[number])
        own = self.channels.get(number)
        if own and own.channel and own.channel.counts_per_unit > 0:
            return own.channel
        return Channel(1.0, "counts", name=f"axis {number + 1}")

    def _axis(self, machine: Machine | None, number: int, channel: Channel) -> AxisStatus:
        loss, known, state = self.loss(machine, number), bool(self.known >> number & 1), self.state
        cause = _CAUSES.get(loss) or (None if known else NOT_HOMED)
        if not state:
            return AxisStatus(channel.name, channel.unit, None, not cause, cause)
        inputs = {"home": bool(state.home >> number & 1), "alarm": bool(state.alarms >> number & 1)}
        if channel.wired & Wired.BRAKE:
            inputs["brake open"] = bool(state.brakes_open >> number & 1)
        return AxisStatus(
            channel.name,
            channel.unit,
            self.channels[number].counts / channel.counts_per_unit if known else None,
            not cause,
            cause,
            powered=bool(state.enabled >> number & 1),
            fault="alarm" if inputs["alarm"] and channel.wired & Wired.ALARM else None,
            inputs=inputs,
        )

    def _fault(self, channels: list[Channel], config: Config | None) -> str | None:
        if not self.fault or not self.state:
            return fault_name(self.fault) if self.fault else None
        names = [each.name for each in channels]
        config = config or Config(
            [
                AxisConfig(it.name + " " * names[:at].count(it.name), it.counts_per_unit, it.unit)
                for at, it in enumerate(channels)
            ]
        )
        return FaultReport.from_bytes(config, self.state.fault_record).message


def survey(client: Client, cut_short: Collection[int] = ()) -> Survey:
    """Ask the device. That changes nothing in it, even while another host runs it."""
    hello = client.identify()
    if not client.keeps_references:
        return Survey(client, hello.known, hello.fault, None, {}, cut_short)
    state = client.state()
    channels = {number: client.channel_state(number) for number in range(hello.device.max_axes)}
    return Survey(client, state.known, hello.fault, state, channels, cut_short)


def _line_inputs(state: DeviceState) -> dict[str, bool]:
    return {
        "stop loop open": bool(state.signals & lib.DIECAM_SIGNAL_STOP),
        "encoder fault": bool(state.signals & lib.DIECAM_SIGNAL_ENCODER_LOST),
        "index seen": bool(state.indexes),
        "mark seen": bool(state.marks),
    }
