"""An ODrive with firmware 0.5.6, quirks included."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import xor

from diecam.hw.drives.base import DriveAxis
from diecam.hw.drives.odrive.simulated_axis import ERROR_KEYS, SimODriveAxis, float32
from diecam.hw.drives.simulated import SimDevice
from diecam.profiles.schema.drive import ODriveSpec

_NUMBER = re.compile(r"\s*([-+]?(?:nan|inf|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))", re.I)
_READ_ONLY = ("current_state", "step_dir_active", "encoder.is_ready")


def _scan(text: str) -> list[float]:
    """The numbers that C's scanf would take from the start of this text."""
    values, at = [], 0
    while found := _NUMBER.match(text, at):
        values.append(float32(float(found[1])))
        at = found.end()
    return values


def _xor(text: str) -> int:
    return reduce(xor, text.encode("latin-1"), 0)


class SimODrive(SimDevice):
    endings = b"\r\n!"

    def __init__(self, turns: Mapping[int, float]) -> None:
        super().__init__()
        self.axes = [SimODriveAxis(number, turns.get(number, 0.0)) for number in (0, 1)]
        self.values: dict[str, float] = {
            "error": 0,
            "config.gpio7_mode": 14,
            "config.gpio8_mode": 14,
        }
        self.firmware = "0.5.6"
        self.serial = "SIMULATED"
        self.stored: list[str] = []  # commands to save, erase or reboot

    def advance(self, seconds: float) -> None:
        for axis in self.axes:
            axis.advance(seconds)

    def power_cycle(self) -> None:
        super().power_cycle()
        self.values["error"] = 0
        for axis in self.axes:
            axis.power_cycle()

    def take(self, line: str) -> None:
        text, star, checksum = line.partition(";")[0].partition("*")
        if len(line) > 255 or (star and _scan(checksum)[:1] != [_xor(text)]):
            return
        for reply in self._answer(text):
            self.say(reply + (f"*{_xor(reply)}" if star else "") + "\r\n")

    def _answer(self, text: str) -> list[str]:
        letter = text[:1]
        if letter == "i":
            firmware = f"Firmware version: {self.firmware}"
            return ["Hardware version: 3.6-56V", firmware, f"Serial number: {self.serial}"]
        if letter == "s":
            if text[1:2] == "c":
                self.values["error"] = 0
                for axis in self.axes:
                    axis.values |= dict.fromkeys(ERROR_KEYS, 0)
            else:
                self.stored.append(text[:2])
            return []
        if letter in ("r", "w"):
            return self._property(letter, text[1:].split())
        if found := re.fullmatch(r"esl ([01]) (-?\d+)", text):
            self.axes[int(found[1])].set_count(int(found[2]))
            return [f"encoder set to {int(found[2]) % 2**32}"]
        if letter not in ("p", "v", "f", "u"):
            return ["unknown command"]
        values = _scan(text[1:])
        if len(values) < (2 if letter in "pv" else 1):
            return ["invalid command format"]
        if values[0] not in (0, 1):
            return [f"invalid motor {values[0]:.0f}"]
        axis = self.axes[int(values[0])]
        if letter == "f":
            return [f"{float32(axis.motor.position):f} {axis.velocity:f}"]
        axis.unfed_s = 0.0
        if letter == "p":
            axis.move(values[1], values[2:])
        elif letter == "v":
            axis.move(None, values[1:])
        return []

    def _property(self, letter: str, words: list[str]) -> list[str]:
        if not words:
            return ["invalid command format"]
        owner, _, key = words[0].partition(".")
        axis = self.axes[int(owner[4])] if owner in ("axis0", "axis1") else None
        if axis:
            axis.sense_endstops()
        measured = axis.measured(key) if axis else None
        held = axis.values.get(key, measured) if axis else self.values.get(words[0])
        if held is None:
            return ["invalid property"]
        if letter == "r":
            if key == "motor.error":  # it has 64 bits, which the firmware's C library cannot print
                return ["lu"]
            return [(str(held) if isinstance(held, int) else f"{held:f}")[:9]]
        values = _scan(" ".join(words[1:]))
        if not axis or not values or measured is not None or key in _READ_ONLY:
            return ["not implemented"]
        if key == "requested_state":
            chosen = int(axis.values["controller.config.load_encoder_axis"])
            axis.load_encoder = self.axes[chosen % 2]
        axis.write(key, int(values[0]) if isinstance(held, int) else values[0])
        return []


def device_for(axes: Sequence[DriveAxis[ODriveSpec]]) -> SimODrive:
    """The drives of these axes on one line: off, and standing as at master 0."""
    board = SimODrive(
        {a.spec.axis: a.spec.zero_turns + a.home / a.spec.units_per_turn for a in axes}
    )
    for axis in axes:
        speed = math.copysign(0.25, -axis.homing_direction * axis.spec.units_per_turn)
        board.axes[axis.spec.axis].values["controller.config.homing_speed"] = speed
    return board
