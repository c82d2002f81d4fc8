/* What the link's files share. */
#ifndef DIECAM_LINK_H
#define DIECAM_LINK_H

#include <stddef.h>

#include "diecam/device.h"

/* Keeps the compiler from moving memory accesses across it. Between an interrupt and the code that
 * it interrupts, the processor needs nothing more. */
#if defined(_MSC_VER) && !defined(__clang__)
void _ReadWriteBarrier(void);
#pragma intrinsic(_ReadWriteBarrier)
#define BARRIER() _ReadWriteBarrier()
#define IN_TICK static __forceinline
#else
#define BARRIER() __asm__ volatile("" ::: "memory")
#define IN_TICK static inline __attribute__((always_inline)) /* also when built for size */
#endif

enum { MAX_ENCODED = DIECAM_MAX_MESSAGE + 5, HEAD = 4, REPLY_HEAD = 5, REPLY_BIT = 0x80 };
enum { TARGET_CONFIG = 255, PLACED_MASTER = 1 << DIECAM_MAX_AXES };
enum { EVERY_AXIS = PLACED_MASTER - 1 };
enum { JOB_NONE = 0, JOB_POSTED = 1, JOB_APPLIED = 2, JOB_DONE = 3 };

enum {
    REQUEST_HELLO = 1,
    REQUEST_OPEN = 2,
    REQUEST_POLL = 3,
    REQUEST_FAULT = 4,
    REQUEST_BEGIN = 5,
    REQUEST_DATA = 6,
    REQUEST_CONFIGURE = 7,
    REQUEST_STAGE = 8,
    REQUEST_COMMAND = 9,
    REQUEST_STOP = 10,
    REQUEST_QUEUE = 11,
    REQUEST_POINTS = 12,
    REQUEST_PLAY = 13,
    REQUEST_STATUS = 14,
    REQUEST_CHANNEL = 15,
    REQUEST_REFERENCE = 16,
    REQUEST_SEEK = 17,
    REQUEST_POWER_OFF = 18
};

typedef enum {
    RESULT_OK = 0,
    RESULT_NO_SESSION = 1,
    RESULT_OTHER_SESSION = 2,
    RESULT_UNKNOWN = 3,
    RESULT_MALFORMED = 4,
    RESULT_OUT_OF_ORDER = 5,
    RESULT_NO_ROOM = 6,
    RESULT_BAD_UPLOAD = 7,
    RESULT_BEYOND_BOARD = 8,
    RESULT_REFUSED = 9,
    RESULT_DAMAGED = 11,
    RESULT_LATER = 255 /* never sent: the tick has the request */
} link_result;

static inline uint32_t get32(const uint8_t *bytes) {
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static inline void put32(uint8_t *bytes, uint32_t value) {
    for (uint32_t i = 0; i < 4; i++) {
        bytes[i] = (uint8_t)(value >> 8 * i);
    }
}

typedef union {
    float number;
    uint32_t bits;
} float_bits;

IN_TICK uint32_t bits_of(float number) {
    float_bits both;
    both.number = number;
    return both.bits;
}

static inline float get_float(const uint8_t *bytes) {
    float_bits both;
    both.bits = get32(bytes);
    return both.number;
}

IN_TICK uint32_t rotate(uint32_t word, uint32_t bits) {
    return word << bits | word >> (32 - bits);
}

/* One word into the running checksum. It is one-to-one in each argument, so a single wrong word
 * always shows, however many follow. It costs a fifth of what a CRC does. */
IN_TICK uint32_t checksum_add(uint32_t checksum, uint32_t word) {
    return rotate(checksum ^ word, 15) * 0x9E3779B1u + 1u;
}

static inline uint32_t point_bytes(const diecam_config *config) {
    return 4u + 8u * config->axis_count;
}

static inline bool queue_in_use(const diecam_device *device) {
    return device->now == &device->queue.outputs;
}

static inline const diecam_fault_record *fault_record(const diecam_device *device) {
    return queue_in_use(device) ? &device->queue.fault : &device->controller.fault;
}

/* frame.c */
uint32_t diecam_crc32(uint32_t crc, const uint8_t *bytes, uint32_t count);
/* Returns the length of the message, in parser->bytes, that this byte completes; else 0. */
uint32_t diecam_parser_feed(diecam_parser *parser, uint8_t byte);
uint32_t diecam_frame_encode(const uint8_t *message, uint32_t length, uint8_t *frame);
/* The core has no libc. A NULL source writes zeros. */
void diecam_link_copy(void *to, const void *from, uint32_t count);

/* requests.c. Each of these appends the body of its reply to the device's. */
link_result diecam_request_start(diecam_device *device, uint32_t request, const uint8_t *body,
                                 uint32_t length);
link_result diecam_request_finish(diecam_device *device);
link_result diecam_reply_refusal(diecam_device *device, uint32_t status, uint32_t axis,
                                 uint32_t segment);
void diecam_reply_add(diecam_device *device, uint32_t value, uint32_t bytes);

/* upload.c */
link_result diecam_upload_begin(diecam_device *device, uint32_t target, uint32_t length,
                                uint32_t crc);
link_result diecam_upload_data(diecam_device *device, uint32_t offset, const uint8_t *bytes,
                               uint32_t count);
link_result diecam_upload_close_config(diecam_device *device);
link_result diecam_upload_close_table(diecam_device *device);

/* telemetry.c */
void diecam_telemetry_start(diecam_device *device, uint32_t sample_ticks);
void diecam_telemetry_sample(diecam_device *device, const diecam_outputs *now,
                             const diecam_inputs *inputs);
void diecam_telemetry_reply(diecam_device *device);
void diecam_telemetry_fault(diecam_device *device);

/* status.c. Returns the length of the body, for an axis or for DIECAM_MASTER. */
enum { LONGEST_STATUS = 108 };
uint32_t diecam_status_body(const diecam_device *device, uint32_t about, uint8_t *body);

/* references.c, in the tick or while it has no controller. An axis keeps its first cause. */
void diecam_references_lose(diecam_device *device, uint32_t axes, diecam_loss cause);
void diecam_references_set(diecam_device *device, uint32_t axes, uint32_t cause);
void diecam_references_describe(diecam_device *device, uint32_t axis,
                                const diecam_channel *channel);
void diecam_references_configure(diecam_device *device, bool forget);
bool diecam_references_complete(const diecam_device *device);
void diecam_references_after_fault(diecam_device *device, const diecam_inputs *inputs);

/* power.c */
void diecam_power_step(diecam_device *device, const diecam_outputs *now);
void diecam_power_off(diecam_device *device, uint32_t axes);
/* Whether a brake that is to open has not yet had its time. */
bool diecam_power_holds(const diecam_device *device);

/* axis_inputs.c. The first returns the axes that have failed. */
uint32_t diecam_axis_inputs_read(diecam_device *device, const diecam_inputs *inputs);
void diecam_axis_inputs_after_step(diecam_device *device, const diecam_outputs *now);

/* line_inputs.c. Returns the signals to add. */
uint32_t diecam_line_inputs_read(diecam_device *device, const diecam_inputs *inputs);

/* tick.c */
bool diecam_at_rest(const diecam_outputs *now);

/* queue.c */
void diecam_queue_fault(diecam_queue *queue, diecam_fault reason, uint32_t index, float value,
                        float limit);

#endif
