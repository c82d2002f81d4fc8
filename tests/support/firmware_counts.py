"""Counts the firmware's instructions, tick by tick, through everything that a machine can do.

A tick is the whole timer interrupt and the switch interrupts until the next: pins, step generator,
command, controller, checksum and a telemetry sample. The board has no position feedback, so
readings are put into its inputs, to make it supervise the following error too.
"""

import contextlib
import copy
import random
import struct
from dataclasses import dataclass

from diecam.ccore import Fault, MasterState
from diecam.ccore._core import ffi
from diecam.hw import link
from diecam.hw.link.line import RefusedError
from diecam.sim.control.program import Program
from support.firmware_rig import ENCODER, EXTRAS, MirroredBoard, starter

PER_AXIS_TARGET, WORST_TICK_TARGET = 250, 4000


@dataclass(frozen=True)
class Tick:
    instructions: int
    blocks: list


class Counter:
    def __init__(self, image, tick_hz=4000, encoder=False):
        self.machine = starter(EXTRAS + ENCODER * encoder, tick_hz)
        self.program = Program.from_machine(self.machine)
        self.commands = self.program.commands
        self.board = board = MirroredBoard(image)
        self.chip, self.cpu, self.client = board.chip, board.chip.cpu, board.client
        self.worst = {}  # by scenario
        self.scenario = "set-up"
        self.feedback = 7
        self.lag = 0  # of every axis behind its setpoint, in counts
        self.line_speed = self.line = 0.0  # of the encoder, in counts and ticks
        self._feedback, self._written, self._read = map(
            self.cpu.symbols.address_of,
            ("inputs.feedback", "device.telemetry.written", "device.telemetry.read"),
        )
        self._tick, board.tick = board.tick, self.tick
        self.cpu.start_counting()

    @property
    def now(self):
        return self.board.host.core.controller.outputs

    def tick(self):
        uc, telemetry = self.cpu.uc, self.board.host.core.telemetry
        actual = (axis.position - self.lag & 0xFFFFFFFF for axis in self.now.axes[0:3])
        uc.mem_write(self._feedback, struct.pack("<HH3I", self.feedback, 0, *actual))
        if telemetry.sample_ticks == 1:  # more than the line carries, so make room for each
            uc.mem_write(self._read, bytes(uc.mem_read(self._written, 4)))
            telemetry.read = telemetry.written
        self.line += self.line_speed
        self.chip.encoder = int(self.line)
        self._tick()
        blocks = self.chip.tick_blocks
        self.last = Tick(self.cpu.instructions(blocks), blocks)
        if self.last.instructions > self.worst.get(self.scenario, Tick(0, [])).instructions:
            self.worst[self.scenario] = self.last

    def until(self, condition, most_s=30):
        for _ in range(round(most_s * self.program.config.tick_hz)):
            self.tick()
            if condition():
                self.client.poll()
                return
        raise AssertionError(f"'{self.scenario}' does not end")

    def settle(self):
        steady = (MasterState.RESTING, MasterState.RUNNING, MasterState.FOLLOWING)
        self.until(lambda: self.now.master_state in steady and not self.now.busy)

    def send(self, *commands):
        for command in commands:
            self.client.command(command)

    def stage(self):
        for axis, cam in enumerate(self.program.cams.values()):
            self.client.stage(axis, cam)

    def set_up(self, timeout_ticks=2**31):
        scenario, self.scenario = self.scenario, "set-up"
        self.client.open()
        self.client.configure(self.program.config, timeout_ticks, 1)
        self.stage()
        self.send(self.commands.change())
        if self.program.config.encoder:
            self.settle()
        self.send(self.commands.on_cam())
        self.scenario = scenario

    def save(self):
        host = self.board.host
        buffers = [ffi.buffer(host.core), ffi.buffer(host.core.board.memory, 32 * 384)]
        own = copy.copy(self.chip.registers), self.client.line._sequence, self.line, self.line_speed
        return self.cpu.save(), [(buffer, buffer[:]) for buffer in buffers], own

    def restore(self, saved):
        cpu, buffers, (registers, self.client.line._sequence, self.line, self.line_speed) = saved
        self.cpu.restore(cpu)
        for buffer, content in buffers:
            buffer[:] = content
        self.chip.registers = copy.copy(registers)
        self.chip.stop_open, self.lag = False, 0

    def steady_cycle(self, places):
        """The controller's count in each tick of a cycle, and the states before the heaviest ticks.

        Those are where segments, cycles and switches change: the worst moments for a command.
        """
        steps, heaviest = [], []
        for _ in range(self.program.ticks_in(1)):
            before = self.save()
            self.tick()
            inside = self.cpu.inside(
                self.last.blocks, "diecam_controller_step", "diecam_device_tick"
            )
            steps.append(self.cpu.instructions(inside))
            heaviest = sorted([*heaviest, (-self.last.instructions, len(steps), before)])[:places]
        self.client.poll()
        return steps, [state for *_, state in heaviest]

    def try_each(self, events, states):
        """Every event at every state. From the first state, until the machine has settled."""
        for number, state in enumerate(states):
            for self.scenario, event in events.items():
                self.restore(state)
                event()
                if number == 0:
                    self.settle()
                else:
                    for _ in range(6):
                        self.tick()
                    self.client.poll()


