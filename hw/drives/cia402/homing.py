"""Homing mode: the drive's own search, and setting its counter where the axis stands."""

from contextlib import suppress

from diecam.errors import LinkError
from diecam.hw.drives.base import ENABLE_S, HomingProgress, nearest
from diecam.hw.drives.cia402 import condition, power
from diecam.hw.drives.cia402.node import Node
from diecam.hw.drives.cia402.words import (
    ACTUAL,
    ATTAINED,
    ENABLE,
    HOMING,
    HOMING_ERROR,
    IP,
    REACHED,
    SHUT_DOWN,
    START,
)
from diecam.hw.drives.wire import Clock
from diecam.hw.session.homing import Homing

_METHOD, _SPEEDS = 0x6098, 0x6099
_HERE = (37, 35)  # the methods that take the present position; the second is the older
# The first way of the methods whose way does not depend on a switch.
_WAYS = {1: -1, 17: -1, 33: -1, 2: 1, 18: 1, 34: 1}
_START_S = 1.0
_OVERSHOOT_SHARE = 0.05  # of the stroke


class Homer:
    """Whatever it changes of the drive's homing settings, it puts back."""

    def __init__(self, node: Node, clock: Clock, silent_s: float) -> None:
        self._node, self._clock, self._silent_s = node, clock, silent_s
        self._kept: dict[tuple[int, int, str], int] = {}
        self._vel = self._active_s = self._searched = 0.0
        self._stale = 0
        self._goal: float | None = None  # the home, once it is found

    def plan(self, step: Homing) -> list[str]:
        node, where = self._node, self._node.vendor.home_reading
        method = node.find(_METHOD, 0, "b")
        if method is None or (node.modes and not node.has(HOMING)):
            raise node.refusal("has no homing mode. Set its position with its maker's tool.")
        if node.find(where, 0, "i") is None and (
            step.method != "teach" or node.counter.counts(step.position)
        ):
            zero = -round(step.position * node.counter.counts_per_unit)
            raise node.refusal(
                f"has no object {where:#06x}, so it can only be taught to read 0. State "
                f"zero_counts = {zero}, and teach it."
            )
        lines = [f"Set the counter of '{step.axis}' by homing method 37 or 35, until power-off."]
        if step.method == "teach":
            if not node.on:
                lines.append(f"Turn '{step.axis}' on for a moment, if its drive needs that.")
            return lines
        if method in (0, *_HERE):
            raise node.refusal(
                f"is set to homing method {method}, which searches for nothing. Choose a method in "
                'its object 0x6098 with its maker\'s tool, or state method = "teach". If a '
                "teaching was cut short, a restart of the drive brings its own method back."
            )
        if _WAYS.get(method, 0) * condition.axis_way(node) == -step.direction:
            raise node.refusal(
                f"is set to homing method {method}, which goes the other way than the file says. "
                f'Choose another method, or state direction = "'
                f'{"negative" if step.direction > 0 else "positive"}".'
            )
        return [f"'{step.axis}' searches by its homing method {method}, at its own speeds.", *lines]

    # ---- The search. The drive is sent its cyclic frame throughout.

    def start(self, vel: float) -> None:
        node = self._node
        self._enter()
        # Makers differ in the sign of this offset. Without one, every drive reads 0 at its home.
        self._change(node.vendor.home_reading, 0, "i", 0)
        self._vel, self._searched, self._active_s = vel, node.position, self._clock.now()
        self._stale, self._goal = node.statusword & (ATTAINED | HOMING_ERROR), None
        node.command(ENABLE | START)

    def poll(self) -> HomingProgress:
        node = self._node
        power.require_same_start(node)
        if self._clock.now() - node.answered_s > self._silent_s:
            raise node.refusal("has fallen silent in its search. Check the cables.")
        if not node.on:
            why = node.fault() or f"it has gone to '{node.state.spoken}'"
            raise node.refusal(f"has ended its search: {why}. Remove the cause.")
        if self._goal is None and self._has_found_home():
            self._turn_back()
        if self._goal is not None and self._is_back(self._goal):
            return HomingProgress(True, node.position)
        return HomingProgress(False, self._searched)

    def _has_found_home(self) -> bool:
        node, word, now_s = self._node, self._node.statusword, self._clock.now()
        # Until the drive has begun, the bits are still those of the homing before.
        self._stale &= word if word & REACHED else word & HOMING_ERROR
        fresh, idle = word & ~self._stale, now_s - self._active_s > _START_S
        if fresh & HOMING_ERROR or (idle and word & HOMING_ERROR):
            raise node.refusal(
                "reports a homing error. Check its home and limit switches, and its method "
                "(object 0x6098)."
            )
        if not word & REACHED:
            self._active_s = now_s
        elif fresh & ATTAINED:
            return True
        elif idle:
            raise node.refusal(
                "does not search. Check its homing speeds (object 0x6099) and its inputs."
            )
        if not word & ATTAINED:  # from then on the counter has jumped, though the axis has not
            self._searched = node.position
        return False

    def _turn_back(self) -> None:
        """A drive passes its home while it brakes, and stays there."""
        node = self._node
        if abs(beyond := self._beyond_home()) > _OVERSHOOT_SHARE * node.axis.stroke:
            raise node.refusal(
                f"rests {abs(beyond):.4g} {node.axis.unit} from the home that it found. Lower its "
                "homing speeds (object 0x6099), and clear any offset of its maker's."
            )
        node.command(ENABLE)
        power.hold_here(node, node.mode)
        if node.mode == IP:
            node.command(ENABLE | START)
            node.settle()
        self._goal, self._active_s = node.position - self._beyond_home(), self._clock.now()

    def _is_back(self, goal: float) -> bool:
        node, now_s = self._node, self._clock.now()
        if node.position != goal:
            most = self._vel * node.axis.spec.period_ms / 1000
            node.position = min(max(goal, node.position - most), node.position + most)
            self._active_s = now_s
        elif self._reads(0):
            return True
        elif now_s - self._active_s > _START_S:
            raise node.refusal("does not come back to its home. Check its limit switches.")
        return False

    def _beyond_home(self) -> float:
        counter = self._node.counter
        return (
            nearest(self._node.read(ACTUAL, 0, "i"), 0, counter.modulus) / counter.counts_per_unit
        )

    def abort(self) -> None:
        node, self._goal = self._node, None
        node.command(ENABLE if node.on else SHUT_DOWN)
        node.settle()
        if not node.network.wait(lambda: not node.moves(), ENABLE_S):
            raise node.refusal("does not stop its search. Use the emergency stop.")
        self._put_back()
        power.hold_here(node)

    # ---- Teaching.

    def teach(self, position: float) -> None:
        node = self._node
        self._enter()
        if self._goal is not None:
            position, self._goal = position + self._beyond_home(), None
        was_on, counts = node.on, node.counter.counts(position)
        try:
            # The method changes first and comes back last. A host that dies in between then
            # leaves a drive that is refused a search, and not one that searches by other settings.
            if not any(map(self._selects, _HERE)):
                raise self._untaught(counts)
            # A drive that heads for its zero after homing must get nowhere before it is stopped.
            for sub in (1, 2):
                with suppress(LinkError):
                    self._change(_SPEEDS, sub, "I", 1)
            if node.vendor.home_move:
                self._change(node.vendor.home_move, 0, "i", 0)
            if not (taken := self._take(counts)) and not was_on:
                power.turn_on(node)
                taken = self._take(counts)
            offset = node.find(node.vendor.home_reading, 0, "i") or 0
        finally:
            if not was_on:
                power.turn_off(node)
            self._put_back()
        if taken and not self._reads(counts):  # this drive adds its offset all the time
            node.ensure(node.vendor.home_reading, 0, "i", offset)
        power.hold_here(node)
        power.require_same_start(node)
        if not (taken and self._reads(counts)):
            raise self._untaught(counts)

    def _untaught(self, counts: int) -> LinkError:
        return self._node.refusal(
            f"does not take {counts:,} counts as its position by homing method 37 or 35. "
            "Home it with its maker's tool."
        )

    def _take(self, counts: int) -> bool:
        for _ in filter(self._selects, _HERE):
            for offset in (counts, -counts):  # makers differ in the sign
                if not self._latch(offset):
                    break
                if self._reads(counts):
                    return True
        return False

    def _selects(self, method: int) -> bool:
        """It is read back, because to start any other method would move the axis."""
        with suppress(LinkError):
            self._change(_METHOD, 0, "b", method)
        return self._node.read(_METHOD, 0, "b") == method

    def _latch(self, offset: int) -> bool:
        node, rest = self._node, ENABLE if self._node.on else SHUT_DOWN

        def ended() -> bool:
            if node.statusword & HOMING_ERROR:
                return True
            return bool(node.statusword & ATTAINED) and (
                self._reads(offset) or self._reads(-offset)
            )

        self._change(node.vendor.home_reading, 0, "i", offset)
        try:
            node.command(rest | START)
            node.settle()
            latched = node.wait(ended, _START_S) and not node.statusword & HOMING_ERROR
        finally:
            node.command(rest)
        node.settle()
        return latched

    def _reads(self, counts: int) -> bool:
        node, axis = self._node, self._node.axis
        noise = max(axis.axis.spec.tolerance, 1e-4 * axis.stroke) * abs(axis.spec.counts_per_unit)
        reading = nearest(node.read(ACTUAL, 0, "i"), counts, node.counter.modulus)
        return abs(reading - counts) <= max(noise, 2)

    def _enter(self) -> None:
        node = self._node
        if node.controlword is None:
            node.locate()
        # The bit that keeps an interpolation going would start a search.
        node.command(ENABLE if node.on else SHUT_DOWN)
        node.settle()
        power.enter_mode(node, HOMING)
        node.trailing = True
        node.settle()

    def _change(self, index: int, sub: int, form: str, value: int) -> None:
        if (found := self._node.find(index, sub, form)) not in (None, value):
            self._kept.setdefault((index, sub, form), found or 0)
            self._node.write(index, sub, form, value)

    def _put_back(self) -> None:
        while self._kept:
            key, value = self._kept.popitem()
            self._node.ensure(*key, value)
