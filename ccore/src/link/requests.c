/* What each request does, in the main loop. Whatever touches a running controller is handed to the
 * tick as a job, and its reply waits for that. */
#include "link.h"

enum { ANY_LENGTH = 255, POINTS_LAST = 1, CONFIGURE_FORGET = 1 };

static const uint8_t body_length[] = {
    [REQUEST_BEGIN] = 9,      [REQUEST_DATA] = ANY_LENGTH,
    [REQUEST_CONFIGURE] = 12, [REQUEST_COMMAND] = sizeof(diecam_command),
    [REQUEST_QUEUE] = 8,      [REQUEST_POINTS] = ANY_LENGTH,
    [REQUEST_STATUS] = 1,     [REQUEST_CHANNEL] = 4 + sizeof(diecam_channel),
    [REQUEST_REFERENCE] = 8,  [REQUEST_SEEK] = 8,
    [REQUEST_POWER_OFF] = 4};

void diecam_reply_add(diecam_device *device, uint32_t value, uint32_t bytes) {
    for (uint32_t i = 0; i < bytes; i++) {
        device->line.reply[device->line.reply_length++] = (uint8_t)(value >> 8 * i);
    }
}

link_result diecam_reply_refusal(diecam_device *device, uint32_t status, uint32_t axis,
                                 uint32_t segment) {
    diecam_reply_add(device, status | (axis & 0xFFu) << 8 | segment << 16, 4);
    return RESULT_REFUSED;
}

static link_result post(diecam_device *device, uint32_t request) {
    device->job.request = request;
    BARRIER();
    device->job.state = JOB_POSTED;
    return RESULT_LATER;
}

static link_result push_points(diecam_device *device, const uint8_t *body, uint32_t length) {
    uint32_t size = point_bytes(&device->controller.config), axis = DIECAM_MASTER;
    if (length == 0 || body[0] > POINTS_LAST || (length - 1) % size != 0) {
        return RESULT_MALFORMED;
    }
    diecam_status status =
        diecam_queue_push(&device->queue, body + 1, (length - 1) / size, body[0] != 0, &axis);
    if (status == DIECAM_BAD_COUNT) {
        return RESULT_NO_ROOM;
    }
    if (status != DIECAM_OK) {
        return diecam_reply_refusal(device, status, axis, 0);
    }
    diecam_telemetry_reply(device);
    return RESULT_OK;
}

static bool in_order(const diecam_device *device, uint32_t request) {
    switch (request) {
    case REQUEST_STAGE:
    case REQUEST_COMMAND:
    case REQUEST_QUEUE:
    case REQUEST_SEEK:
        return device->now == &device->controller.outputs;
    case REQUEST_POINTS:
    case REQUEST_PLAY:
        return queue_in_use(device);
    default:
        return true;
    }
}

