/* Cam in, cam out, phase shifts and offsets.
 *
 * An axis meets a running master by travelling its own cam on a private master that starts from
 * rest. That is the machine's ordinary start-up ramp, so it is within the limits on any cam. */
#include "parts.h"

/* A resting encoder may have crept this far (1 degree) while an axis went to the cam. */
#define CREEP_PHASE 11930465
/* A phase shift ramps with this share of the master's acceleration and jerk. */
#define PHASING_SHARE 0.25f
/* Without headroom, a shift or offset still gets these shares of the speed or limit. */
#define LEAST_SPEED_SHARE 0.005f
#define LEAST_LIMIT_SHARE 0.02f
/* A joining axis gives up when the master has slowed by this factor. */
#define JOIN_SPEED_FACTOR 1.02f

void diecam_move_limits(const diecam_controller *c, uint32_t index, diecam_limits *limits) {
    diecam_per_tick(limits, &c->config.axes[index].move, c->config.tick_hz, 1.0f);
    float asked = c->axes[index].move_velocity;
    limits->velocity = asked > 0.0f ? asked : limits->velocity;
}

void diecam_coupling_abort(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    const diecam_axis_config *config = &c->config.axes[index];
    const diecam_setpoint *last = &c->outputs.axes[index];
    float period = 1.0f / c->config.tick_hz;
    /* An axis that is braking already keeps its range. */
    uint8_t flags = axis->state == DIECAM_AXIS_MOVING ? axis->flags & AXIS_IN_RANGE
                                                      : diecam_brake_begin(c, index);
    diecam_mover_place(&axis->shift, 0, 0.0f, 0.0f);
    diecam_mover_place(&axis->offset, last->position, last->velocity * period,
                       last->acceleration * period * period);
    diecam_mover_ramp(&axis->offset, 0, config->brake_acceleration * period * period,
                      config->brake_jerk * period * period * period);
    axis->state = DIECAM_AXIS_MOVING;
    axis->flags = flags;
    c->active |= bit(index);
}

COLD void halt_glide(diecam_mover *offset) {
    /* The glide's own peaks, or a little more: it has no more headroom than that. */
    float h = 1.0f / (float)offset->ticks;
    float size = magnitude(offset->k[0]) * h * h;
    diecam_mover_ramp(offset, 0, 6.0f * size, POLY345_JERK * size * h);
}

HOT void halt_offset(diecam_axis *axis) {
    if (axis->offset.mode == MOVER_POSITIONING) {
        halt_glide(&axis->offset);
    }
}

/* Gives the axis a master of its own, in the state that it sees now. */
HOT void detach(diecam_controller *c, diecam_axis *axis) {
    const diecam_mover *master = &c->master.mover;
    diecam_mover_place(&axis->shift, axis_master(c, axis), master->velocity + axis->shift.velocity,
                       master->acceleration + axis->shift.acceleration);
    axis->state = DIECAM_AXIS_LEAVING;
}

void diecam_coupling_leave(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    const diecam_limits *limits = &c->master.stop_limits;
    detach(c, axis);
    diecam_mover_ramp(&axis->shift, 0, limits->acceleration, limits->jerk);
    halt_offset(axis);
    c->active |= bit(index);
}

void diecam_coupling_halt(diecam_controller *c, bool quick) {
    const diecam_limits *limits = &c->master.limits;
    FOR_EACH_AXIS(i, c->active) {
        diecam_axis *axis = &c->axes[i];
        if (axis->state <= DIECAM_AXIS_WAITING) {
            if (axis->offset.mode != MOVER_RAMP) {
                diecam_coupling_abort(c, i);
            }
        } else if (axis->state == DIECAM_AXIS_JOINING) {
            diecam_coupling_leave(c, i);
        } else if (axis->state == DIECAM_AXIS_LEAVING) {
            if (quick) {
                diecam_mover_ramp(&axis->shift, 0, c->master.stop_limits.acceleration,
                                  c->master.stop_limits.jerk);
            }
        } else if (quick) {
            if (axis->shift.mode == MOVER_POSITIONING) {
                diecam_mover_ramp(&axis->shift, 0, PHASING_SHARE * limits->acceleration,
                                  PHASING_SHARE * limits->jerk);
            }
            halt_offset(axis);
            axis->flags |= AXIS_HALTED;
        }
    }
}

