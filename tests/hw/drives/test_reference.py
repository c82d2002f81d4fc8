"""A drive whose position is in doubt does not run, and `home` is the way back."""

import json
import os
from itertools import count
from pathlib import Path

import pytest
import typer
from support.drives import FEED, KINDS, Bench, HostDied, machine_of, machine_text

from diecam.cli.drives import conclude
from diecam.errors import InputError, LinkError
from diecam.hw import drives
from diecam.hw.drives.records import FileRecords
from diecam.hw.session.state_folder import FOLDER_VARIABLE

pytestmark = pytest.mark.slow
every_kind = pytest.mark.parametrize("kind", KINDS)


def referenced(kind, **options):
    """Its records are files, as those of real drives are."""
    bench = Bench(kind, on_disk=True, **options)
    bench.jog("feed", 0.01), bench.jog("press", 0.01)
    return bench


def refused(bench, match, **options):
    before = len(bench.writes())
    with pytest.raises(LinkError, match=f"{match}.* Nothing was moved. Run 'diecam home'"):
        bench.run(1, clear_faults=True, **options)
    assert len(bench.writes()) == before


def runs_true_after_teaching(bench):
    bench.home(teach={name: bench.true_position(name) for name in bench.drives}, clear_faults=True)
    assert bench.run(1).passed
    assert bench.true_position("press") == pytest.approx(0, abs=0.011)
    assert (bench.true_position("feed") + 1) % FEED == pytest.approx(1, abs=0.011)


@every_kind
@pytest.mark.parametrize("call", [drives.stream, drives.hil])
def test_a_power_cycle_is_refused_even_with_no_record(kind, call):
    bench = Bench(kind, press=20, on_disk=True)
    bench.power_cycle("press")
    refused(bench, "'press' is not known, because it has not been homed", call=call)
    runs_true_after_teaching(bench)


@every_kind
def test_a_power_cycle_while_the_drive_is_turned_on_is_noticed(kind):
    """The zero is so near that the counter's leap is less than a following error."""
    scale, zero = Bench(kind).scales["feed"]
    text = machine_text(kind, "period_ms = 20").replace(f" = {zero},", " = 0,")
    for moment in count(0, 2):
        bench, left = Bench(kind, text=text), [moment]
        bench.scales = {**bench.scales, "feed": (scale, 0)}
        bench.drives["feed"].motor.position = 5 * scale

        def cut(data, bench=bench, left=left):
            left[0] -= 1
            if left[0] == -1:
                left.append(len(bench.log["feed"]))
                bench.power_cycle("feed")
            return data

        bench.ports["feed"].outgoing = cut
        with pytest.raises(LinkError):
            bench.run(1, axes=["feed"])
        assert -0.1 < bench.true_position("feed") < 5.1, moment
        if left[1] > 8:
            break


def test_two_axes_that_name_one_drive_have_no_position():
    bench = Bench("copley", on_disk=True)
    bench.ports["feed"] = bench.ports["press"]
    assert bench.status().positions == {}


@every_kind
def test_an_unarmed_run_shows_the_plan_and_that_it_would_be_refused(kind, capsys):
    bench = Bench(kind, press=20, on_disk=True)
    assert bench.run(arm=False).refusal is None
    bench.power_cycle("press")
    result = bench.run(arm=False)
    assert any("run 3 cycles" in line for line in result.plan) and bench.writes() == []
    with pytest.raises(typer.Exit):
        conclude(result, False, 0)
    said = " ".join("".join(capsys.readouterr()).split())
    assert "would be refused. The position of" in said and "then add --arm" not in said
    assert not FileRecords().folder.exists()


@every_kind
def test_a_feedback_alarm_is_remembered_after_it_is_cleared(kind):
    bench = referenced(kind)
    bench.lose_feedback("press", 3)
    refused(bench, "'press' is not known, because its drive reported")
    after = bench.jog("press", 1, vel=10, clear_faults=True).after
    assert after.fault is None and [axis.referenced for axis in after.axes] == [True, False]
    refused(bench, "'press' is not known, because its drive reported")
    runs_true_after_teaching(bench)


@every_kind
def test_an_alarm_in_a_run_is_remembered_at_once(kind):
    bench = Bench(kind, on_disk=True)
    bench.at_feed(100, lambda: bench.lose_feedback("press", 0.5))
    with pytest.raises(LinkError, match="Home 'press' before the next run"):
        bench.run()
    assert [bool(each.lost) for each in sorted(FileRecords(), key=lambda r: r.axis)] == [0, 1]


