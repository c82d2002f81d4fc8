/* Staging tables and scales, and taking them over on all axes in one tick. */
#include "parts.h"

/* At the angle of a change, the two tables may differ by these shares of their larger peak. */
#define SLOPE_SHARE 0.001f
#define CURVATURE_SHARE 0.05f

/* Field by field: an assignment of the whole would be a call to memcpy with some compilers. */
static void copy_table(diecam_table *to, const diecam_table *from) {
    to->header.advance = from->header.advance;
    to->header.count = from->header.count;
    to->header.rest_phase = from->header.rest_phase;
    to->header.peak[0] = from->header.peak[0];
    to->header.peak[1] = from->header.peak[1];
    to->header.peak[2] = from->header.peak[2];
    to->segments = from->segments;
    to->range[0] = from->range[0];
    to->range[1] = from->range[1];
}

diecam_status diecam_controller_stage(diecam_controller *c, uint32_t axis,
                                      const diecam_table *table) {
    if (axis >= c->config.axis_count) {
        return DIECAM_BAD_COMMAND;
    }
    c->refused_axis = (uint8_t)axis;
    if (!table->segments) {
        return DIECAM_NO_TABLE;
    }
    if (c->changing & bit(axis)) {
        return DIECAM_BUSY;
    }
    copy_table(&c->axes[axis].staged, table);
    diecam_axis_update_safe_speed(c, axis);
    return DIECAM_OK;
}

void diecam_change_cancel(diecam_controller *c) {
    c->changing = 0;
    FOR_EACH_AXIS(i, all_axes(c)) {
        c->axes[i].staged.segments = NULL;
        c->axes[i].comparison = NOT_COMPARED;
        c->axes[i].staged_scale = c->axes[i].scale;
        c->axes[i].safe_speed[1] = c->axes[i].safe_speed[0];
    }
}

/* x * scale, for a product that fits. */
static int64_t scaled(int64_t x, int32_t scale) {
    uint64_t upper = (uint64_t)((int64_t)cycle_of(x) * scale) << 3;
    return plus((int64_t)upper, ((int64_t)(uint32_t)x * scale + DIECAM_SCALE_ONE / 2) >> 29);
}

static int64_t staged_advance(const diecam_axis *axis) {
    return scaled(staged_table(axis)->header.advance, axis->staged_scale);
}

/* A new advance makes a new grid of positions, which starts where the axis is. */
static bool advance_changes(const diecam_axis *axis) {
    return staged_advance(axis) != axis->advance;
}

/* Adds a scaled table's values at a phase to `sum`, and returns its base in 2^-29 counts. */
static int64_t add_point(segment_value *sum, const diecam_table *table, int32_t scale,
                         uint32_t phase) {
    const diecam_segment *segment = segment_find(table, phase);
    uint32_t middle = segment_middle(segment, segment_span(table, segment));
    segment_value value = segment_evaluate(segment, segment_x(phase, middle));
    float gain = gain_of(scale);
    sum->position += gain * value.position;
    sum->slope += gain * value.slope;
    sum->half_curvature += gain * value.half_curvature;
    return (int64_t)segment->base * scale;
}

HOT bool is_close(const diecam_axis *axis, const diecam_table *table, float gain, int order,
                  float difference) {
    return magnitude(difference) <= magnitude(axis->table.header.peak[order] * axis->gain) ||
           magnitude(difference) <= magnitude(table->header.peak[order] * gain);
}

/* Returns whether it had work to do. */
static bool compare(diecam_axis *axis, uint32_t angle) {
    const diecam_table *table = staged_table(axis);
    uint32_t phase = angle + (uint32_t)axis->shift.position.whole;
    if (axis->comparison != NOT_COMPARED && axis->compared_phase == phase) {
        return false;
    }
    segment_value gap = {0.0f, 0.0f, 0.0f};
    int64_t bases = add_point(&gap, &axis->table, axis->scale, phase);
    bases += add_point(&gap, table, -axis->staged_scale, phase);
    gap.position += gain_of((int32_t)(bases & (DIECAM_SCALE_ONE - 1)));
    axis->change_step =
        (bases >> 29) + diecam_to_int32(gap.position + (gap.position < 0.0f ? -0.5f : 0.5f));
    float gain = gain_of(axis->staged_scale);
    float per_cycle = (float)DIECAM_X_PER_CYCLE;
    bool agree = is_close(axis, table, gain, 0, gap.slope * (per_cycle / SLOPE_SHARE)) &&
                 is_close(axis, table, gain, 1,
                          gap.half_curvature * (2.0f * per_cycle * per_cycle / CURVATURE_SHARE));
    axis->comparison = agree ? CAMS_AGREE : CAMS_DIFFER;
    axis->compared_phase = phase;
    return true;
}

static uint32_t angle_of(const diecam_controller *c, const diecam_command *command) {
    bool at_angle = command->flags & DIECAM_FLAG_AT_ANGLE;
    return at_angle ? command->angle : (uint32_t)c->master.mover.position.whole;
}