def _events(counter):
    """What may happen to a running machine."""
    make, send, rate = counter.commands, counter.send, counter.program.rate_per_hour

    def open_stop():
        counter.chip.stop_open = True
        counter.until(lambda: counter.now.fault == Fault.STOP_INPUT)

    def lag():
        counter.lag = 10**6
        counter.until(lambda: counter.now.fault == Fault.FOLLOWING_ERROR)

    def refused():
        try:
            send(make.run(2 * rate))
        except RefusedError:
            return
        raise AssertionError("twice the rate was accepted")

    def out_and_in():
        send(make.cam_out())
        counter.settle()
        send(make.cam_in())

    return {
        "speed change": lambda: send(make.run(0.8 * rate)),
        "stop": lambda: send(make.stop()),
        "stop at an angle": lambda: send(make.stop_at(100)),
        "refused command": refused,
        "table change": lambda: send(make.change(at_deg=190)),
        "table change at the wrap": lambda: send(make.change(at_deg=0)),
        "phase shift": lambda: send(make.phase(None, -2)),
        "offset": lambda: send(make.offset("cutter", 1)),
        "cam out and in": out_and_in,
        "quick cam out": lambda: send(make.cam_out(quick=True)),
        "all axes fail": lambda: send(make.fault(axes=None)),
        "following error": lag,
        "stop input": open_stop,
    }


def _at_rest(counter):
    """Homing, jogging, a reset after a fault and a lost host."""
    make, send, rate = counter.commands, counter.send, counter.program.rate_per_hour
    steps = {
        "change at rest": [make.change()],
        "jog backwards": [make.jog(-0.2 * rate, 0.1)],
        "move": [make.move(0.3)],
        "cam out at rest": [make.cam_out()],
        "move an axis": [make.move_axis("cutter", 3, relative=True)],
        "cam in at rest": [make.cam_in()],
        "reset": [make.fault(axes=None), make.reset()],
    }
    for counter.scenario, commands in steps.items():
        for command in commands:
            send(command)
            counter.until(lambda: counter.now.master_state == MasterState.RESTING)
            counter.settle()
    counter.scenario = "host lost"
    counter.set_up(timeout_ticks=counter.program.ticks_in(0.5))
    send(make.run())
    counter.until(lambda: counter.now.fault == Fault.HOST_LOST)
    counter.settle()


