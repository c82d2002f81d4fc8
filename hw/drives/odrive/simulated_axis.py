"""One axis of a simulated ODrive: the states, controller, encoder and brake of firmware 0.5.6."""

import math
from array import array
from dataclasses import dataclass

from diecam.hw.drives.odrive.motor import CLOSED_LOOP, HOMING, IDLE, STARTUP
from diecam.hw.drives.simulated import LAG_S, SimMotor

_TICK_S = 1 / 8000
_STEP_S = 0.0005  # of a load's motion
_CONFIG = "controller.config."
_SETTINGS: dict[str, float] = {
    "config.watchdog_timeout": 0.0,
    "config.enable_watchdog": 0,
    "config.enable_step_dir": 0,
    "config.enable_sensorless_mode": 0,
    "config.startup_motor_calibration": 0,
    "config.startup_encoder_index_search": 0,
    "config.startup_encoder_offset_calibration": 0,
    "config.startup_homing": 0,
    "config.startup_closed_loop_control": 0,
    _CONFIG + "control_mode": 3,
    _CONFIG + "input_mode": 1,
    _CONFIG + "pos_gain": 1 / LAG_S,
    _CONFIG + "vel_gain": 10.0,
    _CONFIG + "vel_integrator_gain": 0.0,
    _CONFIG + "vel_limit": 1000.0,
    _CONFIG + "vel_limit_tolerance": 1.2,
    _CONFIG + "enable_overspeed_error": 1,
    _CONFIG + "circular_setpoints": 0,
    _CONFIG + "circular_setpoint_range": 1.0,
    _CONFIG + "homing_speed": 0.25,
    _CONFIG + "anticogging.calib_anticogging": 0,
    "motor.config.current_lim": 10.0,
    "encoder.config.cpr": 8192,
    "encoder.is_ready": 1,
    "min_endstop.config.enabled": 1,
    "max_endstop.config.enabled": 1,
    "mechanical_brake.config.is_active_low": 1,
}
ERROR_KEYS = ("error", "motor.error", "encoder.error", "controller.error")
_VOLATILE: dict[str, float] = dict.fromkeys(ERROR_KEYS, 0) | {
    "current_state": IDLE,
    "requested_state": 0,
    "is_homed": 0,
    "step_dir_active": 0,
    "controller.input_pos": 0.0,
    "controller.input_vel": 0.0,
    "controller.input_torque": 0.0,
    "controller.vel_integrator_torque": 0.0,
    "controller.autotuning.frequency": 0.0,
}
# Of the settings, a job leaves only these changed, and a reset takes them back.
_UNSAVED = ("watchdog_timeout", "enable_watchdog", "_mode", "circular_setpoints", "setpoint_range")


def float32(value: float) -> float:
    return array("f", [value])[0]


@dataclass
class SimLoad:
    """A rigid load, as the motor feels it."""

    inertia: float  # N m for one turn/s²
    weight: float = 0.0  # the torque that holds it
    speed: float = 0.0


