/* The setpoint queue: cubics through the host's points, played at the device's own pace. */
#include "link.h"

enum { ONE_TICK = 65536, MAX_POINT_TICKS = 1000, MAX_RAMP_TICKS = 1 << 22, MAX_POINTS = 65535 };

/* Counts from one point to the next. Within this, float32 resolves a count. */
#define MAX_STEP 2.0e6f

static float magnitude(float value) {
    return value < 0.0f ? -value : value;
}

static float point_seconds(const diecam_queue *queue) {
    return (float)queue->point_ticks / queue->config->tick_hz;
}

diecam_status diecam_queue_init(diecam_queue *queue, const diecam_config *config,
                                const diecam_outputs *rest, uint32_t point_ticks,
                                uint32_t ramp_ticks, uint8_t *memory, uint32_t memory_bytes) {
    uint32_t capacity = memory_bytes / point_bytes(config);
    if (point_ticks - 1 >= MAX_POINT_TICKS || ramp_ticks - 1 >= MAX_RAMP_TICKS) {
        return DIECAM_BAD_COMMAND;
    }
    /* A ramp covers half the path that full speed would. It starts one point below the reserve. */
    queue->reserve = (ramp_ticks / 2 + 2) / point_ticks + 2;
    queue->capacity = capacity < MAX_POINTS ? capacity : MAX_POINTS;
    if (queue->capacity <= queue->reserve + 1) {
        return DIECAM_BAD_COUNT;
    }
    queue->config = config;
    queue->points = memory;
    queue->point_ticks = point_ticks;
    queue->ramp_ticks = ramp_ticks;
    queue->pushed = queue->taken = queue->ended = 0;
    queue->push_at = queue->take_at = queue->started = queue->at = 0;
    queue->master_step = 0;
    queue->fault.reason = DIECAM_FAULT_NONE;
    diecam_outputs *outputs = &queue->outputs;
    outputs->tick = rest->tick;
    outputs->master = queue->master_from = rest->master;
    outputs->fault = DIECAM_FAULT_NONE;
    for (uint32_t i = 0; i < config->axis_count; i++) {
        diecam_queue_axis *axis = &queue->axes[i];
        outputs->axes[i].position = axis->from = axis->newest = rest->axes[i].position;
        /* The last run may have left a negative zero, which the checksum tells from 0. */
        outputs->axes[i].velocity = outputs->axes[i].acceleration = 0.0f;
        axis->step = 0;
        axis->end_velocity = axis->newest_velocity = 0.0f;
    }
    return DIECAM_OK;
}

/* ---- The main loop. */

static diecam_status check_span(const diecam_queue *queue, const diecam_axis_config *axis,
                                float step, float v0, float v1) {
    float h = point_seconds(queue), trip = queue->config->trip_factor;
    if (!(magnitude(v1) * h <= MAX_STEP && magnitude(step) <= MAX_STEP)) {
        return DIECAM_BAD_NUMBER;
    }
    /* Positions are rounded, so a step may be a count off. */
    float top = axis->limit.velocity * trip;
    if (top > 0.0f && (magnitude(v1) > top || magnitude(step) - 1.0f > top * h)) {
        return DIECAM_OVER_VELOCITY;
    }
    /* A cubic's acceleration is greatest at one of its ends. */
    float peak = magnitude(v1 - v0) * h + magnitude(6.0f * step - 3.0f * (v0 + v1) * h);
    top = axis->limit.acceleration * trip;
    return top > 0.0f && peak - 6.0f > top * h * h ? DIECAM_OVER_ACCELERATION : DIECAM_OK;
}

/* Follows one axis through the new points. Only with `keep` do they become its newest. */
static diecam_status follow(diecam_queue *queue, uint32_t index, const uint8_t *points,
                            uint32_t count, bool last, bool keep) {
    const diecam_axis_config *config = &queue->config->axes[index];
    diecam_queue_axis *axis = &queue->axes[index];
    int64_t position = axis->newest;
    float velocity = axis->newest_velocity;
    for (uint32_t n = 0; n < count; n++) {
        const uint8_t *entry = points + n * point_bytes(queue->config) + 4 + 8 * index;
        int32_t step = (int32_t)(get32(entry) - (uint32_t)position);
        float next = get_float(entry + 4);
        diecam_status status = check_span(queue, config, (float)step, velocity, next);
        if (status != DIECAM_OK) {
            return status;
        }
        position += step;
        velocity = next;
        /* An axis that stands outside its travel may still come back. */
        if (config->travel_min < config->travel_max &&
            (step > 0 ? position > config->travel_max : step && position < config->travel_min)) {
            return DIECAM_OVER_TRAVEL;
        }
    }
    if (keep) {
        axis->newest = position;
        axis->newest_velocity = velocity;
    }
    return last && velocity != 0.0f ? DIECAM_BAD_JOINT : DIECAM_OK;
}

