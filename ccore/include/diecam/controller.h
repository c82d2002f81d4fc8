/* The cam controller: one master and up to 16 axes, advanced by one call per tick.
 *
 * The configuration and the command have a fixed little-endian layout without pointers or hidden
 * padding, so a link can carry them unchanged. Any bytes are safe to pass: both are validated.
 * No two calls on one controller may overlap. docs/controller.md describes the behaviour. */
#ifndef DIECAM_CONTROLLER_H
#define DIECAM_CONTROLLER_H

#include "cam.h"

#ifdef __cplusplus
extern "C" {
#endif

enum {
    DIECAM_MAX_AXES = 16,
    DIECAM_MAX_SWITCHES = 16,
    DIECAM_MAX_ZONES = 32,
    DIECAM_MAX_INTERLOCKS = 32,
    DIECAM_MASTER = 255,         /* in place of an axis number */
    DIECAM_SCALE_ONE = 536870912 /* 2^29: the scale 1.0 */
};

/* Master speeds are int64_t, in 2^-64 cycle per tick. For constant arguments only. */
#define DIECAM_SPEED(cycles_per_hour, tick_hz)                                                     \
    ((int64_t)(18446744073709551616.0 / 3600.0 * (cycles_per_hour) / (tick_hz)))

/* A field with two names. The second is the one that programs for the first release use. */
#define DIECAM_RENAMED(type, name, old_name)                                                       \
    union {                                                                                        \
        type name;                                                                                 \
        type old_name;                                                                             \
    }

/* ---- Configuration. Floats are per second; the master's are in cycles, an axis's in counts. */

typedef struct {
    float velocity;
    float acceleration;
    float jerk;
} diecam_limits;

typedef struct {
    int64_t period;     /* a rotary axis's turn in 2^-32 counts, for its zones; else 0 */
    int64_t travel_min; /* not supervised if travel_min >= travel_max */
    int64_t travel_max;
    diecam_limits limit;      /* what the axis can do; 0 leaves one unsupervised */
    diecam_limits move;       /* for moves of its own: to the cam, an offset, to a position */
    float brake_acceleration; /* when it fails and leaves the cam */
    float brake_jerk;
    uint32_t following_error; /* counts; 0 leaves it unsupervised */
    float following_lag_s;    /* the allowed error grows by this times the velocity */
    uint32_t tolerance;       /* positions this many counts apart count as the same */
    uint32_t reserved;
} diecam_axis_config;

typedef struct {
    uint32_t bits;   /* width of the counter, 8 to 32; 0 if there is no encoder */
    uint32_t counts; /* `counts` counts make exactly `cycles` cycles */
    uint32_t cycles;
    uint32_t reversed;      /* 1 if the counter falls as the machine runs forwards */
    uint32_t max_step;      /* more counts than this in one tick are a fault */
    float filter_hz;        /* where the estimator's five poles lie */
    float dead_time_s;      /* the master runs this far ahead of the reading */
    float max_acceleration; /* more than a line can do, as when a cable breaks; 0 for any */
} diecam_encoder_config;

/* On from phase `on` up to phase `off`. */
typedef struct {
    uint32_t on;
    uint32_t off;
    float lead_on_s; /* each edge comes this much early */
    float lead_off_s;
    uint8_t source;       /* DIECAM_MASTER, or the axis whose phase shift it shares */
    uint8_t forward_only; /* 1: off at rest and in reverse */
    /* In 2^-16 cycle, below a quarter. No edge is undone until the master has gone back this far.
     */
    DIECAM_RENAMED(uint16_t, hysteresis, reserved);
} diecam_switch_config;

enum { DIECAM_ZONE_ALWAYS = 0, DIECAM_ZONE_MOVING = 1, DIECAM_ZONE_RESTING = 2 };

/* Holds while low <= setpoint <= high (within the turn, on a rotary axis) and `motion` is met. */
typedef struct {
    int64_t low;
    int64_t high;
    uint32_t axis;
    uint32_t motion;
} diecam_zone;

/* Broken while any zone of `when` and any zone of `forbid` hold together. Bit i is zone i. */
typedef struct {
    uint32_t when;
    uint32_t forbid;
} diecam_interlock;

typedef struct {
    float tick_hz;
    uint8_t axis_count;
    uint8_t switch_count;
    uint8_t zone_count;
    uint8_t interlock_count;
    diecam_limits master;    /* highest speed, and ordinary ramps */
    float stop_acceleration; /* the ramp after a fault or a quick stop: no slower than those */
    float stop_jerk;
    float phasing_velocity; /* the most that a phase shift adds to the master's speed */
    float trip_factor;      /* a setpoint above this times its limit is a fault; 1 to 2 */
    /* In 2^-16 cycle. An encoder master that goes further back is a fault; 0 for no limit. */
    DIECAM_RENAMED(uint32_t, max_reverse, reserved);
    diecam_encoder_config encoder;
    diecam_interlock interlocks[DIECAM_MAX_INTERLOCKS];
    diecam_zone zones[DIECAM_MAX_ZONES];
    diecam_switch_config switches[DIECAM_MAX_SWITCHES];
    diecam_axis_config axes[DIECAM_MAX_AXES]; /* last, so that unused ones need not be sent */
} diecam_config;

/* ---- Commands. The numbers are part of the serial protocol: add to the end only. */

typedef enum {
    /* The master. `value` is a master position, `speed` a master speed. */
    DIECAM_OP_RUN = 1,        /* ramp to `speed`, which may be negative */
    DIECAM_OP_STOP = 2,       /* ramp to rest, on the cam. QUICK */
    DIECAM_OP_STOP_AT = 3,    /* stop at `value`; with AT_ANGLE, at the next `angle` in reach */
    DIECAM_OP_MOVE = 4,       /* from rest to `value`, at up to `speed`. RELATIVE */
    DIECAM_OP_JOG = 5,        /* RUN, but stop unless repeated within `value` ticks */
    DIECAM_OP_FOLLOW = 6,     /* go back to the encoder after a stop */
    DIECAM_OP_SET_MASTER = 7, /* call the present position `value`; all axes off their cams */
    /* The axes in `axes`. `value` is in counts; `speed` in 2^-32 counts per tick, 0 by default. */
    DIECAM_OP_SET_POSITION = 8, /* call a free axis's present position `value` */
    DIECAM_OP_ON_CAM = 9,       /* declare that the axes stand on their cams, and couple them */
    DIECAM_OP_CAM_IN =
        10, /* move to the cam plus `value`, and couple. RELATIVE, AT_ANGLE, FORWARD */
    DIECAM_OP_CAM_OUT = 11,   /* uncouple and come to rest. AT_ANGLE, QUICK */
    DIECAM_OP_MOVE_AXIS = 12, /* move a free axis to `value`. RELATIVE */
    DIECAM_OP_PHASE = 13,     /* shift the phase to `value`, in 2^-32 cycle. RELATIVE */
    DIECAM_OP_OFFSET = 14,    /* shift the position to `value`. RELATIVE */
    DIECAM_OP_SCALE = 15,     /* stage the scale `value` / DIECAM_SCALE_ONE for the next CHANGE */
    DIECAM_OP_CHANGE = 16,    /* take over what is staged: now, at rest, or AT_ANGLE. RELATIVE */
    DIECAM_OP_CANCEL = 17,    /* forget a CHANGE that waits for its angle, and all that is staged */
    DIECAM_OP_FAULT = 18,     /* latch the fault `value`; the axes in `axes` have failed */
    DIECAM_OP_RESET = 19      /* clear the fault, once everything rests */
} diecam_op;

enum {
    DIECAM_FLAG_RELATIVE = 1,
    DIECAM_FLAG_AT_ANGLE = 2,
    DIECAM_FLAG_QUICK = 4,
    DIECAM_FLAG_FORWARD = 8
};

/* 24 bytes. */
typedef struct {
    uint8_t op;
    uint8_t flags;
    uint16_t axes; /* bit i is axis i */
    uint32_t angle;
    int64_t value;
    int64_t speed;
} diecam_command;

/* ---- Each tick's inputs and outputs. */

enum {
    DIECAM_SIGNAL_STOP = 1,
    DIECAM_SIGNAL_ENCODER_LOST = 2,
    DIECAM_SIGNAL_INDEX = 4, /* the encoder's index pulse has come since the last tick */
    DIECAM_SIGNAL_MARK = 8   /* so has a print mark */
};

/* All zeros means: no encoder movement, no signal, no feedback. */
typedef struct {
    uint32_t encoder;                /* the master counter, as read */
    uint32_t signals;                /* DIECAM_SIGNAL_* */
    uint16_t feedback;               /* the axes for which `actual` holds a reading */
    uint16_t failed;                 /* the axes whose drives report a fault */
    int32_t actual[DIECAM_MAX_AXES]; /* the low 32 bits of the position; may wrap */
    /* Only a diecam_device reads the rest. */
    uint16_t alarms;        /* the axes whose alarm inputs are open, wired or not */
    uint16_t home;          /* the axes that stand on their home switches */
    uint32_t index_encoder; /* the master counter at the index pulse */
    uint32_t mark_encoder;  /* and at the mark */
    uint32_t mark_age;      /* from the mark to this tick, in 1/65536 tick */
} diecam_inputs;

typedef enum {
    DIECAM_FAULT_NONE = 0,
    DIECAM_FAULT_STOP_INPUT = 1,
    DIECAM_FAULT_ENCODER_LOST = 2,
    DIECAM_FAULT_ENCODER_JUMP = 3,
    DIECAM_FAULT_OVERSPEED = 4,
    DIECAM_FAULT_VELOCITY = 5,
    DIECAM_FAULT_ACCELERATION = 6,
    DIECAM_FAULT_JERK = 7,
    DIECAM_FAULT_TRAVEL = 8,
    DIECAM_FAULT_INTERLOCK = 9,
    DIECAM_FAULT_FOLLOWING_ERROR = 10,
    DIECAM_FAULT_DRIVE = 11,
    /* Raised by the code around the controller. */
    DIECAM_FAULT_HOST_LOST = 12,
    DIECAM_FAULT_QUEUE_DRY = 13,
    DIECAM_FAULT_TICK_OVERRUN = 14,
    DIECAM_FAULT_STEP_RATE = 15,
    DIECAM_FAULT_EXTERNAL = 16,
    /* Raised by the controller again. */
    DIECAM_FAULT_ENCODER_STALL = 17,
    DIECAM_FAULT_REVERSE = 18,
    /* Raised by a diecam_device. */
    DIECAM_FAULT_ENCODER_INDEX = 19,
    DIECAM_FAULT_LIMIT_SWITCH = 20
} diecam_fault;

typedef enum {
    DIECAM_MASTER_RESTING = 0,
    DIECAM_MASTER_RAMPING = 1, /* also while it waits for axes before it starts */
    DIECAM_MASTER_RUNNING = 2,
    DIECAM_MASTER_STOPPING = 3,
    DIECAM_MASTER_SETTLING = 4, /* the encoder's estimator is locking on */
    DIECAM_MASTER_FOLLOWING = 5
} diecam_master_state;

typedef enum {
    DIECAM_AXIS_FREE = 0,        /* at rest, off the cam */
    DIECAM_AXIS_MOVING = 1,      /* off the cam, moving or braking */
    DIECAM_AXIS_ENGAGING = 2,    /* told to cam in; has not moved yet */
    DIECAM_AXIS_APPROACHING = 3, /* on its way to a point of the cam */
    DIECAM_AXIS_WAITING = 4,     /* there, until the master comes by */
    DIECAM_AXIS_LEAVING = 5,     /* slowing down along its cam, apart from the master */
    DIECAM_AXIS_JOINING = 6,     /* speeding up along its cam to meet the master */
    DIECAM_AXIS_COUPLED = 7,
    DIECAM_AXIS_PARTING = 8 /* coupled, until the angle at which it leaves */
} diecam_axis_state;

typedef struct {
    int64_t position;   /* counts */
    float velocity;     /* counts per second */
    float acceleration; /* counts per second^2 */
} diecam_setpoint;

typedef struct {
    uint64_t tick;             /* steps since the start */
    int64_t master;            /* cycle and phase */
    float master_velocity;     /* cycles per second */
    float master_acceleration; /* cycles per second^2 */
    uint8_t fault;             /* diecam_fault */
    uint8_t master_state;      /* diecam_master_state */
    /* One bit per axis. */
    uint16_t coupled;   /* in step with the master */
    uint16_t busy;      /* has a command to finish: cam in or out, a move, a shift, a change */
    uint16_t moving;    /* its velocity is not 0 */
    uint16_t redefined; /* its position got a new name before this tick: the step is no motion */
    /* One bit per switch: the level now, and the edges due before the next tick. */
    uint16_t switches;
    uint16_t rising;
    uint16_t falling;
    uint16_t rise_at[DIECAM_MAX_SWITCHES]; /* in 1/65536 tick; valid where `rising` says */
    uint16_t fall_at[DIECAM_MAX_SWITCHES];
    diecam_setpoint axes[DIECAM_MAX_AXES];
} diecam_outputs;

/* The first fault since the last reset. */
typedef struct {
    uint64_t tick;
    int64_t master;
    float value; /* what was seen, and what is allowed; 0 where that makes no sense */
    float limit;
    uint32_t reason; /* diecam_fault */
    uint32_t index;  /* the axis or interlock, or DIECAM_MASTER */
} diecam_fault_record;

/* ---- State. It is here so that callers can allocate it. Read it freely; never write it. */

/* One jerk-limited coordinate, in its own units (phase or counts) and ticks. */
typedef struct {
    diecam_fixed position;
    int64_t speed;  /* 2^-32 units per tick */
    int64_t target; /* a ramp's speed, or a glide's position */
    float velocity;
    float acceleration;
    float k[3]; /* a ramp's limits, or a glide's polynomial */
    uint32_t ticks;
    uint32_t ticks_left;
    uint32_t mode; /* 0 while the speed is constant */
} diecam_mover;

typedef struct {
    int64_t zero;        /* the master position at which `remainder` is 0 */
    uint64_t reciprocal; /* 2^64 / counts */
    int32_t behind;      /* counts, from the furthest that the line has been */
    int32_t most_behind;
    uint32_t remainder;
    uint32_t reading;
    uint32_t settling; /* ticks until the estimate can be trusted */
    float gain;
    float lead;
    float error[2];
    float velocity;
    float acceleration;
    DIECAM_RENAMED(bool, has_reading, primed);
    bool followed; /* the master follows the encoder */
} diecam_encoder;

typedef struct {
    diecam_mover mover;
    diecam_limits limits; /* per tick */
    diecam_limits stop_limits;
    int64_t speed; /* as last commanded */
    int64_t goal;
    DIECAM_RENAMED(float, standstill_velocity, creep); /* up to this, it counts as resting */
    uint32_t jog_ticks;
    DIECAM_RENAMED(uint8_t, pending_motion, order); /* starts when no axis holds the master */
    uint8_t stop;                                   /* the kind of stop that is due or under way */
} diecam_master;

typedef struct {
    /* The segment in use. */
    const diecam_segment *segment;
    int64_t from;
    int64_t anchor;
    float anchor_fraction;
    uint32_t span;
    uint32_t middle;
    float gain;             /* the scale, as a float */
    uint32_t trip_velocity; /* the bits of a float, less its sign */
    uint32_t trip_acceleration;
    /* No zone, turn or travel ends in this range of positions (low 32 bits). */
    DIECAM_RENAMED(uint32_t, no_event_from, calm_from);
    DIECAM_RENAMED(uint32_t, no_event_span, calm_span);
    uint32_t allowed_error;
    int32_t following_error; /* the last setpoint less the reading that followed it */
    uint8_t state;           /* diecam_axis_state */
    uint8_t flags;
    uint8_t comparison;
    uint32_t compared_phase;
    uint32_t angle;
    float move_velocity;
    int32_t scale;
    int32_t staged_scale;
    float
        safe_speed[2]; /* in cycles per second: the cam, and the staged one, surely fit below it */
    int64_t advance;   /* scaled */
    int64_t shift_goal;
    int64_t offset_goal;
    int64_t change_step; /* the cam less the staged one, at `compared_phase` */
    diecam_fixed origin; /* of the present cycle */
    union {
        diecam_fixed turn;      /* of a rotary axis's present turn */
        int64_t brake_range[2]; /* of any other: the lowest and highest position to brake to */
    };
    diecam_mover shift;
    diecam_mover offset; /* from the cam; off the cam, the position itself */
    diecam_table table;
    diecam_table staged;
} diecam_axis;

typedef struct {
    uint32_t phase; /* past its start, as last worked out */
    uint32_t reach; /* no lead takes an edge further from its angle than this */
    /* For hysteresis. */
    uint32_t past_end;
    uint32_t furthest; /* the master's phase, in the present direction */
    uint32_t cut_at;
    bool near; /* an edge, so the above are up to date */
    bool reverse;
    bool cut; /* a forward_only switch has gone off early, and waits for its next pass */
} diecam_switch;

typedef struct {
    diecam_outputs outputs;
    diecam_fault_record fault;
    uint8_t refused_axis; /* the axis that the last refusal was about, or DIECAM_MASTER */
    uint8_t change_flags;
    DIECAM_RENAMED(bool, tick_heavy, laden);           /* the last tick did heavy work */
    DIECAM_RENAMED(uint8_t, deferred_ticks, put_off);  /* a command has waited for a light tick */
    DIECAM_RENAMED(uint8_t, command_stage, commanded); /* the first or second tick after one */
    /* One bit per axis. */
    uint16_t changing; /* its staged table waits for its angle */
    uint16_t failed;   /* it left its cam through a fault */
    uint16_t failing;  /* it has failed, and leaves its cam in one of the next ticks */
    uint16_t active;   /* it has a command to finish */
    DIECAM_RENAMED(uint16_t, master_waits_for, holding); /* the master may not ramp yet */
    uint16_t redefined;     /* its position was set since the last tick */
    uint16_t switch_levels; /* one bit per switch: it is on */
    DIECAM_RENAMED(uint16_t, travel_limited, bounded); /* its travel is supervised */
    DIECAM_RENAMED(uint16_t, cam_in_failed, stranded); /* it cannot reach its cam */
    uint16_t interlocked;                              /* an interlock names it */
    DIECAM_RENAMED(uint16_t, next_cam_in, chosen);     /* it is the next to move to its cam */
    /* One bit per zone. */
    DIECAM_RENAMED(uint32_t, zones_in_range, inside); /* its axis is within its range */
    DIECAM_RENAMED(uint32_t, zones_true, held);       /* and also moves or rests as it asks */
    uint32_t broken;                                  /* one bit per interlock: it is broken */
    uint32_t change_angle; /* the phase at which the staged tables take over */
    uint32_t failed_tick;  /* when an axis last failed by its following error */
    float safe_speed;      /* in cycles per second: every cam so far keeps its limits below this */
    /* No switch changes within this distance of this phase, while the key stays the same. */
    DIECAM_RENAMED(uint32_t, no_event_phase, calm_phase);
    DIECAM_RENAMED(uint32_t, no_event_distance, calm_phases);
    DIECAM_RENAMED(uint32_t, no_event_key, calm_key);
    diecam_switch switches[DIECAM_MAX_SWITCHES];
    diecam_master master;
    diecam_encoder encoder;
    diecam_axis axes[DIECAM_MAX_AXES];
    diecam_config config;
} diecam_controller;

/* Validates and copies the configuration. The master then rests at 0, and the axes are free, at 0,
 * without tables. A refused configuration leaves the controller as it was. */
diecam_status diecam_controller_init(diecam_controller *controller, const diecam_config *config);

/* Offers an open table to an axis; DIECAM_OP_CHANGE takes it over. Its segments must stay as they
 * are for as long as the axis's `table.segments` or `staged.segments` points to them. */
diecam_status diecam_controller_stage(diecam_controller *controller, uint32_t axis,
                                      const diecam_table *table);

/* Takes effect with the next step. A refused command changes nothing but `refused_axis`. */
diecam_status diecam_controller_command(diecam_controller *controller,
                                        const diecam_command *command);

/* Optional, for a tight tick: does a share of a command's work in advance, and holds the command
 * back for up to two ticks if the last step was a heavy one. Call it after each step until it
 * returns true, and then give the command. It changes no result. */
bool diecam_controller_prepare(diecam_controller *controller, const diecam_command *command);

/* Advances by one tick and fills `controller->outputs`. Returns the latched fault, if any. */
diecam_fault diecam_controller_step(diecam_controller *controller, const diecam_inputs *inputs);

/* Latches a fault, unless one is latched already, and stops the machine on the cam. */
void diecam_controller_fault(diecam_controller *controller, diecam_fault reason, uint32_t index);

/* For simulations: puts the master at `master` with `speed` and every axis on its cam, in no time,
 * and fills the outputs. `encoder` is the counter's reading at that moment. */
diecam_status diecam_controller_preset(diecam_controller *controller, int64_t master, int64_t speed,
                                       uint32_t encoder);

/* A mover on its own can bring any coordinate to rest: place it, ramp it to 0, and step it until
 * its `mode` is 0. Units are the caller's, per tick. */
void diecam_mover_place(diecam_mover *mover, int64_t position, float velocity, float acceleration);
void diecam_mover_ramp(diecam_mover *mover, int64_t speed, float acceleration, float jerk);
void diecam_mover_step(diecam_mover *mover);

#ifdef __cplusplus
}
#endif

#endif
