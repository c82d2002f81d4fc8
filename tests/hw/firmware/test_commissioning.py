"""The image's alarms, home inputs, brakes, captures and resets, on the model of the Nucleo."""

import pytest
from support.firmware_chip import (
    ALARM_PINS,
    BRAKE_PINS,
    ENABLE_PINS,
    ENCODER_FAULT_PIN,
    HEALTHY_PIN,
    HOME_PINS,
    INDEX_PIN,
    MARK_PIN,
    SWITCH_PINS,
)
from support.firmware_rig import Board, image
from support.link import once_past
from support.workshop import ALARMS, variant

from diecam.errors import LinkError
from diecam.hw.link import disable, home, jog, status, stream

pytestmark = pytest.mark.slow

BRAKE = "[controller.axes.press]\nalarm_input = true\nbrake = { open_ms = 80, close_ms = 120 }\n"
PIN_RESET, SOFTWARE_RESET, WATCHDOG_RESET, POWER_ON = (n << 24 for n in (4, 0x14, 0x24, 0x0E))


def machine(extra=""):
    return variant("counts_per_unit = 1000", "counts_per_unit = 500", extra=extra)


def sent(board, axis):
    return sum(train.counts for train in board.chip.trains[axis])


def changes(board, pin):
    return [(tick, level) for tick, _, name, level in board.chip.changes if name == pin]


def test_each_input_is_read_from_its_own_pin():
    board = Board(image())
    for pins, key in ((ALARM_PINS, "alarm"), (HOME_PINS, "home")):
        for number, pin in enumerate(pins):
            board.chip.open = {ENCODER_FAULT_PIN, pin}
            board.sleep(0.003)
            found = status(None, board)
            seen = [
                (at, name)
                for at, it in enumerate(found.axes)
                for name in it.inputs
                if it.inputs[name]
            ]
            assert seen == [(number, key)] and not any(found.inputs.values())
    board.chip.open = set()
    board.sleep(0.003)
    assert status(None, board).inputs["encoder fault"]


def test_an_alarm_ends_its_pulses_closes_its_brake_and_drops_the_healthy_output():
    board, tripped = Board(image()), []

    def trip():
        while not board.chip.trains[1] or board.chip.trains[1][-1].tick != board.chip.ticks:
            board.tick()
        assert board.chip.level(HEALTHY_PIN)
        board.chip.open.add(ALARM_PINS[1])
        tripped.append(board.chip.ticks)

    with pytest.raises(LinkError, match="drive of axis 'press'"):
        stream(machine(BRAKE), board, 20, arm=True, progress=once_past(0.1, trip))
    board.sleep(0.2)
    last = [changes(board, pin)[-1] for pin in (HEALTHY_PIN, BRAKE_PINS[1], ENABLE_PINS[1])]
    assert [(tick - tripped[0], level) for tick, level in last] == [(2, 0), (2, 0), (122, 0)]
    assert board.chip.trains[1][-1].tick <= tripped[0] + 2


def test_the_motor_holds_before_the_brake_opens_and_until_it_has_closed():
    board = Board(image())
    assert jog(machine(BRAKE), board, "press", 0.1, arm=True).moved and sent(board, 1) == 50
    assert disable(board, arm=True).moved
    (on, _), (off, _) = changes(board, ENABLE_PINS[1])
    (opened, _), (closed, _) = changes(board, BRAKE_PINS[1])
    assert opened - on >= 500 and board.chip.trains[1][0].tick - opened >= 80
    assert off - closed >= 120 and not changes(board, BRAKE_PINS[0])


def test_a_brake_stays_closed_while_the_drive_has_an_alarm():
    board = Board(image())
    board.chip.open.add(ALARM_PINS[1])
    with pytest.raises(LinkError, match="reported a fault"):
        jog(machine(BRAKE), board, "press", 0.1, arm=True)
    board.sleep(0.7)
    assert not changes(board, BRAKE_PINS[1]) and not board.chip.trains[1]


