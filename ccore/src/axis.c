/* Where an axis is: position = origin of the cycle + offset + scale * cam(master + shift). */
#include "parts.h"

/* Rounding in the peaks and limits must not refuse a machine that runs exactly at its limit. */
#define FIT_SLACK 1.001f

void diecam_axis_rebase(diecam_axis *axis, int64_t master) {
    axis->from = master_at(cycle_of(master), (uint32_t)axis->from);
}

/* The origin moves by exact steps, so it is the same on every pass, in either direction. */
HOT void turn(diecam_axis *axis, int64_t master) {
    int32_t cycles = (int32_t)((uint32_t)cycle_of(master) - (uint32_t)cycle_of(axis->from));
    if (cycles == 1) {
        fixed_add(&axis->origin, axis->advance);
    } else if (cycles != 0) {
        diecam_fixed_add_times(&axis->origin, axis->advance, cycles);
    }
}

void diecam_axis_drop_segment(diecam_axis *axis, int64_t master) {
    turn(axis, master);
    axis->segment = NULL;
    axis->from = master ^ 0x80000000; /* in this cycle, and too far away for the next tick */
    axis->span = 0;
}

void diecam_axis_anchor(diecam_axis *axis) {
    int64_t base = (int64_t)axis->segment->base * axis->scale; /* in 2^-29 counts */
    uint64_t fraction =
        (uint64_t)((uint32_t)base << 3) + axis->origin.fraction + axis->offset.position.fraction;
    axis->anchor = plus(plus(axis->origin.whole, axis->offset.position.whole),
                        (base >> 29) + (int64_t)(fraction >> 32));
    axis->anchor_fraction = (float)(uint32_t)fraction * PER_TWO_32;
}

void diecam_axis_seek(diecam_axis *axis, int64_t master) {
    const diecam_table *table = &axis->table;
    uint32_t phase = (uint32_t)master;
    turn(axis, master);
    /* It is nearly always the next one. */
    const diecam_segment *segment = table->segments;
    if (axis->segment && (uint32_t)axis->from + axis->span != UINT32_MAX) {
        segment = axis->segment + 1;
    }
    uint32_t span = segment_span(table, segment);
    if (phase - segment->start > span) {
        segment = segment_find(table, phase);
        span = segment_span(table, segment);
    }
    axis->segment = segment;
    axis->from = master_at(cycle_of(master), segment->start);
    axis->span = span;
    axis->middle = segment_middle(segment, span);
    diecam_axis_anchor(axis);
}

void diecam_axis_setpoint(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    diecam_setpoint *setpoint = &c->outputs.axes[index];
    const diecam_mover *offset = &axis->offset;
    float hz = c->config.tick_hz;
    if (axis_on_cam(axis)) {
        int64_t master = axis_master(c, axis);
        float velocity = axis->shift.velocity;
        float acceleration = axis->shift.acceleration;
        if (axis_follows(axis)) {
            velocity += c->master.mover.velocity;
            acceleration += c->master.mover.acceleration;
        }
        if (!axis_in_segment(axis, master)) {
            diecam_axis_seek(axis, master);
        }
        float to_rate = X_PER_PHASE * hz;
        axis_evaluate(axis, (uint32_t)master, velocity * to_rate, acceleration * to_rate * hz,
                      setpoint);
    } else {
        setpoint->position = plus(offset->position.whole, offset->position.fraction >> 31);
        setpoint->velocity = 0.0f;
        setpoint->acceleration = 0.0f;
    }
    setpoint->velocity += offset->velocity * hz;
    setpoint->acceleration += offset->acceleration * hz * hz;
}

/* The outputs change at once, so that the next reading is compared with the new position. */
static void redefine(diecam_controller *c, uint32_t index, diecam_axis_state state) {
    c->axes[index].state = (uint8_t)state;
    c->axes[index].flags = 0;
    c->axes[index].following_error = 0;
    c->redefined |= bit(index);
    c->no_event_distance = 0;
    c->active &= (uint16_t)~bit(index);
    diecam_axis_setpoint(c, index);
}