def _at_random(counter, state, rounds):
    """Commands and faults on top of each other, from a running machine."""
    make, rate, pick = counter.commands, counter.program.rate_per_hour, random.Random(1)
    names = counter.program.config.names
    kinds = [
        lambda axes: make.run(pick.uniform(-1, 1) * rate),
        lambda axes: make.stop(quick=pick.random() < 0.5),
        lambda axes: make.stop_at(pick.uniform(0, 360)),
        lambda axes: make.phase(axes, pick.uniform(-3, 3)),
        lambda axes: make.offset(pick.choice(names), pick.uniform(-1, 1)),
        lambda axes: make.cam_out(axes, quick=pick.random() < 0.5),
        lambda axes: make.cam_out(axes, at_deg=pick.uniform(0, 360)),
        lambda axes: make.cam_in(axes),
        lambda axes: make.change(axes, at_deg=pick.choice([0, 190, pick.uniform(0, 360)])),
        lambda axes: make.fault(axes=pick.choice([(), axes])),
    ]
    for _ in range(rounds):
        counter.restore(state)
        for _ in range(5):
            with contextlib.suppress(RefusedError):
                counter.send(pick.choice(kinds)(pick.choice([None, None, pick.sample(names, 2)])))
            for _ in range(counter.program.ticks_in(pick.choice([0.003, 0.03, 0.15]))):
                counter.tick()
            counter.lag = 10**6 * (pick.random() < 0.05)
        counter.client.poll()


def _virtual_master(counter, places):
    counter.set_up()
    counter.stage()
    _at_rest(counter)
    counter.set_up()
    counter.scenario = "start"
    counter.send(counter.commands.run())
    counter.settle()
    counter.stage()
    counter.scenario = "steady"
    steps, states = counter.steady_cycle(places)
    counter.try_each(_events(counter), states)
    counter.scenario = "random commands"
    _at_random(counter, states[0], 5 * places)
    return steps


def _encoder_master(counter, places):
    make, hz = counter.commands, counter.program.config.tick_hz
    counter.set_up()
    counter.scenario = "encoder: start"
    counter.settle()
    ramp = round(1.5 * hz)
    for tick in range(ramp):
        share = (tick + 1) / ramp
        counter.line_speed = 40000 / counter.program.ticks_in(1.1) * share**2 * (3 - 2 * share)
        counter.tick()
    counter.stage()
    counter.scenario = "encoder: steady"
    steps, states = counter.steady_cycle(places)
    assert counter.now.coupled == 7 and not counter.now.fault

    def jump():
        counter.line += 20000
        counter.until(lambda: counter.now.fault == Fault.ENCODER_JUMP)

    def follow_again():
        counter.send(make.stop())
        counter.until(lambda: counter.now.master_state == MasterState.RESTING)
        counter.send(make.follow())

    events = _events(counter) | {"jump": jump, "follow again": follow_again}
    counter.try_each({f"encoder: {name}": event for name, event in events.items()}, states)
    counter.scenario = "encoder: random commands"
    _at_random(counter, states[0], 5 * places)
    return steps


def _hil(counter):
    counter.scenario = "hil"
    assert link.hil(counter.machine, counter.board, 1, arm=True).passed


def _setpoint_queue(counter):
    counter.scenario = "setpoint queue"
    extras = "switches = []" + EXTRAS.partition("[[switches]]")[0]  # points carry none
    machine = starter(extras, round(counter.program.config.tick_hz))
    counter.feedback = 0  # the readings would have to follow the queue
    assert link.stream(machine, counter.board, 1, mode="setpoints", arm=True).passed


@dataclass(frozen=True)
class Counts:
    """`steps` holds the controller's own count for each tick of a steady cycle, by master."""

    steps: dict[str, list[int]]
    worst: dict[str, int]
    profiles: dict[str, dict[str, int]]
    ticks: int


def count(image, tick_hz, places):
    """Every event comes at each of the `places` heaviest ticks of a cycle."""
    virtual, encoder, queue = (Counter(image, tick_hz, each) for each in (False, True, False))
    steps = {
        "virtual": _virtual_master(virtual, places),
        "encoder": _encoder_master(encoder, places),
    }
    _hil(queue)
    _setpoint_queue(queue)
    worst = encoder.worst | queue.worst | virtual.worst
    worst["encoder: set-up"] = encoder.worst["set-up"]
    return Counts(
        steps,
        {name: tick.instructions for name, tick in worst.items()},
        {name: virtual.cpu.profile(tick.blocks) for name, tick in worst.items()},
        sum(counter.chip.ticks for counter in (virtual, encoder, queue)),
    )
