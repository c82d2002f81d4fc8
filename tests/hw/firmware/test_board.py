"""The image on a model of the Nucleo, judged by what comes out of its pins."""

import re

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import ROOT, STARTER
from support.firmware_chip import (
    ALARM_PINS,
    BRAKE_PINS,
    DIRECTION_PINS,
    ENABLE_PINS,
    ENCODER_FAULT_PIN,
    ENCODER_PINS,
    GPIO,
    HEALTHY_PIN,
    HOME_PINS,
    INDEX_PIN,
    MARK_PIN,
    RCC,
    STEP_PINS,
    STOP_PIN,
    SWITCH_PINS,
    Chip,
)
from support.firmware_cpu import RAM
from support.firmware_rig import COMPILERS, ENCODER, Board, image, starter
from support.machines import HEAD, axis_text, seg

from diecam.ccore import Cam, Controller, Fault, MasterState
from diecam.errors import LinkError
from diecam.hw.link import stream
from diecam.hw.link.messages import Request
from diecam.profiles import load, loads
from diecam.sim.control.program import Program

MANUAL = ROOT / "docs" / "firmware.md"
DELAY_TICKS = 2


def full_house(tick_hz=1000, extra=""):
    """Every axis and switch. Some axes run backwards, and one switch is narrower than a tick."""
    text = HEAD.replace("3600", "14400") + f"tick_hz = {tick_hz}\n"
    for number, (out, back) in enumerate([(30, 0), (-20, 0), (10, 45), (-5, -33), (1, 0)]):
        motion = [seg("cycloidal", 170, out), seg("dwell", 190), seg("cycloidal", 360, back)]
        text += axis_text(motion, f"a{number}", counts_per_unit=200)
    for number, (on, off) in enumerate(
        [(10, 99), (10, 10.4), (350, 20), (99.1, 99), (5, 6), (7, 300)]
    ):
        text += f'[[switches]]\nname = "s{number}"\non_deg = {on}\noff_deg = {off}\n'
    return loads(text + "[controller]\nramp_s = 0.1\n" + extra)


class Bench:
    """A board that has been given a machine, beside a controller on the host."""

    def __init__(self, machine, built=None):
        self.board = Board(built or image())
        self.chip, self.client = self.board.chip, self.board.connect()
        self.program = program = Program.from_machine(machine)
        self.commands = program.commands
        self.client.open()
        self.client.configure(program.config, 2**31, 0)
        for axis, cam in enumerate(program.cams.values()):
            self.client.stage(axis, cam)
        self.client.command(self.commands.change())
        while self.client.poll().master_state == MasterState.SETTLING:
            self.board.sleep(0.02)
        self.client.command(self.commands.on_cam())
        self.offset = self.chip.ticks - self.client.poll().tick

    def finish(self):
        self.board.sleep(0.02)
        while self.client.poll().moving:
            self.board.sleep(0.02)
        self.board.sleep(0.02)
        return self.client.poll()

    def move(self, cycles):
        """Runs, and returns what the host's controller makes of the same command."""
        command = self.commands.move(cycles)
        twin = Controller(self.program.config, self.program.cams)
        twin.send(self.commands.on_cam())
        twin.skip(self.client.command(command))
        twin.send(command)
        assert not self.finish().fault
        return twin.step(self.chip.ticks - self.offset - twin.tick - 5)

    def sent(self):
        return [sum(train.counts for train in trains) for trains in self.chip.trains]

    def fault(self):
        return self.client.fault(self.program.config).reason

    def assert_on_the_cams(self):
        angle = self.client.poll().master / 2**32 * 360
        for sent, cam in zip(self.sent(), self.program.cams.values(), strict=False):
            start, here = cam.evaluate([0, angle]).position * cam.counts_per_unit
            assert sent == pytest.approx(here - start, abs=1.1)


@pytest.mark.slow
@pytest.mark.parametrize("compiler", COMPILERS)
def test_a_board_starts_with_everything_off_and_is_not_emulated(compiler):
    board = Board(image(compiler))
    chip, about = board.chip, board.connect().hello.device
    assert (about.name, about.kind, about.encoder) == ("Nucleo-F446RE", "real", True)
    assert (about.max_axes, about.max_switches, about.max_counts_per_s) == (5, 6, 180_000)
    assert (chip.core_hz, chip.bus_hz(0x4000_0000), chip.bus_hz(0x4001_0000)) == (168e6, 42e6, 84e6)
    assert chip.baud == pytest.approx(115200, rel=0.002)
    board.sleep(0.01)
    outputs = DIRECTION_PINS + ENABLE_PINS + SWITCH_PINS + BRAKE_PINS
    assert [chip.mode(pin) for pin in outputs] == [1] * 20
    assert not chip.changes and not any(chip.trains)
    assert chip.mode("PA13") == chip.mode("PA14") == 0, "the debugger's pins are left alone"


