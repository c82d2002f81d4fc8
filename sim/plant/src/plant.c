#include "plant.h"

#include <math.h>

#include "table.h"

static inline double clamp(double value, double low, double high) {
    value = value < high ? value : high;
    return value > low ? value : low;
}

/* ---- The drive. */

static inline double quantise(const sim_drive *drive, double position) {
    /* Adding and removing 1.5 * 2^52 rounds to a whole number without a library call. */
    const double whole = 6755399441055744.0;
    return (position * drive->per_resolution + whole - whole) * drive->resolution;
}

/* As much of the demand as the motor gives at this speed. */
static inline double within_envelope(sim_drive *drive, double demand, double velocity) {
    const double speed = fabs(velocity), corner = drive->corner_speed;
    drive->available =
        drive->peak - drive->droop * (clamp(speed, corner, drive->max_speed) - corner);
    double limit = drive->available * drive->overload;
    if (speed > drive->max_speed && demand * velocity > 0) {
        limit *= clamp(1 - (speed - drive->max_speed) * drive->fade, 0, 1);
    }
    return clamp(demand, -limit, limit);
}

/* A position loop around a speed loop, `since_s` after the setpoint. Returns the torque that the
 * current loop is now to reach. */
static inline double control(sim_drive *drive, const sim_motion *setpoint, double since_s,
                             const sim_motion *input) {
    const double acceleration = setpoint->acceleration;
    const double velocity = setpoint->velocity + acceleration * since_s;
    const double position = setpoint->position + (setpoint->velocity + velocity) * 0.5 * since_s;
    const double reading = quantise(drive, input->position);
    const double measured = (reading - drive->reading) * drive->loop_hz;
    /* A difference of readings is the speed of half a period ago, and so is its feed-forward. */
    const double error = drive->position_gain * (position - reading) - measured +
                         drive->speed_feedforward * (velocity - acceleration * 0.5 * drive->loop_s);
    const double integral = drive->integral + drive->integral_gain * error;
    const double demand =
        drive->speed_gain * error + integral + drive->inertia_feedforward * acceleration;

    double command = demand;
    drive->available = drive->peak;
    if (fabs(input->velocity) > drive->corner_speed || !(fabs(demand) <= drive->peak)) {
        command = within_envelope(drive, demand, input->velocity);
    }
    if (command == demand || demand * error < 0) {
        drive->integral = integral; /* it does not wind up against the limit */
    }
    drive->reading = reading;
    drive->demand = demand;
    const uint32_t loop = ++drive->loop;
    drive->commands[loop % SIM_HISTORY] = command;
    return drive->commands[(loop - drive->dead_loops) % SIM_HISTORY];
}

/* ---- The mechanics. */

/* Finishes a step in which a body starts, stops or reverses. `forward` and `backward` are its
 * accelerations when it moves that way; between them, dry friction holds it. */
static inline double slip_or_stick(sim_motion *body, double forward, double backward,
                                   double step_s) {
    const double before = body->velocity;
    const double until_rest = before == 0 ? 0 : -before / (before > 0 ? forward : backward);
    const double after = forward > 0 ? forward : backward < 0 ? backward : 0;
    const double left_s = step_s - until_rest;
    body->position += 0.5 * (before * until_rest + after * left_s * left_s);
    body->acceleration = after;
    return after * left_s;
}

static inline void glide(sim_motion *body, double acceleration, double velocity, double step_s) {
    body->position += 0.5 * step_s * (body->velocity + velocity);
    body->velocity = velocity;
    body->acceleration = acceleration;
}

/* The input's acceleration when it moves in `direction`. The gearbox loses a share of the power
 * that it passes, whichever way that flows; the sign of its torque does not depend on the loss. */
static inline double accelerate(const sim_plant *plant, double direction, double torque,
                                double inertia, double load) {
    torque -= direction * plant->motor_friction;
    const double passed = inertia * torque + plant->motor_inertia * load;
    const double loss = passed * direction > 0 ? plant->per_efficiency : plant->efficiency;
    return (torque - loss * load) / (plant->motor_inertia + loss * inertia);
}

static inline double spring_force(const sim_plant *plant, double stretch, double rate,
                                  double slope) {
    if (plant->half_backlash == 0) {
        return plant->stiffness * stretch + plant->damping * rate;
    }
    /* Teeth that meet or part do so without a jump in force, and never pull. */
    const double gap = plant->half_backlash * fabs(slope);
    const double elastic = plant->stiffness * (stretch - clamp(stretch, -gap, gap));
    return elastic + clamp(plant->damping * rate, -fabs(elastic), fabs(elastic));
}

static inline void move_tool(sim_plant *plant, double position, double velocity, double push) {
    sim_motion *tool = &plant->tool;
    const sim_body at = body_at(&plant->load, position);
    push -= at.force + at.viscous * velocity;
    const double forward = (push - at.forward) * plant->per_tool_inertia;
    const double backward = (push + at.backward) * plant->per_tool_inertia;
    const double acceleration = tool->velocity > 0 ? forward : backward;
    const double next = tool->velocity + acceleration * plant->step_s;
    if (next * tool->velocity > 0) {
        glide(tool, acceleration, next, plant->step_s);
    } else {
        tool->velocity = slip_or_stick(tool, forward, backward, plant->step_s);
    }
}