link_result diecam_request_start(diecam_device *device, uint32_t request, const uint8_t *body,
                                 uint32_t length) {
    diecam_job *job = &device->job;
    link_result result = RESULT_OK;
    if (request < REQUEST_OPEN || request > REQUEST_POWER_OFF) {
        return RESULT_UNKNOWN;
    }
    if (body_length[request] != ANY_LENGTH && body_length[request] != length) {
        return RESULT_MALFORMED;
    }
    if (!in_order(device, request)) {
        return RESULT_OUT_OF_ORDER;
    }
    if (body_length[request] != ANY_LENGTH && length >= 4) {
        job->arguments[0] = get32(body);
        job->arguments[1] = length >= 8 ? get32(body + 4) : 0;
    }
    switch (request) {
    case REQUEST_POLL:
        diecam_telemetry_reply(device);
        return RESULT_OK;
    case REQUEST_FAULT:
        diecam_telemetry_fault(device);
        return RESULT_OK;
    case REQUEST_BEGIN:
        return diecam_upload_begin(device, body[0], get32(body + 1), get32(body + 5));
    case REQUEST_DATA:
        return length < 4 ? RESULT_MALFORMED
                          : diecam_upload_data(device, get32(body), body + 4, length - 4);
    case REQUEST_POINTS:
        return push_points(device, body, length);
    case REQUEST_CONFIGURE:
        job->arguments[2] = get32(body + 8);
        if (job->arguments[0] == 0 || job->arguments[2] > CONFIGURE_FORGET) {
            return RESULT_MALFORMED;
        }
        result = diecam_upload_close_config(device);
        break;
    case REQUEST_STAGE:
        result = diecam_upload_close_table(device);
        break;
    case REQUEST_COMMAND:
        diecam_link_copy(&job->command, body, sizeof job->command);
        break;
    case REQUEST_CHANNEL:
        if (job->arguments[0] >= device->board.max_axes && job->arguments[0] != DIECAM_MASTER) {
            return RESULT_BEYOND_BOARD;
        }
        diecam_link_copy(&job->channel, body + 4, sizeof job->channel);
        if ((job->channel.wired & DIECAM_WIRED_BRAKE) &&
            job->arguments[0] >= device->board.max_brakes) {
            return RESULT_BEYOND_BOARD;
        }
        break;
    case REQUEST_REFERENCE:
    case REQUEST_POWER_OFF:
        if (job->arguments[0] > EVERY_AXIS || job->arguments[1] > DIECAM_LOSS_HOME_MOVED) {
            return RESULT_MALFORMED;
        }
        break;
    case REQUEST_SEEK:
        if (job->arguments[0] >= device->controller.config.axis_count || job->arguments[1] > 1) {
            return RESULT_MALFORMED;
        }
        break;
    case REQUEST_OPEN:
    case REQUEST_QUEUE: /* the queue takes over the memory that an upload would write to */
        device->upload.body = NULL;
        break;
    default:
        break;
    }
    return result == RESULT_OK ? post(device, request) : result;
}

static void reply_add64(diecam_device *device, int64_t value) {
    diecam_reply_add(device, (uint32_t)value, 4);
    diecam_reply_add(device, (uint32_t)((uint64_t)value >> 32), 4);
}

/* A new configuration starts from zero, but the machine stands where the last one left it. */
static void park(diecam_device *device, const diecam_outputs *rest) {
    for (uint32_t i = 0; i < DIECAM_MAX_AXES; i++) {
        if (device->placed >> i & 1u) {
            device->parked[i] = rest->axes[i].position;
        }
    }
    if (device->placed & PLACED_MASTER) {
        device->parked_master = rest->master;
    }
}

/* The tick has let go of the controller, so this may take as long as it needs. */
static link_result configure(diecam_device *device) {
    const diecam_config *config = &device->upload.config;
    if (device->paused) {
        park(device, device->paused);
    }
    diecam_status status = diecam_controller_init(&device->controller, config);
    if (status != DIECAM_OK) {
        device->now = device->paused;
        return diecam_reply_refusal(device, status, DIECAM_MASTER, 0);
    }
    diecam_references_configure(device, device->job.arguments[2] & CONFIGURE_FORGET);
    diecam_axis_inputs *inputs = &device->axis_inputs;
    inputs->failed = inputs->dead = inputs->homing = inputs->seeking = 0;
    device->power.dropped = 0;
    device->placed = 0;
    device->timeout_ticks = device->job.arguments[0];
    device->tick_hz = (uint32_t)config->tick_hz;
    diecam_link_copy(device->previous, NULL, sizeof device->previous);
    diecam_telemetry_start(device, device->job.arguments[1]);
    diecam_reply_add(device, device->known, 2);
    reply_add64(device, device->parked_master);
    for (uint32_t i = 0; i < config->axis_count; i++) {
        reply_add64(device, device->parked[i]);
    }
    BARRIER();
    device->now = &device->controller.outputs;
    return RESULT_OK;
}

link_result diecam_request_finish(diecam_device *device) {
    const diecam_job *job = &device->job;
    if (job->status != DIECAM_OK) {
        return diecam_reply_refusal(device, job->status, job->axis, 0);
    }
    if (job->request == REQUEST_CONFIGURE) {
        return configure(device);
    }
    diecam_reply_add(device, job->tick, 4);
    if (job->request == REQUEST_QUEUE) {
        diecam_reply_add(device, device->queue.capacity, 2);
        diecam_reply_add(device, device->queue.reserve, 2);
    }
    return RESULT_OK;
}
