/* The brake of an axis that has left its cam. It stays within that cam's range.
 *
 * A ramp that limits its jerk can go further than the cam would have: where the cam's acceleration
 * steps, or where it turns round at full acceleration. The range then counts for more than the
 * jerk. Every other brake is the plain ramp. */
#include "parts.h"

/* The cam itself may need a little more than the brake's acceleration, in a ramp of the master. */
#define MOST_OVERLOAD 1.25f

uint8_t diecam_brake_begin(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    bool endless = axis->table.header.advance != 0 || c->config.axes[index].period != 0;
    if (axis->state < DIECAM_AXIS_LEAVING || endless) {
        return 0;
    }
    const diecam_mover *offset = &axis->offset;
    /* An offset that is on its way widens the range to where it is going. */
    int64_t from = offset->position.whole;
    int64_t to = offset->mode == MOVER_STEADY ? from : axis->offset_goal;
    for (int end = 0; end < 2; end++) {
        int64_t outer = (from < to) == (end == 0) ? from : to;
        axis->brake_range[end] = diecam_axis_range_end(axis, &axis->table, axis->scale, outer, end);
    }
    return AXIS_IN_RANGE;
}

/* The way that is left to an end of the range. */
static float room_to(const diecam_mover *mover, int64_t end, float sign) {
    float fraction = (float)mover->position.fraction * PER_TWO_32;
    return sign * (to_float(minus(end, mover->position.whole)) - fraction);
}

void diecam_brake_step(diecam_axis *axis) {
    diecam_mover *mover = &axis->offset;
    diecam_fixed position = mover->position;
    int64_t speed = mover->speed;
    float velocity = mover->velocity;
    float sign = (velocity != 0.0f ? velocity : mover->acceleration) < 0.0f ? -1.0f : 1.0f;
    int64_t end = axis->brake_range[sign > 0.0f];
    float room = room_to(mover, end, sign);
    float hardest = mover->k[0];

    diecam_mover_step(mover);
    float onwards = maximum(sign * mover->velocity, 0.0f);
    if (onwards * onwards <= 2.0f * hardest * room_to(mover, end, sign)) {
        return;
    }
    /* After that step no brake would do. So take it back, and brake evenly to the end. */
    float size = sign * velocity;
    if (2.0f * room <= size && size <= MOST_OVERLOAD * hardest) {
        diecam_mover_place(mover, room > 0.0f ? end : position.whole, 0.0f, 0.0f);
        return;
    }
    float needed = room > 0.0f ? size * size / (2.0f * room) : MOST_OVERLOAD * hardest;
    mover->acceleration = -sign * minimum(needed, MOST_OVERLOAD * hardest);
    mover->speed = plus(speed, diecam_to_q32(mover->acceleration));
    mover->velocity = diecam_from_q32(mover->speed);
    mover->position = position;
    fixed_add(&mover->position, plus(speed, minus(mover->speed, speed) >> 1));
    mover->mode = MOVER_RAMP;
}
