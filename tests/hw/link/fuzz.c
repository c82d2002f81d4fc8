/* Plays a recorded session to the device, under the sanitizers.
 *
 *   fuzz SESSIONS damage ROUNDS     with its messages, uploads and frames damaged at random
 *   fuzz SESSIONS interrupt ROUNDS  unharmed, while a timer signal runs the tick at any instruction
 *
 * A record is: request, target, ticks to wait (16 bits), length (16 bits), bytes. BEGIN stands for
 * a whole upload, whose CRC is made after the damage, so that the damage reaches the validation. */
#define _DEFAULT_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include "link.h"

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "round %u, line %d: %s\n", round_number, __LINE__, #condition);        \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

enum { SEGMENTS = 200, HISTORY = 1 << 16 };

static diecam_device *device;
static diecam_parser replies;
static unsigned round_number, results[256], tables_taken, tables_refused, reports, moving_ticks;
static uint8_t sequence;
static uint64_t seed;
static bool by_signal;
static volatile struct {
    uint32_t checksum, master;
} history[HISTORY];

static uint32_t below(uint32_t bound) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 33) % bound;
}

static void tick(int signal_number) {
    (void)signal_number;
    diecam_inputs inputs = {0};
    if (!by_signal && round_number % 4 == 3 && below(500) == 0) {
        inputs.signals = below(16);
        inputs.alarms = (uint16_t)below(8);
        inputs.home = (uint16_t)below(8);
        inputs.encoder = inputs.index_encoder = below(UINT32_MAX);
    }
    const diecam_outputs *now = diecam_device_tick(device, &inputs);
    if (now) {
        history[now->tick % HISTORY].checksum = device->telemetry.checksum;
        history[now->tick % HISTORY].master = (uint32_t)now->master;
        moving_ticks += now->moving != 0;
    }
}

/* A status or a sample: its tick, checksum and master must be those of one and the same tick. */
static void check_report(const uint8_t *report) {
    uint32_t at = get32(report) % HISTORY;
    if (get32(report) != 0) {
        REQUIRE(history[at].checksum == get32(report + 4));
        REQUIRE(history[at].master == get32(report + 8));
        reports++;
    }
}

/* The result in the last reply that the device had ready, or -1. */
static int take_replies(void) {
    int result = -1;
    for (int32_t byte; (byte = diecam_device_transmit(device)) >= 0;) {
        uint32_t length = diecam_parser_feed(&replies, (uint8_t)byte);
        if (length) {
            const uint8_t *body = replies.bytes + REPLY_HEAD;
            uint32_t request = replies.bytes[0] ^ REPLY_BIT;
            REQUIRE(length >= REPLY_HEAD && length <= DIECAM_MAX_MESSAGE);
            results[result = replies.bytes[HEAD]]++;
            if (result == RESULT_OK && (request == REQUEST_POLL || request == REQUEST_POINTS)) {
                check_report(body);
                for (uint32_t i = 0; i < body[23]; i++) {
                    check_report(body + 32 + 4 * i * device->telemetry.sample_words);
                }
            }
        }
    }
    REQUIRE(replies.damaged == 0);
    return result;
}

static uint32_t damage(uint8_t *bytes, uint32_t length, uint32_t room) {
    static const uint32_t extremes[] = {0,          1,          0x7FFFFFFF, 0x80000000, 0xFFFFFFFF,
                                        0x7F800000, 0x7FC00000, 0x7F7FFFFF, 0x00800000, 0x10000};
    for (uint32_t left = 1 + below(3); left; left--) {
        uint32_t kind = below(8);
        if (kind == 0 || length < 4) {
            uint32_t wanted = below(2) ? below(length + 1) : length + below(40);
            for (; length < wanted && length < room; length++) {
                bytes[length] = (uint8_t)below(256);
            }
            length = wanted < room ? wanted : room;
        } else if (kind < 4) {
            put32(bytes + 4 * below(length / 4), extremes[below(10)]);
        } else {
            bytes[below(length)] ^= (uint8_t)(1u << below(8));
        }
    }
    return length;
}

static bool now_and_then(uint32_t one_in) {
    return !by_signal && below(one_in) == 0;
}

