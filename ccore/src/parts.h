/* What the controller's source files share. Inside them, speeds are per tick and phases are in
 * 2^-32 cycle, unless a name says otherwise. */
#ifndef DIECAM_PARTS_H
#define DIECAM_PARTS_H

#include <stddef.h>

#include "mover.h"
#include "segment.h"

/* diecam_master.pending_motion: what starts as soon as no axis holds the master. */
enum { PENDING_NONE, PENDING_RAMP, PENDING_MOVE };
/* diecam_master.stop */
enum {
    STOP_NONE,
    STOP_AT_ANGLE, /* at the phase in `goal`, in the first cycle that is in reach */
    STOP_AT_GOAL,  /* at the position in `goal` */
    STOP_BRAKING   /* the ramp to rest has begun */
};
/* diecam_controller.command_stage */
enum {
    COMMAND_NONE,
    COMMAND_THIS_TICK, /* an axis command shares this tick, so planning waits */
    COMMAND_LAST_TICK  /* planning has waited once, and does not wait again */
};
/* diecam_axis.flags, beside the flags of the command in progress. */
enum {
    AXIS_JOIN_BY_RAMP = 16, /* joins by the ramp even in a dwell, to keep time with the others */
    AXIS_HALTED = 32,       /* its shift and offset end wherever they come to rest */
    AXIS_TO_DWELL = 64,     /* leaves in a dwell, so needs no brake */
    AXIS_IN_RANGE = 128     /* brakes off its cam, and has to stay within `brake_range` */
};

/* diecam_axis.comparison: of the cam with the staged one, in slope and curvature. */
enum { NOT_COMPARED, CAMS_AGREE, CAMS_DIFFER };

/* A speed may exceed the highest one by this factor, which covers rounding to float. */
#define SPEED_ROUNDING 1.0001f

#define FOR_EACH_AXIS(i, mask)                                                                     \
    for (uint32_t i = 0, rest_ = (mask); rest_ != 0; i++, rest_ >>= 1)                             \
        if (rest_ & 1u)

HOT uint16_t bit(uint32_t index) {
    return (uint16_t)(1u << index);
}

HOT uint16_t all_axes(const diecam_controller *c) {
    return (uint16_t)((1u << c->config.axis_count) - 1u);
}

HOT bool axis_on_cam(const diecam_axis *axis) {
    return axis->state >= DIECAM_AXIS_APPROACHING;
}

HOT bool axis_follows(const diecam_axis *axis) {
    return axis->state >= DIECAM_AXIS_JOINING;
}

/* Where the axis is on its cam. */
HOT int64_t axis_master(const diecam_controller *c, const diecam_axis *axis) {
    int64_t shift = axis->shift.position.whole;
    return axis_follows(axis) ? plus(c->master.mover.position.whole, shift) : shift;
}

/* The table that the next change leaves the axis with. */
HOT const diecam_table *staged_table(const diecam_axis *axis) {
    return axis->staged.segments ? &axis->staged : &axis->table;
}

HOT float gain_of(int32_t scale) {
    return (float)scale * (1.0f / (float)DIECAM_SCALE_ONE);
}

HOT float cycles_per_second(const diecam_controller *c, float velocity) {
    return velocity * (PER_TWO_32 * c->config.tick_hz);
}

/* config.c */
bool diecam_config_is_valid(const diecam_config *config);
/* Per second to per tick, times `factor`. */
void diecam_per_tick(diecam_limits *limits, const diecam_limits *per_second, float tick_hz,
                     float factor);

/* master.c */
void diecam_master_sequence(diecam_controller *c);
void diecam_master_stop(diecam_controller *c, bool quick);
bool diecam_master_rests(const diecam_controller *c);
bool diecam_master_steady(const diecam_controller *c);
/* In cycles per second: the highest speed that the master has, or is on its way to. */
float diecam_master_top_speed(const diecam_controller *c);
diecam_status diecam_master_command(diecam_controller *c, const diecam_command *command);

/* encoder.c */
void diecam_encoder_init(diecam_controller *c);
void diecam_encoder_read(diecam_controller *c, const diecam_inputs *inputs);
void diecam_encoder_track(diecam_controller *c);
/* Makes the present reading mean `master`. */
void diecam_encoder_define(diecam_controller *c, int64_t master);
/* Hands the master to the encoder, or takes it back at its present speed. */
void diecam_encoder_attach(diecam_controller *c, float velocity);
void diecam_encoder_release(diecam_controller *c);

