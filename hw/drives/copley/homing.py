"""A Copley drive's own search for its home, and teaching it where it stands."""

from diecam.hw.drives.base import WAYS, HomingProgress
from diecam.hw.drives.copley import registers as reg
from diecam.hw.drives.copley.amplifier import Amplifier
from diecam.hw.session.homing import Homing

_HERE = 512  # the method that takes the present position for the home
_JUMP = 4  # a reading that changes so much faster than the search is a counter being set


def homing_steps(drive: Amplifier, step: Homing) -> list[str]:
    drive.require_brake_delay()
    name, unit = drive.axis.name, drive.axis.unit
    last = f"Set the counter of {name} to {drive.counter.counts(step.position)}, until power-off."
    if step.method == "teach":
        moment = f"Turn the drive of {name} on for a moment, because it takes a home only then."
        return [last] if drive.get(reg.STATE) else [moment, last]
    method, speed = drive.find(reg.HOME_METHOD) or 0, drive.find(reg.HOME_VELOCITY) or 0
    if not reg.searches(method) or speed <= 0:
        raise drive.refusal(
            f"is not set up to search for a home: its method (0xC2) is {method}, and its speed "
            f'(0xC3) is {speed}. Set them up in the drive, or give the method "teach".'
        )
    way = reg.first_way(method) * (1 if drive.axis.spec.counts_per_unit > 0 else -1)
    if way == -step.direction:
        raise drive.refusal(
            f'searches in the axis\'s {WAYS[way]} direction. Write direction = "{WAYS[way]}" in '
            "its `homing`, or change its method (0xC2)."
        )
    return [
        f"Search by the drive's method {method}, at {speed / 10 / drive.scale:.4g} {unit}/s.",
        last,
    ]


class Search:
    """Starts at once."""

    def __init__(self, drive: Amplifier) -> None:
        self._drive, self._clock = drive, drive.line.wire.clock
        self._speed = drive.get(reg.HOME_VELOCITY) / 10 / drive.scale
        self._position = self._read = drive.position
        self._read_s = self._clock.now()
        # A command that was carried out twice would start the search anew.
        if drive.line.ask(drive.axis, "t 2", once=True) is None:
            raise drive.refusal("gave a garbled reply to the start of its search. Check the cable.")

    def poll(self) -> HomingProgress:
        drive = self._drive
        status, trajectory = drive.get(reg.STATUS), drive.get(reg.TRAJECTORY)
        # The search may well use a limit switch, and the drive knows what to do there.
        if why := drive.faults(status, limits=False) or reg.not_on(status):
            raise drive.refusal(f"has stopped its search: {why}. Remove the cause.")
        searching = trajectory & (reg.HOMING | reg.RUNNING)
        if trajectory & reg.HOMING_FAILED or not (searching or trajectory & reg.REFERENCED):
            raise drive.refusal("has not found its home. Check its switches and its method (0xC2).")
        read, now = (
            drive.counter.position(drive.get(reg.LOAD_POSITION), self._read),
            self._clock.now(),
        )
        if abs(read - self._read) <= _JUMP * self._speed * (now - self._read_s) + 2 / drive.scale:
            self._position += read - self._read
        self._read, self._read_s = read, now
        return HomingProgress(not searching and not status & reg.MOVING, self._position)


def teach(drive: Amplifier, position: float) -> None:
    """Only homing sets the drive's flag. Its offset cannot set the counter, because the drive
    would then move to its new zero."""
    was_on = drive.get(reg.STATE) != 0
    drive.turn_on()
    try:
        _home_here(drive)
    finally:
        if not was_on:
            drive.turn_off()
    # Whatever it has moved since the home was taken is kept.
    zero = drive.counter.position(0)
    moved = drive.counter.position(drive.get(reg.LOAD_POSITION), zero) - zero
    drive.set(reg.LOAD_POSITION, drive.counter.counts(position + moved))
    drive.position = position


def _home_here(drive: Amplifier) -> None:
    method, offset = drive.find(reg.HOME_METHOD), drive.find(reg.HOME_OFFSET)
    if method is None or offset is None:
        raise drive.refusal("has no homing (0xC2, 0xC6). Update its firmware.")
    try:
        # In this order, a host that dies leaves a method that `homing_steps` refuses.
        drive.set(reg.HOME_METHOD, _HERE)
        drive.set(reg.HOME_OFFSET, 0)
        # A damaged digit in either would start a move.
        if (drive.find(reg.HOME_METHOD), drive.find(reg.HOME_OFFSET)) != (_HERE, 0):
            raise drive.refusal("has not taken its homing method. Check the cable.")
        drive.line.ask(drive.axis, "t 2")
        busy = reg.HOMING | reg.RUNNING
        if not drive.wait_for(
            lambda: drive.get(reg.TRAJECTORY) & (busy | reg.REFERENCED) == reg.REFERENCED
        ):
            raise drive.refusal("does not take its position as its home. Check its inputs.")
    finally:
        drive.set(reg.HOME_OFFSET, offset)
        drive.set(reg.HOME_METHOD, method)
