/* What the alarm, home and stop inputs mean for each axis. */
#include "link.h"

uint32_t diecam_axis_inputs_read(diecam_device *device, const diecam_inputs *inputs) {
    diecam_axis_inputs *own = &device->axis_inputs;
    const diecam_wiring *wiring = &device->wiring;
    uint32_t alarms = inputs->alarms & wiring->alarms;
    own->alarms = inputs->alarms;
    own->home = inputs->home;
    if (alarms) {
        diecam_references_lose(device, alarms, DIECAM_LOSS_ALARM);
        diecam_power_off(device, alarms & device->power.wanted);
        /* A drive that takes no part in this run may be switched off. */
        own->dead |= alarms & (wiring->described_now | device->placed);
        own->failed |= own->dead;
    }
    if (inputs->signals & DIECAM_SIGNAL_STOP) {
        diecam_references_lose(device, ~wiring->alarms, DIECAM_LOSS_STOP_INPUT);
    }
    return own->failed;
}

static void watch_limit(diecam_device *device, uint32_t axis) {
    uint32_t wired = device->wiring.channels[axis].wired;
    int32_t motion = device->motion[axis];
    if ((motion < 0 && (wired & DIECAM_WIRED_LOW_LIMIT)) ||
        (motion > 0 && (wired & DIECAM_WIRED_HIGH_LIMIT))) {
        diecam_device_fault(device, DIECAM_FAULT_LIMIT_SWITCH, axis);
        diecam_references_lose(device, 1u << axis, DIECAM_LOSS_FAULT);
        device->axis_inputs.failed |= 1u << axis;
    }
}

void diecam_axis_inputs_after_step(diecam_device *device, const diecam_outputs *now) {
    static const diecam_command stop = {DIECAM_OP_STOP, 0, 0, 0, 0, 0};
    diecam_axis_inputs *own = &device->axis_inputs;
    uint32_t found = own->seeking & ~(own->home ^ own->seek_level);
    uint32_t on_limit = own->home & device->wiring.limits & ~own->homing;
    for (uint32_t i = 0, due = found | on_limit | own->dead; due >> i; i++) {
        if (own->dead >> i & 1u) {
            device->motion[i] = 0;
        } else if (on_limit >> i & 1u) {
            watch_limit(device, i);
        } else if (found >> i & 1u && !queue_in_use(device)) {
            own->found = now->axes[i].position;
            own->seeking = 0;
            diecam_controller_command(&device->controller, &stop);
        }
    }
}
