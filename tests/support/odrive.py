"""A bench of ODrives whose motors carry real loads, and a watch on where their shafts are."""

import math

import numpy as np

from diecam.hw.drives import plan
from diecam.hw.drives.odrive.driver import ODrive
from diecam.hw.drives.odrive.simulated_axis import SimLoad
from diecam.hw.drives.wire import Wire
from support.drives import Bench, machine_text

PRESS_WEIGHT_NM = 20 * 9.80665 * -0.01 / math.tau
BRAKE = "[controller.axes.press]\nbrake = { open_ms = 60, close_ms = 60 }\n"


def true_mm(bench, name):
    return bench.mm(name, bench.drives[name].motor.true_position)


def loaded(keys="", more="", **options):
    """The press hangs on its screw. Both drives have the factory's gains."""
    bench = Bench("odrive", text=machine_text("odrive", keys) + more, **options)
    bench.drives["feed"].carry(SimLoad(0.0005))
    bench.drives["press"].carry(SimLoad(0.0005, PRESS_WEIGHT_NM))
    return bench


def watch(bench, name):
    """Gives a function that returns the times and true positions from now on."""
    drive, rows = bench.drives[name], []
    advance = drive.advance

    def logged(seconds):
        steps = math.ceil(seconds / 0.002)
        for _ in range(steps):
            advance(seconds / steps)
            rows.append((seconds / steps, true_mm(bench, name)))

    drive.advance = logged
    return lambda: (np.cumsum(np.array(rows)[:, 0]), np.array(rows)[:, 1])


def driver_of(bench, *names):
    """The driver of a new job on these axes, and what it finds."""
    specs = plan.specs_of(bench.machine, names)
    program = plan.program_for(bench.machine, list(specs), specs[names[0]].period_ms)
    axes = [plan.drive_axis(bench.machine, program, *each) for each in specs.items()]
    driver = ODrive(Wire("bench", bench.ports[names[0]], 115200, bench.clock), axes)
    driver.wire.while_waiting = driver.feed_watchdogs
    return driver, driver.identify()[0]


def hide(bench, key):
    """As a firmware that has no such property."""
    board = bench.ports["feed"].device
    answer = board._property
    board._property = lambda letter, words: answer(letter, ["none"] if key in words[0] else words)
