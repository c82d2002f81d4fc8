#include "loop.h"

#include <math.h>

#include "diecam/controller.h"
#include "table.h"

#define DEG_PER_PHASE (360.0 / 4294967296.0)

typedef diecam_fault (*step_function)(diecam_controller *, const diecam_inputs *);

/* SplitMix64 of the tick, in [0, 1): a run repeats on any machine, however it is cut up. */
static double chance(const sim_loop *loop, uint64_t stream) {
    uint64_t z = loop->seed * UINT64_C(0xD1342543DE82EF95) +
                 (2 * (uint64_t)loop->tick + stream) * UINT64_C(0x9E3779B97F4A7C15);
    z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (double)(int64_t)((z ^ (z >> 31)) >> 11) / 9007199254740992.0;
}

static sim_moment now(const sim_loop *loop) {
    return (sim_moment){(double)loop->tick, loop->master_deg};
}

/* ---- Trackers. */

static double level(const sim_tracker *tracker, int64_t number) {
    if (tracker->period == 0) {
        return number < 0                ? -HUGE_VAL
               : number < tracker->count ? tracker->levels[number]
                                         : HUGE_VAL;
    }
    const int64_t index = (number % tracker->count + tracker->count) % tracker->count;
    return tracker->levels[index] + (double)((number - index) / tracker->count) * tracker->period;
}

static void enter(sim_tracker *tracker, int64_t cell) {
    tracker->cell = cell;
    tracker->low = level(tracker, cell - 1);
    tracker->high = level(tracker, cell);
}

void sim_tracker_place(sim_tracker *tracker) {
    const double value = *tracker->source;
    const double laps =
        tracker->period > 0 ? floor((value - tracker->levels[0]) / tracker->period) : 0;
    enter(tracker, (int64_t)laps * tracker->count);
    while (value >= tracker->high) {
        enter(tracker, tracker->cell + 1);
    }
    tracker->before = value;
    tracker->probe_before = tracker->least = tracker->most = tracker->probe ? *tracker->probe : 0;
}

static inline void widen(sim_tracker *tracker, double probe) {
    tracker->least = probe < tracker->least ? probe : tracker->least;
    tracker->most = probe > tracker->most ? probe : tracker->most;
}

/* Crossings are timed inside the tick, along a straight line. */
RARE void cross(sim_loop *loop, sim_tracker *tracker, double value) {
    while ((value < tracker->low || value >= tracker->high) &&
           loop->crossing_count < loop->crossing_room) {
        const bool up = value >= tracker->high;
        const double gone = (up ? tracker->high : tracker->low) - tracker->before;
        const double share =
            tracker->stepped ? (double)up : fmax(0, fmin(gone / (value - tracker->before), 1));
        const double change = tracker->probe ? *tracker->probe - tracker->probe_before : 0;
        const double probe = tracker->probe_before + share * change;
        const sim_moment from = loop->before;
        widen(tracker, probe);
        enter(tracker, tracker->cell + (up ? 1 : -1));
        loop->crossings[loop->crossing_count++] = (sim_crossing){
            .tracker = tracker - loop->trackers,
            .cell = tracker->cell,
            .tick = from.tick + share * ((double)loop->tick - from.tick),
            .master_deg = from.master_deg + share * (loop->master_deg - from.master_deg),
            .master_deg_s = loop->master_deg_s,
            .probe = probe,
            .least = tracker->least,
            .most = tracker->most,
        };
        tracker->least = tracker->most = probe;
    }
}

static inline void track(sim_loop *loop, sim_tracker *tracker) {
    const double value = *tracker->source;
    if (value < tracker->low || value >= tracker->high) {
        cross(loop, tracker, value);
    }
    tracker->before = value;
    if (tracker->probe) {
        tracker->probe_before = *tracker->probe;
        widen(tracker, tracker->probe_before);
    }
}

/* ---- Watches. */

RARE void raise_watch(const sim_loop *loop, sim_axis *axis, int which, double value) {
    sim_watch *watch = &axis->watches[which];
    watch->at = now(loop);
    if (value > watch->limit && watch->worst <= watch->limit) {
        watch->first = watch->at;
    }
    watch->worst = value;
    watch->speed = axis->plant.input.velocity;
}

static inline void watch(const sim_loop *loop, sim_axis *axis, int which, double value) {
    if (value > axis->watches[which].worst) {
        raise_watch(loop, axis, which, value);
    }
}

static inline void watch_setpoint(const sim_loop *loop, sim_axis *axis, double acc_before) {
    const sim_motion *setpoint = &axis->setpoint;
    watch(loop, axis, SIM_WATCH_VEL, fabs(setpoint->velocity));
    watch(loop, axis, SIM_WATCH_ACC, fabs(setpoint->acceleration));
    watch(loop, axis, SIM_WATCH_JERK, fabs(setpoint->acceleration - acc_before) * loop->tick_hz);
}