def test_without_the_st_link_s_clock_it_says_so():
    board = Board(image(), crystal=False)
    assert board.chip.core_hz == 168e6
    about = board.connect().hello.device
    assert "RC oscillator" in about.name and about.kind == "real"


def test_without_a_pll_it_restarts_and_drives_no_pin():
    chip = Chip(image(), pll=False)
    assert chip.was_reset and not any(chip.registers[port] for port in GPIO.values())


@pytest.mark.parametrize("blank", [RCC, 0xE004_2000])
def test_one_register_that_reads_as_in_qemu_does_not_make_it_emulated(blank):
    assert Board(image(), registers={blank: 0}).connect().hello.device.kind == "real"


@pytest.mark.slow
def test_the_build_options_reach_the_chip():
    board = Board(image(step_hz=500_000, baud=921600))
    assert board.chip.baud == pytest.approx(921600, rel=0.01)
    assert board.connect().hello.device.max_counts_per_s == 465_000


@pytest.mark.slow
def test_the_starter_s_resolution_is_refused_and_the_remedy_runs():
    board = Board(image())
    with pytest.raises(LinkError, match="at most 180,000 counts a second") as refusal:
        stream(load(STARTER), board, 1, arm=True)
    assert not board.chip.changes and not any(board.chip.trains)
    remedies = re.findall(r"counts_per_unit = (\d+) under \[axes\.(\w+)\]", str(refusal.value))
    assert remedies == [("100", "transport"), ("100", "press"), ("200", "cutter")]
    manual = MANUAL.read_text(encoding="utf-8")
    assert all(f"[axes.{name}]\ncounts_per_unit = {counts} " in manual for counts, name in remedies)

    assert not stream(starter(tick_hz=1000), board, 1).moved, "a board must be armed"
    assert not board.chip.changes
    assert stream(starter(tick_hz=1000), board, 1, arm=True).passed
    board.sleep(0.01)
    sent = [sum(train.counts for train in trains) for trains in board.chip.trains]
    assert sent == [36_000, 0, 36_000, 0, 0]
    assert sum(abs(train.counts) for train in board.chip.trains[1]) >= 2 * 25_600
    assert [board.chip.level(pin) for pin in ENABLE_PINS] == [True] * 3 + [False] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("compiler", "tick_hz"), [("gcc", 1000), ("zig", 4000)])
def test_steps_and_switches_follow_the_setpoints_two_ticks_later(compiler, tick_hz):
    bench = Bench(full_house(tick_hz), image(compiler))
    chip, trace = bench.chip, bench.move(2)
    assert chip.tick_s == pytest.approx(1 / tick_hz)
    assert bench.sent() == [0, 0, 18_000, -13_200, 0]
    for axis, trains in enumerate(chip.trains):
        sent = np.zeros(chip.ticks + 2, int)
        for train in trains:
            sent[train.tick + 1] = train.counts  # all out as the next tick starts
            assert min(train.low_s, train.high_s) >= 2.5e-6
        reached = np.cumsum(sent)[trace.tick.astype(int) + bench.offset + DELAY_TICKS]
        lag = trace.counts[:, axis] - reached
        assert np.abs(lag).max() <= 2 and np.count_nonzero(lag) <= 16  # at reversals
    for number, pin in enumerate(SWITCH_PINS):
        rises_s, falls_s = trace.edge_times_s(f"s{number}")
        changes = [each for each in chip.changes if each[2] == pin]
        changes = [each for each in changes if each[0] - bench.offset > trace.tick[0]]
        for wanted_s, level in ((rises_s, True), (falls_s, False)):
            seen_s = [
                (tick - bench.offset - DELAY_TICKS) / tick_hz + into_s
                for tick, into_s, _, high in changes
                if high == level
            ]
            assert len(seen_s) == 2
            np.testing.assert_allclose(seen_s, wanted_s, rtol=0, atol=5e-8)


@pytest.mark.slow
def test_the_stop_input_ignores_a_glitch_and_stops_on_the_cam():
    bench = Bench(full_house())
    bench.client.command(bench.commands.run())
    bench.board.sleep(0.15)
    for _ in range(5):
        bench.chip.stop_open = True
        bench.board.tick()
        bench.chip.stop_open = False
        bench.board.tick()
    assert not bench.client.poll().fault
    bench.chip.stop_open = True
    bench.board.sleep(0.0025)
    assert bench.fault() == Fault.STOP_INPUT
    bench.finish()
    bench.assert_on_the_cams()
    assert all(map(bench.chip.level, ENABLE_PINS)), "the drives hold their positions"


