/* The controller against its plants, tick by tick, with the instruments that watch them.
 * It allocates nothing, and what it keeps does not grow with the length of a run. */
#ifndef DIECAM_SIM_LOOP_H
#define DIECAM_SIM_LOOP_H

#include "plant.h"

typedef struct {
    double tick; /* with its fraction */
    double master_deg;
} sim_moment;

/* The greatest value of one quantity, and when it first passed its limit. */
typedef struct {
    double worst;
    double limit;
    double speed; /* of the input, at the worst */
    sim_moment at;
    sim_moment first;
} sim_watch;

enum {
    SIM_WATCH_VEL,
    SIM_WATCH_ACC,
    SIM_WATCH_JERK,
    SIM_WATCH_FOLLOWING,
    SIM_WATCH_TRIP, /* the following error as the controller sees it, less what it allows for lag */
    SIM_WATCH_TOOL_ERROR,
    SIM_WATCH_TOOL_ACC,
    SIM_WATCH_TORQUE,
    SIM_WATCH_DEMAND, /* as a share of the envelope */
    SIM_WATCH_SPEED,
    SIM_WATCH_BRAKING, /* power */
    SIM_WATCHES
};

typedef struct {
    double torque_squared;
    double power;
    double braking;
    double saturated;
} sim_sums;

typedef struct {
    double per_count;
    double counts_per_unit;
    double following_lag_s;
    double lost; /* a following error that ends the run */
    sim_motion setpoint;
    sim_motion frame; /* what the drive was last sent */
    /* For trackers. */
    double phase_deg;
    double ideal_speed; /* of the tool, were the input on its setpoint */
    double tool_error;
    double tool_speed;
    sim_sums sums; /* over ticks */
    sim_watch watches[SIM_WATCHES];
    sim_plant plant;
} sim_axis;

/* Reports each time that `source` passes one of its levels. Cell n lies between levels n - 1 and
 * n; with a period, the levels repeat and the cells count on. */
typedef struct {
    const double *source;
    const double *probe; /* measured at each crossing, and between crossings; may be NULL */
    double low;          /* the present cell */
    double high;
    double before;
    double probe_before;
    double least;
    double most;
    const double *levels; /* rising, within one period */
    int64_t count;
    int64_t cell;
    double period;
    bool stepped; /* the source jumps: count only the ticks that are above a level */
} sim_tracker;

typedef struct {
    int64_t tracker;
    int64_t cell; /* the one entered */
    double tick;
    double master_deg;
    double master_deg_s;
    double probe;
    double least; /* of the probe, in the cell that was left */
    double most;
} sim_crossing;

/* A line shaft with an encoder, for the controller to follow. */
typedef struct {
    double counts_per_deg; /* 0 if the controller is its own master */
    double start_deg;
    double deg_per_tick;
    double ripple_deg; /* true swing about the steady motion */
    double ripple_rad_per_tick;
    double noise_deg; /* error of a reading, uniform within plus and minus this */
} sim_shaft;

enum { SIM_TRACE_CLOCKS = 2, SIM_TRACE_COLUMNS = 6 };

typedef enum { SIM_UNTIL_COUNTED, SIM_UNTIL_SETTLED, SIM_UNTIL_CHANGED, SIM_UNTIL_FAULT } sim_until;

typedef struct {
    void *controller; /* a diecam_controller, and the core's own step function */
    uintptr_t step;
    double tick_hz;
    sim_axis *axes;
    size_t axis_count;
    sim_tracker *trackers;
    size_t tracker_count;
    sim_shaft shaft;
    uint64_t seed;
    double jitter_s;  /* a tick starts up to this late */
    double slack_s;   /* later than this, it is missed */
    int64_t stall_to; /* ticks before this one are missed too */
    /* Output, which the caller empties. */
    sim_crossing *crossings;
    size_t crossing_count;
    size_t crossing_room;
    double *trace; /* rows of tick, master and, per axis, the columns; may be NULL */
    size_t trace_rows;
    size_t trace_room;
    int64_t trace_every;
    int64_t trace_next;
    /* State. */
    int64_t tick;
    double master_deg;
    double master_deg_s;
    sim_moment before;
    double latest_s;
    int64_t missed;
    sim_moment first_missed;
    int32_t lost_axis; /* -1 while none is */
    bool reached;
} sim_loop;

/* Puts the plants on the controller's present setpoints. */
void sim_place(sim_loop *loop);

/* Finds the tracker's cell, without a report. */
void sim_tracker_place(sim_tracker *tracker);

/* Runs at most `ticks` ticks and returns how many. It returns early when `until` is reached, an
 * output is full, or an axis is lost. */
int64_t sim_run(sim_loop *loop, int64_t ticks, sim_until until);

/* The plants alone, behind a device: a `diecam_plant` whose model is a sim_loop. It takes a
 * diecam_outputs and fills in a diecam_inputs. A plant starts wherever its axis is placed. */
void sim_rig_step(void *loop, const void *outputs, void *inputs);

#endif
