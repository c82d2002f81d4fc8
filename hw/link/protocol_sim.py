"""pyserial's handler for `sim://`: a port with a virtual rig of its own at the far end.

The rig keeps its own time. That passes as bytes cross the line at the baud rate, and while the
host waits, so a run is repeatable and takes no longer than its arithmetic.
"""

from typing import Any
from urllib.parse import parse_qsl, urlsplit

import serial

from diecam.ccore.units import in_range
from diecam.errors import InputError, suggest
from diecam.hw.link.rig import MEMORY_BYTES, Noise, Rig
from diecam.profiles import Machine

_RANGES = {"noise": (0, 0.1), "seed": (0, 2**32), "memory": (32, MEMORY_BYTES), "real": (0, 1)}


def is_sim(url: str) -> bool:
    """Whether this port is the virtual rig."""
    return url.lower() == "sim" or url.lower().startswith("sim://")


def sim_port(url: str, baud: int, machine: Machine | None) -> serial.SerialBase:
    """The port for `sim` or a `sim://` URL, whose rig models this machine's axes."""
    port: Any = serial.serial_for_url(url if "://" in url else "sim://", baud, do_not_open=True)
    port.port, port.machine = url, machine
    port.open()
    return port  # type: ignore[no-any-return]


def _options(url: str) -> dict[str, float]:
    options = {}
    for key, text in parse_qsl(urlsplit(url).query, keep_blank_values=True):
        if key not in _RANGES:
            raise InputError(f"{url}: '{key}' is no option of the rig. {suggest(key, _RANGES)}")
        try:
            value = float(text)
        except ValueError:
            raise InputError(f"{url}: {key} is '{text}'. Give a number.") from None
        options[key] = in_range(f"rig's {key}", value, *_RANGES[key])
    return options


class Serial(serial.SerialBase):
    machine: Machine | None = None

    def open(self) -> None:
        options = _options(self.port or "")
        memory = int(options.get("memory", MEMORY_BYTES))
        self.rig = Rig(self.machine, memory_bytes=memory, real=bool(options.get("real")))
        self.noise = Noise(options.get("noise", 0.0), int(options.get("seed", 0)))
        self._seconds = 0.0
        self._waiting = bytearray()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def clock(self) -> float:
        return self._seconds

    def sleep(self, seconds: float) -> None:
        self._seconds += seconds
        self.rig.advance(seconds)
        self._waiting += self.noise(self.rig.exchange())

    def write(self, data: Any) -> int:
        self._require_open()
        sent = bytes(data)
        self.sleep(len(sent) * 10 / self.baudrate)
        self._waiting += self.noise(self.rig.exchange(self.noise(sent)))
        if not self._waiting:
            self.sleep(2 * self.rig.tick_s)  # some replies come from the tick
        return len(sent)

    def read(self, size: int = 1) -> bytes:
        self._require_open()
        if len(self._waiting) < size:
            self.sleep(self.timeout or 0.0)  # the rig only ever answers, so there is no forever
        data = bytes(self._waiting[:size])
        del self._waiting[:size]
        self.sleep(len(data) * 10 / self.baudrate)
        return data

    @property
    def in_waiting(self) -> int:
        return len(self._waiting)

    def reset_input_buffer(self) -> None:
        self._waiting.clear()

    def reset_output_buffer(self) -> None:
        """Nothing is ever held back."""

    def _require_open(self) -> None:
        if not self.is_open:
            raise serial.PortNotOpenError

    def _reconfigure_port(self) -> None:
        """pyserial calls this and the next three when a setting or a modem line changes."""

    _update_rts_state = _update_dtr_state = _update_break_state = _reconfigure_port