bool diecam_controller_prepare(diecam_controller *c, const diecam_command *command) {
    /* Only a phase that stays put can be compared in advance. */
    bool fixed = (command->flags & DIECAM_FLAG_AT_ANGLE) || mover_rests(&c->master.mover);
    if (command->op == DIECAM_OP_CHANGE && c->changing == 0 && fixed) {
        FOR_EACH_AXIS(i, command->axes & all_axes(c) & ~(uint32_t)c->active) {
            if (c->axes[i].state == DIECAM_AXIS_COUPLED &&
                compare(&c->axes[i], angle_of(c, command))) {
                return false;
            }
        }
    }
    /* Seldom are two ticks in a row heavy. */
    c->deferred_ticks =
        c->tick_heavy && c->deferred_ticks < 2 ? (uint8_t)(c->deferred_ticks + 1u) : 0u;
    return c->deferred_ticks == 0;
}

static diecam_status check(diecam_controller *c, uint32_t index, const diecam_command *command,
                           uint32_t angle, float top_speed) {
    diecam_axis *axis = &c->axes[index];
    const diecam_table *table = staged_table(axis);
    bool running = command->flags & DIECAM_FLAG_AT_ANGLE;
    float gain = gain_of(axis->staged_scale);
    if (!table->segments) {
        return DIECAM_NO_TABLE;
    }
    if (magnitude(gain) > 1.0f &&
        (magnitude((float)cycle_of(table->header.advance)) + 1.0f) * magnitude(gain) > 2.147e9f) {
        return DIECAM_BAD_COMMAND;
    }
    if (axis->state <= DIECAM_AXIS_MOVING) {
        return DIECAM_OK;
    }
    if (axis->state != DIECAM_AXIS_COUPLED || (c->active & bit(index)) ||
        (!running && !diecam_master_rests(c))) {
        return DIECAM_BUSY;
    }
    diecam_status status = axis_check_speed(c, index, true, top_speed);
    if (status != DIECAM_OK) {
        return status;
    }
    compare(axis, angle);
    int64_t step = axis->change_step;
    int64_t tolerance = c->config.axes[index].tolerance;
    if (running && axis->comparison == CAMS_DIFFER) {
        return DIECAM_MISMATCH;
    }
    if ((step > tolerance || step < -tolerance) && !(command->flags & DIECAM_FLAG_RELATIVE) &&
        !advance_changes(axis)) {
        return DIECAM_MISMATCH;
    }
    int64_t offset = plus(axis->offset_goal, command->flags & DIECAM_FLAG_RELATIVE ? step : 0);
    if ((c->travel_limited & bit(index)) &&
        !diecam_axis_within_travel(c, index, table, axis->staged_scale, offset)) {
        return DIECAM_OVER_TRAVEL;
    }
    return DIECAM_OK;
}

/* `master` is where the two tables were compared; the master itself may be a little further. */
static void take_over(diecam_controller *c, int64_t master) {
    FOR_EACH_AXIS(i, c->changing) {
        diecam_axis *axis = &c->axes[i];
        int64_t advance = staged_advance(axis);
        if (axis_on_cam(axis)) {
            diecam_axis_drop_segment(axis, plus(master, axis->shift.position.whole));
            int64_t step = axis->change_step;
            if (advance != axis->advance) {
                axis->origin.whole = plus(axis->origin.whole, step);
            } else if (step != 0) {
                /* The position does not step. Unless that is to last, an offset move undoes it. */
                axis->offset.position.whole = plus(axis->offset.position.whole, step);
                if (c->change_flags & DIECAM_FLAG_RELATIVE) {
                    axis->offset_goal = plus(axis->offset_goal, step);
                }
                c->active |= bit(i);
            }
        }
        copy_table(&axis->table, staged_table(axis));
        axis->staged.segments = NULL;
        axis->comparison = NOT_COMPARED;
        axis->scale = axis->staged_scale;
        axis->gain = gain_of(axis->scale);
        axis->advance = advance;
        axis->safe_speed[0] = axis->safe_speed[1];
    }
    c->changing = 0;
}

diecam_status diecam_change_command(diecam_controller *c, const diecam_command *command) {
    int64_t master = c->master.mover.position.whole;
    bool at_angle = command->flags & DIECAM_FLAG_AT_ANGLE;
    uint32_t angle = angle_of(c, command);
    if (c->changing != 0) {
        return DIECAM_BUSY;
    }
    float top_speed = diecam_master_top_speed(c);
    FOR_EACH_AXIS(i, command->axes) {
        diecam_status status = check(c, i, command, angle, top_speed);
        if (status != DIECAM_OK) {
            c->refused_axis = (uint8_t)i;
            return status;
        }
    }
    c->changing = command->axes;
    c->change_angle = angle;
    c->change_flags = command->flags;
    if (!at_angle) {
        take_over(c, master);
    }
    return DIECAM_OK;
}

void diecam_change_step(diecam_controller *c, int64_t before) {
    int64_t step = minus(c->master.mover.position.whole, before);
    uint32_t ahead = c->change_angle - (uint32_t)before;
    if (ahead <= step) {
        take_over(c, plus(before, ahead));
    } else if (step + (0u - ahead) <= 0) {
        take_over(c, minus(before, 0u - ahead));
    }
}
