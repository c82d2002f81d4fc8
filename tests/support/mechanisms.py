"""Stages for tests, and the same mechanisms solved at 80 digits from their geometry alone."""

import mpmath as mp
from pydantic import TypeAdapter, ValidationError

from diecam.profiles.stages import AnyStage

WEDGE = {"type": "wedge_lever", "lever_mm": 450, "base_mm": 370}
ECCENTRIC = {"type": "eccentric", "radius_mm": 40}
SLIDER = {"type": "slider_crank", "crank_mm": 128, "rod_mm": 520}
TOGGLE = {"type": "toggle", "height_mm": 600, "width_mm": 1000, "stroke_mm": 80, "rocker_mm": 300}
INDEXER = {"type": "cam_gear", "dwell_deg": 160, "ramp_deg": 10, "ratio": 2.5}
SLOT = {"type": "slotted_link", "offset_ratio": 0.3, "start_deg": 20, "crank_mm": 100}

_STAGE = TypeAdapter(AnyStage)


def stage(keys):
    """The stage with these keys. Raises the stage's own SpecError."""
    try:
        return _STAGE.validate_python(keys)
    except ValidationError as error:
        raise error.errors()[0]["ctx"]["error"] from None


def four_bar(frame, crank, coupler, rocker, start_deg=0):
    sizes = {"frame_mm": frame, "crank_mm": crank, "coupler_mm": coupler, "rocker_mm": rocker}
    return {"type": "four_bar", **sizes, "start_deg": start_deg}


ROCKER, DRAG_LINK = four_bar(500, 120, 430, 280, 30.5), four_bar(60, 150, 170, 160, 90)


def _turn(deg):
    return mp.expjpi(mp.mpf(deg) / 180)


def _circles_meet(a, ra, b, rb):
    """The intersection that lies to the left of the line from a to b."""
    d = abs(b - a)
    along = (d * d + ra * ra - rb * rb) / (2 * d)
    return a + (b - a) / d * mp.mpc(along, mp.sqrt(ra * ra - along * along))


def _toggle_side(keys, x):
    h, w, s, l3 = (mp.mpf(keys[f"{key}_mm"]) for key in ("height", "width", "stroke", "rocker"))
    a, l4 = w / 2, h - l3
    beta = mp.acos((l3**2 + (h - s) ** 2 - l4**2) / (2 * l3 * (h - s)))
    if keys.get("crank") == "straight":
        centre = mp.mpc(0, l3)
        l1 = (a - abs(-a + l3 * mp.expj(mp.pi / 2 - beta) - centre)) / 2
        l2, pin = a - l1, centre + l1 * _turn(x)
    else:
        l1 = l3 * mp.sin(beta / 2)
        l2 = a / mp.cos(beta / 2) - l1
        pin = mp.mpc(0, l3 - a * mp.tan(beta / 2)) + l1 * _turn(x) * mp.expj(-beta / 2)
    knee = _circles_meet(-a, l3, pin, l2) + a
    return knee.imag + mp.sqrt(l4**2 - knee.real**2) - (h - s)


def exact(keys, x):
    """A stage's output. Angles may differ from the stage's by whole turns."""
    k = {key: mp.mpf(v) for key, v in keys.items() if not isinstance(v, str)}
    start = k.get("start_deg", 0)
    match keys["type"]:
        case "eccentric":
            return k["radius_mm"] * (1 - _turn(x).real)
        case "slider_crank":
            pin = k["crank_mm"] * _turn(x)
            return k["crank_mm"] - pin.real + mp.sqrt(k["rod_mm"] ** 2 - pin.imag**2) - k["rod_mm"]
        case "wedge_lever":
            foot = mp.sqrt(k["lever_mm"] ** 2 - k["base_mm"] ** 2) - x
            return mp.sqrt(k["lever_mm"] ** 2 - foot**2) - k["base_mm"]
        case "toggle":
            right = x if keys.get("crank") == "counter_rotating" else -x
            return (_toggle_side(keys, x) + _toggle_side(keys, right)) / 2
        case "slotted_link":
            now, first = (_turn(at + start) - k["offset_ratio"] for at in (x, 0))
        case "four_bar":
            now, first = (
                _circles_meet(pin, k["coupler_mm"], k["frame_mm"], k["rocker_mm"]) - k["frame_mm"]
                for pin in (k["crank_mm"] * _turn(at + start) for at in (x, 0))
            )
    return mp.degrees(mp.arg(now / first))


def derivatives(function, x):
    """A value and three derivatives, by differences that 80 digits make exact to a double."""
    with mp.workdps(80):
        h = mp.mpf(10) ** -12
        a, b, c, d, e = (function(mp.mpf(x) + k * h) for k in range(-2, 3))
        found = c, (d - b) / (2 * h), (d - 2 * c + b) / h**2, (e - 2 * d + 2 * b - a) / (2 * h**3)
        return [float(value) for value in found]
