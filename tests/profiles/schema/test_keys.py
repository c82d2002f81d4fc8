"""Every key of the machine file changes a result. A key without a case here fails the last test.

Other tests show that the results are right. These show that no key is read and then ignored.
"""

import copy
import re
import tomllib
import typing
from functools import cache

import numpy as np
import pytest
from support import EXAMPLES, VERDICT
from support.drives import Bench, machine_text
from support.machines import toml

from diecam.cli.terminal import json_text
from diecam.errors import DesignError, LinkError
from diecam.hw import drives
from diecam.hw.link.wiring import channels_of
from diecam.hw.session.homing import plan_homing
from diecam.profiles import check, kinematics, loads, mechanisms, sketches
from diecam.profiles.cams import cam_figures, outlines
from diecam.profiles.dynamics import load_figures
from diecam.profiles.optimize import optimize
from diecam.profiles.schema.base import Spec
from diecam.profiles.schema.machine import MachineSpec
from diecam.profiles.schema.scenario import scenario_names
from diecam.sim import Program, simulate

SLIDE = """
format = 1
name = "Slide"
rate_per_hour = 3600
tick_hz = 1000
[axes.a]
unit = "mm"
tolerance = 0.01
motion = [
  { law = "cycloidal", end_deg = 90, to = 100 },
  { law = "dwell", end_deg = 180 },
  { law = "cycloidal", end_deg = 270, to = 0 },
  { law = "dwell", end_deg = 360 },
]
"""
SERVO = """
load = { mass_kg = 50 }
[axes.a.servo]
motor = { inertia_kg_m2 = 0.001, peak_torque_nm = 20, rated_torque_nm = 8, max_speed_rpm = 5000 }
gearbox = { lead_mm = 20 }
"""
SECOND = """
[axes.b]
unit = "mm"
tolerance = 0.01
motion = [
  { law = "dwell", end_deg = 100 },
  { law = "cycloidal", end_deg = 135, to = 10 },
  { law = "cycloidal", end_deg = 170, to = 0 },
  { law = "dwell", end_deg = 360 },
]
"""
OUT_AND_BACK = [
    {"law": "cycloidal", "end_deg": 90, "to": 90},
    {"law": "cycloidal", "end_deg": 270, "to": 0},
    {"law": "dwell", "end_deg": 360},
]
CUTTER = {"type": "rotary_cutter", "sheet_mm": 760, "knife_radius_mm": 150, "sync_deg": 40}
CUT = {"rule_mm": 1000, "force_n_mm": 16, "depth_mm": 0.5}
ECCENTRIC = {"type": "eccentric", "radius_mm": 50}


def steps(path):
    """The parts of `axes.a.motion[1].to`, with lists counted from 0."""
    return [int(p[1:-1]) - 1 if p[0] == "[" else p for p in re.findall(r"\[\d+]|[^.\[]+", path)]


def edited(text, changes):
    data = tomllib.loads(text)
    for path, value in changes.items():
        *parents, key = steps(path)
        node = data
        for part in parents:
            node = node[part] if isinstance(part, int) else node.setdefault(part, {})
        node[key] = copy.deepcopy(value)
    return "".join(f"{key} = {toml(value)}\n" for key, value in data.items())


