"""CiA 402 against a separate CANopen stack, with the objects of four vendors' drives."""

import os
from contextlib import closing

import numpy as np
import pytest
from support import vendor_file
from support.drives import FEED, SCALES, cam, machine_of, machine_text

from diecam.errors import DesignError, LinkError
from diecam.hw import drives
from diecam.hw.recording import read_recording

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")

# Two of the files give no value for the list of modes.
MAXON = "maxon_epos4_module_50_5.eds", 0x3A5
ELMO = "elmo_gold.dcf", 0x3ED
TECHNOSOFT = "technosoft_ipos.eds", None
FAULHABER = "faulhaber_mcdc300x_co.eds", None


@pytest.fixture
def bus():
    from support.drives_durand import Bus

    with closing(Bus()) as bus:
        yield bus


def drive_on(bus, vendor, name):
    from support.drives_durand import Drive

    node = list(SCALES).index(name) + 1
    return Drive(bus, vendor_file(vendor[0]), node, SCALES[name][1], vendor[1])


def run(bus, keys="", cycles=1, arm=True, **options):
    machine = machine_of(machine_text("cia402", keys))
    return drives.stream(machine, bus.port, cycles, arm=arm, clock=bus, **options)


def assert_played(drive, name, recording):
    scale, zero = SCALES[name]
    exact = zero + scale * cam(name, recording.master_deg)
    targets = np.array(drive.targets)
    starts = range(len(targets) - len(exact) + 1)
    near = 0.5 + abs(scale) * 0.0011
    assert any(np.abs(targets[at : at + len(exact)] - exact).max() <= near for at in starts)
    assert targets[0] == zero and len(starts) < 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vendor", "keys", "mode", "watches"),
    [
        (MAXON, "", 8, True),
        (ELMO, "", 8, True),
        (ELMO, 'mode = "ip"', 7, True),
        (TECHNOSOFT, "", 7, False),
    ],
    ids=["maxon", "elmo", "elmo-ip", "technosoft"],
)
def test_a_vendors_drive_plays_every_point(bus, tmp_path, caplog, vendor, keys, mode, watches):
    drive, watched = drive_on(bus, vendor, "press"), set()
    if watches:
        drive.objects.update_callbacks[0x1016, 1].add(watched.add)
    result = run(bus, keys, axes=["press"], record=tmp_path / "run.csv")
    assert result.passed and result.drives[0].name.startswith(vendor[0].split(".")[0])
    assert_played(drive, "press", read_recording(tmp_path / "run.csv"))
    assert drive.controlwords == [6, 7, 0x0F, *[0x1F, 0x0F] * (mode == 7)]
    assert [drive.objects.read(0x60C2, sub) for sub in (1, 2)] == [10, -3]
    assert drive.state == 0x27 and drive.objects.read(0x6061, 0) == 1
    assert watched == ({127 << 16 | 1000, 0} if watches else set())
    assert (drive.heartbeats > 15) == watches != ("cannot watch" in caplog.text)
    assert result.line.damaged_replies == 0


def test_a_drive_with_neither_mode_is_refused(bus):
    drive_on(bus, TECHNOSOFT, "feed"), drive_on(bus, FAULHABER, "press")
    with pytest.raises(
        LinkError, match="no cyclic synchronous position and no interpolated .*0x25"
    ):
        run(bus, axes=["press"])
    assert {data[0] for _, data in bus.frames} <= {0x40, 0x60, 0x70}  # reads alone


@pytest.mark.slow
def test_two_vendors_share_one_sync_and_run_twice(bus, tmp_path):
    feed, press = drive_on(bus, TECHNOSOFT, "feed"), drive_on(bus, MAXON, "press")
    assert run(bus, record=tmp_path / "run.csv").passed
    recording = read_recording(tmp_path / "run.csv")
    assert_played(feed, "feed", recording)
    assert_played(press, "press", recording)
    cyclic = [identifier for identifier, _ in bus.frames if identifier in (0x80, 0x201, 0x202)]
    assert cyclic[: 3 * len(recording.tick)] == [0x201, 0x202, 0x80] * len(recording.tick)
    bus.frames.clear()
    assert run(bus).passed and feed.targets[-1] == 5000 + 100 * 2 * FEED
    assert press.controlwords == [6, 7, 0x0F] and (0, b"\x80\x02") not in bus.frames


