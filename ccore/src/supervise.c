/* Supervision. Every fault ramps the master down; only an axis that has failed leaves its cam. */
#include "parts.h"

/* An encoder master may exceed the highest speed by this much, for the estimator's overshoot. */
#define OVERSPEED 1.015f

void diecam_trip(diecam_controller *c, diecam_fault reason, uint32_t index, float value,
                 float limit) {
    if (c->outputs.fault != DIECAM_FAULT_NONE) {
        return;
    }
    c->outputs.fault = (uint8_t)reason;
    c->fault.tick = c->outputs.tick;
    c->fault.master = c->outputs.master;
    c->fault.value = value;
    c->fault.limit = limit;
    c->fault.reason = (uint32_t)reason;
    c->fault.index = index;
    c->changing = 0;
    c->tick_heavy = true;
    diecam_master_stop(c, true);
}

void diecam_controller_fault(diecam_controller *c, diecam_fault reason, uint32_t index) {
    bool known = (uint32_t)reason - 1u < (uint32_t)DIECAM_FAULT_LIMIT_SWITCH;
    diecam_trip(c, known ? reason : DIECAM_FAULT_EXTERNAL, index, 0.0f, 0.0f);
}

void diecam_fail_axis(diecam_controller *c, diecam_fault reason, uint32_t index, float value,
                      float limit) {
    if (!(c->failed & bit(index))) {
        c->failed |= bit(index);
        diecam_coupling_abort(c, index);
        if (c->outputs.fault == DIECAM_FAULT_NONE) {
            diecam_trip(c, reason, index, value, limit);
        }
    }
}

/* One at a time, as with following errors. The others stop on their cams until their turn. */
void diecam_fail_axes(diecam_controller *c, diecam_fault reason, uint32_t axes) {
    uint32_t waiting = (axes | c->failing) & all_axes(c) & ~(uint32_t)c->failed;
    c->failing = (uint16_t)(waiting & (waiting - 1u));
    FOR_EACH_AXIS(i, waiting ^ c->failing) {
        diecam_fail_axis(c, reason, i, 0.0f, 0.0f);
    }
}

/* The error is beyond its fixed allowance, but an axis may lag more at speed. */
COLD void check_following(diecam_controller *c, uint32_t index) {
    const diecam_axis_config *config = &c->config.axes[index];
    float error = (float)c->axes[index].following_error;
    float allowed = (float)config->following_error +
                    config->following_lag_s * magnitude(c->outputs.axes[index].velocity);
    /* Should several fail at once, the next waits a tick: it is stopping on its cam by then. */
    uint32_t tick = (uint32_t)c->outputs.tick;
    if (magnitude(error) > allowed && !(c->failed & bit(index)) &&
        (c->failed == 0 || c->failed_tick != tick)) {
        c->failed_tick = tick;
        diecam_fail_axis(c, DIECAM_FAULT_FOLLOWING_ERROR, index, error, allowed);
    }
}

/* A reading answers the setpoint of the tick before. */
void diecam_supervise_inputs(diecam_controller *c, const diecam_inputs *inputs) {
    if (inputs->signals & DIECAM_SIGNAL_STOP) {
        diecam_trip(c, DIECAM_FAULT_STOP_INPUT, DIECAM_MASTER, 0.0f, 0.0f);
    }
    if ((inputs->failed | c->failing) != 0) {
        diecam_fail_axes(c, DIECAM_FAULT_DRIVE, inputs->failed);
    }
    diecam_axis *axis = c->axes;
    const diecam_setpoint *setpoint = c->outputs.axes;
    const int32_t *actual = inputs->actual;
    for (uint32_t left = inputs->feedback & all_axes(c); left != 0;
         left >>= 1, axis++, setpoint++, actual++) {
        if (left & 1u) {
            uint32_t error = (uint32_t)setpoint->position - (uint32_t)*actual;
            axis->following_error = (int32_t)error;
            if (((int32_t)error < 0 ? 0u - error : error) > axis->allowed_error) {
                check_following(c, (uint32_t)(actual - inputs->actual));
            }
        }
    }
}

/* The tick has seen a setpoint beyond a limit: find out which. */
void diecam_supervise_limits(diecam_controller *c) {
    FOR_EACH_AXIS(i, all_axes(c)) {
        const diecam_setpoint *setpoint = &c->outputs.axes[i];
        const diecam_limits *limit = &c->config.axes[i].limit;
        if (magnitude_bits(setpoint->velocity) > c->axes[i].trip_velocity) {
            diecam_trip(c, DIECAM_FAULT_VELOCITY, i, setpoint->velocity, limit->velocity);
        }
        if (magnitude_bits(setpoint->acceleration) > c->axes[i].trip_acceleration) {
            diecam_trip(c, DIECAM_FAULT_ACCELERATION, i, setpoint->acceleration,
                        limit->acceleration);
        }
    }
}

/* An encoder master cannot be refused a speed. This acts on the peaks that the cycle holds at this
 * speed, so the stop begins before an axis gets to them. */
COLD void check_speed(diecam_controller *c, float speed) {
    /* The estimate changes slowly, so the axes may take turns. */
    uint32_t index = (uint32_t)c->outputs.tick % c->config.axis_count;
    diecam_status status = diecam_axis_can_run(c, index, speed * (1.0f / OVERSPEED));
    bool too_fast = speed > OVERSPEED * c->config.master.velocity;
    for (uint32_t i = 0; too_fast && status == DIECAM_OK && i < c->config.axis_count; i++) {
        index = i;
        status = diecam_axis_can_run(c, index, speed * (1.0f / OVERSPEED));
    }
    if (status != DIECAM_OK) {
        const diecam_limits *limit = &c->config.axes[index].limit;
        const float limits[3] = {limit->velocity, limit->acceleration, limit->jerk};
        uint32_t order = (uint32_t)status - DIECAM_OVER_VELOCITY;
        float peak = c->axes[index].table.header.peak[order] * magnitude(c->axes[index].gain);
        for (uint32_t i = 0; i <= order; i++) {
            peak *= speed;
        }
        diecam_trip(c, (diecam_fault)(DIECAM_FAULT_VELOCITY + order), index, peak, limits[order]);
    } else if (too_fast) {
        diecam_trip(c, DIECAM_FAULT_OVERSPEED, DIECAM_MASTER, speed, c->config.master.velocity);
    }
}

void diecam_supervise_speed(diecam_controller *c) {
    float change = c->outputs.master_acceleration;
    float possible = c->config.encoder.max_acceleration;
    if (c->encoder.settling != 0) {
        return;
    }
    if (magnitude_bits(change) > magnitude_bits(possible) && possible != 0.0f) {
        diecam_trip(c, DIECAM_FAULT_ENCODER_STALL, DIECAM_MASTER, magnitude(change), possible);
    } else if (magnitude_bits(c->outputs.master_velocity) > magnitude_bits(c->safe_speed)) {
        check_speed(c, magnitude(c->outputs.master_velocity));
    }
}