@every_kind
def test_clearing_the_faults_of_one_axis_does_not_hide_the_alarm_of_another(kind):
    bench = referenced(kind)
    bench.fail("feed")
    bench.lose_feedback("press", 3)
    assert bench.run(1, axes=["feed"], clear_faults=True).passed
    refused(bench, "'press' is not known")


@every_kind
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (("counts_per_unit = -1000", "units_per_turn = -10.0"), "{}1"),
        (("zero_counts = -70000", "zero_turns = -7.25"), "{}1"),
        (('[axes.press]\nunit = "mm"',), '[axes.press]\nunit = "deg"'),
    ],
    ids=["scale", "zero", "unit"],
)
def test_a_changed_file_is_refused_until_it_is_changed_back(kind, old, new):
    bench, text = referenced(kind), machine_text(kind)
    for each in old:
        text = text.replace(each, new.format(each))
    text = text.replace("load = { mass_kg = 20, vertical = true }", "")
    machine, bench.machine = bench.machine, machine_of(text)
    refused(bench, "'press' is not known, because its scale, .* was referenced with the")
    bench.machine = machine
    assert bench.run(1).passed


@every_kind
def test_axes_that_have_swapped_their_drives_are_refused(kind):
    bench = referenced(kind)
    bench.swap_drives()
    refused(bench, "'feed' is not known, .*'press'.* 'press' is not known")


def test_an_axis_that_has_moved_to_an_unknown_drive_is_refused():
    bench = referenced("copley")
    bench.drives["press"].flash[0x81] = 77
    refused(bench, "'press' is not known, .* on another drive")
    runs_true_after_teaching(bench)


def test_another_motion_or_rate_keeps_the_reference():
    bench = referenced("copley")
    bench.machine = machine_of(
        machine_text("copley").replace("3600", "3000").replace("40 }", "30 }")
    )
    assert bench.run(1).passed


@pytest.mark.parametrize("taught", [False, True])
@pytest.mark.parametrize("alarm", [False, True])
def test_homing_by_other_means_after_a_reset_counts_unless_the_zero_was_taught(taught, alarm):
    bench = referenced("copley")
    drive = bench.drives["press"]
    if taught:
        bench.home(teach={"press": 0.01})
    if alarm:
        bench.lose_feedback("press", 3)
        refused(bench, "a feedback fault")
    bench.power_cycle("press")
    drive.motor.set_counter(drive.motor.true_position)
    drive.referenced = True
    if taught:
        refused(bench, "'press' is not known")
    else:
        assert bench.run(1).passed and bench.run(1).passed


def test_a_drive_with_no_homed_flag_runs_with_a_warning_until_it_is_reset(caplog):
    bench = Bench("cia402", on_disk=True)
    for node in bench.drives.values():
        node.define(0x1018, 1, "I", 0x12345)  # a maker whose flag is not known
    assert bench.run(1).passed and "does not tell whether it is homed" in caplog.text
    caplog.clear()
    assert bench.run(1).passed and "does not tell" not in caplog.text
    bench.power_cycle("press")
    bench.jog("press", 1, vel=10)  # which takes away the drive's own sign of a reset
    refused(bench, "'feed' and 'press' is not known, because its drive has been reset")
    runs_true_after_teaching(bench)


@every_kind
def test_an_absolute_encoder_needs_no_flag_and_is_never_shifted(kind):
    bench = referenced(kind, keys="absolute_encoder = true", press=4)
    bench.power_cycle("feed"), bench.power_cycle("press")
    for drive in bench.drives.values():
        drive.motor.set_counter(drive.motor.true_position)
    assert bench.run(1).passed
    bench.lose_feedback("press", 2)
    refused(bench, "'press' is not known")
    with pytest.raises(InputError, match=r"\+2 mm from there.* = (-72000|-7.450000),") as error:
        bench.home(teach={"press": 0}, clear_faults=True)
    key, value = str(error.value).split(" set ")[1].split(",")[0].split(" = ")
    text = machine_text(kind, "absolute_encoder = true")
    bench.machine = machine_of(
        text.replace(f"{key} = {bench.scales['press'][1]}", f"{key} = {value}")
    )
    reading = bench.position("press")
    assert bench.home(teach={"press": 0}, clear_faults=True).after.axes[1].referenced
    assert bench.position("press") == reading and bench.run(1).passed
    assert bench.true_position("press") == pytest.approx(0, abs=0.002)


