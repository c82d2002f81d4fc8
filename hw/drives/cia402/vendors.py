"""What the profile leaves to each maker, from their manuals. The key is the number in 0x1018:1."""

from dataclasses import dataclass

FESTO = 0x1D


@dataclass(frozen=True)
class Vendor:
    homed_flag: tuple[int, int, int] | None = None  # index, sub-index and bit
    home_reading: int = 0x607C  # the object by which the counter is set at the home
    home_move: int | None = None  # the object with a distance that it goes on from there
    brake_delay: tuple[int, int] | None = None  # ms of torque after the brake is told to close
    strict_sync: str | None = None  # why a desktop cannot serve it
    missed_sync: int = 0  # the status bit by which it says so


VENDORS = {
    FESTO: Vendor(homed_flag=(0x2000, 1, 0)),
    0x31: Vendor(strict_sync="isel's drives stop at a SYNC that is 1 ms late", missed_sync=1 << 15),
    0x6A: Vendor(
        homed_flag=(0x1002, 0, 1), strict_sync="Kollmorgen's drives lock to SYNC within 70 us"
    ),
    0xFB: Vendor(  # maxon
        homed_flag=(0x6041, 0, 15), home_reading=0x30B0, home_move=0x30B1, brake_delay=(0x3158, 1)
    ),
}
