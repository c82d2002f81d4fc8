"""The serial link to a diecam device: the host end, the virtual rig and hardware in the loop.

Importing this teaches pyserial the URL `sim://`.
"""

import serial

from diecam.hw.link.commissioning import disable, home, jog, status
from diecam.hw.link.messages import DeviceInfo
from diecam.hw.link.playback import hil, stream
from diecam.hw.link.results import LineFigures, QueueFigures, StreamResult
from diecam.hw.link.server import serve
from diecam.hw.session.hil_script import ScenarioResult

__all__ = [
    "DeviceInfo",
    "LineFigures",
    "QueueFigures",
    "ScenarioResult",
    "StreamResult",
    "disable",
    "hil",
    "home",
    "jog",
    "serve",
    "status",
    "stream",
]

serial.protocol_handler_packages.append(__name__)
