/* The device end of the serial link: a controller, a setpoint queue and the protocol around them.
 * A board adds a timer, a UART and its pins. docs/protocol.md is the specification.
 *
 * There are two contexts, on one processor core. The tick may interrupt the main loop anywhere, and
 * no interrupt need ever be masked. The main loop must not interrupt the tick. */
#ifndef DIECAM_DEVICE_H
#define DIECAM_DEVICE_H

#include "controller.h"

#ifdef __cplusplus
extern "C" {
#endif

enum {
    DIECAM_PROTOCOL = 1,
    DIECAM_MAX_MESSAGE = 248,
    DIECAM_MAX_FRAME = 256, /* holds a message with its CRC, its COBS byte and both zeros */
    DIECAM_MAX_NAME = 48,
    DIECAM_SAMPLE_WORDS = 512
};

enum {
    DIECAM_BOARD_VIRTUAL = 1,  /* there is no board */
    DIECAM_BOARD_EMULATED = 2, /* real firmware in an emulator. Either lets a host run it unarmed */
    DIECAM_BOARD_FEEDBACK = 4, /* it measures the axes' positions */
    DIECAM_BOARD_ENCODER = 8   /* it has a master encoder input */
};

/* What a board can do. The device refuses a configuration that asks for more. */
typedef struct {
    const char *name; /* ASCII; the first DIECAM_MAX_NAME characters are sent */
    uint32_t flags;   /* DIECAM_BOARD_* */
    uint32_t max_axes;
    uint32_t max_switches;
    uint32_t min_tick_hz;
    uint32_t max_tick_hz;
    uint32_t max_counts_per_s; /* of one axis, for the host to check; 0 if there is no limit */
    diecam_segment *memory;    /* for tables, or for the setpoint queue */
    uint32_t memory_segments;
    uint32_t max_brakes; /* so many axes, from the first on, have a brake output */
} diecam_board;

/* Why an axis has lost its reference. The numbers are part of the serial protocol. */
typedef enum {
    DIECAM_LOSS_NONE = 0,
    DIECAM_LOSS_NOT_HOMED = 1,
    DIECAM_LOSS_CHANGED = 2, /* its scale, its unit or its name */
    DIECAM_LOSS_RESET = 3,
    DIECAM_LOSS_ALARM = 4,
    DIECAM_LOSS_STOP_INPUT = 5, /* for an axis without an alarm input, that may be an alarm */
    DIECAM_LOSS_FAULT = 6,
    DIECAM_LOSS_POWER_OFF = 7,
    DIECAM_LOSS_HOME_MOVED = 8
} diecam_loss;

enum {
    /* Of an axis. */
    DIECAM_WIRED_ALARM = 1,
    DIECAM_WIRED_BRAKE = 2,
    DIECAM_WIRED_LOW_LIMIT = 4, /* its home switch also ends its travel downwards */
    DIECAM_WIRED_HIGH_LIMIT = 8,
    /* Of the master. */
    DIECAM_WIRED_ENCODER = 16, /* it is counted without delay, so silence means a broken cable */
    DIECAM_WIRED_INDEX = 32    /* it gives one index pulse in a cycle */
};

/* What is connected to a channel. The device compares the first four fields, and only stores the
 * fifth. For the master, only `wired` counts; its upper half has a bit for each axis of the
 * machine. */
typedef struct {
    uint8_t counts_per_unit[8]; /* an IEEE 754 double */
    char unit[4];
    uint32_t name_crc;
    char name[28];
    float home_position;
    uint16_t brake_open_ms;
    uint16_t brake_close_ms;
    uint32_t wired; /* DIECAM_WIRED_* */
} diecam_channel;

/* ---- State. It is here so that callers can allocate it. */

typedef struct {
    uint32_t count;
    uint32_t damaged;
    uint8_t bytes[DIECAM_MAX_FRAME];
} diecam_parser;

typedef struct {
    int64_t newest; /* the last point pushed */
    int64_t from;   /* the span being played: from + c[0] x + c[1] x^2 + c[2] x^3, 0 <= x < 1 */
    int32_t step;
    float c[3];
    float end_velocity;
    float newest_velocity;
} diecam_queue_axis;

/* Plays evenly spaced points of position and velocity. It always keeps enough of them in hand to
 * slow down along their path, so even a queue that runs dry stops on the cam. */
typedef struct {
    diecam_outputs outputs;
    diecam_fault_record fault;
    const diecam_config *config;
    uint8_t *points;
    uint32_t capacity;
    uint32_t reserve; /* with fewer points than this in hand, it stops */
    uint32_t point_ticks;
    uint32_t ramp_ticks;
    volatile uint32_t pushed; /* these three are the main loop's */
    volatile uint32_t ended;
    uint32_t push_at;
    volatile uint32_t taken;
    uint32_t take_at;
    uint32_t started;
    uint32_t ramp_left;
    uint32_t at; /* in the span, in 1/65536 tick */
    int32_t master_step;
    int64_t master_from;
    diecam_queue_axis axes[DIECAM_MAX_AXES];
} diecam_queue;

/* Work that the main loop hands to the tick. Whoever finds `state` at their value owns the rest. */
typedef struct {
    volatile uint32_t state;
    uint32_t request;
    uint32_t arguments[3];
    diecam_command command;
    diecam_table table;
    diecam_channel channel;
    uint32_t status;
    uint32_t axis;
    uint32_t tick;
} diecam_job;

/* A configuration or a table on its way in. */
typedef struct {
    uint8_t *body; /* where the bytes after `header` go; NULL if no upload is open */
    uint32_t target;
    uint32_t header_bytes;
    uint32_t length;
    uint32_t received;
    uint32_t crc;
    diecam_table_header header;
    diecam_config config;
} diecam_upload;

typedef struct {
    volatile uint32_t written; /* where the tick puts the next sample */
    volatile uint32_t read;    /* where the main loop takes the next */
    uint32_t sample_words;
    uint32_t sample_ticks;
    uint32_t countdown;
    uint32_t checksum;
    uint32_t words[DIECAM_SAMPLE_WORDS];
} diecam_telemetry;

typedef struct {
    diecam_parser parser;
    uint16_t session; /* 0 until a host opens one */
    uint8_t sequence;
    bool reply_due;
    bool aside_due;
    uint8_t aside[5];    /* the head of a reply that must not replace the stored one */
    uint8_t aside_about; /* the body of a STATUS request */
    uint32_t reply_length;
    uint32_t frame_length;
    uint32_t frame_sent;
    uint8_t reply[DIECAM_MAX_MESSAGE];
    uint8_t frame[DIECAM_MAX_FRAME];
} diecam_line;

/* The axes' references, and their wiring. Each uint32_t has one bit per axis. */
typedef struct {
    uint32_t lost;
    uint32_t machine;       /* the axes that the machine has, or 0 if no host has said */
    uint32_t described;     /* `channels` holds the scale in which its position is counted */
    uint32_t described_now; /* in this session */
    uint32_t alarms;
    uint32_t brakes;
    uint32_t limits;
    uint8_t losses[DIECAM_MAX_AXES]; /* diecam_loss */
    diecam_channel channels[DIECAM_MAX_AXES];
} diecam_wiring;

/* One bit per axis. */
typedef struct {
    uint32_t wanted;
    uint32_t dropped; /* not to be turned on again in this configuration */
    uint32_t waiting;
    uint32_t wait_us[DIECAM_MAX_AXES];
} diecam_power;

/* The axes' inputs. One bit per axis. */
typedef struct {
    uint32_t alarms; /* as last read */
    uint32_t home;
    uint32_t failed;  /* by its alarm or its limit switch, in this configuration */
    uint32_t dead;    /* by its alarm: it gets no more pulses */
    uint32_t homing;  /* it may pass its limit switch */
    uint32_t seeking; /* it stops when its home input has `seek_level` */
    uint32_t seek_level;
    int64_t found; /* where that last happened */
} diecam_axis_inputs;

enum { DIECAM_ENCODER_HISTORY = 64 };

/* The line's inputs. */
typedef struct {
    uint32_t wired;   /* DIECAM_WIRED_* */
    uint32_t signals; /* as last read */
    uint32_t silent_ticks;
    uint32_t readings[DIECAM_ENCODER_HISTORY];
    uint32_t indexes; /* pulses since the encoder was last lost */
    uint32_t index_encoder;
    uint32_t index_step; /* counts between the last two pulses */
    uint32_t marks;
    uint32_t mark_encoder;
    uint32_t mark_tick;
    uint32_t mark_age;
    uint32_t zero_encoder; /* the counter when a followed master was last set to 0 */
    bool has_zero;
} diecam_line_inputs;

typedef struct {
    /* For the board to read. */
    int32_t motion[DIECAM_MAX_AXES]; /* counts moved in this tick; a renaming is no motion */
    volatile uint32_t enabled;       /* the axes whose drives should be on */
    volatile uint32_t tick_hz;       /* the rate to tick at; changes only while nothing moves */
    uint32_t brakes_open;
    bool healthy;          /* no fault, and every axis is referenced: the line may run */
    uint8_t switches_held; /* while this is not 0, the switch outputs are `held_levels` */
    uint16_t held_levels;

    /* The rest is the device's own. */
    diecam_board board;
    const diecam_outputs *volatile now; /* NULL while there is no configuration */
    const diecam_outputs *paused;
    volatile uint32_t ticks; /* lets the main loop see that a tick came between two reads */
    DIECAM_RENAMED(volatile uint32_t, request_count, heard); /* requests from the host */
    DIECAM_RENAMED(uint32_t, last_request_count, heard_before);
    uint32_t quiet_ticks;
    uint32_t timeout_ticks;
    uint32_t placed; /* the axes, and as bit 16 the master, placed since the configuration */
    volatile uint32_t known; /* the axes placed since power-on, or since a host said to forget */
    uint32_t previous[DIECAM_MAX_AXES];
    int64_t parked_master; /* where things stood when they were last placed */
    int64_t parked[DIECAM_MAX_AXES];
    diecam_wiring wiring;
    diecam_power power;
    diecam_axis_inputs axis_inputs;
    diecam_line_inputs line_inputs;
    diecam_job job;
    diecam_line line;
    diecam_upload upload;
    diecam_telemetry telemetry;
    diecam_queue queue;
    diecam_controller controller;
} diecam_device;

/* ---- Before the first tick. `board` is copied; its name and memory must stay. */
void diecam_device_init(diecam_device *device, const diecam_board *board);

/* A board that keeps a word over a reset stores diecam_device_in_use there after each tick, and
 * gives it to diecam_device_restarted after diecam_device_init. Those axes must then be homed. */
uint32_t diecam_device_in_use(const diecam_device *device);
void diecam_device_restarted(diecam_device *device, uint32_t axes);

/* ---- The main loop. */

/* One byte from the host. A byte that completes a request also carries it out, which for a table
 * takes time in proportion to its size. */
void diecam_device_receive(diecam_device *device, uint8_t byte);

/* The next byte for the host, or -1. Call it whenever the UART can take a byte. */
int32_t diecam_device_transmit(diecam_device *device);

/* ---- The tick. */

/* Call it `device->tick_hz` times a second, from the start. Its work is bounded: one step, at
 * most one sample, and at most one command, whose first step then has a tick to itself. Returns the
 * setpoints and switches, or NULL while there is no configuration; `device->motion` is always
 * valid. `inputs->feedback` loses the bits of axes that have not been placed. */
const diecam_outputs *diecam_device_tick(diecam_device *device, diecam_inputs *inputs);

/* A fault that the board has found, such as an overrun. The machine stops on the cam. */
void diecam_device_fault(diecam_device *device, diecam_fault reason, uint32_t index);

/* ---- The queue alone, as the host runs it to check a device. */

/* Starts from `rest`. `config` and `memory` must stay. */
diecam_status diecam_queue_init(diecam_queue *queue, const diecam_config *config,
                                const diecam_outputs *rest, uint32_t point_ticks,
                                uint32_t ramp_ticks, uint8_t *memory, uint32_t memory_bytes);

/* Main loop. Takes all of the points, as the protocol lays them out, or none. */
diecam_status diecam_queue_push(diecam_queue *queue, const uint8_t *points, uint32_t count,
                                bool last, uint32_t *bad_axis);

diecam_status diecam_queue_play(diecam_queue *queue);
void diecam_queue_stop(diecam_queue *queue);
void diecam_queue_step(diecam_queue *queue, const diecam_inputs *inputs);

/* ---- For a PC only: src/host/device_run.c. */

/* A model of the machine. It is given each tick's outputs and leaves the next tick's inputs. */
typedef void (*diecam_plant)(void *model, const diecam_outputs *outputs, diecam_inputs *inputs);

/* Ticks a device. `encoder` holds a reading for each tick, and `motion` takes each tick's
 * `device->motion`. Either may be NULL, and so may `plant`. */
void diecam_device_run(diecam_device *device, diecam_inputs *inputs, uint32_t ticks,
                       const uint32_t *encoder, diecam_plant plant, void *model, int32_t *motion);

/* Both halves of the main loop: feeds `count` bytes, and returns how many it put in `reply`. */
uint32_t diecam_device_exchange(diecam_device *device, const uint8_t *bytes, uint32_t count,
                                uint8_t *reply, uint32_t reply_size);

/* Carries the running checksum of the telemetry on over these words. */
uint32_t diecam_checksum(uint32_t checksum, const uint32_t *words, uint32_t count);

/* Steps a queue, and keeps each tick's master position and axis_count setpoints. */
void diecam_queue_run(diecam_queue *queue, uint32_t ticks, int64_t *master,
                      diecam_setpoint *setpoints);

#ifdef __cplusplus
}
#endif

#endif