/* axis.c */
/* Brings the origin to the cycle of `master`, and makes the next setpoint look for its segment. */
void diecam_axis_drop_segment(diecam_axis *axis, int64_t master);
/* Call this after a change to the origin or the offset. */
void diecam_axis_anchor(diecam_axis *axis);
void diecam_axis_seek(diecam_axis *axis, int64_t master);
/* Calls the cycle that the axis is in the cycle of `master`. */
void diecam_axis_rebase(diecam_axis *axis, int64_t master);
/* The setpoint in any state, with shifts and offsets that move. */
void diecam_axis_setpoint(diecam_controller *c, uint32_t index);
void diecam_axis_put_on_cam(diecam_controller *c, uint32_t index);
void diecam_axis_set_position(diecam_controller *c, uint32_t index, int64_t position);
/* Call this after a table or a scale has been staged. */
void diecam_axis_update_safe_speed(diecam_controller *c, uint32_t index);
/* Which limit, if any, the axis's cam or its staged one would exceed at this speed. */
diecam_status diecam_axis_check_limits(const diecam_controller *c, uint32_t index, bool staged,
                                       float cycles_per_s);
HOT diecam_status axis_check_speed(const diecam_controller *c, uint32_t index, bool staged,
                                   float cycles_per_s) {
    bool safe = cycles_per_s <= c->axes[index].safe_speed[staged];
    return safe ? DIECAM_OK : diecam_axis_check_limits(c, index, staged, cycles_per_s);
}
/* Where a table at this scale and offset has its lowest (0) or its highest (1) position. */
int64_t diecam_axis_range_end(const diecam_axis *axis, const diecam_table *table, int32_t scale,
                              int64_t offset, int end);
/* Whether a table at this scale and offset stays within the axis's travel. */
bool diecam_axis_within_travel(const diecam_controller *c, uint32_t index,
                               const diecam_table *table, int32_t scale, int64_t offset);
/* axis_check_speed for the cams that the axis is on, or is about to be on. */
diecam_status diecam_axis_can_run(const diecam_controller *c, uint32_t index, float cycles_per_s);

/* coupling.c */
void diecam_coupling_step(diecam_controller *c);
void diecam_coupling_leave(diecam_controller *c, uint32_t index);
/* Takes the axis off its cam and brakes it on its own. */
void diecam_coupling_abort(diecam_controller *c, uint32_t index);
/* Ends what the axes do apart from following the master; if `quick`, shifts and offsets too. */
void diecam_coupling_halt(diecam_controller *c, bool quick);
void diecam_move_limits(const diecam_controller *c, uint32_t index, diecam_limits *limits);

/* brake.c */
/* Call this before an axis leaves its cam to brake on its own. Returns its flags for the brake. */
uint8_t diecam_brake_begin(diecam_controller *c, uint32_t index);
/* One tick of that brake, for an axis with AXIS_IN_RANGE. */
void diecam_brake_step(diecam_axis *axis);

/* change.c */
diecam_status diecam_change_command(diecam_controller *c, const diecam_command *command);
void diecam_change_step(diecam_controller *c, int64_t before);
void diecam_change_cancel(diecam_controller *c);

/* switches.c: `ahead` is 1 tick, or 0 to set the levels only. */
void diecam_switches_init(diecam_controller *c);
void diecam_switches_step(diecam_controller *c, float ahead);

/* supervise.c */
void diecam_trip(diecam_controller *c, diecam_fault reason, uint32_t index, float value,
                 float limit);
void diecam_fail_axis(diecam_controller *c, diecam_fault reason, uint32_t index, float value,
                      float limit);
void diecam_fail_axes(diecam_controller *c, diecam_fault reason, uint32_t axes);
void diecam_supervise_inputs(diecam_controller *c, const diecam_inputs *inputs);
void diecam_supervise_limits(diecam_controller *c);
void diecam_supervise_speed(diecam_controller *c);

/* zones.c: `axes` have left the range in which no zone ends. */
void diecam_supervise_zones(diecam_controller *c, uint32_t axes);
/* The bit of that one of `axes` which had best make its own move first. */
uint16_t diecam_first_to_move(const diecam_controller *c, uint32_t axes);

/* The setpoint in the segment in use. `rate` is in x per second, `rate_change` per second^2. */
HOT void axis_evaluate(const diecam_axis *axis, uint32_t phase, float rate, float rate_change,
                       diecam_setpoint *setpoint) {
    segment_value value = segment_evaluate(axis->segment, segment_x(phase, axis->middle));
    float gain = axis->gain;
    float slope = gain * value.slope;
    setpoint->position = plus(axis->anchor, nearest(axis->anchor_fraction + gain * value.position));
    setpoint->velocity = slope * rate;
    setpoint->acceleration =
        gain * value.half_curvature * (2.0f * rate * rate) + slope * rate_change;
}

HOT bool axis_in_segment(const diecam_axis *axis, int64_t master) {
    return cycle_of(master) == cycle_of(axis->from) &&
           (uint32_t)master - (uint32_t)axis->from <= axis->span;
}

#endif
