"""Off-the-shelf servo drives: CiA 402, Copley and ODrive, and a simulated one of each."""

from diecam.hw.drives.commissioning import home, jog, status
from diecam.hw.drives.plan import has_drives
from diecam.hw.drives.playback import hil, stream
from diecam.hw.drives.results import DriveInfo, DriveResult, Timing, Traffic

__all__ = [
    "DriveInfo",
    "DriveResult",
    "Timing",
    "Traffic",
    "has_drives",
    "hil",
    "home",
    "jog",
    "status",
    "stream",
]
