/* The main loop's side of the line: sessions, repeated requests and replies. */
#include "link.h"

void diecam_device_init(diecam_device *device, const diecam_board *board) {
    diecam_link_copy(device, NULL, sizeof *device);
    diecam_link_copy(&device->board, board, sizeof *board);
    uint32_t idle_hz = board->max_tick_hz < 1000 ? board->max_tick_hz : 1000;
    device->tick_hz = idle_hz < board->min_tick_hz ? board->min_tick_hz : idle_hz;
}

static void reply_aside(diecam_line *line, const uint8_t *message, link_result result) {
    diecam_link_copy(line->aside, message, HEAD);
    line->aside[0] |= REPLY_BIT;
    line->aside[HEAD] = (uint8_t)result;
    line->aside_due = true;
}

static void conclude(diecam_line *line, link_result result) {
    line->reply[HEAD] = (uint8_t)result;
    line->reply_due = result != RESULT_LATER;
}

static void collect_job(diecam_device *device) {
    if (device->job.state == JOB_DONE) {
        BARRIER();
        conclude(&device->line, diecam_request_finish(device));
        device->job.state = JOB_NONE;
    }
}

void diecam_device_receive(diecam_device *device, uint8_t byte) {
    diecam_line *line = &device->line;
    const uint8_t *message = line->parser.bytes;
    uint32_t damaged = line->parser.damaged, length = diecam_parser_feed(&line->parser, byte);
    if (line->parser.damaged != damaged && !line->aside_due) {
        reply_aside(line, NULL, RESULT_DAMAGED); /* saves the host its timeout */
    }
    /* A line that echoes must not set off replies to replies. */
    if (length < HEAD || message[0] & REPLY_BIT) {
        return;
    }
    uint8_t request = message[0], sequence = message[1];
    uint16_t session = (uint16_t)(message[2] | message[3] << 8);
    if (request == REQUEST_HELLO || (request == REQUEST_STATUS && length == HEAD + 1)) {
        line->aside_about = message[HEAD];
        reply_aside(line, message, RESULT_OK);
        return;
    }
    collect_job(device);
    if (device->job.state != JOB_NONE) {
        return; /* the host will ask again */
    }
    if (session == 0 || (session != line->session && request != REQUEST_OPEN)) {
        reply_aside(line, message, line->session ? RESULT_OTHER_SESSION : RESULT_NO_SESSION);
        return;
    }
    device->request_count++;
    uint8_t ahead = (uint8_t)(sequence - line->sequence);
    if (session == line->session && (ahead == 0 || ahead > 127)) {
        line->reply_due |= ahead == 0; /* a repeat gets the stored reply, and does nothing */
        return;
    }
    line->session = session;
    line->sequence = sequence;
    diecam_link_copy(line->reply, message, HEAD);
    line->reply[0] |= REPLY_BIT;
    line->reply_length = REPLY_HEAD;
    conclude(line, diecam_request_start(device, request, message + HEAD, length - HEAD));
}

static uint32_t describe(const diecam_device *device, uint8_t *body) {
    const diecam_board *board = &device->board;
    const diecam_outputs *now = device->now;
    put32(body, DIECAM_PROTOCOL | board->flags << 16);
    put32(body + 4, device->line.session | device->known << 16);
    body[8] = (uint8_t)board->max_axes;
    body[9] = (uint8_t)board->max_switches;
    body[10] = now ? now->fault : 0;
    body[11] = now && !diecam_at_rest(now);
    put32(body + 12, board->min_tick_hz);
    put32(body + 16, board->max_tick_hz);
    put32(body + 20, board->max_counts_per_s);
    put32(body + 24, board->memory_segments * (uint32_t)sizeof(diecam_segment));
    uint32_t letters = 0;
    for (; letters < DIECAM_MAX_NAME && board->name[letters]; letters++) {
        body[29 + letters] = (uint8_t)board->name[letters];
    }
    body[28] = (uint8_t)letters;
    return 29 + letters;
}

static uint32_t next_frame(diecam_device *device) {
    diecam_line *line = &device->line;
    if (line->reply_due) {
        line->reply_due = false;
        return diecam_frame_encode(line->reply, line->reply_length, line->frame);
    }
    if (line->aside_due) {
        uint8_t message[REPLY_HEAD + LONGEST_STATUS]; /* HELLO's reply is shorter */
        uint32_t length = REPLY_HEAD;
        line->aside_due = false;
        diecam_link_copy(message, line->aside, REPLY_HEAD);
        if (message[HEAD] == RESULT_OK && message[0] == (REQUEST_STATUS | REPLY_BIT)) {
            length += diecam_status_body(device, line->aside_about, message + REPLY_HEAD);
        } else if (message[HEAD] == RESULT_OK) {
            length += describe(device, message + REPLY_HEAD);
        }
        return diecam_frame_encode(message, length, line->frame);
    }
    return 0;
}

int32_t diecam_device_transmit(diecam_device *device) {
    diecam_line *line = &device->line;
    collect_job(device);
    if (line->frame_sent == line->frame_length) {
        line->frame_sent = 0;
        line->frame_length = next_frame(device);
    }
    return line->frame_length ? line->frame[line->frame_sent++] : -1;
}