def example(name):
    return (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def slide(text=SLIDE, **keys):
    return edited(text, {f"axes.a.{key}": value for key, value in keys.items()})


def turning(*stages, **keys):
    return slide(motion="uniform", unit="deg", stages=list(stages), **keys)


# The results. None of them holds the machine's own keys, apart from the core's configuration,
# whose effect the tests of the core show.


def motion(machine):
    return kinematics(machine, "a", 7.5)


def drawn(machine):
    return sketches(machine.axis("a"), np.array([0.0, 90.0]))


def loaded(machine):
    return load_figures(machine, "a")


def cam(machine):
    name = next(iter(machine.axes))
    return cam_figures(machine, name), outlines(machine, name, 0.1)[0].points_mm


def configured(machine):
    return Program.from_machine(machine).config


def wired(machine):
    return channels_of(machine, Program.from_machine(machine))


def homed(machine):
    return plan_homing(machine, Program.from_machine(machine), ["a"], None, {})


def simulated(machine):
    names = list(scenario_names(machine.spec.scenarios))
    return {**vars(simulate(machine, 2, scenarios=names)), "seed": None, "steady_cycle": None}


def optimized(machine):
    return optimize(machine).after


def streamed(machine):
    bench = Bench(machine.axes["feed"].spec.drive.type)
    bench.machine = machine
    result = bench.run(1, axes=["feed"])
    return result.drives, bench.ports["feed"].lines


def streamed_after_a_stall(machine):
    bench = Bench(machine.axes["feed"].spec.drive.type)
    bench.machine = machine
    bench.at_feed(100, lambda: 0.05)
    return bench.run(1, axes=["feed"]).passed


def speed_limit_in_rpm(machine):
    bench = Bench("cia402")
    bench.machine = machine
    node = bench.drives["feed"]
    node.forms[0x6080, 0], node.values[0x6080, 0] = "I", 3000
    return bench.run(1, axes=["feed"], arm=False).drives


def read_from_a_strict_drive(machine):
    bench = Bench("cia402")
    bench.machine = machine
    bench.drives["feed"].define(0x1018, 1, "I", 0x31)
    bench.drives["feed"].define(0x2000, 0, "I", 0)
    return bench.run(1, axes=["feed"], arm=False).drives


def referenced_after_a_power_cycle(machine):
    bench = Bench("copley")
    bench.machine = machine
    bench.power_cycle("feed")
    return bench.status().axes[0].referenced


def ports(machine):
    return drives.stream(machine, "sim", 1).line


def title(machine):
    return machine.name


CASES = []


def case(result, text, table, **changes):
    """Each change, made alone in this table of the text, gives another result."""
    for key, value in changes.items():
        path = f"{table}.{key}".removeprefix(".")
        CASES.append(pytest.param(result, text, path, value, id=path))


case(title, SLIDE, "", name="Other")
case(motion, SLIDE, "", rate_per_hour=4000)
case(simulated, SLIDE, "", tick_hz=2000)
case(motion, SLIDE, "axes.a", start=1, phase_deg=10)
case(check, SLIDE, "axes.a", unit="deg", advance=5, tolerance=1e-5)
case(simulated, SLIDE, "axes.a", counts_per_unit=10)
case(check, SLIDE, "axes.a.limits", vel=100, acc=100, jerk=100, tool_acc=100)
case(motion, SLIDE, "axes.a.motion[1]", law="poly345", end_deg=80, to=90, inflection=0.4)
case(
    motion,
    edited(SLIDE, {"axes.a.motion[1].law": "double_harmonic"}),
    "axes.a.motion[1]",
    mirror=True,
)
case(
    motion,
    edited(SLIDE, {"axes.a.motion[1].law": "poly7"}),
    "axes.a.motion[1]",
    **{f"{end}_{order}": 0.001 for end in ("start", "end") for order in ("slope", "curvature")},
    start_jerk=0.001,
    end_jerk=0.001,
)
case(check, SLIDE, "axes.a.motion[2]", min_deg=100, min_s=1)
AT_THE_TOOL = edited(
    slide(unit="deg", stages=[ECCENTRIC]),
    {"axes.a.motion[1].law": "poly4567", "axes.a.motion[3].law": "poly4567"},
)
case(motion, AT_THE_TOOL, "axes.a", motion_at="output")
case(motion, slide(AT_THE_TOOL, motion_at="output"), "axes.a", continuous=True)
case(
    motion,
    slide(motion={"type": "copy", "stages": [ECCENTRIC]}),
    "axes.a.motion.stages[1]",
    radius_mm=40,
)
case(
    motion,
    slide(motion={"type": "points", "points": [[0, 0, 0, 0], [180, 5, 0, 0], [360, 0, 0, 0]]}),
    "axes.a.motion",
    points=[[0, 0, 0, 0], [180, 6, 0, 0], [360, 0, 0, 0]],
)
KNIFE = slide(motion=CUTTER, unit="deg")
case(
    motion,
    KNIFE,
    "axes.a.motion",
    sheet_mm=700,
    knife_radius_mm=140,
    sync_deg=30,
    overspeed_percent=2,
    return_path=[{"law": "poly5", "end_deg": 180, "to": 170}],
)

NOT_IN_THE_MOTION = {
    ("cam_gear", "carrier_mm"): drawn,
    ("slotted_link", "crank_mm"): mechanisms,
    ("slotted_link", "cut_depth_mm"): mechanisms,
}
for stage, changes in [
    ({"type": "gear", "ratio": 1}, {"ratio": 2}),
    ({"type": "screw", "lead_mm": 10}, {"lead_mm": 20}),
    ({"type": "drum", "radius_mm": 10}, {"radius_mm": 20}),
    (ECCENTRIC, {"radius_mm": 20}),
    ({"type": "slider_crank", "crank_mm": 50, "rod_mm": 200}, {"crank_mm": 40, "rod_mm": 300}),
    (
        {"type": "four_bar", "frame_mm": 500, "crank_mm": 120, "coupler_mm": 430, "rocker_mm": 280},
        {"frame_mm": 490, "crank_mm": 110, "coupler_mm": 420, "rocker_mm": 270, "start_deg": 30},
    ),
    (
        {"type": "toggle", "height_mm": 600, "width_mm": 1000, "stroke_mm": 80, "rocker_mm": 300},
        {"height_mm": 590, "width_mm": 990, "stroke_mm": 70, "rocker_mm": 290, "crank": "straight"},
    ),
    (
        {"type": "cam_gear", "dwell_deg": 160, "ramp_deg": 10, "ratio": 2.5, "carrier_mm": 280},
        {"dwell_deg": 150, "ramp_deg": 20, "ratio": 3, "carrier_mm": 300},
    ),
    (
        {"type": "slotted_link", "offset_ratio": 0.5, "crank_mm": 100},
        {"offset_ratio": 0.4, "start_deg": 20, "crank_mm": 110},
    ),
    (
        {"type": "slotted_link", "sheet_mm": 1400, "knife_radius_mm": 180, "cut_depth_mm": 0.5},
        {"sheet_mm": 1300, "knife_radius_mm": 170, "cut_depth_mm": 2},
    ),
]:
    for key, value in changes.items():
        result = NOT_IN_THE_MOTION.get((stage["type"], key), motion)
        case(result, turning(stage), "axes.a.stages[1]", **{key: value})
LEVER = {"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}
case(motion, slide(stages=[LEVER]), "axes.a.stages[1]", lever_mm=460, base_mm=360)

SLIDING = {"mass_kg": 9, "vertical": True, "friction_n": 9, "viscous_n_s_m": 9}
SLIDING |= {"spring_n": 9, "spring_n_mm": 9}
TURNING = {"mass_kg": 9, "inertia_kg_m2": 9, "radius_mm": 90, "bottom_deg": 9, "friction_nm": 9}
TURNING |= {"viscous_nm_s_rad": 9, "spring_nm": 9, "spring_nm_deg": 9}
for unit, body, changes in [
    ("mm", {"mass_kg": 5}, SLIDING),
    ("deg", {"mass_kg": 5, "radius_mm": 100, "vertical": True}, TURNING),
]:
    text = slide(
        unit=unit,
        stages=[LEVER if unit == "mm" else {"type": "gear", "ratio": 2}],
        load={**body, "parts": [body]},
    )
    case(loaded, text, "axes.a.load", **changes, efficiency=0.9)
    case(loaded, text, "axes.a.load.parts[1]", **changes, count=2)
LINKAGE = turning(
    {"type": "slotted_link", "offset_ratio": 0.5},
    {"type": "slider_crank", "crank_mm": 50, "rod_mm": 200},
    load={"mass_kg": 5, "parts": [{"stage": 2, "inertia_kg_m2": 0.1}]},
)
case(loaded, LINKAGE, "axes.a.load.parts[1]", stage=1, link="rod")
case(
    loaded,
    slide(load={"mass_kg": 5, "cut": {**CUT, "at": 50}}),
    "axes.a.load.cut",
    rule_mm=900,
    force_n_mm=20,
    depth_mm=1,
    build_up="linear",
    bluntness=2,
    at=60,
    backward=True,
)
case(
    loaded,
    slide(load={"cut": {"curve": [[0, 0], [1, 1000]]}}),
    "axes.a.load.cut",
    curve=[[0, 0], [1, 2000]],
)

ANY_CAM = {"roller_radius_mm": 11, "clockwise": True, "max_pressure_angle_deg": 20}
ANY_CAM |= {"width_mm": 20, "max_stress_mpa": 10, "modulus_gpa": 100, "poisson": 0.2}
ANY_CAM |= {"roller_modulus_gpa": 100, "roller_poisson": 0.2}
DISC = {"type": "disc", "prime_radius_mm": 200, "roller_radius_mm": 10, "width_mm": 12}
SPRUNG = {"mass_kg": 1, "spring_n": 100}
case(cam, slide(cam=DISC, load=SPRUNG), "axes.a.cam", **ANY_CAM, prime_radius_mm=210, offset_mm=5)
SWINGING = slide(unit="deg", cam={**DISC, "arm_mm": 200, "pivot_mm": 300})
case(cam, edited(SWINGING, {"axes.a.motion[1].to": 20}), "axes.a.cam", arm_mm=190, pivot_mm=290)
case(
    cam,
    example("face_cam_press"),
    "axes.press.cam",
    **{**ANY_CAM, "roller_radius_mm": 60},
    track_radius_mm=360,
    lobes=2,
    conical=False,
)

DRIVEN = SLIDE + SERVO
case(
    simulated,
    DRIVEN,
    "axes.a.servo.motor",
    inertia_kg_m2=0.002,
    peak_torque_nm=30,
    rated_torque_nm=9,
    max_speed_rpm=6000,
    corner_speed_rpm=500,
)
case(
    simulated,
    edited(DRIVEN, {"axes.a.servo.motor.corner_speed_rpm": 500}),
    "axes.a.servo.motor",
    max_speed_torque_nm=10,
)
case(
    simulated,
    DRIVEN,
    "axes.a.servo.gearbox",
    reduction=1.2,
    lead_mm=25,
    inertia_kg_m2=0.0005,
    efficiency=0.9,
)
case(
    simulated,
    DRIVEN,
    "axes.a.servo.loops",
    bandwidth_hz=30,
    position_gain_per_s=20,
    speed_gain_nm_s_rad=0.2,
    integral_time_ms=100,
    speed_feedforward=0.9,
    torque_feedforward=0.5,
    current_lag_ms=0.5,
    loop_hz=8000,
    dead_time_ms=0.5,
    delay_ms=1,
)
case(simulated, DRIVEN, "axes.a.servo.friction", dry_nm=0.5, viscous_nm_per_krpm=0.5)
case(
    simulated,
    DRIVEN,
    "axes.a.servo",
    encoder_counts_per_turn=4096,
    max_tool_error=1e-6,
    max_braking_power_w=1,
)
RINGING = edited(DRIVEN, {"axes.a.servo.compliance": {"frequency_hz": 60}})
case(simulated, RINGING, "axes.a.servo.compliance", frequency_hz=70, damping_ratio=0.1)
case(simulated, RINGING, "axes.a.servo.gearbox", backlash=0.05)
case(
    simulated,
    edited(DRIVEN, {"axes.a.servo.compliance": {"stiffness_n_mm": 8000}}),
    "axes.a.servo.compliance",
    stiffness_n_mm=9000,
)
TWISTING = {"gearbox": {"reduction": 5}, "compliance": {"stiffness_nm_deg": 100}}
SERVO_KNIFE = edited(
    slide(
        DRIVEN,
        motion=CUTTER,
        unit="deg",
        load={"inertia_kg_m2": 0.05, "cut": {**CUT, "rule_mm": 50}},
    ),
    {f"axes.a.servo.{key}": value for key, value in TWISTING.items()},
)
case(simulated, SERVO_KNIFE, "axes.a.servo.compliance", stiffness_nm_deg=120)
case(simulated, SERVO_KNIFE, "simulation.cut", max_length_error_mm=1e-9, max_slip_percent=1e-6)

INTERLOCK = {
    "name": "clear",
    "when": {"axis": "b", "above": 5},
    "require": {"axis": "a", "moving": False},
}
PAIR = edited(DRIVEN + SECOND, {"interlocks": [INTERLOCK]})
case(check, PAIR, "interlocks[1]", name="other", min_margin_deg=90)
case(check, PAIR, "interlocks[1].when", axis="a", above=2, moving=False)
case(
    check,
    edited(PAIR, {"interlocks[1].when": {"axis": "b", "below": 5}}),
    "interlocks[1].when",
    below=2,
)
case(check, PAIR, "interlocks[1].require", moving=True)
case(simulated, PAIR, "axes.a.servo", in_position=0.001)
CONTACT = {"axis": "b", "above": 5}
SHEET = edited(
    PAIR,
    {
        "simulation": {
            "sheet_register": {"axis": "a", "contact": CONTACT},
            "pressure": {"contact": CONTACT},
        }
    },
)
case(simulated, SHEET, "simulation.sheet_register", axis="b", max_error=1e-9, max_vibration=1e-9)
case(simulated, SHEET, "simulation.sheet_register.contact", above=1)
case(simulated, SHEET, "simulation.pressure", min_ms=500)
case(simulated, SHEET, "simulation.pressure.contact", axis="a", above=1)
case(
    simulated,
    edited(SHEET, {"simulation.pressure.contact": {"axis": "b", "below": 5}}),
    "simulation.pressure.contact",
    below=1,
)
case(simulated, DRIVEN, "simulation.tick", jitter_us=100, work_us=2000)
case(simulated, edited(DRIVEN, {"simulation.tick.jitter_us": 100}), "simulation", seed=1)
case(
    simulated,
    edited(SLIDE, {"simulation.stream.host_stall_ms": 100}),
    "simulation.stream",
    baud=57600,
    point_ms=20,
    buffer_ms=500,
    turnaround_ms=8,
    host_stall_ms=200,
    host_stall_every_s=0.11,
)

case(
    configured,
    SLIDE,
    "controller",
    ramp_s=2,
    quick_stop_s=0.5,
    max_rate_per_hour=4000,
    phasing_percent=2,
    trip_percent=120,
)
case(
    configured,
    SLIDE,
    "controller.axes.a",
    following_error=1,
    following_lag_ms=1,
    travel=[-1, 101],
    approach_vel=5,
)
case(
    configured,
    edited(SLIDE, {"controller.encoder.counts": 40_000}),
    "controller.encoder",
    counts=50_000,
    cycles=9,
    bits=16,
    reversed=True,
    filter_hz=5,
    dead_time_ms=1,
    max_step_counts=500,
    fastest_stop_s=0.1,
)
case(
    configured,
    edited(SLIDE, {"switches": [{"name": "valve", "on_deg": 10, "off_deg": 50}]}),
    "switches[1]",
    name="other",
    on_deg=20,
    off_deg=60,
    lead_ms=5,
    lead_off_ms=5,
    axis="a",
    forward_only=True,
    hysteresis_deg=2,
)
LINE_FED = edited(SLIDE, {"controller.encoder.counts": 40_000})
case(configured, LINE_FED, "controller", max_reverse_deg=20, allow_reverse=True)
case(wired, LINE_FED, "controller.encoder", index_deg=10)
case(wired, SLIDE, "controller.axes.a", alarm_input=True, brake={})
case(
    wired,
    edited(SLIDE, {"controller.axes.a.brake": {}}),
    "controller.axes.a.brake",
    open_ms=5,
    close_ms=5,
)
BY_SWITCH = edited(SLIDE, {"controller.axes.a.homing": {"method": "switch", "position": 0}})
case(wired, BY_SWITCH, "controller.axes.a.homing", limit_switch=True)
case(
    homed,
    BY_SWITCH,
    "controller.axes.a.homing",
    method="teach",
    position=-1,
    direction="positive",
    vel=2,
)
case(simulated, slide(SLIDE + SERVO, counts_per_unit=500), "controller.axes.a", step_dir=True)

WATCHED = edited(PAIR, {"controller.axes.a.following_error": 2})
for scenario, changes in [
    ({"type": "start"}, {"name": "other", "at_deg": 40, "cycles": 3}),
    ({"type": "speed_change", "to_percent": 50}, {"from_percent": 80, "to_percent": 60}),
    (
        {"type": "format_change", "motion": {"a": OUT_AND_BACK}, "at_deg": 300},
        {"motion": {"a": tomllib.loads(SLIDE)["axes"]["a"]["motion"]}, "over_deg": 100},
    ),
    (
        {"type": "register_correction", "axis": "a", "shift_deg": 1},
        {"axis": "b", "shift_deg": 2, "offset": 1},
    ),
    ({"type": "stop"}, {"quick": False, "at_deg": 40}),
    (
        {"type": "master_noise", "encoder": {"counts": 400_000}, "ripple_percent": 1},
        {"encoder": {"counts": 40_000}, "noise_deg": 0.01, "ripple_percent": 2, "ripple_hz": 3},
    ),
    ({"type": "master_noise", "encoder": {"counts": 400_000}}, {"speed_percent": 50}),
    ({"type": "lost_host"}, {"timeout_ms": 100}),
    ({"type": "missed_ticks", "at_deg": 40}, {"ticks": 3}),
    ({"type": "jam", "axis": "a", "at_deg": 40}, {"at_deg": 200}),
]:
    case(simulated, edited(WATCHED, {"scenarios": [scenario]}), "scenarios[1]", **changes)
TWO_SERVOS = tomllib.loads(WATCHED)["axes"]["a"]
case(
    simulated,
    edited(
        WATCHED,
        {
            "axes.c": TWO_SERVOS,
            "controller.axes.c.following_error": 2,
            "scenarios": [{"type": "jam", "axis": "a"}],
        },
    ),
    "scenarios[1]",
    axis="c",
)

INDEX = slide(
    motion=[{"law": "cycloidal", "end_deg": 180, "to": 100}, {"law": "dwell", "end_deg": 360}],
    limits={"vel": 1000, "acc": 5000, "jerk": 100_000},
)
case(optimized, INDEX, "axes.a", fixed=True)
case(optimized, INDEX, "axes.a.motion[1]", fixed=True)
case(optimized, INDEX, "optimize", reserve_percent=10)
case(optimized, edited(INDEX, {"controller.trip_percent": 110}), "optimize", keep_quick_stop=False)
case(optimized, slide(limits={"vel": 1000, "acc": 9000, "jerk": 500_000}), "optimize", max_points=8)
case(optimized, INDEX, "optimize.axes.a", min_dwell_s=0.1, min_dwell_deg=90)
case(optimized, edited(INDEX, {"axes.a.motion[2].min_deg": 90}), "optimize", keep_angles=True)
case(optimized, (VERDICT / "rephase.toml").read_text("utf-8"), "optimize", rephase=True)
MEASURED = (VERDICT / "measured_cam.toml").read_text("utf-8")
case(optimized, MEASURED, "optimize", lift_off_margin_percent=40)
QUIET = edited(INDEX, {"optimize": {"goal": "vibration", "axes": {"a": {"frequency_hz": 6}}}})
case(optimized, QUIET, "optimize", goal="rate", frequency_percent=20, lowest_rate_percent=70)
case(optimized, QUIET, "optimize.axes.a", frequency_hz=5, damping_ratio=0.2)
case(optimized, edited(QUIET, {"optimize.goal": "rate"}), "optimize.axes.a", max_vibration=0.05)
INDEX_SERVO = slide(INDEX, **{key: TWO_SERVOS[key] for key in ("load", "servo")})
case(
    optimized,
    edited(INDEX_SERVO, {"optimize.goal": "rms_torque"}),
    "optimize.axes.a",
    size_gear=True,
)

ON_DRIVES = {
    "cia402": {"node": 2, "counts_per_unit": 110, "zero_counts": 4000, "bitrate": 500_000},
    "copley": {"node": 1, "counts_per_unit": 110, "zero_counts": 4000, "axis": "b"},
    "odrive": {"units_per_turn": 40, "zero_turns": 1, "axis": 1, "torque_feedforward": 0.5},
}
ON_DRIVES["cia402"] |= {"mode": "ip", "watchdog_ms": 500}
ON_DRIVES["copley"] |= {"stepper": True}
ON_DRIVES["odrive"] |= {"watchdog_ms": 500}
ON_DRIVES["odrive"] |= {"velocity_feedforward": 0.5, "holding_torque_nm": 0.2}
for kind, changes in ON_DRIVES.items():
    text = edited(machine_text(kind), {"axes.feed.load": {"mass_kg": 2}, "interlocks": []})
    case(streamed, text, "axes.feed.drive", **changes, period_ms=20, max_vel=10)
case(streamed_after_a_stall, machine_text("odrive"), "axes.feed.drive", late_ms=20)
case(streamed_after_a_stall, machine_text("odrive"), "axes.feed.drive", max_overrun=0.1)
case(speed_limit_in_rpm, machine_text("cia402"), "axes.feed.drive", counts_per_turn=10_000)
STRICT = machine_text(
    "cia402", "steady_sync = true, homed_flag = {index = 0x2000, sub = 1, bit = 0}"
)
case(read_from_a_strict_drive, STRICT, "axes.feed.drive", steady_sync=False)
case(read_from_a_strict_drive, STRICT, "axes.feed.drive.homed_flag", index=0x1600, sub=0, bit=1)
case(ports, machine_text("cia402"), "axes.feed.drive", port="other")
case(
    referenced_after_a_power_cycle, machine_text("copley"), "axes.feed.drive", absolute_encoder=True
)


@cache
def outcome(result, text):
    machine = loads(text)
    try:
        return json_text(result(machine))
    except (DesignError, LinkError) as error:
        return f"Refused: {error}"


@pytest.mark.slow
@pytest.mark.parametrize(("result", "text", "path", "value"), CASES)
def test_a_key_changes_a_result(result, text, path, value):
    before = outcome(result, text)
    assert not before.startswith("Refused"), before
    assert outcome(result, edited(text, {path: value})) != before


def test_start_deg_moves_the_start_of_the_first_segment():
    # The last segment must end 360 degrees later, so this key cannot change alone.
    late = edited(SLIDE, {"axes.a.start_deg": 10, "axes.a.motion[4].end_deg": 370})
    assert loads(late).axis("a").input([10.0, 50.0]).pos == pytest.approx([0, 50])


def owner(table, key):
    """The key, under the class that declares it."""
    declaring = (each for each in table.__mro__ if key in vars(each).get("__annotations__", ()))
    return f"{next(declaring).__name__}.{key}"


def keys_under(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        for key, field in annotation.model_fields.items():
            if key not in ("type", "format"):  # each of these has only one value in its table
                yield owner(annotation, key)
            yield from keys_under(field.annotation)
    for part in typing.get_args(annotation):
        yield from keys_under(part)


def test_every_key_has_a_case():
    covered = {"AxisSpec.start_deg", "PartSpec.name"}  # a part's name is only a label in the file
    for each in CASES:
        _, text, path, value = each.values
        node = MachineSpec.model_validate(tomllib.loads(edited(text, {path: value})))
        for step in steps(path):
            if isinstance(node, Spec):
                covered.add(owner(type(node), step))
            node = getattr(node, step) if isinstance(node, Spec) else node[step]
    assert sorted(set(keys_under(MachineSpec)) - covered) == []