static inline void watch_servo(sim_loop *loop, sim_axis *axis, int32_t seen_error) {
    const sim_plant *plant = &axis->plant;
    const double following = fabs(axis->setpoint.position - plant->input.position);
    const double demand = fabs(plant->drive.demand);
    const double power = plant->torque * plant->input.velocity;
    if (!(following + fabs(axis->tool_error) < axis->lost)) {
        loop->lost_axis = (int32_t)(axis - loop->axes);
        return;
    }
    watch(loop, axis, SIM_WATCH_FOLLOWING, following);
    watch(loop, axis, SIM_WATCH_TRIP,
          fabs((double)seen_error) * axis->per_count -
              axis->following_lag_s * fabs(axis->frame.velocity));
    watch(loop, axis, SIM_WATCH_TOOL_ERROR, fabs(axis->tool_error));
    watch(loop, axis, SIM_WATCH_TORQUE, fabs(plant->torque));
    watch(loop, axis, SIM_WATCH_SPEED, fabs(plant->input.velocity));
    watch(loop, axis, SIM_WATCH_BRAKING, -power);
    if (demand > axis->watches[SIM_WATCH_DEMAND].worst * plant->drive.available) {
        raise_watch(loop, axis, SIM_WATCH_DEMAND, demand / plant->drive.available);
    }
    axis->sums.torque_squared += plant->torque * plant->torque;
    axis->sums.power += power;
    axis->sums.braking += 0.5 * (fabs(power) - power);
    axis->sums.saturated += demand > plant->drive.available;
}

/* ---- One tick. */

static inline double shaft_deg(const sim_loop *loop) {
    const sim_shaft *shaft = &loop->shaft;
    const double tick = (double)loop->tick;
    return shaft->start_deg + shaft->deg_per_tick * tick +
           shaft->ripple_deg * sin(shaft->ripple_rad_per_tick * tick);
}

static inline void read_master(sim_loop *loop, const diecam_outputs *outputs) {
    const sim_shaft *shaft = &loop->shaft;
    if (shaft->counts_per_deg == 0) {
        loop->master_deg = (double)outputs->master * DEG_PER_PHASE;
        loop->master_deg_s = 360 * (double)outputs->master_velocity;
        return;
    }
    const double rate = shaft->ripple_rad_per_tick;
    const double swing = shaft->ripple_deg * rate * cos(rate * (double)loop->tick);
    loop->master_deg = shaft_deg(loop);
    loop->master_deg_s = (shaft->deg_per_tick + swing) * loop->tick_hz;
}

static inline sim_motion in_units(const sim_axis *axis, const diecam_setpoint *given) {
    return (sim_motion){(double)given->position * axis->per_count,
                        (double)given->velocity * axis->per_count,
                        (double)given->acceleration * axis->per_count};
}

static inline int32_t in_counts(const sim_axis *axis, double position) {
    const double counts = position * axis->counts_per_unit;
    return fabs(counts) < 9e18 ? (int32_t)(uint32_t)(int64_t)(counts + copysign(0.5, counts)) : 0;
}

static inline void read_setpoint(sim_axis *axis, const diecam_controller *controller, size_t i) {
    const int64_t phase = controller->outputs.master + controller->axes[i].shift.position.whole;
    axis->setpoint = in_units(axis, &controller->outputs.axes[i]);
    axis->phase_deg = (double)phase * DEG_PER_PHASE;
}

HOT void read_tool(sim_axis *axis) {
    sim_plant *plant = &axis->plant;
    const sim_motion ideal =
        tool_motion(&plant->ideal, axis->setpoint.position, axis->setpoint.velocity);
    if (!plant->modelled && !plant->jammed) {
        plant->input = axis->setpoint;
        plant->tool = ideal;
    }
    axis->ideal_speed = fabs(ideal.velocity);
    axis->tool_speed = plant->tool.velocity;
    axis->tool_error = plant->tool.position - ideal.position;
}

static void record(sim_loop *loop) {
    const size_t width = SIM_TRACE_CLOCKS + SIM_TRACE_COLUMNS * loop->axis_count;
    double *cell = loop->trace + width * loop->trace_rows++;
    *cell++ = (double)loop->tick;
    *cell++ = loop->master_deg;
    for (const sim_axis *axis = loop->axes; axis < loop->axes + loop->axis_count; axis++) {
        *cell++ = axis->setpoint.position;
        *cell++ = axis->plant.input.position;
        *cell++ = axis->plant.tool.position;
        *cell++ = axis->tool_error;
        *cell++ = axis->plant.torque;
        *cell++ = axis->plant.input.velocity;
    }
    loop->trace_next = loop->tick + loop->trace_every;
}

