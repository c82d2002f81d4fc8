"""The host's note of the channels that are in a run, or whose last run ended badly.

A board that loses its power forgets that it ever ran. This note tells it from one that was
switched off after a sound run.
"""

from collections.abc import Collection
from weakref import WeakKeyDictionary

from diecam.hw.link.client import Client, Port

_BY_PORT: WeakKeyDictionary[object, frozenset[int]] = WeakKeyDictionary()


class Journal:
    def __init__(self, port: Port, client: Client) -> None:
        self._port = port

    def read(self) -> frozenset[int]:
        return frozenset() if isinstance(self._port, str) else _BY_PORT.get(self._port, frozenset())

    def write(self, channels: Collection[int]) -> None:
        if not isinstance(self._port, str):
            _BY_PORT[self._port] = frozenset(channels)
