"""One Copley drive outside a run: what it reports, what it refuses, and turning it on and off."""

import math
from collections.abc import Callable
from functools import partial

from diecam.errors import LinkError
from diecam.hw.drives.base import ENABLE_S, WAYS, DriveAxis, PositionCounter
from diecam.hw.drives.copley import registers as reg
from diecam.hw.drives.copley.line import AmplifierError, CopleyLine, prefix
from diecam.hw.drives.results import DriveInfo
from diecam.profiles.schema.drive import CopleySpec

_POLL_S = 0.02


class Amplifier:
    def __init__(
        self,
        axis: DriveAxis[CopleySpec],
        line: CopleyLine,
        refusal: Callable[[str, str], LinkError],
    ) -> None:
        self.axis, self.line, self.refusal = axis, line, partial(refusal, axis.name)
        self.get, self.find = partial(line.get, axis), partial(line.find, axis)
        self.set = partial(line.set, axis)
        self.counter = PositionCounter(axis)
        self.scale = abs(axis.spec.counts_per_unit)
        self.leaving: set[int] = set()  # the limits that are no fault
        self.capacity = 0
        self.position = 0.0  # of the last point, or as it was found
        self.sent = self.owed_ms = 0
        self.ended = self.playing = self.started = self.failed = False
        self._sign = 1 if axis.spec.counts_per_unit > 0 else -1
        self._past = 0  # what `identify` has seen of PAST_STATUS, and so the host knows
        self._soft_limits: tuple[int, int] | None = None
        self._wrap = 0
        self._homed = False

    def identify(self) -> DriveInfo:
        try:
            self.get(reg.PROFILE)
            self.capacity = self.get(reg.QUEUE) & 0xFF
        except AmplifierError as problem:
            if problem.code is None:
                raise
            raise self.no_pvt(problem) from None
        status, trajectory = self.get(reg.STATUS), self.find(reg.TRAJECTORY) or 0
        if status & reg.MOVING or trajectory & (reg.RUNNING | reg.HOMING):
            raise self.refusal("is moving. Wait until it rests.")
        self._locate()
        past, homed = self.find(reg.PAST_STATUS), bool(trajectory & reg.REFERENCED)
        self._past, self._homed = past or 0, homed
        low, high = self.find(reg.LOWEST) or 0, self.find(reg.HIGHEST) or 0
        self._soft_limits = (low, high) if homed and low < high else None
        limit, serial = self.find(reg.VELOCITY_LIMIT), self.find(reg.SERIAL, "f")
        return DriveInfo(
            axis=self.axis.name,
            type="copley",
            name=f"Copley drive {prefix(self.axis)}".strip(),
            port=self.line.wire.name,
            position=self.position,
            resolution=1 / self.scale,
            powered=self.get(reg.STATE) != 0 and not status & reg.PWM_OFF,
            # Without a limit, the most that a point can hold.
            max_vel=(2**31 - 1 if limit is None else limit) / 10 / self.scale,
            fault=self.faults(status),
            homed=homed,
            restarted=None if past is None else bool(past & reg.WAS_RESET),
            lost=self.lost(),
            serial=str(serial) if serial else None,
            limits=tuple(self._limits(status)),
            inputs={
                **{f"{WAYS[w]} limit": bool(status & reg.SWITCH[w * self._sign]) for w in WAYS},
                "home": bool(status & reg.AT_HOME),
                "enable": not status & reg.ENABLE_OFF,
            },
            protection=self._protection(low, high),
        )

    def no_pvt(self, problem: AmplifierError) -> LinkError:
        return self.refusal(
            f"{problem.text} It has no PVT over the serial port: update its firmware, or run it "
            'as type = "cia402".'
        )

    def _locate(self) -> None:
        counts = self.get(reg.LOAD_POSITION)
        wraps = {self.find(reg.MOTOR_WRAP) or 0, self.find(reg.LOAD_WRAP) or 0} - {0}
        self._wrap = max(wraps, default=0)
        if len(wraps) > 1 or (wraps and not 0 <= counts < self._wrap):
            raise self.refusal(
                "has position wraps (0x123, 0x124) that leave its position in doubt. Set both to 0."
            )
        if wraps:
            self.counter = PositionCounter(self.axis, 0, self._wrap)
        self.position = self.counter.position(counts)

    def _protection(self, low: int, high: int) -> dict[str, str]:
        unit, found = self.axis.unit, {}
        if (limit := self.find(reg.ERROR_LIMIT)) is not None:
            found["following error limit"] = f"{limit / self.scale:.6g} {unit}" if limit else "none"
        ends = sorted(PositionCounter(self.axis).position(end) for end in (low, high))
        span = f"{ends[0]:z.6g} to {ends[1]:z.6g} {unit}, once it is homed"
        found["software limits"] = span if low < high else "none"
        if (delay_ms := self.find(reg.BRAKE_DELAY, "f")) is not None:
            found["torque after the brake closes"] = f"{delay_ms} ms"
        return found | {"on a lost host": "it plays its queue out, and holds"}

    def _limits(self, status: int) -> list[int]:
        return [
            way
            for way in WAYS
            if status & (reg.SWITCH[way * self._sign] | reg.SOFT_LIMIT[way * self._sign])
        ]

    def faults(self, status: int, *, limits: bool = True) -> str | None:
        found = reg.faults(status, self._latched(status))
        for way in self._limits(status) if limits else ():
            if way not in self.leaving:
                kind = "limit switch" if status & reg.SWITCH[way * self._sign] else "software limit"
                found.append(f"the {WAYS[way]} {kind} is active")
        return " and ".join(found) or None

    def _latched(self, status: int) -> int:
        return self.get(reg.LATCHED) & 0xFFFFFFFF if status & reg.HAS_LATCHED else 0

    def lost(self) -> str | None:
        status, past = self.get(reg.STATUS), self.find(reg.PAST_STATUS) or 0
        if past & reg.WAS_RESET:
            past &= ~reg.SUPPLY  # the logic usually has power before the motor's supply has
        # A stepper has no feedback to tell where an alarm has left it.
        spoils = -1 if self.axis.spec.stepper else reg.SPOILS
        return reg.alarms((status | past | reg.as_status(self._latched(status))) & spoils)

    def forget_past(self, bits: int = -1) -> None:
        """Only what the host has seen. An alarm since then stays for the next command to find."""
        if seen := self._past & bits & 0xFFFFFFFF:
            self.set(reg.PAST_STATUS, hex(seen))
            self._past &= ~seen

    def require_unchanged(self) -> None:
        """Once it is on: the host judged its position by what `identify` found."""
        if self._homed and not (self.find(reg.TRAJECTORY) or 0) & reg.REFERENCED:
            raise self.refusal("was reset since it was read, so nothing was moved. Home it.")
        if alarm := self.lost():
            raise self.refusal(f"has had {alarm} since it was read, so nothing was moved. Home it.")

    def require_room(self, reach: tuple[float, float]) -> None:
        low, high = sorted(map(self.counter.unwrapped, reach))
        if self._wrap and not 0 <= low <= high < self._wrap:
            raise self.refusal(
                f"wraps its position at {self._wrap} counts (0x123, 0x124), and this move goes "
                f"from {low} to {high}. Set both parameters to 0."
            )
        if self._soft_limits:
            here, (least, most) = self.counter.unwrapped(self.position), self._soft_limits
            if low < min(least, here) or high > max(most, here):
                raise self.refusal(
                    f"has software limits at {least} and {most} counts, and this move goes from "
                    f"{low} to {high}. Check zero_counts, or widen them (0xB9, 0xB8)."
                )

    def require_brake_delay(self) -> None:
        """The drive works the brake. Its delay is only in flash, which diecam never writes."""
        if (brake := self.axis.brake) and brake.close_ms:
            delay_ms = self.find(reg.BRAKE_DELAY, "f") or 0
            if delay_ms < brake.close_ms:
                raise self.refusal(
                    f"keeps its torque for {delay_ms} ms after it closes the brake, which needs "
                    f"{brake.close_ms:g} ms. Set its brake delay (0x54) to "
                    f"{math.ceil(brake.close_ms)} or more."
                )

    def turn_on(self) -> None:
        self.forget_past()
        self.set(reg.STATE, 31 if self.axis.spec.stepper else 21)
        self.wait_for(lambda: not reg.not_on(self.get(reg.STATUS)))
        status = self.get(reg.STATUS)
        if why := self.faults(status) or reg.not_on(status):
            if reg.not_on(status):
                self.set(reg.STATE, 0)  # else it would come on by itself when the cause goes
            raise self.refusal(f"would not come on: {why}. Check its supply and its inputs.")

    def turn_off(self) -> None:
        self.set(reg.STATE, 0)
        brake_s = self.axis.brake.close_ms / 1000 if self.axis.brake else 0.0
        if not self.wait_for(lambda: bool(self.get(reg.STATUS) & reg.PWM_OFF), ENABLE_S + brake_s):
            raise self.refusal("stays on.")

    def wait_for(self, condition: Callable[[], bool], timeout_s: float = ENABLE_S) -> bool:
        for _ in range(round(timeout_s / _POLL_S)):
            if condition():
                return True
            self.line.wire.pause(_POLL_S)
        return False
