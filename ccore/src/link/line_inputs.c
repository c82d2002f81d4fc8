/* The line's encoder, its index and the print mark. */
#include "link.h"

/* Counts that rounding and flicker explain: in a stop, and from one index pulse to the next. */
enum { STOP_SLACK = 3, INDEX_SLACK = 8 };
/* The configuration's acceleration allows this much for the estimator's overshoot. */
#define OVERSHOOT 1.4f

static uint32_t counts_between(const diecam_encoder_config *encoder, uint32_t from, uint32_t to) {
    uint32_t unused_bits = 32u - encoder->bits;
    uint32_t change = (to - from) << unused_bits;
    return (change > INT32_MAX ? 0u - change : change) >> unused_bits;
}

/* A line that moves less than a count in n ticks cannot have made more than a n^2 counts in the n
 * ticks before, where a is its hardest braking. */
static bool fell_silent(const diecam_device *device) {
    const diecam_line_inputs *own = &device->line_inputs;
    const diecam_controller *controller = &device->controller;
    const diecam_encoder_config *encoder = &controller->config.encoder;
    uint32_t n = own->silent_ticks;
    if (n < 2 || 2 * n >= DIECAM_ENCODER_HISTORY || encoder->max_acceleration == 0.0f) {
        return false;
    }
    float before = (float)counts_between(
        encoder, own->readings[(device->ticks - 2 * n) % DIECAM_ENCODER_HISTORY],
        own->readings[device->ticks % DIECAM_ENCODER_HISTORY]);
    float seconds = (float)n / controller->config.tick_hz;
    float per_cycle = (float)encoder->counts / (float)encoder->cycles;
    float most = encoder->max_acceleration / OVERSHOOT * per_cycle * seconds * seconds + STOP_SLACK;
    /* A rattle at rest does not show in the estimated speed. */
    float estimated = 2.0f * controller->outputs.master_velocity * per_cycle * seconds;
    return before > most && (estimated > most || estimated < -most);
}

/* A rocking line may pass the same pulse again. */
static void take_index(diecam_device *device, uint32_t reading, bool followed) {
    diecam_line_inputs *own = &device->line_inputs;
    uint32_t step = reading - own->index_encoder;
    step = step > INT32_MAX ? 0u - step : step;
    own->index_encoder = reading;
    if (own->indexes++ == 0 || step <= INDEX_SLACK) {
        return;
    }
    own->index_step = step;
    uint32_t off = step - device->controller.config.encoder.counts + INDEX_SLACK;
    if (followed && (own->wired & DIECAM_WIRED_INDEX) && off > 2 * INDEX_SLACK) {
        diecam_device_fault(device, DIECAM_FAULT_ENCODER_INDEX, DIECAM_MASTER);
    }
}

uint32_t diecam_line_inputs_read(diecam_device *device, const diecam_inputs *inputs) {
    diecam_line_inputs *own = &device->line_inputs;
    const diecam_outputs *now = device->now;
    bool followed = now && now->master_state == DIECAM_MASTER_FOLLOWING;
    bool silent = inputs->encoder == own->readings[(device->ticks - 1u) % DIECAM_ENCODER_HISTORY];
    own->silent_ticks = silent ? own->silent_ticks + (own->silent_ticks < UINT16_MAX) : 0;
    own->readings[device->ticks % DIECAM_ENCODER_HISTORY] = inputs->encoder;
    own->signals = inputs->signals;
    if (inputs->signals & DIECAM_SIGNAL_INDEX) {
        take_index(device, inputs->index_encoder, followed);
    }
    if (inputs->signals & DIECAM_SIGNAL_MARK) {
        own->marks++;
        own->mark_encoder = inputs->mark_encoder;
        own->mark_tick = device->ticks;
        own->mark_age = inputs->mark_age;
    }
    bool lost = (inputs->signals & DIECAM_SIGNAL_ENCODER_LOST) ||
                (followed && (own->wired & DIECAM_WIRED_ENCODER) && fell_silent(device));
    if (lost) {
        own->indexes = own->index_step = 0;
        own->has_zero = false;
    }
    return lost ? DIECAM_SIGNAL_ENCODER_LOST : 0u;
}