static void set_free(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    diecam_mover_place(&axis->offset, c->outputs.axes[index].position, 0.0f, 0.0f);
    axis->state = DIECAM_AXIS_FREE;
    axis->flags &= (uint8_t)~AXIS_IN_RANGE;
}

/* Picks the point of the cam to go to, and starts the move there. */
static void approach(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    diecam_setpoint *setpoint = &c->outputs.axes[index];
    int64_t here = axis->offset.position.whole;
    uint32_t phase = axis->table.header.rest_phase;
    if (axis->flags & DIECAM_FLAG_AT_ANGLE) {
        phase = axis->angle;
    } else if (diecam_master_rests(c)) {
        phase = (uint32_t)plus(c->master.mover.position.whole, axis->shift_goal);
    }
    axis->state = DIECAM_AXIS_APPROACHING;
    diecam_mover_place(&axis->shift, phase, 0.0f, 0.0f);
    axis->offset.position.whole = axis->offset_goal;
    axis->from = 0;
    axis->segment = NULL;
    diecam_axis_seek(axis, phase);
    diecam_axis_setpoint(c, index);

    /* On an endless axis every cycle is as good as the next. */
    int32_t tolerance = (int32_t)c->config.axes[index].tolerance;
    int32_t advance = cycle_of(axis->advance);
    if (!(axis->flags & DIECAM_FLAG_RELATIVE) &&
        (advance / 2 > tolerance || advance / 2 < -tolerance)) {
        int64_t origin = plus(axis->origin.whole, minus(here, setpoint->position));
        if (axis->flags & DIECAM_FLAG_FORWARD) {
            origin = plus(origin, advance / 2 + (advance < 0 ? tolerance : -tolerance));
        }
        diecam_fixed_near(&axis->origin, axis->advance, origin);
        diecam_axis_anchor(axis);
        diecam_axis_setpoint(c, index);
    }
    int64_t gap = minus(here, setpoint->position);
    axis->offset.position.whole = plus(axis->offset_goal, gap);
    diecam_axis_anchor(axis);
    setpoint->position = here;
    bool possible = true;
    if (axis->flags & DIECAM_FLAG_RELATIVE) {
        axis->offset_goal = axis->offset.position.whole;
        possible =
            diecam_axis_within_travel(c, index, &axis->table, axis->scale, axis->offset_goal);
    } else if (gap != 0) {
        diecam_limits limits;
        diecam_move_limits(c, index, &limits);
        possible = diecam_mover_move_to(&axis->offset, axis->offset_goal, &limits);
    }
    if (!possible) {
        /* The fault comes at the end of the tick: other axes are halfway through it. */
        set_free(c, index);
        c->cam_in_failed = bit(index);
    }
}

static void join_if_due(diecam_controller *c, diecam_axis *axis) {
    const diecam_mover *master = &c->master.mover;
    int64_t meeting = plus(master->position.whole, axis->shift_goal);
    uint32_t ahead = (uint32_t)minus(axis->shift.position.whole, meeting);
    bool rests = diecam_master_rests(c);
    int64_t lead = 0;
    if (c->encoder.settling != 0) {
        return;
    }
    /* A dwell keeps time with the other axes, which the ramp does not: so wait for it. */
    bool in_dwell = !(axis->flags & AXIS_JOIN_BY_RAMP) && axis->segment &&
                    diecam_segment_is_dwell(axis->segment) &&
                    (float)axis->span > magnitude(master->velocity);
    if (in_dwell && (uint32_t)minus(meeting, axis->from) <= axis->span) {
        diecam_mover_place(&axis->shift, axis->shift_goal, 0.0f, 0.0f);
        axis->state = DIECAM_AXIS_COUPLED;
    } else if (rests && ahead + CREEP_PHASE <= 2u * CREEP_PHASE) {
        lead = (int32_t)ahead;
        diecam_mover_place(&axis->shift, plus(axis->shift_goal, lead), 0.0f, 0.0f);
        axis->state = DIECAM_AXIS_COUPLED; /* the lead then goes as a phase shift would */
    } else if (!rests && !in_dwell && diecam_master_steady(c) &&
               (lead = diecam_braking_due(ahead, master->velocity, &c->master.limits)) != 0) {
        diecam_mover_place(&axis->shift, plus(axis->shift_goal, lead), -master->velocity,
                           -master->acceleration);
        diecam_mover_brake(&axis->shift, axis->shift_goal);
        axis->state = DIECAM_AXIS_JOINING;
    } else {
        return;
    }
    diecam_axis_rebase(axis, plus(meeting, lead));
}

