/* Which axes stand where the device thinks. The host refuses to run the others. */
#include "link.h"

_Static_assert(sizeof(diecam_channel) == 56, "a channel is sent as it lies in memory");

uint32_t diecam_device_in_use(const diecam_device *device) {
    return device->known | device->wiring.lost;
}

void diecam_device_restarted(diecam_device *device, uint32_t axes) {
    diecam_references_set(device, axes, DIECAM_LOSS_RESET);
}

void diecam_references_set(diecam_device *device, uint32_t axes, uint32_t cause) {
    diecam_wiring *wiring = &device->wiring;
    axes &= EVERY_AXIS;
    wiring->lost = cause ? wiring->lost | axes : wiring->lost & ~axes;
    for (uint32_t i = 0; axes >> i; i++) {
        if (axes >> i & 1u) {
            wiring->losses[i] = (uint8_t)cause;
        }
    }
}

void diecam_references_lose(diecam_device *device, uint32_t axes, diecam_loss cause) {
    diecam_references_set(device, axes & device->known & ~device->wiring.lost, cause);
}

static bool same_axis(const diecam_channel *one, const diecam_channel *other) {
    for (size_t i = 0; i < offsetof(diecam_channel, home_position); i++) {
        if (((const uint8_t *)one)[i] != ((const uint8_t *)other)[i]) {
            return false;
        }
    }
    return true;
}

static void set_bit(uint32_t *word, uint32_t own, bool value) {
    *word = value ? *word | own : *word & ~own;
}

void diecam_references_describe(diecam_device *device, uint32_t axis,
                                const diecam_channel *channel) {
    diecam_wiring *wiring = &device->wiring;
    uint32_t own = 1u << axis;
    if ((wiring->described & own) && !same_axis(&wiring->channels[axis], channel)) {
        diecam_references_lose(device, own, DIECAM_LOSS_CHANGED);
    }
    diecam_link_copy(&wiring->channels[axis], channel, sizeof *channel);
    wiring->described |= own;
    wiring->described_now |= own;
    set_bit(&wiring->alarms, own, channel->wired & DIECAM_WIRED_ALARM);
    set_bit(&wiring->brakes, own, channel->wired & DIECAM_WIRED_BRAKE);
    set_bit(&wiring->limits, own,
            channel->wired & (DIECAM_WIRED_LOW_LIMIT | DIECAM_WIRED_HIGH_LIMIT));
}

/* A host that describes no channel may count in any scale. */
void diecam_references_configure(diecam_device *device, bool forget) {
    diecam_wiring *wiring = &device->wiring;
    if (!wiring->described_now) {
        wiring->described = wiring->machine = 0;
    }
    if (forget) {
        uint32_t axes = wiring->described_now ? wiring->described_now : (uint32_t)EVERY_AXIS;
        diecam_references_set(device, axes, DIECAM_LOSS_NONE);
        device->known &= ~axes;
        device->parked_master = 0;
    }
}

bool diecam_references_complete(const diecam_device *device) {
    const diecam_wiring *wiring = &device->wiring;
    uint32_t axes = wiring->machine ? wiring->machine : diecam_device_in_use(device);
    return axes && !(axes & ~(device->known & ~wiring->lost));
}

void diecam_references_after_fault(diecam_device *device, const diecam_inputs *inputs) {
    const diecam_fault_record *record = fault_record(device);
    uint32_t axes = device->controller.failed;
    if (record->reason == DIECAM_FAULT_FOLLOWING_ERROR ||
        record->reason == DIECAM_FAULT_STEP_RATE) {
        /* The queue does not tell whether a second axis has failed too. */
        bool one = record->index < DIECAM_MAX_AXES && !queue_in_use(device);
        axes |= one ? 1u << record->index : device->placed;
    }
    diecam_references_lose(device, inputs->failed, DIECAM_LOSS_ALARM);
    diecam_references_lose(device, axes, DIECAM_LOSS_FAULT);
}
