/* The tick. Whatever is not happening costs one test of a mask. */
#include <float.h>

#include "parts.h"

static uint32_t trip_level(float limit, float factor) {
    return magnitude_bits(limit == 0.0f ? FLT_MAX : limit * factor);
}

diecam_status diecam_controller_init(diecam_controller *c, const diecam_config *config) {
    if (!diecam_config_is_valid(config)) {
        return DIECAM_BAD_CONFIG;
    }
    /* In this order, `config` may be the controller's own. */
    diecam_copy(&c->config, config, sizeof *config);
    diecam_clear(c, offsetof(diecam_controller, config));
    config = &c->config;
    diecam_limits stop = {config->master.velocity, config->stop_acceleration, config->stop_jerk};
    diecam_per_tick(&c->master.limits, &config->master, config->tick_hz, TWO_32);
    diecam_per_tick(&c->master.stop_limits, &stop, config->tick_hz, TWO_32);
    FOR_EACH_AXIS(i, all_axes(c)) {
        diecam_axis *axis = &c->axes[i];
        const diecam_axis_config *own = &config->axes[i];
        axis->scale = axis->staged_scale = DIECAM_SCALE_ONE;
        axis->gain = 1.0f;
        axis->trip_velocity = trip_level(own->limit.velocity, config->trip_factor);
        axis->trip_acceleration = trip_level(own->limit.acceleration, config->trip_factor);
        axis->allowed_error = own->following_error != 0 ? own->following_error : UINT32_MAX;
        axis->no_event_from = 1; /* outside the range, so the first tick checks the zones */
        c->travel_limited |= own->travel_min < own->travel_max ? bit(i) : 0;
    }
    for (uint32_t i = 0; i < config->zone_count; i++) {
        c->interlocked |= bit(config->zones[i].axis);
    }
    c->safe_speed = config->master.velocity;
    c->broken = UINT32_MAX;
    c->refused_axis = DIECAM_MASTER;
    diecam_encoder_init(c);
    diecam_switches_init(c);
    return DIECAM_OK;
}

HOT diecam_master_state master_state(const diecam_controller *c) {
    const diecam_master *master = &c->master;
    if (c->encoder.followed) {
        return c->encoder.settling != 0 ? DIECAM_MASTER_SETTLING : DIECAM_MASTER_FOLLOWING;
    }
    if (master->mover.mode != MOVER_STEADY || master->pending_motion != PENDING_NONE) {
        return master->stop == STOP_BRAKING ? DIECAM_MASTER_STOPPING : DIECAM_MASTER_RAMPING;
    }
    if (master->mover.speed == 0) {
        return DIECAM_MASTER_RESTING;
    }
    return master->stop != STOP_NONE ? DIECAM_MASTER_STOPPING : DIECAM_MASTER_RUNNING;
}

/* What publish found. */
enum {
    AXES = 0xffff,            /* one bit per axis: it has left the range in which no zone ends */
    MOTION_CHANGED = 0x10000, /* an axis has started or stopped */
    BEYOND_LIMIT = 0x20000    /* a setpoint is above its trip level */
};

/* Fills the outputs from the state. */
static uint32_t publish(diecam_controller *c) {
    diecam_outputs *out = &c->outputs;
    const diecam_mover *master = &c->master.mover;
    float hz = c->config.tick_hz;
    float to_rate = X_PER_PHASE * hz;
    float rate = master->velocity * to_rate;
    float rate_change = master->acceleration * to_rate * hz;
    out->master = master->position.whole;
    out->master_velocity = rate * X_PER_PHASE;
    out->master_acceleration = rate_change * X_PER_PHASE;
    out->master_state = (uint8_t)master_state(c);

    uint32_t found = out->redefined = c->redefined;
    c->redefined = 0;
    uint32_t moving = 0;
    uint32_t end = all_axes(c), coupled = end;
    diecam_axis *axis = c->axes;
    diecam_setpoint *setpoint = out->axes;
    for (uint32_t own = 1; own <= end; own <<= 1, axis++, setpoint++) {
        bool plain = axis->state == DIECAM_AXIS_COUPLED && !(c->active & own);
        if (!plain && axis->state < DIECAM_AXIS_COUPLED) {
            coupled ^= own;
        }
        if (plain || (axis_follows(axis) && axis->offset.mode == MOVER_STEADY)) {
            float own_rate = rate;
            float own_change = rate_change;
            if (!plain) {
                own_rate += axis->shift.velocity * to_rate;
                own_change += axis->shift.acceleration * to_rate * hz;
            }
            int64_t at = plus(master->position.whole, axis->shift.position.whole);
            if (!axis_in_segment(axis, at)) {
                diecam_axis_seek(axis, at);
                c->tick_heavy = true;
            }
            axis_evaluate(axis, (uint32_t)at, own_rate, own_change, setpoint);
        } else {
            diecam_axis_setpoint(c, (uint32_t)(setpoint - out->axes));
        }
        uint32_t velocity = magnitude_bits(setpoint->velocity);
        moving |= velocity != 0 ? own : 0u;
        if (velocity > axis->trip_velocity ||
            magnitude_bits(setpoint->acceleration) > axis->trip_acceleration) {
            found |= BEYOND_LIMIT;
        }
        found |=
            (uint32_t)setpoint->position - axis->no_event_from > axis->no_event_span ? own : 0u;
    }
    found |= moving != out->moving ? MOTION_CHANGED : 0u;
    out->coupled = (uint16_t)coupled;
    out->moving = (uint16_t)moving;
    return found;
}

