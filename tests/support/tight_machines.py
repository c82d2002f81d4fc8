"""Seeded servo machines whose motors have little to spare."""

from diecam.profiles import Machine
from diecam.sim import simulate
from support.machines import seg
from support.random_machines import Dice

LAWS = ("modified_sine", "cycloidal", "poly345", "modified_trapezoid")


def _servo(dice, inertia, gearbox):
    motor = {"peak_torque_nm": 1e4, "rated_torque_nm": 1e4, "max_speed_rpm": 2e4}
    return {
        "motor": {"inertia_kg_m2": inertia, **motor},
        "gearbox": {**gearbox, "efficiency": dice.between(0.85, 0.98)},
        "loops": {"bandwidth_hz": dice.between(25, 50)},
        "encoder_counts_per_turn": dice.pick(2**20, 2**23),
    }


def _axes(dice):
    index_deg = dice.between(150, 190)
    feed = {
        "unit": "mm",
        "motion": [seg(dice.pick(*LAWS), index_deg, dice.between(400, 1000)), seg("dwell", 360)],
        "limits": {"vel": 9000, "acc": 150_000, "jerk": 2e7},
        "load": {"mass_kg": dice.between(30, 120), "friction_n": dice.between(0, 300)},
        "servo": _servo(dice, dice.between(0.01, 0.03), {"reduction": 5, "lead_mm": 600}),
    }
    if dice.chance(0.5):
        spring = {"frequency_hz": dice.between(30, 60), "damping_ratio": dice.between(0.03, 0.1)}
        feed["servo"] |= {"compliance": spring, "in_position": 0.5}
    press = {
        "motion": "uniform",
        "phase_deg": index_deg / 2,
        "stages": [{"type": "eccentric", "radius_mm": 40}],
        "load": {
            "mass_kg": dice.between(200, 900),
            "vertical": True,
            "parts": [{"name": "flywheel", "inertia_kg_m2": dice.size(1, 40)}],
        },
        "servo": _servo(dice, 0.08, {"reduction": 15}),
    }
    if dice.chance(0.5):
        del press["phase_deg"], press["stages"], press["load"]["parts"]
        law = dice.pick(*LAWS)
        press["motion"] = [
            seg("dwell", 180),
            seg(law, 268, 80),
            seg(law, 356, 0),
            seg("dwell", 360),
        ]
        press |= {"unit": "mm", "servo": _servo(dice, 0.05, {"lead_mm": 60})}
    return {"feed": feed, "press": press, **({"knife": _knife(dice)} if dice.chance(0.5) else {})}


def _knife(dice):
    cut = {"rule_mm": 800, "force_n_mm": dice.size(5, 80), "depth_mm": dice.size(0.1, 1)}
    sheet = {"sheet_mm": dice.between(600, 800), "knife_radius_mm": 140, "sync_deg": 40}
    return {
        "motion": {"type": "rotary_cutter", **sheet},
        "phase_deg": dice.between(0, 359),
        "load": {"inertia_kg_m2": 0.8, "cut": {**cut, "build_up": dice.pick("sudden", "linear")}},
        "servo": _servo(dice, 0.01, {"reduction": 8}),
    }


def tight_machine(seed):
    """A feed, a press and perhaps a knife. Each motor has 5 to 60 % more torque than it needs at
    the rate or, if that is more, to start."""
    dice = Dice(seed)
    trip = {"following_error": 2.0, "following_lag_ms": 0.5}
    controller = {"axes": {"feed": trip, "press": trip}}
    if dice.chance(0.6):
        controller["quick_stop_s"] = dice.between(0.3, 1.5)
    data = {
        "format": 1,
        "name": f"Tight {seed}",
        "rate_per_hour": round(dice.between(3000, 6000)),
        "tick_hz": 2000,
        "axes": _axes(dice),
        "interlocks": [
            {
                "name": "clear",
                "when": {"axis": "feed", "moving": True},
                "require": {"axis": "press", "below": 60},
                "min_margin_deg": 1,
            }
        ],
        "controller": controller,
    }
    roomy = Machine.from_dict(data)
    crawl = simulate(roomy.at_rate(200), 1, scenarios=[]).axes
    for name, axis in simulate(roomy, scenarios=[]).axes.items():
        # To break away from rest takes more than a steady crawl does.
        needed = max(axis.servo.peak_torque_nm, 1.25 * crawl[name].servo.peak_torque_nm)
        peak = round(needed * dice.between(1.05, 1.6), 2)
        rated = round(axis.servo.rms_torque_nm * dice.between(1.05, 1.6), 2)
        data["axes"][name]["servo"]["motor"] |= {
            "peak_torque_nm": peak,
            "rated_torque_nm": min(rated, peak),
        }
    if dice.chance(0.35):
        controller["encoder"] = {"counts": dice.pick(2**16, 2**18, 2**20)}
    return Machine.from_dict(data)
