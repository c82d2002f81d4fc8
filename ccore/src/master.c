/* The virtual master: its commands, and its stops. */
#include "parts.h"

bool diecam_master_rests(const diecam_controller *c) {
    const diecam_master *master = &c->master;
    if (c->encoder.followed) {
        return c->encoder.settling == 0 &&
               magnitude(master->mover.velocity) <= master->standstill_velocity;
    }
    return mover_rests(&master->mover);
}

bool diecam_master_steady(const diecam_controller *c) {
    if (c->encoder.followed) {
        return c->encoder.settling == 0;
    }
    return c->master.mover.mode == MOVER_STEADY && c->master.pending_motion == PENDING_NONE;
}

float diecam_master_top_speed(const diecam_controller *c) {
    float commanded = magnitude(diecam_from_q32(c->master.speed));
    return cycles_per_second(c, maximum(commanded, magnitude(c->master.mover.velocity)));
}

static void ramp(diecam_master *master, int64_t speed, const diecam_limits *limits) {
    diecam_mover_ramp(&master->mover, speed, limits->acceleration, limits->jerk);
}

void diecam_master_stop(diecam_controller *c, bool quick) {
    diecam_master *master = &c->master;
    diecam_encoder_release(c);
    /* A gentle stop must not soften a quick one that is under way. */
    bool stopping = master->stop == STOP_BRAKING && master->mover.mode == MOVER_RAMP;
    if (quick || !stopping) {
        ramp(master, 0, quick ? &master->stop_limits : &master->limits);
    }
    master->speed = 0;
    master->pending_motion = PENDING_NONE;
    master->stop = STOP_BRAKING;
    master->jog_ticks = 0;
    diecam_coupling_halt(c, quick);
}

static void start_pending_motion(diecam_master *master) {
    if (master->pending_motion == PENDING_RAMP) {
        ramp(master, master->speed, &master->limits);
    } else {
        diecam_limits limits = master->limits;
        limits.velocity = magnitude(diecam_from_q32(master->speed));
        diecam_mover_move_to(&master->mover, master->goal, &limits);
        master->stop = STOP_BRAKING;
    }
    master->pending_motion = PENDING_NONE;
}

static void brake_if_due(diecam_master *master) {
    diecam_mover *mover = &master->mover;
    int64_t ahead = minus(master->goal, mover->position.whole);
    int64_t distance = diecam_braking_due((uint32_t)ahead, mover->velocity, &master->limits);
    bool early = distance > 0 ? distance < ahead : distance > ahead;
    if (distance != 0 && !(early && master->stop == STOP_AT_GOAL)) {
        diecam_mover_brake(mover, plus(mover->position.whole, distance));
        master->stop = STOP_BRAKING;
    }
}

void diecam_master_sequence(diecam_controller *c) {
    diecam_master *master = &c->master;
    if (master->jog_ticks != 0 && --master->jog_ticks == 0) {
        diecam_master_stop(c, false);
    }
    if (master->pending_motion != PENDING_NONE) {
        if (c->master_waits_for == 0) {
            start_pending_motion(master);
        }
    } else if (master->stop != STOP_NONE && master->mover.mode == MOVER_STEADY) {
        if (master->mover.speed == 0) {
            master->stop = STOP_NONE;
            master->speed = 0;
        } else {
            brake_if_due(master);
        }
    }
}

static diecam_status check_speed(diecam_controller *c, int64_t speed) {
    float velocity = magnitude(diecam_from_q32(speed));
    FOR_EACH_AXIS(i, all_axes(c)) {
        diecam_status status = diecam_axis_can_run(c, i, cycles_per_second(c, velocity));
        if (status != DIECAM_OK) {
            c->refused_axis = (uint8_t)i;
            return status;
        }
    }
    return velocity > SPEED_ROUNDING * c->master.limits.velocity ? DIECAM_OVER_SPEED : DIECAM_OK;
}

static diecam_status run(diecam_controller *c, int64_t speed, uint32_t jog_ticks) {
    diecam_status status = check_speed(c, speed);
    if (status == DIECAM_OK) {
        diecam_encoder_release(c);
        c->master.speed = speed;
        c->master.pending_motion = PENDING_RAMP;
        c->master.stop = STOP_NONE;
        c->master.jog_ticks = jog_ticks;
    }
    return status;
}

/* Enough cycles to reach `speed` from the present state, and then to brake. */
static float cycles_to_stop(const diecam_master *master, int64_t speed) {
    const diecam_limits *limits = &master->limits;
    float now = master->mover.velocity;
    float then = diecam_from_q32(speed);
    float settle = magnitude(master->mover.acceleration) / limits->jerk;
    float drift = 0.5f * settle * magnitude(master->mover.acceleration);
    float change = magnitude(then - now) + drift;
    float ticks = change / limits->acceleration + settle +
                  minimum(limits->acceleration / limits->jerk,
                          2.0f * diecam_square_root(change / limits->jerk));
    /* A ramp that starts without acceleration is symmetric. */
    float mean = settle == 0.0f ? 0.5f * magnitude(now + then)
                                : maximum(magnitude(now), magnitude(then)) + drift;
    return (1.05f * mean * ticks + 8.0f * magnitude(then)) * PER_TWO_32 +
           diecam_braking_cycles(then, limits);
}

