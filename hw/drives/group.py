"""The identified drives of one job: their faults, and turning them on and off with their brakes."""

import signal
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from diecam.errors import LinkError
from diecam.hw.drives.base import WAYS, Driver
from diecam.hw.drives.reference import Reference
from diecam.hw.session.reference import require_referenced


class DriveGroup:
    def __init__(self, drivers: Sequence[Driver[Any]], references: Mapping[str, Reference]) -> None:
        self.drivers, self.references = drivers, references
        self.axes = [each.axis for each in references.values()]
        self.infos = {name: each.info for name, each in references.items()}
        self.positions = {name: info.position for name, info in self.infos.items()}
        self.resolutions = {name: info.resolution for name, info in self.infos.items()}
        self.driver_of = {axis.name: driver for driver in drivers for axis in driver.axes}
        self.period_s = drivers[0].period_s
        self._begun: list[Driver[Any]] = []

    def require_ready_for_cams(self) -> None:
        require_referenced(each.status for each in self.references.values())
        for name, info in self.infos.items():
            for way in info.limits:
                raise self.driver_of[name].refusal(
                    name,
                    f"is at its {WAYS[way]} limit, so nothing was moved. Take it off with "
                    f"'diecam jog', in the {WAYS[-way]} direction.",
                )

    def leave_limits(self) -> None:
        for name, info in self.infos.items():
            for way in info.limits:
                self.driver_of[name].leave_limit(name, way)

    def require_no_fault(self, clear: bool) -> None:
        faulty = [name for name, info in self.infos.items() if info.fault or info.lost]
        if clear:
            for driver in dict.fromkeys(self.driver_of[name] for name in faulty):
                driver.clear_faults()
        for name in faulty:
            driver = self.driver_of[name]
            if fault := driver.fault_of(name):
                remedy = "" if clear else ", and then add `clear_faults=True`"
                raise driver.refusal(
                    name, f"has a fault: {fault}. Nothing was moved. Remove its cause{remedy}."
                )

    def power_on_steps(self) -> Iterator[str]:
        yield "Turn the drives on where they stand."
        for axis in self.axes:
            if axis.brake:
                yield f"Open the brake of {axis.name}, and wait {axis.brake.open_ms:g} ms."

    def power_off_steps(self, power_off: bool) -> Iterator[str]:
        for axis in self.axes if power_off else ():
            if axis.brake:
                yield f"Close the brake of {axis.name}, and wait {axis.brake.close_ms:g} ms."
        yield "Turn the drives off." if power_off else "Leave the drives on, holding."

    def power_on(self) -> dict[str, float]:
        """Returns where the axes stand. Whatever happens, `release` must follow."""
        for driver in self.drivers:
            driver.wire.while_waiting = self._feed_watchdogs
        positions: dict[str, float] = {}
        for driver in self.drivers:
            self._begun.append(driver)
            positions |= driver.enable()
        brakes = {axis.name: axis.brake for axis in self.axes if axis.brake}
        for name in brakes:
            self.driver_of[name].set_brake(name, closed=False)
        self.pause(max((brake.open_ms for brake in brakes.values()), default=0) / 1000)
        return positions

    def release(self, power_off: bool, suspects: Collection[str | None] = ()) -> list[str]:
        """Returns what went wrong. The sound drives go first, so that no watchdog runs out while
        another is waited for. A suspect may have lost its torque, so its brake is closed."""
        axes = [axis for axis in self.axes if self.driver_of[axis.name] in self._begun]
        failures, unheld, wait_ms = [], set(), 0.0
        for axis in axes:
            if axis.brake and (power_off or axis.name in suspects):
                try:
                    self.driver_of[axis.name].set_brake(axis.name, closed=True)
                    wait_ms = max(wait_ms, axis.brake.close_ms * power_off)
                except LinkError:
                    unheld.add(axis.name)
                    stays = ", so it was not turned off" * power_off
                    failures.append(f"The drive of '{axis.name}' did not close its brake{stays}.")
        self.pause(wait_ms / 1000)
        for axis in sorted(axes, key=lambda axis: axis.name in suspects):
            try:
                self.driver_of[axis.name].release(axis.name, power_off and axis.name not in unheld)
            except LinkError:
                risk = ", so its watchdog may turn it off" * axis.has_watchdog
                failures.append(
                    f"The drive of '{axis.name}' did not confirm the end of the run"
                    f"{', so it may still be on' if power_off else risk}."
                )
        return failures

    def note_alarms(self, names: Collection[str]) -> list[str]:
        """After a failure, while the drives still tell. Returns the axes that lost their place."""
        lost = []
        for name in names:
            with suppress(LinkError):
                if alarm := self.driver_of[name].lost_of(name):
                    enabled = self.driver_of[name] in self._begun
                    self.references[name].note_alarm(alarm, since_enable=enabled)
                    lost.append(name)
        return lost

    def pause(self, seconds: float) -> None:
        """The watchdogs are fed meanwhile."""
        self.drivers[0].wire.pause(seconds)

    def _feed_watchdogs(self) -> None:
        for driver in self.drivers:
            with suppress(LinkError):  # a lost port is reported when its own turn comes
                driver.feed_watchdogs()


@contextmanager
def deferred_interrupt(given: threading.Event | None) -> Iterator[threading.Event]:
    """A signal that would end or suspend the program, and that it has no handler for, acts once
    the machine rests. Even Ctrl-Z would stop the motors dead and trip the watchdogs."""
    names = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
    usual |= {getattr(signal, name): signal.SIG_DFL for name in names if hasattr(signal, name)}
    main = threading.current_thread() is threading.main_thread()
    taken = [number for number in usual if main and signal.getsignal(number) == usual[number]]
    caught, stop = [], given or threading.Event()

    def note(number: int, frame: object) -> None:
        caught.append(number)
        stop.set()

    for number in taken:
        signal.signal(number, note)
    try:
        yield stop
    finally:
        for number in taken:
            signal.signal(number, usual[number])
    for number in dict.fromkeys(caught):
        signal.raise_signal(number)
