"""An ODrive with firmware 0.5.6, quirks included."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import xor

import numpy as np

from diecam.hw.drives.base import DriveAxis
from diecam.hw.drives.simulated import SimDevice, SimMotor
from diecam.profiles.schema.drive import ODriveSpec

_NUMBER = re.compile(r"\s*([-+]?(?:nan|inf|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))", re.I)
_WHOLE = ("error", "current_state", "requested_state", "input_mode", "enable_watchdog", "setpoints")
_READ_ONLY = ("current_state", "encoder.pos_circular")


def _scan(text: str) -> list[float]:
    """The numbers that C's scanf would take from the start of this text."""
    values, at = [], 0
    while found := _NUMBER.match(text, at):
        values.append(float(np.float32(min(max(float(found[1]), -3e38), 3e38))))
        at = found.end()
    return values


def _xor(text: str) -> int:
    return reduce(xor, text.encode("latin-1"), 0)


class SimODriveAxis:
    def __init__(self, turns: float) -> None:
        self.motor = SimMotor(turns)
        self.velocity = self.torque = self.unfed_s = self.whole_turns = 0.0
        self.values: dict[str, float] = {
            "error": 0,
            "current_state": 1,
            "requested_state": 0,
            "config.watchdog_timeout": 0,
            "config.enable_watchdog": 0,
            "controller.input_pos": 0,
            "controller.config.input_mode": 1,
            "controller.config.vel_limit": 1000,
            "controller.config.circular_setpoints": 0,
            "controller.config.circular_setpoint_range": 1,
            "encoder.pos_circular": 0,
        }

    @property
    def circular(self) -> float:
        """The drive sums this up by itself, so it loses whole turns while its range is 1."""
        wrap = self.values["controller.config.circular_setpoint_range"]
        return (self.motor.position - self.whole_turns) % wrap

    def move(self, turns: float) -> None:
        self.values["controller.input_pos"] = turns
        if self.values["controller.config.circular_setpoints"]:
            wrap = self.values["controller.config.circular_setpoint_range"]
            turns = self.motor.position + (turns - self.circular + wrap / 2) % wrap - wrap / 2
        self.motor.command(turns)

    def write(self, key: str, value: float) -> None:
        if key == "requested_state":
            self.motor.powered = value == 8 and not self.values["error"]
            self.motor.target = self.motor.position
            self.values["current_state"] = 8 if self.motor.powered else 1
            return
        if key.endswith("circular_setpoint_range"):
            self.whole_turns = self.motor.position - self.circular
        self.values[key] = value

    def fail(self, code: int) -> None:
        self.values["error"] = int(self.values["error"]) | code
        self.values["current_state"], self.motor.powered = 1, False

    def advance(self, seconds: float) -> None:
        self.motor.advance(seconds)
        self.unfed_s += seconds
        timeout_s = self.values["config.watchdog_timeout"]
        if self.values["config.enable_watchdog"] and self.unfed_s > timeout_s:
            self.fail(0x800)


class SimODrive(SimDevice):
    endings = b"\r\n!"

    def __init__(self, turns: Mapping[int, float]) -> None:
        super().__init__()
        self.axes = [SimODriveAxis(turns.get(number, 0.0)) for number in (0, 1)]
        self.firmware = "0.5.6"
        self.stored: list[str] = []  # commands to save, erase or reboot

    def advance(self, seconds: float) -> None:
        for axis in self.axes:
            axis.advance(seconds)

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
            return ["Hardware version: 3.6-56V", firmware, "Serial number: SIMULATED"]
        if letter == "s":
            if text[1:2] == "c":
                for axis in self.axes:
                    axis.values["error"] = 0
            else:
                self.stored.append(text[:2])
            return []
        if letter in ("r", "w"):
            return self._property(letter, text[1:].split())
        if letter not in ("p", "f", "u"):
            return ["unknown command"]
        values = _scan(text[1:])
        if len(values) < (2 if letter == "p" else 1):
            return ["invalid command format"]
        if values[0] not in (0, 1):
            return [f"invalid motor {values[0]:.0f}"]
        axis = self.axes[int(values[0])]
        if letter == "f":
            return [f"{float(np.float32(axis.motor.position)):f} {axis.velocity:f}"]
        axis.unfed_s = 0.0
        if letter == "p":
            axis.velocity, axis.torque = [
                *values[2:],
                *[axis.velocity, axis.torque][len(values) - 2 :],
            ][:2]
            axis.move(values[1])
        return []

    def _property(self, letter: str, words: list[str]) -> list[str]:
        if not words:
            return ["invalid command format"]
        owner, _, key = words[0].partition(".")
        axis = dict(zip(("axis0", "axis1"), self.axes, strict=True)).get(owner)
        if axis is None or key not in axis.values:
            return ["invalid property"]
        if letter == "r":
            value = axis.circular if key == "encoder.pos_circular" else axis.values[key]
            return [f"{value:.0f}" if key.endswith(_WHOLE) else f"{value:f}"[:9]]
        if key in _READ_ONLY or not (values := _scan(" ".join(words[1:]))):
            return ["not implemented"]
        axis.write(key, values[0])
        return []


def device_for(axes: Sequence[DriveAxis[ODriveSpec]]) -> SimODrive:
    """The drives of these axes on one line: off, and standing as at master 0."""
    return SimODrive(
        {a.spec.axis: a.spec.zero_turns + a.home / a.spec.units_per_turn for a in axes}
    )
