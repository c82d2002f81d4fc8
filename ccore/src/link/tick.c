/* The tick's side of the device. Only this side ever calls a running controller or queue. */
#include "link.h"

enum { SWITCH_DELAY_TICKS = 2 }; /* from coupling until the outputs show the new levels */

bool diecam_at_rest(const diecam_outputs *now) {
    return now->master_state == DIECAM_MASTER_RESTING && !now->moving && (!now->busy || now->fault);
}

void diecam_device_fault(diecam_device *device, diecam_fault reason, uint32_t index) {
    if (queue_in_use(device)) {
        diecam_queue_fault(&device->queue, reason, index, 0.0f, 0.0f);
    } else if (device->now) {
        diecam_controller_fault(&device->controller, reason, index);
    }
}

static void lose_host(diecam_device *device, const diecam_outputs *now) {
    if (now && !now->fault && !diecam_at_rest(now)) {
        diecam_device_fault(device, DIECAM_FAULT_HOST_LOST, DIECAM_MASTER);
    }
}

static bool starts_motion(uint32_t op) {
    return op == DIECAM_OP_RUN || op == DIECAM_OP_MOVE || op == DIECAM_OP_JOG ||
           op == DIECAM_OP_CAM_IN || op == DIECAM_OP_MOVE_AXIS;
}

static diecam_status command(diecam_device *device, const diecam_command *order) {
    if (starts_motion(order->op) && diecam_power_holds(device)) {
        return DIECAM_BUSY;
    }
    diecam_status status = diecam_controller_command(&device->controller, order);
    if (status != DIECAM_OK) {
        device->job.axis = device->controller.refused_axis;
    }
    return status;
}

static diecam_status start_queue(diecam_device *device) {
    const diecam_controller *controller = &device->controller;
    const diecam_board *board = &device->board;
    if (controller->outputs.fault) {
        return DIECAM_FAULTED;
    }
    if (!diecam_at_rest(&controller->outputs)) {
        return DIECAM_BUSY;
    }
    /* The tables are overwritten from here on, but only a new configuration leaves the queue. */
    diecam_status status = diecam_queue_init(
        &device->queue, &controller->config, &controller->outputs, device->job.arguments[0],
        device->job.arguments[1], (uint8_t *)board->memory,
        board->memory_segments * (uint32_t)sizeof(diecam_segment));
    if (status == DIECAM_OK) {
        device->now = &device->queue.outputs;
    }
    return status;
}

/* The requests that need a machine at rest. */
static void commission(diecam_device *device) {
    const diecam_job *job = &device->job;
    uint32_t first = job->arguments[0], second = job->arguments[1];
    if (job->request == REQUEST_REFERENCE) {
        diecam_references_set(device, first, second);
        device->axis_inputs.homing &= ~first;
    } else if (job->request == REQUEST_POWER_OFF) {
        diecam_power_off(device, first);
        device->held_levels = 0;
        device->switches_held = SWITCH_DELAY_TICKS;
    } else if (job->request == REQUEST_SEEK) {
        device->axis_inputs.seeking = device->axis_inputs.homing = 1u << first;
        device->axis_inputs.seek_level = second << first;
    } else if (first < DIECAM_MAX_AXES) {
        diecam_references_describe(device, first, &job->channel);
    } else {
        device->line_inputs.wired = job->channel.wired;
        device->wiring.machine = job->channel.wired >> 16;
    }
}

static diecam_status do_job(diecam_device *device, const diecam_outputs *now) {
    static const diecam_command stop = {DIECAM_OP_STOP, 0, 0, 0, 0, 0};
    diecam_job *job = &device->job;
    switch (job->request) {
    case REQUEST_OPEN:
        lose_host(device, now);
        device->wiring.described_now = device->line_inputs.wired = 0;
        return DIECAM_OK;
    case REQUEST_CHANNEL:
    case REQUEST_REFERENCE:
    case REQUEST_SEEK:
    case REQUEST_POWER_OFF:
        if (now && !diecam_at_rest(now)) {
            return DIECAM_BUSY;
        }
        commission(device);
        return DIECAM_OK;
    case REQUEST_CONFIGURE:
        if (now && !diecam_at_rest(now)) {
            return DIECAM_BUSY;
        }
        if (!device->switches_held) {
            device->held_levels = now ? now->switches : 0;
        }
        /* After a power-on, a virtual master stands at 0 as the new configuration assumes. */
        if (now || device->upload.config.encoder.bits || device->wiring.lost) {
            device->switches_held = SWITCH_DELAY_TICKS;
        }
        device->paused = now;
        device->now = NULL;
        return DIECAM_OK;
    case REQUEST_STAGE:
        job->axis = job->arguments[0];
        return diecam_controller_stage(&device->controller, job->axis, &job->table);
    case REQUEST_COMMAND:
        return command(device, &job->command);
    case REQUEST_QUEUE:
        return start_queue(device);
    case REQUEST_PLAY:
        return diecam_power_holds(device) ? DIECAM_BUSY : diecam_queue_play(&device->queue);
    default:
        if (queue_in_use(device)) {
            diecam_queue_stop(&device->queue);
            return DIECAM_OK;
        }
        return now && !now->fault ? command(device, &stop) : DIECAM_OK;
    }
}

static void watch_host(diecam_device *device, const diecam_outputs *now) {
    uint32_t heard = device->request_count;
    if (heard != device->last_request_count) {
        device->last_request_count = heard;
        device->quiet_ticks = 0;
    } else if (device->quiet_ticks < device->timeout_ticks) {
        device->quiet_ticks++;
    } else {
        lose_host(device, now);
    }
}