def test_homing_by_the_pins():
    board = Board(image())
    homing = '[controller.axes.press]\nhoming = { method = "switch", position = -1, vel = 2 }\n'

    def switch():
        board.chip.open = {ENCODER_FAULT_PIN} | ({HOME_PINS[1]} if sent(board, 1) < -333 else set())

    board.before_tick = switch
    home(machine(homing), board, axes=["press"], arm=True)
    assert sent(board, 1) == -333
    assert stream(machine(homing), board, 1, arm=True).passed and sent(board, 1) == 167


@pytest.mark.parametrize("cause", [PIN_RESET, SOFTWARE_RESET, WATCHDOG_RESET, POWER_ON])
def test_a_reset_in_a_run_is_not_taken_for_master_0(cause):
    board = Board(image())
    with pytest.raises(LinkError, match="was reset"):
        stream(
            machine(), board, 9, arm=True, progress=once_past(0.15, lambda: board.restart(cause))
        )
    # Another computer has no note of that run, so only the board itself can tell it.
    port = board if cause == POWER_ON else _another_port(board)
    with pytest.raises(LinkError, match="the board was reset"):
        stream(machine(), port, 1, arm=True)
    assert not any(map(board.chip.level, (*ENABLE_PINS, HEALTHY_PIN)))
    assert ("software reset" in status(None, board).device) == (cause == SOFTWARE_RESET)


def _another_port(board):
    other = object.__new__(Board)
    vars(other).update(vars(board))
    return other


def test_a_reset_before_any_run_costs_nothing_but_unknown_memory_does():
    board = Board(image())
    board.sleep(0.002)
    board.restart()
    assert "must stand as at master 0" in stream(machine(), board, 1).plan[1]
    flashed = Board(image(), registers={0x4002_3874: PIN_RESET})
    assert "would be refused" in stream(machine(), flashed, 1).plan[1]


def test_switches_keep_their_levels_through_a_stop_and_the_next_start():
    switches = '[[switches]]\nname = "grip"\naxis = "feed"\non_deg = 20\noff_deg = 100\n'
    switches += '[[switches]]\nname = "at zero"\non_deg = 350\noff_deg = 10\n'
    board, both = Board(image()), machine(ALARMS + switches)
    jog(both, board, None, 60, vel=180, arm=True)
    before = len(board.chip.changes)
    jog(both, board, None, 20, vel=180, arm=True)
    assert board.chip.level(SWITCH_PINS[0]) and len(board.chip.changes) == before
    assert stream(both, board, 1, arm=True).passed
    assert [level for _, level in changes(board, SWITCH_PINS[0])] == [True, False] * 2
    assert board.chip.level(SWITCH_PINS[1]) and disable(board, arm=True).moved
    board.sleep(0.01)
    assert not any(map(board.chip.level, SWITCH_PINS))


def test_the_index_and_the_mark_are_captured_inside_the_tick():
    board = Board(image())
    chip, client = board.chip, board.connect()
    board.tick()
    for pin, counts, into_s in ((INDEX_PIN, 70_000, 1e-4), (MARK_PIN, 70_003, 2.5e-4)):
        chip.encoder = counts
        chip.rising_edge(pin, into_s)
    chip.encoder = 70_009
    chip.rising_edge(MARK_PIN, 9e-4)  # a bounce
    board.tick()
    taken = chip.ticks
    board.tick()
    state = client.state()
    assert (state.indexes, state.index_encoder, state.marks, state.mark_encoder) == (
        1,
        70_000,
        1,
        70_003,
    )
    assert state.mark_tick == taken and state.mark_age / 65536 == pytest.approx(0.75, abs=1e-4)
    chip.rising_edge(MARK_PIN)
    board.tick()
    assert client.state().marks == 2


def test_a_clock_that_comes_two_seconds_late_is_used():
    # The firmware reads the flag once a millisecond, or less often.
    assert Board(image(), clock_after=2000).connect().hello.device.name == "Nucleo-F446RE"
