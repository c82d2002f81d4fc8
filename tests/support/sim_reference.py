"""A second model of a servo axis, for scipy's `solve_ivp`. It shares no code with the simulator.

It works in SI on the motor's angle, takes each mechanism in closed form, and smooths dry friction
with a tanh. It knows the stages `drum` and `wedge_lever`, and an axis without any.
"""

import math
from collections import deque

import numpy as np
from scipy.integrate import solve_ivp

GRAVITY = 9.80665
MOTOR_CREEP, TOOL_CREEP = 2e-4, 1e-6  # rad/s, and m/s or rad/s: where dry friction is half built up


class Reference:
    def __init__(self, machine, name):
        axis = machine.axes[name]
        self.spec, self.load, self.servo = axis.spec, axis.spec.load, axis.spec.servo
        self.period = 1 / machine.tick_hz
        self.input_si = 1e-3 if axis.input_unit == "mm" else math.pi / 180
        self.tool_si = 1e-3 if axis.output_unit == "mm" else math.pi / 180
        box = self.servo.gearbox
        turn = box.lead_mm / 1000 if box.lead_mm else 2 * math.pi
        self.reach = turn / box.reduction / (2 * math.pi)  # of the input, for a radian of the motor
        self.rotor = self.servo.motor.inertia_kg_m2 + box.inertia_kg_m2
        self.parts = sum(p.mass_kg + p.inertia_kg_m2 for p in self.load.parts) * self.reach**2
        self.mass = self.load.mass_kg + self.load.inertia_kg_m2
        self.weight = self.load.mass_kg * GRAVITY * self.load.vertical
        self.efficiency = box.efficiency * self.load.efficiency
        self.play = box.backlash * self.input_si / self.reach / 2
        self.stiffness = 0.0
        if spring := self.servo.compliance:
            omega = 2 * math.pi * (spring.frequency_hz or 0)
            self.stiffness = self.mass * omega**2 or spring.stiffness_n_mm * 1000
            self.damping = 2 * spring.damping_ratio * math.sqrt(self.stiffness * self.mass)
        angles = axis.input(np.linspace(0, 360, 3600, endpoint=False)).pos * self.input_si
        ratios = np.array([self.mechanism(each / self.reach)[1] for each in angles])
        self.inertia = self.rotor + self.parts + self.mass * np.mean(ratios**2)

    def mechanism(self, angle):
        """The tool's position, and its first two derivatives by the motor's angle."""
        travel, stage = angle * self.reach, self.spec.stages[0] if self.spec.stages else None
        if stage is None or stage.type == "drum":
            gain = stage.radius_mm / 1000 if stage else 1.0
            return gain * travel, gain * self.reach, 0.0
        lever, base = stage.lever_mm / 1000, stage.base_mm / 1000
        foot = math.sqrt(lever**2 - base**2) - travel
        height = math.sqrt(lever**2 - foot**2)
        return height - base, foot / height * self.reach, -(lever**2) / height**3 * self.reach**2

    def cutting(self, tool):
        if (cut := self.load.cut) is None:
            return 0.0
        full, depth = cut.rule_mm * cut.force_n_mm, cut.depth_mm / 1000
        if self.tool_si == 1e-3:
            return full * min(max(1 - (cut.at / 1000 - tool) / depth, 0), 1)
        radius = self.spec.motion.knife_radius_mm / 1000
        arc, left = math.acos(1 - depth / radius), -tool % (2 * math.pi)
        return full * (1 - left / arc) * radius * math.sin(left) if left < arc else 0.0

    def tool_force(self, tool, speed):
        way = math.tanh(speed / TOOL_CREEP)
        friction = self.load.friction_n + self.load.friction_nm
        return self.weight + friction * way + self.cutting(tool) * (1 + way) / 2

    def rates(self, _, state, command):
        angle, speed, torque, tool, tool_speed = state
        place, ratio, bend = self.mechanism(angle)
        inertia, tool_acc = self.parts, 0.0
        if self.stiffness:
            stretch, gap = place - tool, self.play * abs(ratio)
            push = self.stiffness * math.copysign(max(abs(stretch) - gap, 0), stretch)
            damper = self.damping * (ratio * speed - tool_speed)
            push += max(-abs(push), min(damper, abs(push))) if self.play else damper
            load, tool_acc = push * ratio, (push - self.tool_force(tool, tool_speed)) / self.mass
        else:
            inertia += self.mass * ratio**2
            load = ratio * (self.mass * bend * speed**2 + self.tool_force(place, ratio * speed))
        way, friction = math.tanh(speed / MOTOR_CREEP), self.servo.friction
        net = torque - friction.dry_nm * way - friction.viscous_nm_per_krpm * speed * 0.03 / math.pi
        middle, swing = ((1 / self.efficiency + s * self.efficiency) / 2 for s in (1, -1))
        for sign in (1, -1):  # of the torque through the gearbox: one of the two is consistent
            loss = middle + swing * way * sign
            acc = (net - loss * load) / (self.rotor + loss * inertia)
            if (inertia * acc + load) * sign >= 0:
                break
        lag = self.servo.loops.current_lag_ms / 1000
        return speed, acc, (command - torque) / lag, tool_speed, tool_acc

    def available(self, speed):
        motor = self.servo.motor
        rpm, corner = abs(speed) * 30 / math.pi, motor.corner_speed_rpm or motor.max_speed_rpm
        if rpm <= corner:
            return motor.peak_torque_nm
        share = min((rpm - corner) / (motor.max_speed_rpm - corner), 1)
        return motor.peak_torque_nm * (1 - share * (1 - corner / motor.max_speed_rpm))

    def run(self, position, velocity, acceleration):
        """From rest on the first setpoint. Rows of input, tool and torque, at each tick."""
        loops, period = self.servo.loops, self.period
        count = 2 * math.pi / self.servo.encoder_counts_per_turn
        crossover = 2 * math.pi * loops.bandwidth_hz
        setpoints = np.column_stack([position, velocity, acceleration]) * self.input_si / self.reach
        delayed = [setpoints[0]] * round(loops.delay_ms / 1000 / period) + list(setpoints)
        tool, ratio, _ = self.mechanism(setpoints[0, 0])
        if self.stiffness and self.weight:
            tool -= self.weight / self.stiffness + self.play * ratio
        integral = self.weight * ratio
        state = [setpoints[0, 0], 0.0, integral, tool, 0.0]
        last = round(state[0] / count) * count
        commands = deque([integral] * round(loops.dead_time_ms / 1000 / period))
        rows = []
        for angle, speed, acc in delayed[: len(setpoints)]:
            tool = state[3] if self.stiffness else self.mechanism(state[0])[0]
            rows.append((state[0] * self.reach / self.input_si, tool / self.tool_si, state[2]))
            reading = round(state[0] / count) * count
            wanted = crossover / 4 * (angle - reading) + speed - acc * period / 2
            error, last = wanted - (reading - last) / period, reading
            summed = integral + self.inertia * crossover * error * period * crossover / 4
            demand, limit = (
                self.inertia * (crossover * error + acc) + summed,
                self.available(state[1]),
            )
            if abs(demand) <= limit or demand * error < 0:
                integral = summed
            commands.append(max(-limit, min(demand, limit)))
            step = solve_ivp(
                self.rates,
                (0, period),
                state,
                "LSODA",
                args=(commands.popleft(),),
                rtol=1e-10,
                atol=[1e-8, 1e-6, 1e-3, 1e-10, 1e-8],
            )
            assert step.success, step.message
            state = step.y[:, -1]
        return np.array(rows)
