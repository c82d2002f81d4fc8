"""What a simulated drive does by CiA 402: its power states, modes, homing, switches and brake."""

import math
import struct

from diecam.hw.drives.simulated import SimMotor

Frame = tuple[int, bytes]
Key = tuple[int, int]

DISABLED, READY, SWITCHED_ON, ENABLED, QUICK_STOP, FAULT = 0x40, 0x21, 0x23, 0x27, 0x07, 0x08

_HOMING, _IP, _CSP = 6, 7, 8
_REACHED, _LIMITED, _BIT_12, _BIT_13 = 1 << 10, 1 << 11, 1 << 12, 1 << 13
_LEAST_SEARCH_S = 0.05


class SimProfile:
    """The public attributes that no object holds are the ways in which real drives differ."""

    def __init__(self, number: int, counts: int) -> None:
        self.number, self.motor = number, SimMotor(counts)
        self.values: dict[Key, int] = {}
        self.outbox: list[Frame] = []
        self.homed_flag = 0x2000, 1, 0  # an object and its bit
        self.cycle_object = 0x60C2  # isel, Infranor and Bonfiglioli go by 0x1006
        self.sync_window_s = math.inf  # a SYNC later than this ends the interpolation
        self.resumes = True  # from a quick stop, without losing its torque
        self.offset_sign = 1  # whether the home reads 0x607C, or its negative
        self.homes_while_off = True
        self.moves_to_zero = False  # after it has found its home
        self.overshoot = 0.0  # how far from its home a search comes to rest
        self.brake_s: float | None = None  # the time that a brake needs to open or close
        self.brake_delay_s: float | None = None  # of torque after that; by default just enough
        self._boot()
        self.homed = True

    def _boot(self) -> None:
        self.state, self.homed, self.motor.powered = DISABLED, False, False
        self._controlword = self._homing_bits = 0
        self._period_parts: set[int] = set()
        self._period_s = 0.001
        self._buffer_open = self._out_of_step = self._blocked = False
        self._unsynced_s = self._search_s = math.nan
        self._goal: float | None = None
        self._brake_moving_s = self._torque_left_s = 0.0

    @property
    def wrap(self) -> tuple[int, int]:
        """The least position, and how many there are."""
        low, high = self.values.get((0x607B, 1), -(2**31)), self.values.get((0x607B, 2), 2**31 - 1)
        return low, high - low + 1

    @property
    def cycle_s(self) -> float:
        """The time that it expects from one SYNC to the next."""
        return self.values[0x1006, 0] / 1e6 if self.cycle_object == 0x1006 else self._period_s

    @property
    def _mode(self) -> int:
        return self.values[0x6060, 0]

    @property
    def _interpolating(self) -> bool:
        asked = self._mode == _IP and self._buffer_open and self._controlword & 0x10
        return self.state == ENABLED and bool(asked or self._mode == _CSP) and not self._out_of_step

    def fail(self, code: int) -> None:
        self._enter(FAULT)
        self.values[0x603F, 0] = code
        self._emergency(code)

    def lose_feedback(self, slip: float) -> None:
        self.motor.set_counter(self.motor.position + slip)
        self.fail(0x7305)

    def quick_stop(self) -> None:
        stays = self.state in (ENABLED, QUICK_STOP) and self.values[0x605A, 0] >= 5
        self._enter(QUICK_STOP if stays else DISABLED)
        self.motor.target = self.motor.position

    def _emergency(self, code: int) -> None:
        self.outbox.append((0x80 + self.number, struct.pack("<HB5x", code, 1)))

    def _lose_host(self) -> None:
        option = self.values[0x6007, 0]
        if option == 1:
            self.fail(0x8130)
        elif option == 2:
            self._enter(DISABLED)
        elif option == 3:
            self.quick_stop()

    def advance(self, seconds: float) -> None:
        self._unsynced_s += seconds
        if self._unsynced_s > self.cycle_s + self.sync_window_s and self._interpolating:
            self._out_of_step = True
        self._search(seconds)
        self.motor.advance(seconds)
        self._work_brake(seconds)
        error = abs(self.motor.target - self.motor.position)
        if self.state == ENABLED and error > self.values[0x6065, 0]:
            self.fail(0x8611)

    def _work_brake(self, seconds: float) -> None:
        if self.brake_s is not None:
            closing = self.state not in (ENABLED, QUICK_STOP)
            self._brake_moving_s = (self._brake_moving_s + seconds) * (closing != self.motor.braked)
            if self._brake_moving_s >= self.brake_s:
                self.motor.braked = closing
        if self._torque_left_s > 0:
            self._torque_left_s -= seconds
            self.motor.powered = self._torque_left_s > 0

    def _refresh(self) -> None:
        """Bring the objects that are only read up to date."""
        least, modulus = self.wrap
        motor, values = self.motor, self.values
        word = self.state | 0x210 | _LIMITED * bool(motor.at_limit)
        if self._mode == _HOMING:
            word |= self._homing_bits | _REACHED * (self._goal is None)
        elif self._mode in (_IP, _CSP):
            word |= _BIT_12 * (self._interpolating and not self._blocked)
        values[0x6041, 0], values[0x6061, 0] = word, self._mode
        values[0x6064, 0] = (round(motor.position) - least) % modulus + least
        switches = (motor.at_limit < 0, motor.at_limit > 0, motor.true_position > motor.home_switch)
        if (0x60FD, 0) in values:
            values[0x60FD, 0] = sum(on << bit for bit, on in enumerate(switches))
        index, sub, bit = self.homed_flag
        if (index, sub) in values:
            values[index, sub] = values[index, sub] & ~(1 << bit) | self.homed << bit

    def _written(self, key: Key) -> None:
        if key == (0x6040, 0):
            self._control(self.values[key])
        elif key == (0x6060, 0):
            self._goal = None
        elif key == (0x60C4, 6):
            self._buffer_open = bool(self.values[key])
        elif key[0] == 0x60C2:
            self._period_parts.add(key[1])
            if len(self._period_parts) == 2:  # as on Kollmorgen's AKD
                self._period_s = self.values[0x60C2, 1] * 10.0 ** self.values[0x60C2, 2]
                self._period_parts.clear()

    def _control(self, word: int) -> None:
        risen, self._controlword = word & ~self._controlword, word
        if self.state == FAULT:
            self._enter(DISABLED if risen & 0x80 else FAULT)
        elif not word & 2:
            self._enter(DISABLED)
        elif not word & 4:
            self.quick_stop()
        elif self.state == QUICK_STOP:
            if self.resumes and risen & 4 and word & 15 == 15:
                self._enter(ENABLED)
                self._follow()
        elif not word & 1:
            self._enter(READY)
        elif self.state != DISABLED:
            self._enter(ENABLED if word & 8 else SWITCHED_ON)
        if self._mode == _HOMING and risen & 0x10:
            self._start_homing()
        elif not word & 0x10:
            self._goal = None

    def _enter(self, state: int) -> None:
        was, self.state, motor = self.state, state, self.motor
        if not motor.powered:
            motor.target = motor.position
        if state != ENABLED:
            self._goal, self._out_of_step, self._blocked = None, False, False
        if (was, state) == (ENABLED, SWITCHED_ON) and self.brake_s is not None:
            # Only "disable operation" waits for the brake.
            self._torque_left_s = self.brake_s if self.brake_delay_s is None else self.brake_delay_s
        elif state != SWITCHED_ON:
            self._torque_left_s = 0.0
        motor.powered = state in (ENABLED, QUICK_STOP) or self._torque_left_s > 0

    def _follow(self) -> None:
        if not self._interpolating:
            return
        motor, modulus = self.motor, self.wrap[1]
        target = self.values[(0x607A, 0) if self._mode == _CSP else (0x60C1, 1)]
        target += round((motor.target - target) / modulus) * modulus
        blocked = bool(motor.at_limit) and (target - motor.position) * motor.at_limit > -0.5
        if blocked and not self._blocked:
            self._emergency(0x8612)
        self._blocked = blocked
        if not blocked:
            motor.command(target)

    def _start_homing(self) -> None:
        method, on = self.values[0x6098, 0], self.state == ENABLED
        if method in (35, 37) and (on or self.homes_while_off):
            self._attain(self.motor.position)
        elif method and on:
            self._homing_bits, self._search_s, self.homed = 0, 0.0, False
            self._goal = self.motor.home_switch - self.motor.offset + self.overshoot

    def _attain(self, home: float) -> None:
        reading = self.offset_sign * self.values.get((0x607C, 0), 0)
        self.motor.set_counter(self.motor.position - home + reading)
        self._homing_bits, self.homed = _BIT_12, True
        self._goal = 0.0 if self.moves_to_zero and self.state == ENABLED else None

    def _search(self, seconds: float) -> None:
        if self._goal is None:
            return
        motor, most = self.motor, self.values[0x6099, 1] * seconds
        step = min(max(self._goal - motor.target, -most), most)
        self._search_s += seconds
        if step * motor.at_limit > 0:
            self._homing_bits, self._goal = _BIT_13, None
        elif abs(self._goal - motor.position) > 0.01 or self._search_s < _LEAST_SEARCH_S:
            motor.target += step
        elif self._homing_bits:
            self._goal = None
        else:
            self._attain(self._goal - self.overshoot)