void diecam_axis_put_on_cam(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    diecam_mover_place(&axis->shift, 0, 0.0f, 0.0f);
    diecam_mover_place(&axis->offset, 0, 0.0f, 0.0f);
    axis->shift_goal = axis->offset_goal = axis->from = axis->origin.whole = 0;
    axis->origin.fraction = 0;
    axis->segment = NULL;
    diecam_axis_seek(axis, c->master.mover.position.whole);
    redefine(c, index, DIECAM_AXIS_COUPLED);
}

void diecam_axis_set_position(diecam_controller *c, uint32_t index, int64_t position) {
    diecam_mover_place(&c->axes[index].offset, position, 0.0f, 0.0f);
    redefine(c, index, DIECAM_AXIS_FREE);
}

void diecam_axis_update_safe_speed(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    const diecam_limits *limit = &c->config.axes[index].limit;
    const float *peak = staged_table(axis)->header.peak;
    float gain = magnitude(gain_of(axis->staged_scale));
    axis->comparison = NOT_COMPARED;
    /* Inverted, so that a peak of 0 needs no care. The roots err far less than FIT_SLACK. */
    float period = limit->velocity != 0.0f ? peak[0] * gain / limit->velocity : 0.0f;
    if (limit->acceleration != 0.0f) {
        period = maximum(period,
                         diecam_square_root(minimum(peak[1] * gain / limit->acceleration, 1e30f)));
    }
    if (limit->jerk != 0.0f) {
        period = maximum(period, diecam_cube_root(minimum(peak[2] * gain / limit->jerk, 1e30f)));
    }
    axis->safe_speed[1] = period < 1e9f ? 1.0f / maximum(period, 1e-9f) : 0.0f;
    c->safe_speed = minimum(c->safe_speed, axis->safe_speed[1]);
}

diecam_status diecam_axis_check_limits(const diecam_controller *c, uint32_t index, bool staged,
                                       float cycles_per_s) {
    const diecam_axis *axis = &c->axes[index];
    const diecam_limits *limit = &c->config.axes[index].limit;
    const float *peak = (staged ? staged_table(axis) : &axis->table)->header.peak;
    float gain = gain_of(staged ? axis->staged_scale : axis->scale);
    float factor = magnitude(gain) * (1.0f / FIT_SLACK) * cycles_per_s;
    if (limit->velocity != 0.0f && peak[0] * factor > limit->velocity) {
        return DIECAM_OVER_VELOCITY;
    }
    factor *= cycles_per_s;
    if (limit->acceleration != 0.0f && peak[1] * factor > limit->acceleration) {
        return DIECAM_OVER_ACCELERATION;
    }
    factor *= cycles_per_s;
    return limit->jerk != 0.0f && peak[2] * factor > limit->jerk ? DIECAM_OVER_JERK : DIECAM_OK;
}

int64_t diecam_axis_range_end(const diecam_axis *axis, const diecam_table *table, int32_t scale,
                              int64_t offset, int end) {
    int64_t reach =
        ((int64_t)table->range[scale < 0 ? 1 - end : end] * scale + DIECAM_SCALE_ONE / 2) >> 29;
    return plus(plus(offset, axis->origin.whole), reach);
}

bool diecam_axis_within_travel(const diecam_controller *c, uint32_t index,
                               const diecam_table *table, int32_t scale, int64_t offset) {
    const diecam_axis_config *config = &c->config.axes[index];
    if (!(c->travel_limited & bit(index))) {
        return true;
    }
    const diecam_axis *axis = &c->axes[index];
    return table->header.advance == 0 &&
           diecam_axis_range_end(axis, table, scale, offset, 0) >= config->travel_min &&
           diecam_axis_range_end(axis, table, scale, offset, 1) <= config->travel_max;
}

diecam_status diecam_axis_can_run(const diecam_controller *c, uint32_t index, float cycles_per_s) {
    const diecam_axis *axis = &c->axes[index];
    if (axis->state < DIECAM_AXIS_ENGAGING) {
        return DIECAM_OK;
    }
    diecam_status status = axis_check_speed(c, index, false, cycles_per_s);
    if (status == DIECAM_OK && (c->changing & bit(index))) {
        return axis_check_speed(c, index, true, cycles_per_s);
    }
    return status;
}
