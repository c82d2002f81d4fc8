/* The reply to STATUS. It needs no session, so it can be read while another host runs. */
#include "link.h"

static uint8_t *add32(uint8_t *at, uint32_t value) {
    put32(at, value);
    return at + 4;
}

static uint8_t *add64(uint8_t *at, int64_t value) {
    return add32(add32(at, (uint32_t)value), (uint32_t)((uint64_t)value >> 32));
}

static uint8_t *about_axis(const diecam_device *device, uint32_t axis, uint8_t *at) {
    const diecam_outputs *now = device->now;
    bool live = now && device->placed >> axis & 1u;
    at = add64(at, live ? now->axes[axis].position : device->parked[axis]);
    at = add32(at, device->wiring.losses[axis] | (device->wiring.described >> axis & 1u) << 8);
    diecam_link_copy(at, &device->wiring.channels[axis], sizeof(diecam_channel));
    return at + sizeof(diecam_channel);
}

static uint8_t *about_device(const diecam_device *device, uint8_t *at) {
    const diecam_outputs *now = device->now;
    const diecam_axis_inputs *axes = &device->axis_inputs;
    const diecam_line_inputs *line = &device->line_inputs;
    const diecam_fault_record *record = fault_record(device);
    at = add64(at, now && (device->placed & PLACED_MASTER) ? now->master : device->parked_master);
    at = add32(at, device->known | device->wiring.lost << 16);
    at = add32(at, device->enabled | device->brakes_open << 16);
    at = add32(at, axes->alarms | axes->home << 16);
    at = add32(at, device->power.waiting | axes->seeking << 16);
    at = add64(at, axes->found);
    at = add32(at, (line->signals & UINT16_MAX) | device->board.max_brakes << 16);
    at = add32(at, line->readings[device->ticks % DIECAM_ENCODER_HISTORY]);
    at = add32(add32(add32(at, line->indexes), line->index_encoder), line->index_step);
    at = add32(add32(at, line->marks), line->mark_encoder);
    at = add32(add32(at, line->mark_tick), line->mark_age);
    at = add32(add32(at, line->zero_encoder), line->has_zero);
    diecam_link_copy(at, record->reason ? record : NULL, sizeof *record);
    return at + sizeof *record;
}

uint32_t diecam_status_body(const diecam_device *device, uint32_t about, uint8_t *body) {
    uint32_t ticks;
    const uint8_t *end;
    do {
        ticks = device->ticks;
        BARRIER();
        end =
            about < DIECAM_MAX_AXES ? about_axis(device, about, body) : about_device(device, body);
        BARRIER();
    } while (ticks != device->ticks);
    return (uint32_t)(end - body);
}