static void part_if_due(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    int64_t here = axis_master(c, axis);
    if (diecam_master_rests(c) || axis->shift.mode != MOVER_STEADY) {
        diecam_coupling_leave(c, index);
    } else if (axis->flags & AXIS_TO_DWELL) {
        if (axis->angle - (uint32_t)axis->from <= axis->span) {
            set_free(c, index); /* the last setpoint lay in that dwell */
        }
    } else if (diecam_master_steady(c)) {
        int64_t distance = diecam_braking_due(axis->angle - (uint32_t)here,
                                              c->master.mover.velocity, &c->master.limits);
        if (distance != 0) {
            detach(c, axis);
            diecam_mover_brake(&axis->shift, plus(here, distance));
        }
    }
}

static void start_shift(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    float master = c->master.mover.velocity;
    float speed = magnitude(master);
    diecam_limits limits = {c->config.phasing_velocity * TWO_32 / c->config.tick_hz,
                            PHASING_SHARE * c->master.limits.acceleration,
                            PHASING_SHARE * c->master.limits.jerk};
    if (!diecam_master_rests(c)) {
        float floor = LEAST_SPEED_SHARE * speed;
        if ((minus(axis->shift_goal, axis->shift.position.whole) < 0) != (master < 0.0f)) {
            limits.velocity = minimum(limits.velocity, speed); /* it never turns the axis round */
        } else {
            float headroom = minimum(limits.velocity, c->master.limits.velocity - speed);
            if (axis_check_speed(c, index, false, cycles_per_second(c, speed + headroom)) !=
                DIECAM_OK) {
                headroom = 0.0f;
            }
            limits.velocity = minimum(limits.velocity, maximum(headroom, floor));
        }
    }
    if (!diecam_mover_move_to(&axis->shift, axis->shift_goal, &limits)) {
        axis->flags |= AXIS_HALTED;
    }
}

static float headroom(float wanted, float limit, float used) {
    return limit == 0.0f ? wanted
                         : minimum(wanted, maximum(limit - used, LEAST_LIMIT_SHARE * limit));
}

static void start_offset(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    const diecam_axis_config *config = &c->config.axes[index];
    const float *peak = axis->table.header.peak;
    float speed = c->encoder.followed ? c->config.master.velocity : diecam_master_top_speed(c);
    float factor = magnitude(axis->gain) * speed;
    float asked = axis->move_velocity * c->config.tick_hz;
    diecam_limits limits = {
        headroom(asked > 0.0f ? asked : config->move.velocity, config->limit.velocity,
                 peak[0] * factor),
        headroom(config->move.acceleration, config->limit.acceleration, peak[1] * factor * speed),
        headroom(config->move.jerk, config->limit.jerk, peak[2] * factor * speed * speed)};
    diecam_per_tick(&limits, &limits, c->config.tick_hz, 1.0f);
    if (!diecam_mover_move_to(&axis->offset, axis->offset_goal, &limits)) {
        axis->flags |= AXIS_HALTED;
    }
}

/* Shifts and offsets run one at a time, and not during a ramp: they share the same headroom.
 * Returns whether any is left to do. */
static bool correct(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    if (axis->flags & AXIS_HALTED) {
        axis->shift_goal = axis->shift.position.whole;
        axis->offset_goal = axis->offset.position.whole;
        axis->flags = 0;
    }
    if (axis->shift.position.whole != axis->shift_goal) {
        if (diecam_master_steady(c)) {
            start_shift(c, index);
        }
    } else if (axis->offset.position.whole != axis->offset_goal) {
        if (diecam_master_steady(c)) {
            start_offset(c, index);
        }
    } else {
        return false;
    }
    c->tick_heavy |= (axis->shift.mode | axis->offset.mode) != MOVER_STEADY;
    return true;
}

