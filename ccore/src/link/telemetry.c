/* Samples of the setpoints, and the device's state, for the host to fetch. */
#include "link.h"

enum { SAMPLE_HEAD_WORDS = 5 };
enum { STATE_CONFIGURED = 1, STATE_MOVING = 2, STATE_QUEUE = 4, STATE_MORE = 8 };

void diecam_telemetry_start(diecam_device *device, uint32_t sample_ticks) {
    diecam_telemetry *telemetry = &device->telemetry;
    uint32_t per_axis = device->board.flags & DIECAM_BOARD_FEEDBACK ? 2 : 1;
    telemetry->written = 0;
    telemetry->read = 0;
    telemetry->sample_words = SAMPLE_HEAD_WORDS + per_axis * device->controller.config.axis_count;
    telemetry->sample_ticks = sample_ticks;
    telemetry->countdown = sample_ticks;
    telemetry->checksum = 0;
}

/* No sample lies across the end of the ring. */
IN_TICK uint32_t after(const diecam_telemetry *telemetry, uint32_t at) {
    at += telemetry->sample_words;
    return at + telemetry->sample_words > DIECAM_SAMPLE_WORDS ? 0 : at;
}

void diecam_telemetry_sample(diecam_device *device, const diecam_outputs *now,
                             const diecam_inputs *inputs) {
    diecam_telemetry *telemetry = &device->telemetry;
    uint32_t at = telemetry->written, next = after(telemetry, at), *word = &telemetry->words[at];
    uint32_t *end = word + telemetry->sample_words;
    const diecam_setpoint *setpoint = now->axes;
    /* A sample that does not fit is left out. The next one's checksum still covers its ticks. */
    if (next == telemetry->read) {
        return;
    }
    *word++ = (uint32_t)now->tick;
    *word++ = telemetry->checksum;
    *word++ = (uint32_t)now->master;
    *word++ = (uint32_t)((uint64_t)now->master >> 32);
    *word++ = now->switches | (uint32_t)inputs->feedback << 16;
    for (uint32_t left = device->controller.config.axis_count; left; left--) {
        *word++ = (uint32_t)setpoint++->position;
    }
    for (const int32_t *actual = inputs->actual; word < end;) {
        *word++ = (uint32_t)*actual++;
    }
    BARRIER();
    telemetry->written = next;
}

enum { STATUS_WORDS = 8 };

/* The state after one tick, and how far the samples went then. Kept short: it is read again if a
 * tick comes between. */
static uint32_t read_status(const diecam_device *device, const diecam_outputs *now,
                            uint32_t status[STATUS_WORDS]) {
    const diecam_queue *queue = &device->queue;
    uint32_t ticks, written;
    do {
        ticks = device->ticks;
        BARRIER();
        status[0] = (uint32_t)now->tick;
        status[1] = device->telemetry.checksum;
        status[2] = (uint32_t)now->master;
        status[3] = (uint32_t)((uint64_t)now->master >> 32);
        status[4] = bits_of(now->master_velocity);
        status[5] = (diecam_at_rest(now) ? 0u : STATE_MOVING) | (uint32_t)now->fault << 8 |
                    (uint32_t)now->master_state << 16;
        status[6] = now->coupled | (uint32_t)now->busy << 16;
        status[7] = queue_in_use(device) ? queue->pushed - queue->taken : 0;
        written = device->telemetry.written;
        BARRIER();
    } while (ticks != device->ticks);
    status[5] |= STATE_CONFIGURED | (queue_in_use(device) ? STATE_QUEUE : 0u);
    return written;
}

void diecam_telemetry_reply(diecam_device *device) {
    diecam_telemetry *telemetry = &device->telemetry;
    const diecam_outputs *now = device->now;
    uint32_t status[STATUS_WORDS], at = telemetry->read, count = 0;
    diecam_link_copy(status, NULL, sizeof status);
    if (now) {
        uint32_t written = read_status(device, now, status), next = at;
        uint32_t room = (DIECAM_MAX_MESSAGE - REPLY_HEAD) / 4 - STATUS_WORDS;
        for (; next != written && room >= telemetry->sample_words; count++) {
            room -= telemetry->sample_words;
            next = after(telemetry, next);
        }
        status[5] |= count << 24 | (next != written ? STATE_MORE : 0u);
    }
    status[7] |= device->line.parser.damaged << 16;
    for (uint32_t i = 0; i < STATUS_WORDS; i++) {
        diecam_reply_add(device, status[i], 4);
    }
    for (; count; count--, at = after(telemetry, at)) {
        for (uint32_t i = 0; i < telemetry->sample_words; i++) {
            diecam_reply_add(device, telemetry->words[at + i], 4);
        }
    }
    BARRIER();
    telemetry->read = at;
}

void diecam_telemetry_fault(diecam_device *device) {
    const diecam_fault_record *record = fault_record(device);
    /* A record is written once, in one tick, and only a request clears it. So one with a reason is
     * stable, and one without is of no interest. */
    bool latched = record->reason != DIECAM_FAULT_NONE;
    BARRIER();
    diecam_link_copy(&device->line.reply[REPLY_HEAD], latched ? record : NULL, sizeof *record);
    device->line.reply_length += (uint32_t)sizeof *record;
}
