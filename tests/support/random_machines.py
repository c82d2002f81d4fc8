"""Seeded machines that combine every kind of motion, stage, load, cam, servo and scenario."""

import numpy as np
import tomlkit

SMOOTH = ["cycloidal", "poly345", "poly4567", "modified_sine", "modified_trapezoid"]
SMOOTH += ["modified_constant_velocity", "poly5", "poly7"]
STEPPING = ["harmonic", "constant_acceleration"]


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, share):
        return self.rng.random() < share

    def between(self, low, high):
        return float(f"{self.rng.uniform(low, high):.4g}")

    def size(self, low, high):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.4g}")

    def angle(self):
        return self.pick(90, 180, -90, 360, -360, self.between(-360, 360), self.between(0, 360))


def shaft_stage(dice):
    """A turn in, a turn out."""
    return dice.pick(
        {"type": "gear", "ratio": dice.pick(-1, 2, -2, 1)},
        {"type": "slotted_link", "offset_ratio": dice.between(0, 0.6), "start_deg": dice.angle()},
        {"type": "slotted_link", "sheet_mm": dice.between(700, 1500), "knife_radius_mm": 150},
        {"type": "cam_gear", "dwell_deg": dice.between(60, 180), "ramp_deg": 10, "ratio": 2.5},
        four_bar(60, 200, 220, dice.between(180, 240), dice.angle()),
    )


def four_bar(frame, crank, coupler, rocker, start_deg):
    sizes = {"frame_mm": frame, "crank_mm": crank, "coupler_mm": coupler, "rocker_mm": rocker}
    return {"type": "four_bar", **sizes, "start_deg": start_deg}


