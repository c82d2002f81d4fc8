/* The one trajectory generator: it ramps a speed, or glides to a position. All per tick. */
#ifndef DIECAM_MOVER_H
#define DIECAM_MOVER_H

#include "diecam/controller.h"
#include "number.h"

/* The peak velocity, acceleration and jerk of the 3-4-5 law, for a unit stroke in unit time. The
 * jerk has a reserve, so that a ramp can take over at any point and stop without turning back. */
#define POLY345_VELOCITY 1.875f
#define POLY345_ACCELERATION 5.774f
#define POLY345_JERK 66.0f

/* diecam_mover.mode: at a constant speed, on the way to a speed, or on the way to a position. */
enum { MOVER_STEADY = 0, MOVER_RAMP = 1, MOVER_POSITIONING = 2 };

HOT bool mover_rests(const diecam_mover *mover) {
    return mover->mode == MOVER_STEADY && mover->speed == 0;
}

/* From rest to rest within `limits`. False, and no motion, if that would take 2^31 ticks. */
bool diecam_mover_move_to(diecam_mover *mover, int64_t target, const diecam_limits *limits);

/* To rest at `target`, at about the distance that diecam_braking_due gave. */
void diecam_mover_brake(diecam_mover *mover, int64_t target);

/* How far the shortest brake from `velocity` goes, as a magnitude, in cycles. */
float diecam_braking_cycles(float velocity, const diecam_limits *limits);

/* If a brake that starts now can end `ahead` further on, give or take whole cycles, returns its
 * signed distance. Otherwise 0: ask again next tick. */
int64_t diecam_braking_due(uint32_t ahead, float velocity, const diecam_limits *limits);

#endif
