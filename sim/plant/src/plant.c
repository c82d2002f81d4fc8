#include "plant.h"

#include <math.h>

static inline double clamp(double value, double low, double high) {
    value = value < high ? value : high;
    return value > low ? value : low;
}

/* ---- Tables. */

typedef struct {
    const sim_node *node;
    double share;  /* of the way to the next node */
    double beyond; /* the distance past either end of a table that is not endless */
} place;

static place find_far(sim_table *table, double position) {
    if (table->period > 0) {
        const double laps = floor((position - table->low) / table->period);
        table->start = table->low + laps * table->period;
        table->lift = laps * table->advance;
    }
    const double at = (position - table->start) * table->per_cell;
    const double inside = clamp(at, 0, table->cells); /* also of a NaN */
    const double index = floor(clamp(inside, 0, table->cells - 1));
    return (place){table->nodes + (size_t)index, inside - index, (at - inside) * table->cell};
}

static inline place find(sim_table *table, double position) {
    const double at = (position - table->start) * table->per_cell;
    if (!(at >= 0 && at < table->cells)) {
        return find_far(table, position);
    }
    const int64_t index = (int64_t)at;
    return (place){table->nodes + index, at - (double)index, 0};
}

#define BETWEEN(at, field)                                                                         \
    ((at).node[0].field + (at).share * ((at).node[1].field - (at).node[0].field))

/* A cubic through two nodes: a stiff spring would turn the error of a chord into a force. */
static inline double tool_at(const sim_table *table, place at, double *slope) {
    const double first = at.node[0].slope;
    const double chord = (at.node[1].tool - at.node[0].tool) * table->per_cell;
    const double cubic = first + at.node[1].slope - 2 * chord;
    const double square = chord - first - cubic;
    const double t = at.share;
    *slope = first + t * (2 * square + 3 * cubic * t);
    return table->lift + at.node[0].tool + table->cell * t * (first + t * (square + t * cubic)) +
           at.beyond * *slope;
}

sim_motion sim_tool_motion(sim_table *table, double position, double velocity) {
    double slope;
    const double tool = tool_at(table, find(table, position), &slope);
    return (sim_motion){tool, slope * velocity, 0};
}

/* ---- The drive. */

static inline double quantise(const sim_drive *drive, double position) {
    /* Adding and removing 1.5 * 2^52 rounds to a whole number without a library call. */
    const double whole = 6755399441055744.0;
    return (position * drive->per_resolution + whole - whole) * drive->resolution;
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

    const double speed = fabs(input->velocity);
    const double available =
        drive->peak -
        drive->droop * (clamp(speed, drive->corner_speed, drive->max_speed) - drive->corner_speed);
    double limit = available * drive->overload;
    if (speed > drive->max_speed && demand * input->velocity > 0) {
        limit *= clamp(1 - (speed - drive->max_speed) * drive->fade, 0, 1);
    }
    if (fabs(demand) <= limit || demand * error < 0) {
        drive->integral = integral; /* it does not wind up against the limit */
    }
    drive->reading = reading;
    drive->demand = demand;
    drive->available = available;
    const uint32_t loop = ++drive->loop;
    drive->commands[loop % SIM_HISTORY] = clamp(demand, -limit, limit);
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
    const place at = find(&plant->load, position);
    push -= BETWEEN(at, force) + at.node->viscous * velocity;
    const double forward = (push - BETWEEN(at, forward)) * plant->per_tool_inertia;
    const double backward = (push + BETWEEN(at, backward)) * plant->per_tool_inertia;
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
    const place at = find(&plant->mechanism, input->position + half_s * input->velocity);
    const double inertia = BETWEEN(at, inertia);
    double load = BETWEEN(at, force) +
                  (0.5 * BETWEEN(at, inertia_slope) * velocity + at.node->viscous) * velocity;
    if (plant->compliant) {
        const double tool = plant->tool.position + half_s * plant->tool.velocity;
        const double tool_velocity = plant->tool.velocity + half_s * plant->tool.acceleration;
        double slope;
        const double stretch = tool_at(&plant->mechanism, at, &slope) - tool;
        const double push = spring_force(plant, stretch, slope * velocity - tool_velocity, slope);
        load += slope * push;
        if (!plant->jammed) {
            move_tool(plant, tool, tool_velocity, push);
        }
    } else if (plant->jammed) {
        return;
    }
    torque -= plant->motor_viscous * velocity;
    const double ahead = load + BETWEEN(at, forward);
    const double behind = load - BETWEEN(at, backward);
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
    const place at = find(&plant->mechanism, plant->input.position);
    double slope;
    plant->tool.position = tool_at(&plant->mechanism, at, &slope);
    plant->tool.velocity = slope * plant->input.velocity;
    plant->tool.acceleration = slope * plant->input.acceleration;
    if (!plant->modelled) {
        return;
    }
    drive->integral = BETWEEN(at, force);
    if (plant->compliant) {
        const place load = find(&plant->load, plant->tool.position);
        const double push =
            BETWEEN(load, force) + plant->tool.acceleration / plant->per_tool_inertia;
        const double gap = push == 0 ? 0 : copysign(plant->half_backlash * slope, push);
        plant->tool.position -= push / plant->stiffness + gap;
        drive->integral += slope * BETWEEN(load, force);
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

/* The plants take turns at each stage. One step waits on its own results most of the time, and
 * the processor can fill that time with the next plant's. */
void sim_plants_step(sim_plant *const *plants, size_t count, double late_s) {
    bool more = true;
    for (uint32_t loop = 0; more; loop++) {
        uint32_t steps = 0;
        more = false;
        for (size_t i = 0; i < count; i++) {
            sim_plant *plant = plants[i];
            sim_drive *drive = &plant->drive;
            if (loop < drive->loops) {
                const uint32_t arrived = (drive->tick - drive->delay_ticks) % SIM_HISTORY;
                const double since_s = drive->lead_s - late_s + loop * drive->loop_s;
                drive->command = control(drive, &drive->setpoints[arrived], since_s, &plant->input);
                steps = plant->steps > steps ? plant->steps : steps;
                more |= loop + 1 < drive->loops;
            }
        }
        for (uint32_t step = 0; step < steps; step++) {
            for (size_t i = 0; i < count; i++) {
                sim_plant *plant = plants[i];
                if (step < plant->steps && loop < plant->drive.loops) {
                    const double command = plant->drive.command;
                    const double behind = plant->torque - command;
                    plant->torque = command + behind * plant->lag_end;
                    integrate(plant, command + behind * plant->lag_mean);
                }
            }
        }
    }
    for (size_t i = 0; i < count; i++) {
        sim_plant *plant = plants[i];
        if (!plant->compliant) {
            plant->tool =
                sim_tool_motion(&plant->mechanism, plant->input.position, plant->input.velocity);
        }
    }
}

void sim_plant_send(sim_plant *plant, const sim_motion *setpoint) {
    plant->drive.setpoints[++plant->drive.tick % SIM_HISTORY] = *setpoint;
}

double sim_plant_reading(const sim_plant *plant) {
    return plant->modelled ? quantise(&plant->drive, plant->input.position) : plant->input.position;
}

void sim_plant_play(sim_plant *plant, const sim_motion *setpoints, size_t count, double *readings) {
    for (size_t i = 0; i < count; i++) {
        if (plant->modelled) {
            sim_plant_send(plant, &setpoints[i]);
            sim_plants_step(&plant, 1, 0);
        } else if (!plant->jammed) {
            plant->input = setpoints[i];
        }
        readings[i] = sim_plant_reading(plant);
    }
}