diecam_status diecam_queue_push(diecam_queue *queue, const uint8_t *points, uint32_t count,
                                bool last, uint32_t *bad_axis) {
    uint32_t axes = queue->config->axis_count, size = point_bytes(queue->config);
    if (queue->ended) {
        return DIECAM_BUSY;
    }
    if (count > queue->capacity - (queue->pushed - queue->taken)) {
        return DIECAM_BAD_COUNT;
    }
    for (uint32_t i = 0; i < axes; i++) {
        diecam_status status = follow(queue, i, points, count, last, false);
        if (status != DIECAM_OK) {
            *bad_axis = i;
            return status;
        }
    }
    for (uint32_t i = 0; i < axes; i++) {
        follow(queue, i, points, count, last, true);
    }
    for (uint32_t n = 0; n < count; n++) {
        diecam_link_copy(queue->points + queue->push_at * size, points + n * size, size);
        queue->push_at = (queue->push_at + 1) % queue->capacity;
    }
    BARRIER();
    queue->pushed += count;
    queue->ended = last;
    return DIECAM_OK;
}

/* ---- The tick. */

/* Moves on to the span that ends at the next point. Without one, stays at the end of this span. */
static bool next_span(diecam_queue *queue) {
    bool found = queue->pushed != queue->taken;
    BARRIER();
    const uint8_t *point = queue->points + queue->take_at * point_bytes(queue->config);
    float h = point_seconds(queue);
    queue->master_from = (int64_t)((uint64_t)queue->master_from + (uint64_t)queue->master_step);
    queue->master_step = found ? (int32_t)(get32(point) - (uint32_t)queue->master_from) : 0;
    for (uint32_t i = 0; i < queue->config->axis_count; i++) {
        diecam_queue_axis *axis = &queue->axes[i];
        float d0 = found ? axis->end_velocity * h : 0.0f;
        axis->from += axis->step;
        axis->step = found ? (int32_t)(get32(point + 4 + 8 * i) - (uint32_t)axis->from) : 0;
        axis->end_velocity = found ? get_float(point + 8 + 8 * i) : 0.0f;
        float step = (float)axis->step, d1 = axis->end_velocity * h;
        axis->c[0] = d0;
        axis->c[1] = (step - d0) + (step - d0) + (step - d1);
        axis->c[2] = (d0 - step) + (d1 - step);
    }
    if (found) {
        queue->take_at = (queue->take_at + 1) % queue->capacity;
        queue->taken++;
    }
    return found;
}

diecam_status diecam_queue_play(diecam_queue *queue) {
    if (queue->outputs.fault) {
        return DIECAM_FAULTED;
    }
    if (queue->started) {
        return DIECAM_BUSY;
    }
    if (queue->pushed <= (queue->ended ? 0 : queue->reserve)) {
        return DIECAM_BAD_COUNT;
    }
    queue->started = 1;
    queue->outputs.master_state = DIECAM_MASTER_RUNNING;
    next_span(queue);
    return DIECAM_OK;
}

void diecam_queue_stop(diecam_queue *queue) {
    if (queue->outputs.master_state == DIECAM_MASTER_RUNNING) {
        queue->outputs.master_state = DIECAM_MASTER_STOPPING;
        queue->ramp_left = queue->ramp_ticks;
    }
}

void diecam_queue_fault(diecam_queue *queue, diecam_fault reason, uint32_t index, float value,
                        float limit) {
    diecam_queue_stop(queue);
    if (!queue->outputs.fault) {
        queue->outputs.fault = (uint8_t)reason;
        queue->fault.tick = queue->outputs.tick;
        queue->fault.master = queue->outputs.master;
        queue->fault.value = value;
        queue->fault.limit = limit;
        queue->fault.reason = reason;
        queue->fault.index = index;
    }
}