@pytest.mark.slow
def test_the_master_follows_the_quadrature_input_through_its_rollover():
    bench = Bench(full_house(extra="allow_reverse = true\n" + ENCODER))
    for share in np.linspace(0, 1, 1500):
        bench.chip.encoder = -round(100_000 * share**3 * (10 - 15 * share + 6 * share**2))
        bench.board.tick()
    bench.board.sleep(0.4)
    state = bench.client.poll()
    assert not state.fault and state.master / 2**32 == pytest.approx(-2.5, abs=1e-4)
    bench.assert_on_the_cams()


@pytest.mark.slow
def test_a_host_that_ignores_the_step_rate_gets_a_fault_and_loses_no_count():
    bench = Bench(starter(tick_hz=1000, counts_per_unit=10_000))
    bench.client.command(bench.commands.run())
    bench.finish()
    assert bench.fault() == Fault.STEP_RATE
    bench.board.sleep(0.1)
    bench.assert_on_the_cams()
    assert min(train.low_s + train.high_s for train in bench.chip.trains[2]) >= 5e-6


@pytest.mark.slow
def test_a_late_tick_stops_on_the_cam():
    bench = Bench(full_house())
    bench.client.command(bench.commands.run())
    bench.board.sleep(0.15)
    bench.chip.late = True
    bench.board.tick()
    bench.chip.late = False
    bench.finish()
    assert bench.fault() == Fault.TICK_OVERRUN
    bench.assert_on_the_cams()


@pytest.mark.slow
@pytest.mark.parametrize("ticks", [1, 2])
def test_a_train_that_does_not_end_is_a_fault_and_then_a_halt(ticks):
    bench = Bench(full_house())
    chip = bench.chip
    bench.client.command(bench.commands.run())
    bench.board.sleep(0.12)
    chip.stuck_dma = True
    for _ in range(ticks):
        chip.tick()
    chip.stuck_dma = False
    chip.tick()
    assert chip.was_reset == (ticks == 2)
    if chip.was_reset:
        assert not any(map(chip.level, ENABLE_PINS + SWITCH_PINS))
    else:
        bench.finish()
        assert bench.fault() == Fault.TICK_OVERRUN
        bench.assert_on_the_cams()


def test_the_watchdog_is_fed_only_while_the_tick_and_the_main_loop_both_run():
    chip = Chip(image())
    assert chip.watchdog_s == pytest.approx(0.05, rel=0.01)
    chip.tick()
    chip.exchange()
    assert chip.fed_s == chip.seconds
    chip.fed_s = None
    chip.exchange()
    chip.tick()
    assert chip.fed_s is None
    about = Board(image(), registers={RCC + 0x74: 0x2400_0000}).connect().hello.device
    assert "watchdog" in about.name


@pytest.mark.slow
@pytest.mark.parametrize("compiler", COMPILERS)
def test_the_largest_table_leaves_the_watchdog_and_the_stack_room(compiler):
    bench = Bench(full_house(), image(compiler))
    chip, cpu, client = bench.chip, bench.chip.cpu, bench.client
    bench.move(1)
    client.configure(bench.program.config, 2**31, 0)
    knots = np.linspace(0, 360, client.hello.device.memory_bytes // 32 + 1)
    client.upload(0, Cam.from_ppoly(CubicSpline(knots, np.sin(np.radians(knots))), 200).to_bytes())
    cpu.start_counting()
    spent, exchange = [], chip.exchange
    chip.exchange = lambda data=b"": (exchange(data), spent.append(cpu.instructions(cpu.blocks)))[0]
    client.line.request(Request.STAGE)
    # At two cycles an instruction, with half of the time left by the ticks and a fast watchdog.
    assert 50_000 < max(spent) < chip.core_hz / 4 * chip.watchdog_s / 1.5

    stack = bytes(cpu.uc.mem_read(RAM, cpu.vector(0) - RAM))
    deepest = len(stack.lstrip(b"\xa5"))
    # The tick at its deepest may interrupt the main loop at its deepest, and be interrupted.
    assert deepest > 200 and 2 * deepest + 200 < len(stack)


def test_the_manual_s_pins_are_the_model_s():
    text = MANUAL.read_text(encoding="utf-8")
    rows = [re.findall(r"P[A-D]\d+", line) for line in text.splitlines() if line.startswith("|")]
    columns = (STEP_PINS, DIRECTION_PINS, ENABLE_PINS, (*BRAKE_PINS, None), ALARM_PINS, HOME_PINS)
    alone = (STOP_PIN, HEALTHY_PIN, INDEX_PIN, MARK_PIN, ENCODER_FAULT_PIN)
    wanted = [list(filter(None, pins)) for pins in zip(*columns, strict=True)]
    wanted += [list(SWITCH_PINS), list(ENCODER_PINS), *([pin] for pin in alone)]
    assert all(pins in rows for pins in wanted)
    every = [pin for pins in wanted for pin in pins]
    assert len(set(every)) == len(every)
