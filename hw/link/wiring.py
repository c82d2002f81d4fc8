"""What the machine file says is wired to a board, and whether this board has it."""

import logging
import math
from collections.abc import Iterator

from diecam.errors import LinkError
from diecam.hw.link.channels import Channel, Wired, name_crc
from diecam.hw.link.client import Client
from diecam.hw.link.messages import MASTER
from diecam.hw.session.homing import home_position
from diecam.profiles import Machine
from diecam.profiles.schema.controller import AxisControlSpec
from diecam.sim.control.program import Program

log = logging.getLogger("diecam")


def channel_of(machine: Machine, name: str) -> Channel:
    """An axis, as a device stores it."""
    axis, spec = machine.axes[name], machine.spec.controller.axes.get(name, AxisControlSpec())
    wired = Wired.ALARM * spec.alarm_input | Wired.BRAKE * bool(spec.brake)
    if spec.homing and spec.homing.limit_switch:
        wired |= Wired.LOW_LIMIT if spec.homing.direction == "negative" else Wired.HIGH_LIMIT
    return Channel(
        axis.counts_per_unit,
        axis.input_unit,
        name_crc(name),
        name,
        math.nan if (home := home_position(machine, name)) is None else home,
        math.ceil(spec.brake.open_ms) if spec.brake else 0,
        math.ceil(spec.brake.close_ms) if spec.brake else 0,
        wired,
    )


def channels_of(machine: Machine, program: Program) -> dict[int, Channel]:
    """Those that take part in a run, by their numbers."""
    channels = {program.config.index(name): channel_of(machine, name) for name in program.cams}
    wired = ((1 << min(len(machine.axes), 16)) - 1) << 16  # the channels that the machine has
    if program.config.encoder and (encoder := machine.spec.controller.encoder):
        wired |= Wired.ENCODER | Wired.INDEX * (encoder.index_deg is not None)
    channels[MASTER] = Channel(wired=wired)
    return channels


def too_old(client: Client, feature: str) -> LinkError:
    """The error for something that the first release's firmware lacks."""
    return LinkError(
        f"The firmware on {client.line.name} is too old for {feature}, so nothing was moved. "
        "Flash the firmware from 'diecam firmware'."
    )


def require_wiring(client: Client, machine: Machine, program: Program) -> None:
    """Refuse a file that counts on an input or an output that this device does not have."""
    if not client.keeps_references:
        for feature in _new_features(machine, program):
            raise too_old(client, feature)
        if program.config.encoder and program.config.switches:
            log.warning("This firmware's cam switches have no hysteresis. Flash a newer one.")
        return
    most = client.state().max_brakes
    for number, channel in channels_of(machine, program).items():
        if channel.wired & Wired.BRAKE and number >= most:
            raise LinkError(
                f"The device on {client.line.name} has brake outputs for its first {most} axes, "
                f"and '{channel.name}' is axis {number + 1}. Move it up in the file."
            )


def _new_features(machine: Machine, program: Program) -> Iterator[str]:
    keys = {Wired.ALARM: "alarm_input", Wired.BRAKE: "brake", Wired.INDEX: "index_deg"}
    keys[Wired.LOW_LIMIT | Wired.HIGH_LIMIT] = "limit_switch"
    for channel in channels_of(machine, program).values():
        yield from (f"the key '{key}'" for flag, key in keys.items() if channel.wired & flag)
    for name in program.cams:
        if (spec := machine.spec.controller.axes.get(name)) and spec.homing:
            yield "the key 'homing'"
    if program.config.switches and any(each.hysteresis_deg for each in machine.spec.switches):
        yield "the key 'hysteresis_deg'"
