"""The host's note of the channels that it has not left referenced and at master 0.

A board that loses its power forgets where its axes stand. This note tells it from one that was
switched off after a sound run.
"""

import json
from collections.abc import Collection
from weakref import WeakKeyDictionary

import serial

from diecam.ccore.device import MAX_AXES
from diecam.hw.link.client import Client, Port
from diecam.hw.link.protocol_sim import is_sim
from diecam.hw.session.state_folder import state_file, write_state

_FORMAT = 1
# For a simulated device, whose machine lives no longer than its port.
_BY_PORT: WeakKeyDictionary[object, frozenset[int]] = WeakKeyDictionary()


class Journal:
    def __init__(self, port: Port, client: Client) -> None:
        self._name, self._key = client.line.name, client if isinstance(port, str) else port
        lasting = isinstance(port, str | serial.SerialBase) and not is_sim(self._name)
        real = lasting and client.hello.device.kind == "real"
        self._path = state_file("boards", self._name) if real else None

    def read(self) -> frozenset[int]:
        """A note that cannot be read leaves every channel in doubt."""
        if not self._path:
            return _BY_PORT.get(self._key, frozenset())
        try:
            note = json.loads(self._path.read_bytes())
            if note["format"] == _FORMAT:
                return frozenset(map(int, note["channels"]))
        except (FileNotFoundError, NotADirectoryError):
            return frozenset()
        except (OSError, ValueError, TypeError, KeyError):
            pass
        return frozenset(range(MAX_AXES))

    def write(self, channels: Collection[int]) -> None:
        if not self._path:
            _BY_PORT[self._key] = frozenset(channels)
            return
        note = {"format": _FORMAT, "port": self._name, "channels": sorted(channels)}
        write_state(self._path, json.dumps(note) + "\n", f"The note of the run on {self._name}")