def near_the_wrap(zero=5000):
    """The feed is three cycles short of half a wrap, which is no whole number of cycles."""
    text = machine_text("copley").replace("zero_counts = 5000", f"zero_counts = {zero}")
    return Bench("copley", text=text, feed=(2**31 // (100 * FEED) - 2) * FEED, on_disk=True)


def test_a_wrapped_counter_is_refused_with_the_old_zero_and_runs_with_the_new(caplog):
    bench = near_the_wrap()
    assert bench.run(4).passed
    zero = int(caplog.text.split("zero_counts = ")[1].split(".")[0])
    refused(bench, f"its counter has wrapped, and the file needs zero_counts = {zero}")
    bench.machine = near_the_wrap(zero).machine
    assert bench.run(1).passed and bench.true_position("feed") % FEED == 0


def test_a_host_that_dies_while_the_counter_can_wrap_leaves_no_reference():
    bench = near_the_wrap()
    bench.at_feed(bench.position("feed") + 3.5 * FEED, bench.kill_host)
    with pytest.raises(HostDied):
        bench.run(5)
    bench.new_host()
    refused(bench, "a run that could wrap its counter did not come to an end")


@pytest.mark.parametrize("damage", ["", "{", '{"format": 2}'])
def test_a_record_that_cannot_be_read_is_a_doubt(damage):
    bench = referenced("copley")
    for path in FileRecords().folder.iterdir():
        assert json.loads(path.read_text())["format"] == 1
        path.write_text(damage)
    bench.jog("press", 0.1, vel=1)
    refused(bench, "its record, .*json, cannot be read")
    runs_true_after_teaching(bench)


def test_nothing_moves_if_the_record_cannot_be_kept(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "file"))
    bench = Bench("copley", on_disk=True)
    with pytest.raises(InputError, match=f"cannot be kept in .* Set {FOLDER_VARIABLE}"):
        bench.run(1)
    bench.lose_feedback("press", 1)
    assert not bench.status().axes[1].referenced and bench.writes() == []


def test_simulated_drives_leave_no_record_and_tests_stay_out_of_the_users_folder(tmp_path_factory):
    assert drives.stream(machine_of(machine_text("copley")), "sim", 1).passed
    assert not FileRecords().folder.exists()
    assert Path(os.environ[FOLDER_VARIABLE]).is_relative_to(tmp_path_factory.getbasetemp())


def test_a_jog_does_not_hide_a_flag_that_shows_only_in_homing_mode():
    bench = Bench("cia402", on_disk=True)
    node = bench.drives["press"]
    node.define(0x1018, 1, "I", 0x9A), node.remove(0x2000, 1)  # a maker without a homed flag
    bench.jog("press", 5)
    node.saved[0x6060, 0] = node.saved[0x6061, 0] = 6
    node.power_cycle()
    bench.jog("press", 1)
    refused(bench, "'press' is not known")
    runs_true_after_teaching(bench)


@every_kind
@pytest.mark.parametrize("homing", ['{ method = "drive", position = -2 }', '{ method = "teach" }'])
def test_homing_that_is_added_to_the_file_after_a_jog_has_to_be_done(kind, homing):
    bench = referenced(kind)
    bench.machine = machine_of(machine_text(kind) + f"[controller.axes.press]\nhoming = {homing}\n")
    refused(bench, "'press' is not known")


@pytest.mark.parametrize("kind", ["cia402", "copley"])
def test_a_counter_that_was_set_is_not_then_taken_for_an_absolute_one(kind):
    bench = referenced(kind)
    bench.home(teach={"press": 3})
    bench.machine = machine_of(machine_text(kind, "absolute_encoder = true"))
    refused(bench, "its counter was set before")
    with pytest.raises(InputError, match="Turn its drive off and on"):
        bench.home(teach={"press": 3})
    bench.power_cycle("press")
    for drive in bench.drives.values():
        drive.motor.set_counter(drive.motor.true_position)
    refused(bench, "its counter was set before")
    runs_true_after_teaching(bench)


@every_kind
def test_one_axis_does_not_run_while_another_is_known_to_be_in_its_way(kind):
    bench = Bench(kind, press=30)
    with pytest.raises(LinkError, match="'press' stands at 30, where a run of 'feed'"):
        bench.run(1, axes=["feed"])
    assert bench.writes() == []