/* One step of the leapfrog rule: the forces are taken once, in the middle of the step. */
static inline void integrate(sim_plant *plant, double torque) {
    sim_motion *input = &plant->input;
    const double half_s = 0.5 * plant->step_s;
    const double velocity = input->velocity + half_s * input->acceleration;
    const sim_body at = body_at(&plant->mechanism, input->position + half_s * input->velocity);
    const double inertia = at.inertia;
    double load = at.force + (0.5 * at.inertia_slope * velocity + at.viscous) * velocity;
    if (plant->compliant) {
        const double tool = plant->tool.position + half_s * plant->tool.velocity;
        const double tool_velocity = plant->tool.velocity + half_s * plant->tool.acceleration;
        const double slope = at.slope, stretch = at.tool - tool;
        const double push = spring_force(plant, stretch, slope * velocity - tool_velocity, slope);
        load += slope * push;
        if (!plant->jammed) {
            move_tool(plant, tool, tool_velocity, push);
        }
    } else if (plant->jammed) {
        return;
    }
    torque -= plant->motor_viscous * velocity;
    const double ahead = load + at.forward;
    const double behind = load - at.backward;
    const double acceleration = input->velocity > 0
                                    ? accelerate(plant, 1, torque, inertia, ahead)
                                    : accelerate(plant, -1, torque, inertia, behind);
    const double next = input->velocity + acceleration * plant->step_s;
    if (next * input->velocity > 0) {
        glide(input, acceleration, next, plant->step_s);
    } else {
        input->velocity =
            slip_or_stick(input, accelerate(plant, 1, torque, inertia, ahead),
                          accelerate(plant, -1, torque, inertia, behind), plant->step_s);
    }
}

/* ---- The whole axis. */

static sim_motion earlier(sim_motion motion, double by_s) {
    motion.position -= (motion.velocity - 0.5 * motion.acceleration * by_s) * by_s;
    motion.velocity -= motion.acceleration * by_s;
    return motion;
}

void sim_plant_place(sim_plant *plant, sim_motion setpoint, double tick_s) {
    sim_drive *drive = &plant->drive;
    plant->input = earlier(setpoint, drive->delay_ticks * tick_s - drive->lead_s);
    const sim_body at = body_at(&plant->mechanism, plant->input.position);
    const double slope = at.slope;
    plant->tool.position = at.tool;
    plant->tool.velocity = slope * plant->input.velocity;
    plant->tool.acceleration = slope * plant->input.acceleration;
    if (!plant->modelled) {
        return;
    }
    drive->integral = at.force;
    if (plant->compliant) {
        const sim_body load = body_at(&plant->load, plant->tool.position);
        const double push = load.force + plant->tool.acceleration / plant->per_tool_inertia;
        const double gap = push == 0 ? 0 : copysign(plant->half_backlash * slope, push);
        plant->tool.position -= push / plant->stiffness + gap;
        drive->integral += slope * load.force;
    }
    const double torque = drive->integral + drive->inertia_feedforward * setpoint.acceleration;
    plant->torque = clamp(torque, -drive->peak, drive->peak);
    drive->demand = 0;
    drive->available = drive->peak;
    drive->reading = quantise(drive, earlier(plant->input, drive->loop_s).position);
    for (uint32_t age = 0; age < SIM_HISTORY; age++) {
        drive->setpoints[(drive->tick - age) % SIM_HISTORY] = earlier(setpoint, (age + 1) * tick_s);
        drive->commands[age] = plant->torque;
    }
}

/* A drive with a step input gets whole counts alone, and takes its speed from their rate. */
static sim_motion from_pulses(const sim_drive *drive, double position) {
    const sim_motion *last = &drive->setpoints[(drive->tick - 1) % SIM_HISTORY];
    const double rate = (position - last->position) * drive->tick_hz;
    return (sim_motion){position, last->velocity + drive->pulse_gain * (rate - last->velocity), 0};
}

double sim_plant_step(sim_plant *plant, const sim_motion *setpoint, double late_s) {
    sim_drive *drive = &plant->drive;
    const uint32_t tick = ++drive->tick;
    drive->setpoints[tick % SIM_HISTORY] =
        drive->pulse_gain == 0 ? *setpoint : from_pulses(drive, setpoint->position);
    const sim_motion *arrived = &drive->setpoints[(tick - drive->delay_ticks) % SIM_HISTORY];
    double since_s = drive->lead_s - late_s;
    for (uint32_t loop = drive->loops; loop > 0; loop--) {
        const double command = control(drive, arrived, since_s, &plant->input);
        for (uint32_t step = plant->steps; step > 0; step--) {
            const double behind = plant->torque - command;
            plant->torque = command + behind * plant->lag_end;
            integrate(plant, command + behind * plant->lag_mean);
        }
        since_s += drive->loop_s;
    }
    if (!plant->compliant) {
        plant->tool = tool_motion(&plant->mechanism, plant->input.position, plant->input.velocity);
    }
    return quantise(drive, plant->input.position);
}

void sim_plant_play(sim_plant *plant, const sim_motion *setpoints, size_t count, double *readings) {
    for (size_t i = 0; i < count; i++) {
        if (!plant->modelled && !plant->jammed) {
            plant->input = setpoints[i];
        }
        readings[i] =
            plant->modelled ? sim_plant_step(plant, &setpoints[i], 0) : plant->input.position;
    }
}