@pytest.mark.slow
def test_one_drives_fault_stops_the_other(bus):
    feed, press = drive_on(bus, ELMO, "feed"), drive_on(bus, MAXON, "press")
    bus.each_sleep = lambda: len(feed.targets) >= 170 and press.state != 8 and press.fail(0x3210)
    with pytest.raises(LinkError, match="'press' .*0x3210.* stopped on the cam"):
        run(bus, cycles=10)
    assert np.abs(np.diff(feed.targets, 2)).max() <= 100 * 20000 * 0.01**2
    assert feed.state == 0x27 and np.ptp(feed.targets[-15:]) == 0
    assert press.state == 8 and max(press.controlwords) < 0x80


@pytest.mark.slow
def test_the_limits_in_the_vendors_files_are_heeded(bus):
    drive_on(bus, ELMO, "feed"), drive_on(bus, MAXON, "press")
    # 50,000 rpm at 300 counts a turn are 250 mm/s.
    with pytest.raises(DesignError, match="speed limit is 250 mm/s"):
        run(bus, "counts_per_turn = 300", axes=["press"])
    with pytest.raises(DesignError, match="limits of -900,000,000 to 900,000,000"):
        run(bus, cycles=30_000, axes=["feed"])


def test_another_python_can_interface(tmp_path):
    from support.drives_durand import Bus

    with closing(Bus(virtual="diecam-test")) as bus:
        drive = drive_on(bus, MAXON, "press")
        assert run(bus, axes=["press"], record=tmp_path / "run.csv").passed
    assert_played(drive, "press", read_recording(tmp_path / "run.csv"))


@pytest.mark.slow
def test_the_cycle_and_the_buffer_are_written_and_the_cycle_is_ended(bus):
    drive, written = drive_on(bus, ELMO, "press"), []
    for key in ((0x1006, 0), (0x60C2, 1), (0x60C2, 2), (0x60C4, 6)):
        drive.objects.update_callbacks[key].add(lambda value, key=key: written.append((key, value)))
    assert run(bus, 'mode = "ip"', axes=["press"], power_off=True).passed
    assert written == [
        ((0x60C2, 2), -3),
        ((0x60C2, 1), 10),  # which the file has already
        ((0x60C4, 6), 0),
        ((0x60C4, 6), 1),
        ((0x1006, 0), 10_000),
        ((0x1006, 0), 0),
    ]
    assert drive.controlwords[-2:] == [7, 6] and drive.state == 0x21


@pytest.mark.slow
def test_a_maxon_drive_comes_out_of_its_quick_stop_with_the_torque_on(bus):
    drive, states = drive_on(bus, MAXON, "press"), set()
    drive.show(0x07)
    bus.each_sleep = lambda: states.add(drive.state)
    assert run(bus, axes=["press"], clear_faults=True).passed and states == {0x07, 0x27}


@pytest.mark.slow
def test_a_stopped_node_is_started_only_when_asked(bus):
    drive = drive_on(bus, MAXON, "press")
    drive.node.nmt.handle_msg(0, b"\x02\x02")
    with pytest.raises(LinkError, match="NMT state Stopped"):
        run(bus, axes=["press"], arm=False, clear_faults=True)
    assert run(bus, axes=["press"], clear_faults=True).passed


@pytest.mark.slow
@pytest.mark.parametrize("vendor", [MAXON, ELMO], ids=["maxon", "elmo"])
def test_a_drive_whose_counter_began_at_0_is_taught_and_then_runs_true(bus, vendor):
    drive = drive_on(bus, vendor, "press")
    drive.homed, drive.true_counts = False, -90_000  # at 20 mm
    drive.objects.write(0x6064, 0, 0)
    drive.show(0x40)
    machine = machine_of(machine_text("cia402"))
    if vendor is MAXON:
        with pytest.raises(LinkError, match="'press' is not known, because it has not been homed"):
            run(bus, axes=["press"])
    settings = [drive.objects.read(0x6098, 0), drive.objects.read(0x6099, 1)]
    drives.home(machine, bus.port, teach={"press": 20}, arm=True, clock=bus)
    assert drive.true_counts == -90_000 and drive.state == 0x21
    assert settings == [drive.objects.read(0x6098, 0), drive.objects.read(0x6099, 1)]
    assert run(bus, axes=["press"]).passed and drive.true_counts == -70_000


def test_status_shows_the_protection_in_a_vendors_file_and_writes_nothing(bus):
    drive_on(bus, MAXON, "press")
    machine = machine_of(machine_text("cia402"))
    (press,) = drives.status(machine, bus.port, axes=["press"], clock=bus).axes
    assert press.protection == {
        "following error (0x6065)": "2 mm",
        "lost host (0x6007)": "makes a quick stop",
        "quick stop (0x605A)": "brakes, then holds",
    }
    assert {(identifier, data[0] & 0xE0) for identifier, data in bus.frames} <= {
        (0x602, 0x40),
        (0x602, 0x60),
    }