static int ask(uint8_t request, const uint8_t *body, uint32_t count) {
    uint8_t message[DIECAM_MAX_MESSAGE] = {request, ++sequence, 7, 0}, frame[600];
    memcpy(message + HEAD, body, count);
    uint32_t length = HEAD + count;
    if (now_and_then(count && request != REQUEST_DATA ? 15 : 150)) {
        length = damage(message, length, sizeof message);
    }
    uint32_t size = diecam_frame_encode(message, length, frame);
    if (now_and_then(20)) { /* a damaged copy comes first, or one that runs on and on */
        uint8_t copy[sizeof frame];
        memcpy(copy, frame, size);
        uint32_t harmed = below(8) ? damage(copy, size, sizeof copy) : sizeof copy;
        if (harmed == sizeof copy) {
            memset(copy, (int)(1 + below(255)), sizeof copy);
        }
        for (uint32_t i = 0; i < harmed; i++) {
            diecam_device_receive(device, copy[i]);
        }
    }
    for (uint32_t i = 0; i < size; i++) {
        diecam_device_receive(device, frame[i]);
    }
    if (!by_signal) {
        tick(0);
        tick(0);
    }
    int result;
    while ((result = take_replies()) < 0 && by_signal) {
    }
    return result;
}

static void upload(uint8_t target, const uint8_t *original, uint32_t length) {
    static uint8_t bytes[1 << 14];
    uint8_t body[DIECAM_MAX_MESSAGE - HEAD] = {target};
    memcpy(bytes, original, length);
    if (now_and_then(5)) {
        length = damage(bytes, length, sizeof bytes);
    }
    put32(body + 1, length);
    put32(body + 5, diecam_crc32(0, bytes, length));
    ask(REQUEST_BEGIN, body, 9);
    for (uint32_t at = 0, count; at < length && !now_and_then(200); at += count) {
        count = length - at < 240 ? length - at : 240;
        put32(body, at);
        memcpy(body + 4, bytes + at, count);
        ask(REQUEST_DATA, body, 4 + count);
    }
}

/* No upload may ever have written into a table that is in use or staged. */
static void check_tables(void) {
    diecam_controller *controller = &device->controller;
    for (uint32_t i = 0; device->now == &controller->outputs && i < 2 * DIECAM_MAX_AXES; i++) {
        diecam_table *table =
            i % 2 ? &controller->axes[i / 2].staged : &controller->axes[i / 2].table;
        diecam_table opened;
        if (table->segments) {
            REQUIRE(diecam_table_open(&opened, &table->header, table->segments, NULL) == DIECAM_OK);
        }
    }
}

static void set_timer(int microseconds) {
    struct itimerval timer = {{0, microseconds}, {0, microseconds}};
    setitimer(ITIMER_REAL, &timer, NULL);
}

static void play(const uint8_t *record, const uint8_t *end) {
    for (uint32_t length; record < end; record += 6 + length) {
        uint32_t wait = get32(record + 2) & 0xFFFF;
        length = get32(record + 2) >> 16;
        for (uint32_t from = device->ticks; device->ticks - from < wait;) {
            by_signal ? (void)ask(REQUEST_POLL, record, 0) : tick(0);
        }
        if (record[0] == REQUEST_BEGIN) {
            upload(record[1], record + 6, length);
        } else if (!now_and_then(100)) {
            int result = ask(record[0], record + 6, length);
            tables_taken += record[0] == REQUEST_STAGE && result == RESULT_OK;
            tables_refused += record[0] == REQUEST_STAGE && result == RESULT_REFUSED;
        }
        if (!by_signal && (record[0] == REQUEST_BEGIN || record[0] == REQUEST_STAGE)) {
            check_tables();
        }
    }
}

int main(int count, char **arguments) {
    static uint8_t sessions[1 << 20];
    FILE *file = count == 4 ? fopen(arguments[1], "rb") : NULL;
    REQUIRE(file);
    size_t size = fread(sessions, 1, sizeof sessions, file);
    fclose(file);
    by_signal = strcmp(arguments[2], "interrupt") == 0;
    signal(SIGALRM, tick);
    /* On the heap and no larger than stated, so that one byte too far is caught. */
    diecam_segment *memory = malloc(SEGMENTS * sizeof *memory);
    diecam_board board = {"fuzz", 0, 16, 16, 1, 1000000, 0, memory, SEGMENTS, 16};
    device = malloc(sizeof *device);
    for (; round_number < (unsigned)atoi(arguments[3]); round_number++) {
        seed = round_number;
        board.flags = round_number % 2 ? DIECAM_BOARD_FEEDBACK : 0;
        diecam_device_init(device, &board);
        set_timer(by_signal ? 100 : 0);
        play(sessions, sessions + size);
        set_timer(0);
    }
    printf("{\"tables_taken\": %u, \"tables_refused\": %u, \"reports\": %u, \"moving_ticks\": %u, "
           "\"results\": [",
           tables_taken, tables_refused, reports, moving_ticks);
    for (int i = 0; i <= RESULT_DAMAGED; i++) {
        printf(i < RESULT_DAMAGED ? "%u, " : "%u]}\n", results[i]);
    }
    free(device);
    free(memory);
    return 0;
}
