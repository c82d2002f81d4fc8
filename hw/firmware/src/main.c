/* Joins the device to a board: the main loop and the tick.
 *
 * A tick first sends out what earlier ticks worked out, so the pins do not jitter with the work.
 * The pulses up to setpoint k go out in tick k + 1, and so reach it as tick k + 2 starts. The
 * switches wait for as long, and keep their timing against the axes. */
#include <stddef.h>

#include "board.h"
#include "contacts.h"

/* An emulator has no pins to run short of. */
enum { EMULATED_MIN_TICK_HZ = 20 };
enum { BOARD_AXIS_BITS = (1 << BOARD_AXES) - 1 };

static diecam_device device;
static diecam_segment tables[BOARD_TABLE_SEGMENTS];
static diecam_inputs inputs;

/* The axes in use. A reset leaves this alone, and the check tells it from what power-on leaves. */
#define KEPT_KEY 0x64696563u
__attribute__((section(".noinit"))) static volatile struct {
    uint32_t axes, check;
} kept;

static struct {
    bool wired;
    bool healthy;
    uint32_t tick_hz;
    uint32_t tick_counts;
    uint32_t enabled;
    uint32_t used; /* axes, up to the last that has been enabled */
    uint32_t brakes_open;
    contacts contacts;
    uint32_t overdue; /* the axes whose trains were not done a tick ago */
    step_timing timing;
    step_axis axes[BOARD_AXES];
    edge_plan *playing, *next, *after;
    edge_plan plans[3];
} pins;

static void retime(void) {
    pins.tick_hz = device.tick_hz;
    pins.tick_counts = BOARD_TIMER_HZ / pins.tick_hz;
    pins.timing = steps_timing(BOARD_TIMER_HZ, pins.tick_hz, DIECAM_STEP_HZ);
}

/* A late tick explains one overdue train. After two, the count of pulses is not known. */
static void send_steps(void) {
    uint32_t overdue = 0;
    step_axis *axis = pins.axes;
    for (uint32_t i = 0, used = pins.used; i < used; i++, axis++) {
        steps_owe(axis, device.motion[i]);
        if (!board_train_is_done(i)) {
            if (pins.overdue >> i & 1u) {
                board_halt();
            }
            overdue |= 1u << i;
            continue;
        }
        step_action action = steps_take(axis, &pins.timing);
        if (action >= STEPS_SEND) {
            board_start_train(i, axis->pulses, steps_period(axis, &pins.timing));
            if (action == STEPS_BEHIND) {
                diecam_device_fault(&device, DIECAM_FAULT_STEP_RATE, i);
            }
        } else if (action == STEPS_TURN) {
            board_direction(i, axis->sign > 0);
        }
    }
    pins.overdue = overdue;
}

static void before_step(void) {
    edge_plan *played = pins.playing;
    pins.playing = pins.next;
    pins.next = pins.after;
    pins.after = played;
    board_switches(pins.playing);
    inputs.encoder = board_encoder();
    send_steps();
    uint32_t open = contacts_filter(&pins.contacts, board_inputs(), pins.tick_hz);
    inputs.signals = (open & INPUT_STOP ? DIECAM_SIGNAL_STOP : 0u) |
                     (open & INPUT_ENCODER_FAULT ? DIECAM_SIGNAL_ENCODER_LOST : 0u);
    inputs.alarms = open >> FIRST_ALARM_INPUT & BOARD_AXIS_BITS;
    inputs.home = open >> FIRST_HOME_INPUT & BOARD_AXIS_BITS;
    board_captures(&inputs);
}

static void after_step(const diecam_outputs *outputs) {
    uint32_t enabled = device.enabled & BOARD_AXIS_BITS;
    if (enabled != pins.enabled) {
        pins.enabled = enabled;
        board_enable(enabled);
        while (enabled >> pins.used) {
            pins.axes[pins.used++] = STEP_AXIS_AT_REST;
        }
    }
    if (device.brakes_open != pins.brakes_open) {
        pins.brakes_open = device.brakes_open;
        board_brakes(pins.brakes_open);
    }
    if (device.healthy != pins.healthy) {
        pins.healthy = device.healthy;
        board_healthy(pins.healthy);
    }
    edges_plan(pins.after, device.switches_held ? NULL : outputs, pins.tick_counts);
    if (device.switches_held) {
        pins.after->levels = device.held_levels;
    }
    if (pins.overdue || board_tick_is_late()) {
        diecam_device_fault(&device, DIECAM_FAULT_TICK_OVERRUN, DIECAM_MASTER);
    }
}

static void keep_axes_in_use(void) {
    uint32_t axes = diecam_device_in_use(&device);
    if (axes != kept.axes || kept.check != (axes ^ KEPT_KEY)) {
        kept.axes = axes;
        kept.check = axes ^ KEPT_KEY;
    }
}

static uint32_t axes_in_use_before(board_start_cause cause) {
    if (cause == STARTED_BY_POWER) {
        return 0;
    }
    if (kept.check == (kept.axes ^ KEPT_KEY)) {
        return kept.axes;
    }
    return cause == STARTED_BY_RESET ? BOARD_AXIS_BITS : 0u;
}

void firmware_tick(void) {
    if (pins.wired) {
        before_step();
    }
    const diecam_outputs *outputs = diecam_device_tick(&device, &inputs);
    keep_axes_in_use();
    if (pins.wired) {
        after_step(outputs);
    }
    if (device.tick_hz != pins.tick_hz) {
        retime();
        board_retime(pins.tick_hz);
    }
}

static void start(void) {
    static diecam_board about;
    board_start_cause cause = board_start(&about);
    pins.wired = !(about.flags & DIECAM_BOARD_EMULATED);
    about.max_axes = pins.wired ? BOARD_AXES : DIECAM_MAX_AXES;
    about.max_switches = pins.wired ? BOARD_SWITCHES : DIECAM_MAX_SWITCHES;
    about.min_tick_hz = pins.wired ? BOARD_MIN_TICK_HZ : EMULATED_MIN_TICK_HZ;
    about.max_tick_hz = BOARD_MAX_TICK_HZ;
    about.max_counts_per_s =
        pins.wired ? steps_per_s(BOARD_TIMER_HZ, BOARD_MAX_TICK_HZ, DIECAM_STEP_HZ) : 0;
    about.max_brakes = pins.wired ? BOARD_BRAKES : DIECAM_MAX_AXES;
    about.memory = tables;
    about.memory_segments = BOARD_TABLE_SEGMENTS;
    diecam_device_init(&device, &about);
    diecam_device_restarted(&device, axes_in_use_before(cause));
    pins.playing = &pins.plans[0];
    pins.next = &pins.plans[1];
    pins.after = &pins.plans[2];
    retime();
    board_start_ticks(pins.tick_hz);
}

_Noreturn void firmware_main(void) {
    start();
    for (uint32_t ticks = 0;;) {
        /* Only this loop feeds the watchdog, and only after a tick: both must be alive. */
        if (ticks != device.ticks) {
            ticks = device.ticks;
            board_feed_watchdog();
        }
        int32_t received = board_receive();
        if (received >= 0) {
            diecam_device_receive(&device, (uint8_t)received);
        }
        if (board_can_send()) {
            int32_t byte = diecam_device_transmit(&device);
            if (byte >= 0) {
                board_send((uint8_t)byte);
            } else if (received < 0) {
                board_idle();
            }
        }
    }
}