/* Judges the present instant. */
static inline void observe(sim_loop *loop, const diecam_controller *controller) {
    for (size_t i = 0; i < loop->axis_count; i++) {
        sim_axis *axis = &loop->axes[i];
        const double acc_before = axis->setpoint.acceleration, speed_before = axis->tool_speed;
        read_setpoint(axis, controller, i);
        read_tool(axis);
        watch_setpoint(loop, axis, acc_before);
        watch(loop, axis, SIM_WATCH_TOOL_ACC,
              fabs(axis->tool_speed - speed_before) * loop->tick_hz);
        if (axis->plant.modelled) {
            watch_servo(loop, axis, controller->axes[i].following_error);
        }
    }
    if (loop->lost_axis >= 0) {
        return;
    }
    for (size_t i = 0; i < loop->tracker_count; i++) {
        track(loop, &loop->trackers[i]);
    }
    if (loop->trace && loop->tick >= loop->trace_next) {
        record(loop);
    }
    loop->before = now(loop);
}

/* Moves the machine on to the next tick. After a missed tick, a drive repeats its last frame. */
static inline void advance(sim_loop *loop, diecam_inputs *inputs) {
    const double late_s = loop->jitter_s > 0 ? loop->jitter_s * chance(loop, 0) : 0;
    const bool missed = late_s > loop->slack_s || loop->tick < loop->stall_to;
    loop->latest_s = late_s > loop->latest_s ? late_s : loop->latest_s;
    if (missed && loop->missed++ == 0) {
        loop->first_missed = now(loop);
    }
    for (size_t i = 0; i < loop->axis_count; i++) {
        sim_axis *axis = &loop->axes[i];
        if (!missed) {
            axis->frame = axis->setpoint;
        }
        sim_plant *plant = &axis->plant;
        const double reading = plant->modelled
                                   ? sim_plant_step(plant, &axis->frame, missed ? 0 : late_s)
                                   : plant->input.position;
        inputs->actual[i] = in_counts(axis, reading);
    }
    loop->tick++;
    if (loop->shaft.counts_per_deg != 0) {
        const double seen = shaft_deg(loop) + loop->shaft.noise_deg * (2 * chance(loop, 1) - 1);
        inputs->encoder = (uint32_t)(int64_t)floor(seen * loop->shaft.counts_per_deg + 0.5);
    }
}

static inline bool reached(const sim_loop *loop, sim_until until) {
    const diecam_controller *controller = loop->controller;
    const diecam_outputs *outputs = &controller->outputs;
    switch (until) {
    case SIM_UNTIL_COUNTED:
        return false;
    case SIM_UNTIL_CHANGED:
        return !controller->changing || outputs->fault;
    case SIM_UNTIL_FAULT:
        return outputs->fault;
    default:
        return outputs->master_state == DIECAM_MASTER_RESTING
                   ? !outputs->moving && (!outputs->busy || outputs->fault)
                   : outputs->master_state == DIECAM_MASTER_RUNNING && !outputs->busy;
    }
}

void sim_place(sim_loop *loop) {
    const diecam_controller *controller = loop->controller;
    read_master(loop, &controller->outputs);
    for (size_t i = 0; i < loop->axis_count; i++) {
        sim_axis *axis = &loop->axes[i];
        read_setpoint(axis, controller, i);
        axis->frame = axis->setpoint;
        sim_plant_place(&axis->plant, axis->setpoint, 1 / loop->tick_hz);
        read_tool(axis);
    }
    loop->before = now(loop);
    loop->lost_axis = -1;
}

int64_t sim_run(sim_loop *loop, int64_t ticks, sim_until until) {
    diecam_controller *controller = loop->controller;
    const step_function step = (step_function)loop->step;
    diecam_inputs inputs = {.feedback = (uint16_t)((1u << loop->axis_count) - 1)};
    int64_t done = 0;
    loop->reached = false;
    while (done < ticks && !loop->reached && loop->crossing_count < loop->crossing_room / 2 &&
           (!loop->trace || loop->trace_rows < loop->trace_room)) {
        observe(loop, controller);
        if (loop->lost_axis >= 0) {
            break;
        }
        advance(loop, &inputs);
        step(controller, &inputs);
        read_master(loop, &controller->outputs);
        loop->reached = reached(loop, until);
        done++;
    }
    return done;
}

void sim_rig_step(void *model, const void *given, void *taken) {
    sim_loop *loop = model;
    const diecam_outputs *outputs = given;
    diecam_inputs *inputs = taken;
    for (size_t i = 0; i < loop->axis_count; i++) {
        sim_axis *axis = &loop->axes[i];
        const sim_motion setpoint = in_units(axis, &outputs->axes[i]);
        double reading;
        if (loop->tick == 0 || ((outputs->redefined >> i) & 1)) {
            sim_plant_place(&axis->plant, setpoint, 1 / loop->tick_hz);
        }
        sim_plant_play(&axis->plant, &setpoint, 1, &reading);
        inputs->actual[i] = in_counts(axis, reading);
    }
    inputs->feedback = (uint16_t)((1u << loop->axis_count) - 1);
    loop->tick++;
}