/* Returns whether the axis needs another visit. */
COLD bool advance(diecam_controller *c, uint32_t index, bool may_plan) {
    diecam_axis *axis = &c->axes[index];
    bool was_still = (axis->shift.mode | axis->offset.mode) == MOVER_STEADY;
    if (axis->shift.mode != MOVER_STEADY) {
        diecam_mover_step(&axis->shift);
    }
    if (axis->offset.mode == MOVER_RAMP && (axis->flags & AXIS_IN_RANGE)) {
        diecam_brake_step(axis);
    } else if (axis->offset.mode != MOVER_STEADY) {
        diecam_mover_step(&axis->offset);
        if (axis_on_cam(axis) && axis->segment) {
            diecam_axis_anchor(axis);
        }
    }
    switch (axis->state) {
    case DIECAM_AXIS_ENGAGING:
        if (may_plan && c->next_cam_in == bit(index) && c->encoder.settling == 0) {
            approach(c, index);
        }
        return true;
    case DIECAM_AXIS_APPROACHING:
    case DIECAM_AXIS_WAITING:
        if (was_still) {
            axis->state = DIECAM_AXIS_WAITING;
            join_if_due(c, axis);
        }
        return true;
    case DIECAM_AXIS_JOINING:
        if (axis->shift.mode == MOVER_STEADY) {
            axis->state = DIECAM_AXIS_COUPLED;
        } else if (c->master.stop == STOP_BRAKING ||
                   magnitude(axis->shift.velocity) >
                       JOIN_SPEED_FACTOR * magnitude(c->master.mover.velocity)) {
            diecam_coupling_leave(c, index); /* a slowing master would pull it backwards */
        }
        return true;
    case DIECAM_AXIS_COUPLED:
        return !was_still || !may_plan || correct(c, index);
    case DIECAM_AXIS_PARTING:
        part_if_due(c, index);
        return true;
    default:
        if (was_still) {
            set_free(c, index);
        }
        return !was_still;
    }
}

void diecam_coupling_step(diecam_controller *c) {
    /* Planning is the heaviest work that a tick does. It waits if a command has shared this tick,
     * though never twice in a row. */
    bool may_plan = c->command_stage != COMMAND_THIS_TICK;
    c->command_stage = may_plan ? COMMAND_NONE : COMMAND_LAST_TICK;
    uint32_t engaging = 0;
    uint32_t approaching = 0;
    uint32_t holding = 0;
    FOR_EACH_AXIS(i, c->active) {
        diecam_axis *axis = &c->axes[i];
        uint8_t state = axis->state;
        /* A phase shift, the commonest case by far, needs none of the rest. */
        if (state == DIECAM_AXIS_COUPLED && axis->shift.mode != MOVER_STEADY &&
            axis->offset.mode == MOVER_STEADY) {
            diecam_mover_step(&axis->shift);
            holding |= axis->shift.mode != MOVER_STEADY ? bit(i) : 0u;
            continue;
        }
        if (!advance(c, i, may_plan)) {
            c->active &= (uint16_t)~bit(i);
        }
        if (axis->state != state) {
            c->tick_heavy = true;
        }
        if (axis_follows(axis)) {
            holding |= (axis->shift.mode | axis->offset.mode) != MOVER_STEADY ? bit(i) : 0u;
        } else if (axis->state == DIECAM_AXIS_ENGAGING) {
            engaging |= bit(i);
        } else if (axis->state == DIECAM_AXIS_APPROACHING) {
            approaching |= bit(i);
        }
    }
    c->master_waits_for =
        (uint16_t)(mover_rests(&c->master.mover) ? holding | engaging | approaching : holding);
    if (!may_plan) {
        return;
    }
    /* Axes that share space go to their cams one after another. The tick that has planned one
     * axis's move does not also choose the next. */
    engaging &= approaching & c->interlocked ? ~(uint32_t)c->interlocked : ~0u;
    bool choose = engaging != 0 && c->next_cam_in == 0 && c->encoder.settling == 0;
    c->next_cam_in = choose ? diecam_first_to_move(c, engaging) : 0;
}
