/* Enables and brakes. A motor holds its load before the brake opens, and until it has closed. */
#include "link.h"

enum { DRIVE_ON_US = 500000 }; /* from its enable until a drive holds its load */

void diecam_power_off(diecam_device *device, uint32_t axes) {
    diecam_references_lose(device, axes, DIECAM_LOSS_POWER_OFF);
    device->power.dropped |= axes;
    device->power.wanted &= ~axes;
}

bool diecam_power_holds(const diecam_device *device) {
    const diecam_power *power = &device->power;
    return device->wiring.brakes & device->placed & (~device->brakes_open | power->waiting);
}

static void wait(diecam_power *power, uint32_t axis, uint32_t us) {
    power->wait_us[axis] = us;
    power->waiting |= 1u << axis;
}

static void sequence(diecam_device *device, uint32_t axis, bool drives_are_sound) {
    diecam_power *power = &device->power;
    const diecam_channel *channel = &device->wiring.channels[axis];
    uint32_t own = 1u << axis, tick_us = 1000000u / device->tick_hz;
    bool to_open = power->wanted & device->wiring.brakes & own, open = device->brakes_open & own;
    if (open && !to_open) {
        device->brakes_open &= ~own;
        wait(power, axis, 1000u * channel->brake_close_ms);
    } else if (to_open && !open && !(drives_are_sound && (device->enabled & own))) {
        device->enabled |= own;
        wait(power, axis, DRIVE_ON_US);
    } else if ((power->waiting & own) && power->wait_us[axis] > tick_us) {
        power->wait_us[axis] -= tick_us ? tick_us : 1u;
    } else if (to_open && !open) {
        device->brakes_open |= own;
        wait(power, axis, 1000u * channel->brake_open_ms);
    } else {
        power->waiting &= ~own;
        device->enabled = (device->enabled & ~own) | (power->wanted & own);
    }
}

void diecam_power_step(diecam_device *device, const diecam_outputs *now) {
    diecam_power *power = &device->power;
    const diecam_wiring *wiring = &device->wiring;
    bool stopped = device->line_inputs.signals & DIECAM_SIGNAL_STOP;
    if (now) {
        power->wanted |= device->placed & EVERY_AXIS & ~power->dropped;
        /* Without an alarm input, a drive that has opened the stop loop may hold nothing. */
        if (now->fault == DIECAM_FAULT_STOP_INPUT || stopped) {
            uint32_t doubtful = wiring->brakes & ~wiring->alarms & power->wanted;
            diecam_power_off(device, diecam_at_rest(now) ? doubtful : 0u);
        }
    }
    uint32_t due = power->waiting | (power->wanted ^ device->enabled) |
                   ((power->wanted & wiring->brakes) ^ device->brakes_open);
    for (uint32_t i = 0; due >> i; i++) {
        if (due >> i & 1u) {
            sequence(device, i, now && !now->fault && !stopped);
        }
    }
}