static diecam_status stop_at(diecam_controller *c, const diecam_command *command) {
    diecam_master *master = &c->master;
    bool at_angle = command->flags & DIECAM_FLAG_AT_ANGLE;
    int64_t speed = c->encoder.followed ? master->mover.speed : master->speed;
    if (speed == 0 || master->stop == STOP_BRAKING || master->pending_motion == PENDING_MOVE ||
        (c->encoder.followed && (c->encoder.settling != 0 || diecam_master_rests(c)))) {
        return DIECAM_BUSY;
    }
    if (!at_angle) {
        if (master->pending_motion != PENDING_NONE && c->master_waits_for != 0 &&
            !mover_rests(&master->mover)) {
            return DIECAM_BUSY;
        }
        float ahead = diecam_from_q32(minus(command->value, master->mover.position.whole));
        if ((speed < 0 ? -ahead : ahead) < cycles_to_stop(master, speed)) {
            return DIECAM_TOO_LATE;
        }
    }
    diecam_encoder_release(c);
    master->goal = at_angle ? command->angle : command->value;
    master->stop = at_angle ? STOP_AT_ANGLE : STOP_AT_GOAL;
    master->jog_ticks = 0;
    return DIECAM_OK;
}

static bool is_idle(const diecam_controller *c) {
    return !c->encoder.followed && mover_rests(&c->master.mover) &&
           c->master.pending_motion == PENDING_NONE;
}

static diecam_status move(diecam_controller *c, const diecam_command *command) {
    diecam_master *master = &c->master;
    int64_t here = master->mover.position.whole;
    int64_t goal = plus(command->value, command->flags & DIECAM_FLAG_RELATIVE ? here : 0);
    float ahead = diecam_from_q32(minus(goal, here));
    if (command->speed <= 0) {
        return DIECAM_BAD_COMMAND;
    }
    diecam_status status = is_idle(c) ? check_speed(c, command->speed) : DIECAM_BUSY;
    if (status != DIECAM_OK || goal == here) {
        return status;
    }
    master->goal = goal;
    master->speed = ahead < 0.0f ? -command->speed : command->speed;
    master->jog_ticks = 0;
    bool cruises = magnitude(ahead) > cycles_to_stop(master, master->speed);
    master->pending_motion = cruises ? PENDING_RAMP : PENDING_MOVE;
    master->stop = cruises ? STOP_AT_GOAL : STOP_NONE;
    return DIECAM_OK;
}

/* The master jumps to the encoder's angle, so coupled axes wait where they are for it. */
static diecam_status follow(diecam_controller *c) {
    if (c->config.encoder.bits == 0) {
        return DIECAM_NO_ENCODER;
    }
    if (c->encoder.followed) {
        return DIECAM_OK;
    }
    if (!is_idle(c) || (c->active | c->changing) != 0) {
        return DIECAM_BUSY;
    }
    FOR_EACH_AXIS(i, all_axes(c)) {
        diecam_axis *axis = &c->axes[i];
        if (axis_follows(axis)) {
            diecam_mover_place(&axis->shift, axis_master(c, axis), 0.0f, 0.0f);
            axis->state = DIECAM_AXIS_WAITING;
            axis->flags = AXIS_JOIN_BY_RAMP;
            c->active |= bit(i);
        }
    }
    diecam_encoder_attach(c, 0.0f);
    return DIECAM_OK;
}

static diecam_status set_master(diecam_controller *c, int64_t position) {
    FOR_EACH_AXIS(i, all_axes(c)) {
        if (c->axes[i].state > DIECAM_AXIS_MOVING) {
            c->refused_axis = (uint8_t)i;
            return DIECAM_BUSY;
        }
    }
    if (!c->encoder.followed && !is_idle(c)) {
        return DIECAM_BUSY;
    }
    diecam_encoder_define(c, position);
    if (c->encoder.followed) {
        diecam_encoder_attach(c, c->encoder.velocity);
    } else {
        diecam_mover_place(&c->master.mover, position, 0.0f, 0.0f);
    }
    return DIECAM_OK;
}

diecam_status diecam_master_command(diecam_controller *c, const diecam_command *command) {
    switch (command->op) {
    case DIECAM_OP_RUN:
        return run(c, command->speed, 0);
    case DIECAM_OP_JOG:
        if (command->value < 1 || command->value > INT32_MAX) {
            return DIECAM_BAD_COMMAND;
        }
        return run(c, command->speed, (uint32_t)command->value + 1u);
    case DIECAM_OP_STOP:
        diecam_master_stop(c, command->flags & DIECAM_FLAG_QUICK);
        return DIECAM_OK;
    case DIECAM_OP_STOP_AT:
        return stop_at(c, command);
    case DIECAM_OP_MOVE:
        return move(c, command);
    case DIECAM_OP_FOLLOW:
        return follow(c);
    default:
        return set_master(c, command->value);
    }
}