/* The job has had its step, so that whatever the host asks next shows what it did. */
static void finish_job(diecam_device *device) {
    diecam_job *job = &device->job;
    if (job->request == REQUEST_COMMAND && job->status == DIECAM_OK) {
        uint32_t op = job->command.op;
        if (op == DIECAM_OP_SET_POSITION || op == DIECAM_OP_ON_CAM) {
            device->placed |= job->command.axes;
        } else if (op == DIECAM_OP_SET_MASTER) {
            diecam_line_inputs *line = &device->line_inputs;
            device->placed |= PLACED_MASTER;
            if (device->controller.config.encoder.bits && job->command.value == 0) {
                line->zero_encoder = device->controller.encoder.reading;
                line->has_zero = true;
            }
        }
    }
    job->state = JOB_DONE;
}

IN_TICK uint32_t fold(int64_t position) {
    return (uint32_t)position ^ rotate((uint32_t)((uint64_t)position >> 32), 8);
}

/* The motion for the board, and the running checksum for the host. */
static void publish(diecam_device *device, const diecam_outputs *now) {
    const diecam_setpoint *setpoint = now->axes;
    const diecam_setpoint *end = setpoint + device->controller.config.axis_count;
    uint32_t *previous = device->previous;
    uint32_t sum =
        checksum_add(device->telemetry.checksum, fold(now->master) ^ rotate(now->switches, 16));
    for (int32_t *motion = device->motion; setpoint != end; setpoint++) {
        *motion++ = (int32_t)((uint32_t)setpoint->position - *previous);
        *previous++ = (uint32_t)setpoint->position;
        sum = checksum_add(sum, fold(setpoint->position) ^ rotate(bits_of(setpoint->velocity), 16) ^
                                    rotate(bits_of(setpoint->acceleration), 24));
    }
    device->telemetry.checksum = sum;
    for (uint32_t i = 0, renamed = now->redefined; renamed; i++, renamed >>= 1) {
        if (renamed & 1u) {
            device->motion[i] = 0;
        }
    }
}

IN_TICK bool is_due(diecam_device *device) {
    BARRIER();
    return device->job.request != REQUEST_COMMAND ||
           diecam_controller_prepare(&device->controller, &device->job.command);
}

/* A new configuration knows neither the master's angle nor the cams, so its switches would drop,
 * or come on, while the machine stands still. */
static void release_switches(diecam_device *device, const diecam_outputs *now) {
    bool coupled = now->coupled && !(device->placed & EVERY_AXIS & ~(uint32_t)now->coupled);
    bool driven = now->master_velocity != 0.0f && now->master_state < DIECAM_MASTER_SETTLING;
    if (driven) {
        device->switches_held = 0;
    } else if (coupled && now->master_state != DIECAM_MASTER_SETTLING) {
        device->switches_held--;
    }
}

/* The caller's inputs are left as they were, because a board may set only those that change. */
static void step(diecam_device *device, const diecam_outputs *now, diecam_inputs *inputs,
                 uint32_t more_signals, uint32_t more_failed) {
    uint32_t signals = inputs->signals;
    uint16_t failed = inputs->failed;
    inputs->signals |= more_signals;
    inputs->failed |= (uint16_t)more_failed;
    if (now == &device->controller.outputs) {
        diecam_controller_step(&device->controller, inputs);
    } else {
        diecam_queue_step(&device->queue, inputs);
    }
    inputs->signals = signals;
    inputs->failed = failed;
}

const diecam_outputs *diecam_device_tick(diecam_device *device, diecam_inputs *inputs) {
    const diecam_outputs *now = device->now;
    diecam_telemetry *telemetry = &device->telemetry;
    diecam_job *job = &device->job;
    device->ticks++;
    uint32_t signals = diecam_line_inputs_read(device, inputs);
    /* The main loop is setting up a new configuration, and owns all that this resets. */
    bool paused = !now && job->state != JOB_NONE && job->request == REQUEST_CONFIGURE;
    uint32_t failed = paused ? 0u : diecam_axis_inputs_read(device, inputs);
    if (now) {
        inputs->feedback &= (uint16_t)device->placed;
        watch_host(device, now);
        step(device, now, inputs, signals, failed);
        publish(device, now);
        diecam_axis_inputs_after_step(device, now);
        if (now->fault) {
            diecam_references_after_fault(device, inputs);
        }
        if (device->switches_held && !device->power.dropped) {
            release_switches(device, now);
        }
        device->placed |= now->moving | (now->coupled ? (uint32_t)PLACED_MASTER : 0u);
    } else {
        for (uint32_t i = 0; i < DIECAM_MAX_AXES; i++) {
            device->motion[i] = 0;
        }
    }
    /* After the step, so that a command and the heavy first step that it causes share no tick.
     * A sample waits for the next tick, which never has a job. */
    if (job->state == JOB_POSTED && is_due(device)) {
        job->axis = DIECAM_MASTER;
        job->tick = now ? (uint32_t)now->tick : 0;
        job->status = do_job(device, now);
        job->state = JOB_APPLIED;
        telemetry->countdown -= now && telemetry->countdown > 1;
    } else {
        if (now && telemetry->countdown != 0 && --telemetry->countdown == 0) {
            telemetry->countdown = telemetry->sample_ticks;
            diecam_telemetry_sample(device, now, inputs);
        }
        if (job->state == JOB_APPLIED) {
            finish_job(device);
        }
    }
    if (now) {
        device->known |= device->placed & EVERY_AXIS;
    }
    if (!paused) {
        diecam_power_step(device, now);
        device->healthy = !(now && now->fault) && diecam_references_complete(device);
    }
    return now;
}