COLD void supervise(diecam_controller *c, uint32_t found) {
    if (found & BEYOND_LIMIT) {
        diecam_supervise_limits(c);
    }
    FOR_EACH_AXIS(i, c->cam_in_failed) {
        diecam_trip(c, DIECAM_FAULT_TRAVEL, i, to_float(c->outputs.axes[i].position), 0.0f);
    }
    c->cam_in_failed = 0;
    c->tick_heavy = true;
    diecam_supervise_zones(c, found & AXES);
}

diecam_fault diecam_controller_step(diecam_controller *c, const diecam_inputs *inputs) {
    diecam_master *master = &c->master;
    int64_t before = master->mover.position.whole;
    c->tick_heavy = false;
    if ((inputs->signals | inputs->failed | inputs->feedback | c->failing) != 0) {
        diecam_supervise_inputs(c, inputs);
    }
    if (c->config.encoder.bits != 0) {
        diecam_encoder_read(c, inputs);
    }
    if (c->encoder.followed) {
        diecam_encoder_track(c);
    } else {
        if ((master->pending_motion | master->stop | master->jog_ticks) != 0) {
            diecam_master_sequence(c);
        }
        diecam_mover_step(&master->mover);
    }
    if (c->changing != 0) {
        diecam_change_step(c, before);
    }
    if ((c->active | c->master_waits_for | c->command_stage) != 0) {
        diecam_coupling_step(c);
    }
    c->outputs.tick++;
    uint32_t found = publish(c);
    if (c->config.switch_count != 0) {
        diecam_switches_step(c, 1.0f);
    }
    if (c->encoder.followed) {
        diecam_supervise_speed(c);
    }
    if ((found | c->broken | c->cam_in_failed) != 0) {
        supervise(c, found);
    }
    c->outputs.busy = c->active | c->changing;
    return (diecam_fault)c->outputs.fault;
}

diecam_status diecam_controller_preset(diecam_controller *c, int64_t position, int64_t speed,
                                       uint32_t encoder) {
    diecam_master *master = &c->master;
    float velocity = diecam_from_q32(speed);
    c->refused_axis = DIECAM_MASTER;
    if (c->outputs.fault != DIECAM_FAULT_NONE) {
        return DIECAM_FAULTED;
    }
    FOR_EACH_AXIS(i, all_axes(c)) {
        const diecam_axis *axis = &c->axes[i];
        diecam_status status = DIECAM_NO_TABLE;
        if (axis->table.segments) {
            status = axis_check_speed(c, i, false, cycles_per_second(c, magnitude(velocity)));
        }
        if (status != DIECAM_OK) {
            c->refused_axis = (uint8_t)i;
            return status;
        }
    }
    if (magnitude(velocity) > SPEED_ROUNDING * master->limits.velocity) {
        return DIECAM_OVER_SPEED;
    }
    diecam_mover_place(&master->mover, position, velocity, 0.0f);
    master->mover.speed = master->speed = speed;
    master->pending_motion = PENDING_NONE;
    master->stop = STOP_NONE;
    master->jog_ticks = 0;
    if (c->config.encoder.bits != 0) {
        diecam_encoder_define(c, position);
        diecam_encoder_attach(c, velocity);
        c->encoder.reading = encoder;
        c->encoder.has_reading = true;
        c->encoder.settling = 0;
    }
    c->changing = c->master_waits_for = c->outputs.busy = 0;
    FOR_EACH_AXIS(i, all_axes(c)) {
        diecam_axis_put_on_cam(c, i);
    }
    publish(c);
    FOR_EACH_AXIS(i, all_axes(c)) {
        c->axes[i].no_event_from = (uint32_t)c->outputs.axes[i].position ^ 0x80000000u;
    }
    diecam_switches_step(c, 0.0f);
    diecam_switches_step(c, 1.0f);
    return DIECAM_OK;
}