static void supervise(diecam_queue *queue, const diecam_inputs *inputs) {
    if (inputs->signals & DIECAM_SIGNAL_STOP) {
        diecam_queue_fault(queue, DIECAM_FAULT_STOP_INPUT, DIECAM_MASTER, 0.0f, 0.0f);
    }
    for (uint32_t i = 0; i < queue->config->axis_count; i++) {
        const diecam_axis_config *config = &queue->config->axes[i];
        const diecam_setpoint *setpoint = &queue->outputs.axes[i];
        if (inputs->failed >> i & 1) {
            diecam_queue_fault(queue, DIECAM_FAULT_DRIVE, i, 0.0f, 0.0f);
        }
        if (inputs->feedback >> i & 1 && config->following_error) {
            int32_t error = (int32_t)((uint32_t)setpoint->position - (uint32_t)inputs->actual[i]);
            float allowed = (float)config->following_error +
                            config->following_lag_s * magnitude(setpoint->velocity);
            if (magnitude((float)error) > allowed) {
                diecam_queue_fault(queue, DIECAM_FAULT_FOLLOWING_ERROR, i, (float)error, allowed);
            }
        }
    }
    bool ended = queue->ended != 0;
    uint32_t level = queue->pushed - queue->taken;
    if (queue->outputs.master_state == DIECAM_MASTER_RUNNING && !ended && level < queue->reserve) {
        diecam_queue_fault(queue, DIECAM_FAULT_QUEUE_DRY, DIECAM_MASTER, (float)level,
                           (float)queue->reserve);
    }
}

/* `rate` is the share of full speed, and `rate_change` its slope per second. */
static void evaluate(diecam_queue *queue, float rate, float rate_change) {
    diecam_outputs *outputs = &queue->outputs;
    float x = (float)queue->at / (float)(queue->point_ticks * ONE_TICK);
    float per_s = 1.0f / point_seconds(queue), dx = rate * per_s, ddx = rate_change * per_s;
    uint32_t moving = 0;
    /* Halved, so that rounding cannot take it beyond an int32_t. */
    int32_t half = (int32_t)(0.5f * x * (float)queue->master_step);
    outputs->master = (int64_t)((uint64_t)queue->master_from + 2 * (uint64_t)half);
    outputs->master_velocity = (float)queue->master_step * dx / 4294967296.0f;
    for (uint32_t i = 0; i < queue->config->axis_count; i++) {
        const float *c = queue->axes[i].c;
        diecam_setpoint *setpoint = &outputs->axes[i];
        float y = x * (c[0] + x * (c[1] + x * c[2]));
        float slope = c[0] + x * (2.0f * c[1] + x * 3.0f * c[2]);
        setpoint->position = queue->axes[i].from + (int32_t)(y < 0.0f ? y - 0.5f : y + 0.5f);
        setpoint->velocity = slope * dx;
        setpoint->acceleration = (2.0f * c[1] + x * 6.0f * c[2]) * dx * dx + slope * ddx;
        moving |= (setpoint->velocity != 0.0f ? 1u : 0u) << i;
    }
    outputs->moving = (uint16_t)moving;
}

void diecam_queue_step(diecam_queue *queue, const diecam_inputs *inputs) {
    diecam_outputs *outputs = &queue->outputs;
    float rate = 1.0f, rate_change = 0.0f;
    supervise(queue, inputs);
    outputs->tick++;
    if (outputs->master_state == DIECAM_MASTER_RESTING) {
        return;
    }
    if (outputs->master_state == DIECAM_MASTER_STOPPING) {
        float ticks = (float)queue->ramp_ticks, u = (float)--queue->ramp_left / ticks;
        rate = u * u * (3.0f - 2.0f * u);
        rate_change = 6.0f * u * (u - 1.0f) * queue->config->tick_hz / ticks;
        if (queue->ramp_left == 0) {
            outputs->master_state = DIECAM_MASTER_RESTING;
        }
    }
    queue->at += (uint32_t)(rate * (float)ONE_TICK);
    if (queue->at >= queue->point_ticks * ONE_TICK) {
        queue->at -= queue->point_ticks * ONE_TICK;
        if (!next_span(queue)) {
            outputs->master_state = DIECAM_MASTER_RESTING;
        }
    }
    evaluate(queue, rate, rate_change);
}