def press_stages(dice):
    """A turn in, a stroke out and back."""
    toggle = {"type": "toggle", "height_mm": 600, "width_mm": 1000, "rocker_mm": 300}
    toggle |= {"stroke_mm": 80, "crank": dice.pick("two_arm", "straight", "counter_rotating")}
    slider = {"type": "slider_crank", "crank_mm": dice.between(20, 120), "rod_mm": 400}
    return dice.pick(
        [{"type": "eccentric", "radius_mm": dice.size(0.5, 500)}],
        [slider],
        [slider, {"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}],
        [toggle],
        [
            four_bar(500, 120, 430, 280, dice.angle()),
            {"type": "gear", "ratio": dice.pick(7, -3)},
            {"type": "screw", "lead_mm": 80},
        ],
    )


def feed_stage(dice):
    return dice.pick({"type": "drum", "radius_mm": 160}, {"type": "screw", "lead_mm": 20})


def segments(dice, axis, positions, laws):
    """Moves through these positions, with dwells between some."""
    rows = []
    for to in positions:
        rows.append({"law": dice.pick(*laws), "to": to})
        if rows[-1]["law"] in SMOOTH[:5] and dice.chance(0.2):
            rows[-1]["inflection"] = dice.between(0.25, 0.75)
        if dice.chance(0.6):
            rows.append({"law": "dwell"})
    if dice.chance(0.4):
        axis["start_deg"] = dice.angle()
    ends = np.cumsum(dice.rng.uniform(1, 3, len(rows)))
    for row, end in zip(rows, np.round(ends / ends[-1] * 360, dice.pick(0, 2)), strict=True):
        row["end_deg"] = round(float(end) + axis.get("start_deg", 0), 9)
    axis["motion"] = rows


def random_axis(dice):
    axis, laws = {}, SMOOTH + STEPPING * dice.chance(0.2)
    shafts = [shaft_stage(dice) for _ in range(dice.pick(0, 0, 1, 1, 2))]
    tool = dice.pick(press_stages(dice), press_stages(dice), [feed_stage(dice)], [])
    kind = dice.pick("stroke", "index", "turn", "uniform", "copy", "knife", "tool", "wedge")
    if kind in ("stroke", "index"):
        axis["unit"], size = dice.pick("mm", "deg"), dice.size(0.05, 3000) * dice.pick(1, 1, -1)
        start = axis["start"] = dice.pick(0.0, dice.between(-100, 100))
        stops = [start + size * dice.pick(1, 0.5, 0) for _ in range(dice.pick(0, 1))]
        stops += [start + size, start] if kind == "stroke" else [start + size]
        segments(dice, axis, stops, laws)
        if dice.chance(0.3):
            axis["stages"] = [{"type": "gear", "ratio": dice.pick(-1, 0.3, -2.5)}]
    elif kind == "wedge":
        segments(dice, axis, [dice.pick(256, 200, -30), 0], laws)
        axis["stages"] = [{"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}]
    elif kind == "turn":
        start = axis["start"] = dice.pick(0, 0, 37)
        stops = dice.pick([360], [180, 360], [-360], [180, 0], [-180, -360], [720])
        segments(dice, axis, [start + stop for stop in stops], laws)
        axis |= {"unit": "deg", "stages": shafts[:1] + tool}
    elif kind == "uniform":
        axis |= {"motion": "uniform", "stages": shafts + tool}
    elif kind == "copy":
        axis["motion"] = {"type": "copy", "stages": shafts + tool or [shaft_stage(dice)]}
        if dice.chance(0.3):
            axis["stages"] = [{"type": "gear", "ratio": dice.pick(-1, 2)}]
    elif kind == "knife":
        axis["motion"] = {"type": "rotary_cutter", "sheet_mm": dice.size(400, 4000)}
        axis["motion"] |= {"knife_radius_mm": 150, "sync_deg": dice.between(5, 80)}
        if dice.chance(0.4):
            axis |= {"motion_at": "output", "stages": [{"type": "gear", "ratio": -0.25}]}
    else:
        top = dice.between(1, 35)
        # A poly7 takes over its neighbours' jerk, and may swing out of the mechanism's reach.
        segments(dice, axis, [top, 0.8], ["poly5" if law == "poly7" else law for law in laws])
        plain = [stage for stage in shafts if stage["type"] != "cam_gear"][:1]
        press = dice.pick(
            [{"type": "eccentric", "radius_mm": 40}],
            [{"type": "slider_crank", "crank_mm": 50, "rod_mm": 400}],
            [feed_stage(dice)],
        )
        axis |= {"start": 0.8, "motion_at": "output", "stages": plain + press}
    if dice.chance(0.5):
        axis["phase_deg"] = dice.angle()
    return axis


def plain_machine(seed):
    """Motions and stages alone. `equip` adds what depends on their sizes."""
    dice = Dice(seed)
    axes = {name: random_axis(dice) for name in "abc"[: dice.pick(1, 2, 2, 3)]}
    rate = dice.pick(3600, dice.size(600, 20_000), dice.size(600, 20_000))
    return {"format": 1, "name": f"Random {seed}", "rate_per_hour": rate, "axes": axes}


def random_condition(dice, name, axis):
    tool = axis.output
    low, high = tool.samples.pos.min(), tool.samples.pos.max()
    if tool.advance:
        low, high = 0, abs(tool.advance)
    above, below = sorted(float(low + (high - low) * dice.rng.uniform(0.02, 0.98)) for _ in "ab")
    moving = dice.chance(0.5)
    return {"axis": name} | dice.pick(
        {"above": above},
        {"below": below},
        {"above": above, "below": below},
        {"moving": moving},
        {"moving": moving, "above": above},
    )


def random_load(dice, axis):
    tool, slides = axis.output, axis.output_unit == "mm"
    load = {"mass_kg": dice.size(1, 500)} if slides else {"inertia_kg_m2": dice.size(0.01, 3)}
    if dice.chance(0.5):
        load["friction_n" if slides else "friction_nm"] = dice.size(1, 50)
    stroke = float(np.ptp(tool.samples.pos))
    if slides and not tool.advance and stroke:
        load |= {"vertical": dice.chance(0.5), "spring_n": 100, "spring_n_mm": dice.pick(0, 2)}
        if dice.chance(0.6):
            load["cut"] = {"rule_mm": 1000, "force_n_mm": 10, "depth_mm": max(stroke / 50, 0.001)}
            load["cut"] |= {"build_up": dice.pick("linear", "sudden"), "backward": dice.chance(0.2)}
    if axis.spec.stages and dice.chance(0.6):
        number = int(dice.rng.integers(len(axis.spec.stages)))
        link = dice.pick(*axis.spec.stages[number].bodies(axis.curves[number].samples.pos[:1]))
        load["parts"] = [{"stage": number + 1, "link": link, "mass_kg": 3, "inertia_kg_m2": 0.02}]
    return load


def random_cam(dice, axis):
    stroke = float(np.abs(axis.input.samples.pos).max())
    if axis.input.advance or (axis.spec.stages and axis.spec.stages[0].type == "cam_gear"):
        return None
    shape = {"type": dice.pick("disc", "conjugate"), "clockwise": dice.chance(0.5), "width_mm": 5}
    if axis.input_unit == "deg":
        arm = {"prime_radius_mm": 200, "roller_radius_mm": 10, "arm_mm": 150, "pivot_mm": 260}
        return shape | arm if stroke < 35 else None
    radius = dice.between(2, 8) * stroke + 30
    if dice.chance(0.25):
        return shape | {"type": "face", "track_radius_mm": radius, "roller_radius_mm": radius / 9}
    sizes = {"prime_radius_mm": radius, "roller_radius_mm": radius / dice.pick(3, 10)}
    return shape | sizes | {"offset_mm": dice.pick(0, 0.1, -0.2) * radius}


def random_servo(dice, axis):
    """Far stronger than any of the loads."""
    motor = {"inertia_kg_m2": 50, "peak_torque_nm": 1e7, "rated_torque_nm": 1e7}
    gearbox = {"reduction": 10} | ({"lead_mm": 2000} if axis.input_unit == "mm" else {})
    servo = {"motor": motor | {"max_speed_rpm": 1e6}, "gearbox": gearbox}
    servo |= {"encoder_counts_per_turn": 2**32, "loops": {"bandwidth_hz": 80}}
    return servo | ({"compliance": {"frequency_hz": 300}} if dice.chance(0.4) else {})


def random_scenario(dice, name):
    return {"at_deg": dice.pick(0, 360, dice.between(0, 360)), "cycles": 1} | dice.pick(
        {"type": "start"},
        {"type": "stop", "quick": dice.chance(0.5)},
        {"type": "speed_change", "from_percent": dice.pick(30, 100), "to_percent": 60},
        {"type": "lost_host"},
        {"type": "missed_ticks"},
        {"type": "register_correction", "axis": name, "shift_deg": dice.pick(0.2, -0.2)},
        {"type": "master_noise", "encoder": {"counts": 2**20}},
    )


def equip(data, machine, seed):
    """The same machine with loads, cams, servos, an interlock and scenarios."""
    dice, names = Dice([seed, 1]), list(machine.axes)
    for name, axis in machine.axes.items():
        spec = data["axes"][name]
        spec["load"] = random_load(dice, axis)
        if dice.chance(0.4) and (cam := random_cam(dice, axis)):
            spec["cam"] = cam
        elif dice.chance(0.25):
            spec["servo"] = random_servo(dice, axis)
    sides = (random_condition(dice, name, machine.axes[name]) for name in (names[0], names[-1]))
    data["interlocks"] = [{"name": "lock"} | dict(zip(("when", "require"), sides, strict=True))]
    data["scenarios"] = [random_scenario(dice, dice.pick(*names)) for _ in range(2)]
    return data


def text_of(data):
    return tomlkit.dumps(data)
