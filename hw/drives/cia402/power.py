"""The ways through the profile's state machine: on, off, and out of a fault or a quick stop."""

from diecam.hw.drives.base import ENABLE_S
from diecam.hw.drives.cia402 import setup
from diecam.hw.drives.cia402.node import Node
from diecam.hw.drives.cia402.words import (
    DISABLE_VOLTAGE,
    ENABLE,
    MODE,
    MODE_SHOWN,
    PROFILE_POSITION,
    QUICK_STOP,
    RESET,
    SHUT_DOWN,
    SWITCH_ON,
    TARGETS,
    PowerState,
)

_WAY_UP = (
    (SHUT_DOWN, PowerState.READY_TO_SWITCH_ON),
    (SWITCH_ON, PowerState.SWITCHED_ON),
    (ENABLE, PowerState.OPERATION_ENABLED),
)
_EDGE_S = 0.05
_RESUME_S = 0.5


def enter_mode(node: Node, mode: int) -> None:
    node.write(MODE, 0, "b", mode)
    for _ in range(round(ENABLE_S / 0.05)):
        if node.read(MODE_SHOWN, 0, "b") == mode:
            return
        node.network.wait(lambda: False, 0.05)
    raise node.refusal(f"does not go into mode {mode}. Check its set-up.")


def hold_here(node: Node, mode: int | None = None) -> None:
    """Go to a position mode, with the target where the axis stands."""
    mode = mode or (PROFILE_POSITION if node.has(PROFILE_POSITION) else node.mode)
    node.trailing = False
    node.locate()
    node.write(*TARGETS[mode], "i", node.counter.counts(node.position))
    node.settle()  # a frame that is on its way may have the old target
    enter_mode(node, mode)


def turn_on(node: Node) -> None:
    for word, state in _WAY_UP:
        node.command(word)
        _await(node, state)


def _await(node: Node, state: PowerState) -> None:
    timeout_s = max(ENABLE_S, node.axis.spec.late_ms / 1000)
    node.wait(lambda: node.rebooted or node.state in (state, PowerState.FAULT), timeout_s)
    require_same_start(node)
    if node.state is not state:
        why = node.fault() or f"it stays in '{node.state.spoken}'"
        raise node.refusal(f"would not come on: {why}. Check its power and its enable inputs.")


def require_same_start(node: Node) -> None:
    if node.rebooted:
        raise node.refusal("was reset, and may have lost its zero. Check its supply, and home it.")


def turn_off(node: Node) -> None:
    """By way of "switched on", for only on that way does a drive close its brake under torque."""
    if node.on:
        close_s = node.axis.brake.close_ms / 1000 if node.axis.brake else 0.0
        node.command(SWITCH_ON)
        if not node.wait(lambda: not node.on, ENABLE_S + close_s):
            raise node.refusal("stays on.")
        if close_s:  # a drive may show the new state while its brake is still closing
            node.network.wait(lambda: False, close_s)
    node.command(SHUT_DOWN)
    node.settle()


def clear(node: Node) -> None:
    if not node.fault():
        return
    node.ensure(0x1016, 1, "I", 0)
    if node.state is PowerState.QUICK_STOP_ACTIVE:
        _leave_quick_stop(node)
        return
    # Both words leave the motor off. The first keeps the mark, and the second makes none.
    rest = DISABLE_VOLTAGE if setup.is_marked(node) else 0
    for word in (rest, rest | RESET, rest):
        node.command(word)
        node.network.wait(lambda: False, _EDGE_S)


def _leave_quick_stop(node: Node) -> None:
    """The drive holds its load in this state, so the way on that keeps the torque comes first."""
    hold_here(node)
    for word in (QUICK_STOP, ENABLE):
        node.command(word)
        node.network.wait(lambda: False, _EDGE_S)
    if node.wait(lambda: node.state is not PowerState.QUICK_STOP_ACTIVE, _RESUME_S):
        return
    node.command(QUICK_STOP)  # or it could come on by itself, later
    if node.axis.vertical or node.axis.brake:
        raise node.refusal(
            "stays in its quick stop, and the only other way out lets go of the load. Remove the "
            "cause of the stop. If there is none, secure the load, and take the drive's enable "
            "input away for a moment."
        )
    node.command(DISABLE_VOLTAGE)
    node.wait(lambda: node.state is not PowerState.QUICK_STOP_ACTIVE, _RESUME_S)