class SimODriveAxis:
    """Without a `load`, the motor is ideal: it is at each point within a period, and feed-forward
    does nothing. With one, it runs the firmware's loops. A new axis is off, and homed."""

    def __init__(self, number: int, turns: float) -> None:
        self.motor = SimMotor(turns)
        self.load: SimLoad | None = None
        self.load_encoder = self  # whose position the controller acts on
        self.brake_s = 0.05  # to open or close
        self.velocity = self.unfed_s = 0.0
        self.values = _SETTINGS | _VOLATILE | {"is_homed": 1}
        self.values[_CONFIG + "load_encoder_axis"] = number
        self.values["mechanical_brake.config.gpio_num"] = 7 + number
        self.circular = turns % 1 if math.isfinite(turns) else 0.0
        self._summed = turns  # the true position that `circular` has come to
        self._phase = 0  # of the linear count from the count within a turn
        self._coasting_s = self._brake_wait_s = 0.0
        self._brake_open = self._then_on = False
        self._at_limit = self.motor.at_limit
        self._home = 0.0

    def carry(self, load: SimLoad) -> None:
        """Put a load on the motor, and give the drive its factory's gains."""
        self.load = load
        gains = {"pos_gain": 20.0, "vel_gain": 1 / 6, "vel_integrator_gain": 1 / 3}
        self.values |= {_CONFIG + key: gain for key, gain in gains.items()}

    # ---- What the parser calls.

    def measured(self, key: str) -> float | None:
        """The properties that cannot be written."""
        values, motor = self.values, self.motor
        if key.endswith("endstop_state"):
            return int(self._pressed(key.partition(".")[0]))
        if key in ("controller.pos_setpoint", "controller.vel_setpoint"):
            return values["controller.input_" + key[11:14]]
        if key == "encoder.pos_circular":
            return self.circular
        cpr = int(values["encoder.config.cpr"])
        counts = motor.position * cpr if math.isfinite(motor.position) else 0.0
        if key == "encoder.shadow_count":
            return (math.floor(counts) + 2**31) % 2**32 - 2**31
        if key == "encoder.count_in_cpr":
            return (math.floor(counts) - self._phase) % cpr
        return float32((counts - self._phase) % cpr) if key == "encoder.pos_cpr_counts" else None

    def write(self, key: str, value: float) -> None:
        if key == "requested_state":
            self._request(int(value))
        else:
            self.values[key] = value
            self.circular %= self.values[_CONFIG + "circular_setpoint_range"]

    def move(self, turns: float | None, feedforwards: list[float]) -> None:
        """`p`, or `v` without a position. A feed-forward that is left out stays in force."""
        values = self.values
        values[_CONFIG + "control_mode"] = 2 if turns is None else 3
        values.update(
            zip(("controller.input_vel", "controller.input_torque"), feedforwards, strict=False)
        )
        if not self.load:
            self.velocity, self._coasting_s = values["controller.input_vel"], 0.15
        if turns is not None and not values["step_dir_active"]:
            values["controller.input_pos"] = turns
            relative = self._relative
            self.motor.command(round(self.motor.position + self._error, 8) if relative else turns)

    def set_count(self, count: int) -> None:
        """The setpoint is left as it is, so a motor in position control leaps."""
        cpr = int(self.values["encoder.config.cpr"])
        shift, target = count - math.floor(self.motor.position * cpr), self.motor.target
        self._phase += shift
        self.motor.set_counter(self.motor.position + shift / cpr)
        if self.values[_CONFIG + "control_mode"] == 3 and not self._relative:
            self.motor.target = target

    # ---- What a test calls.

    def fail(self, code: int, key: str = "error") -> None:
        self.values[key] = int(self.values[key]) | code
        self._request(IDLE)

    def lose_feedback(self, slip: float) -> None:
        self.motor.set_counter(self.motor.position + slip)
        self.fail(0x80, "encoder.error")
        self.fail(0x100)

    def power_cycle(self) -> None:
        self._request(IDLE)
        self.values |= _VOLATILE | {
            key: value
            for key, value in _SETTINGS.items()
            if key.endswith(_UNSAVED) and "sensorless" not in key
        }
        self.motor.set_counter(0.0)
        self.circular, self._phase, self.velocity = 0.0, 0, 0.0

    # ---- The firmware.

    @property
    def _relative(self) -> bool:
        return bool(self.values[_CONFIG + "circular_setpoints"]) or self.load_encoder is not self

    @property
    def _estimate(self) -> float:
        circular = self.values[_CONFIG + "circular_setpoints"]
        return self.load_encoder.circular if circular else self.load_encoder.motor.position

    @property
    def _error(self) -> float:
        error = self.values["controller.input_pos"] - self._estimate
        if self.values[_CONFIG + "circular_setpoints"]:
            return math.remainder(error, self.values[_CONFIG + "circular_setpoint_range"])
        return error

    def _pressed(self, endstop: str) -> bool:
        way = -1 if (self.values[_CONFIG + "homing_speed"] > 0) == (endstop[1] == "i") else 1
        return bool(self.values[endstop + ".config.enabled"]) and self.motor.at_limit == way

    def _request(self, state: int) -> None:
        values, motor = self.values, self.motor
        if values["current_state"] == HOMING:
            values["controller.input_vel"] = self.velocity = 0.0
        self._then_on = state == STARTUP and bool(values["config.startup_closed_loop_control"])
        if state == STARTUP:
            state = HOMING if values["config.startup_homing"] else CLOSED_LOOP * self._then_on
        if state in (HOMING, CLOSED_LOOP) and not values["encoder.is_ready"]:
            values["error"] = int(values["error"]) | 0x1
        if state == HOMING and not values["min_endstop.config.enabled"]:
            values["error"] = int(values["error"]) | 0x20000
        motor.powered = state in (HOMING, CLOSED_LOOP) and not any(values[k] for k in ERROR_KEYS)
        values["current_state"] = state if motor.powered else IDLE
        values["step_dir_active"] = int(motor.powered and bool(values["config.enable_step_dir"]))
        motor.target = motor.position
        # The pin is written at each change of state, by the polarity of that moment.
        opened = motor.powered == bool(values["mechanical_brake.config.is_active_low"])
        if opened != self._brake_open:
            self._brake_open, self._brake_wait_s = opened, self.brake_s
        if motor.powered:
            values["controller.input_pos"] = self._estimate
            values["controller.vel_integrator_torque"] = 0.0
        if values["current_state"] == HOMING:
            values["is_homed"], values["controller.input_torque"] = 0, 0.0
            self._home = motor.true_position if self._pressed("min_endstop") else motor.home_switch

    def advance(self, seconds: float) -> None:
        while seconds > 0:
            step = seconds
            if self.load or self.values["current_state"] == HOMING:
                step = _STEP_S if self.load else 0.01
            for wait_s in (self._brake_wait_s, self._watchdog_left_s):
                step = min(step, wait_s) if wait_s > 1e-9 else step
            self._step(min(step, seconds))
            seconds -= step

    @property
    def _watchdog_left_s(self) -> float:
        if not self.values["config.enable_watchdog"]:
            return math.inf
        return self.values["config.watchdog_timeout"] - self.unfed_s

    def _step(self, seconds: float) -> None:
        values, motor = self.values, self.motor
        if not values["mechanical_brake.config.gpio_num"]:
            motor.braked = False
        elif self._brake_wait_s <= 1e-9:
            motor.braked = not self._brake_open
        self._brake_wait_s -= seconds
        if values["current_state"] == HOMING:
            self._search(seconds)
        if self.load:
            self._run_loops(self.load, seconds)
        else:
            motor.advance(seconds)
            if self._coasting_s > 0 >= self._coasting_s - seconds:
                self.velocity = 0.0
            self._coasting_s -= seconds
        self._sum_up(seconds)
        self.unfed_s += seconds
        if self._watchdog_left_s <= 1e-9:
            self.fail(0x800)
        self.sense_endstops()

    def sense_endstops(self) -> None:
        values, motor = self.values, self.motor
        if motor.at_limit != self._at_limit:  # only the edge is an error, and not in a search
            self._at_limit = motor.at_limit
            for endstop, code in (("min_endstop", 0x1000), ("max_endstop", 0x2000)):
                if self._pressed(endstop) and values["current_state"] != HOMING:
                    self.fail(code)

    def _run_loops(self, load: SimLoad, seconds: float) -> None:
        values, motor, torque = self.values, self.motor, 0.0
        if motor.powered:
            wanted = values["controller.input_vel"]
            if values["current_state"] != HOMING and values[_CONFIG + "control_mode"] == 3:
                wanted += values[_CONFIG + "pos_gain"] * self._error
            integrator, slow = "controller.vel_integrator_torque", wanted - load.speed
            torque = values["controller.input_torque"] + values[integrator]
            torque += values[_CONFIG + "vel_gain"] * slow
            values[integrator] += values[_CONFIG + "vel_integrator_gain"] * slow * seconds
        load.speed += (torque - load.weight) / load.inertia * seconds
        if motor.braked or motor.jammed:
            load.speed = 0.0
        motor.position += load.speed * seconds
        self.velocity = load.speed

    def _search(self, seconds: float) -> None:
        """The way to the switch and off it again is taken as one move, to `motor.home_switch`."""
        values, motor = self.values, self.motor
        speed, left = values[_CONFIG + "homing_speed"], self._home - motor.true_position
        if abs(left) > 2 * abs(speed) * seconds:
            self.velocity = math.copysign(speed, left) if math.isfinite(left) else -speed
            values["controller.input_vel"] = self.velocity
            motor.target = motor.position = motor.position + self.velocity * seconds * (
                not (self.load or motor.jammed or motor.braked)
            )
            return
        motor.position += left
        cpr = values["encoder.config.cpr"]
        self._phase -= round(motor.position * cpr)
        motor.set_counter(0.0)
        self._request(CLOSED_LOOP if self._then_on else IDLE)
        values["is_homed"] = 1

    def _sum_up(self, seconds: float) -> None:
        """The circular position is a float32 sum of each tick's motion. Nothing corrects it."""
        moved, self._summed = self.motor.true_position - self._summed, self.motor.true_position
        if not moved or not math.isfinite(moved):
            return
        wrap = self.values[_CONFIG + "circular_setpoint_range"]
        count = 1 / self.values["encoder.config.cpr"]  # less would reach the sum in a single tick
        if self.values[_CONFIG + "circular_setpoints"] and abs(moved) > count:
            ticks = max(round((seconds if self.load else min(seconds, 4 * LAG_S)) / _TICK_S), 1)
            step = 2.0 ** (math.frexp(max(self.circular, abs(moved)))[1] - 24)
            moved = ticks * round(moved / ticks / step) * step
        self.circular = (self.circular + moved) % wrap
