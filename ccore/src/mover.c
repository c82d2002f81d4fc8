#include "mover.h"

/* Anything smaller would be lost in a speed of 2^-32 units per tick. */
#define SMALLEST_LIMIT 2.0e-9f
#define LONGEST_GLIDE 2147483648.0f

void diecam_mover_place(diecam_mover *mover, int64_t position, float velocity, float acceleration) {
    mover->position.whole = position;
    mover->position.fraction = 0;
    mover->velocity = velocity;
    mover->acceleration = acceleration;
    mover->mode = MOVER_STEADY;
    mover->speed = magnitude_bits(velocity) == 0 ? 0 : to_q32(velocity);
}

void diecam_mover_ramp(diecam_mover *mover, int64_t speed, float acceleration, float jerk) {
    mover->target = speed;
    mover->k[0] = maximum(acceleration, SMALLEST_LIMIT);
    mover->k[1] = maximum(jerk, SMALLEST_LIMIT);
    if (mover->mode == MOVER_POSITIONING) {
        mover->speed = to_q32(mover->velocity);
    }
    mover->mode = MOVER_RAMP;
}

/* Takes the highest acceleration that the jerk can still bring to 0 as the speed arrives. It looks
 * at the present state only, so the target may change at any tick. */
static void ramp_step(diecam_mover *mover) {
    float jerk = mover->k[1];
    float gap = from_q32(minus(mover->target, mover->speed));
    float size = magnitude(gap);
    /* Along the way to the target, with a reserve of jerk that absorbs rounding. */
    float sign = gap < 0.0f ? -1.0f : 1.0f;
    float now = sign * mover->acceleration;
    float j = 0.98f * jerk;
    float wanted = minimum(now + jerk, mover->k[0]);
    if (wanted > 0.0f && (wanted + j) * (wanted + j) > 2.0f * j * size) {
        /* a + (a - j) + ... + (a - n j) = gap */
        float n = (float)diecam_to_int32(diecam_square_root(2.0f * size / j + 0.25f) - 0.5f);
        wanted = minimum(wanted, size / (n + 1.0f) + 0.5f * j * n);
    }
    float acceleration = sign * maximum(wanted, now - jerk);

    int64_t before = mover->speed;
    mover->speed = acceleration == gap ? mover->target : plus(before, to_q32(acceleration));
    fixed_add(&mover->position, plus(before, minus(mover->speed, before) >> 1));
    mover->velocity = from_q32(mover->speed);
    mover->acceleration = acceleration;
    if ((magnitude_bits(acceleration) | magnitude_bits(gap)) == 0) {
        mover->mode = MOVER_STEADY;
    }
}

/* The quintic from the present position, velocity and acceleration to rest at `target`. */
static void glide(diecam_mover *mover, int64_t target, uint32_t ticks) {
    float n = (float)ticks;
    mover->target = target;
    mover->k[0] = to_float(minus(mover->position.whole, target)) +
                  (float)mover->position.fraction * PER_TWO_32;
    mover->k[1] = mover->velocity * n;
    mover->k[2] = mover->acceleration * n * n;
    mover->ticks = ticks;
    mover->ticks_left = ticks;
    mover->mode = MOVER_POSITIONING;
}

/* A float position would jitter on a long way, so the position is the integral of the velocity.
 * What rounding adds up to is spread over the ticks that remain, and the end is exact. */
static void glide_step(diecam_mover *mover) {
    uint32_t left = --mover->ticks_left;
    if (left == 0) {
        diecam_mover_place(mover, mover->target, 0.0f, 0.0f);
        return;
    }
    float h = 1.0f / (float)mover->ticks;
    float u = (float)left * h;
    float w = (float)(mover->ticks - left) * h;
    float r = mover->k[0];
    float v = mover->k[1];
    float a = mover->k[2];
    float rise = 1.0f + 3.0f * w;
    float distance = u * u * u * (r * (rise + 6.0f * w * w) + w * (v * rise + 0.5f * a * w));
    float velocity =
        u * u * h * (v + w * (v * (2.0f - 15.0f * w) - 30.0f * r * w + a * (1.0f - 2.5f * w)));
    float acceleration = u * h * h *
                         (w * (60.0f * r * (w - u) + v * (24.0f - 60.0f * u)) +
                          a * (3.0f + u * (10.0f * u - 12.0f)));

    float step =
        0.5f * (mover->velocity + velocity) + (mover->acceleration - acceleration) * (1.0f / 12.0f);
    float here = from_q32(minus(mover->position.whole, mover->target)) * TWO_32 +
                 (float)mover->position.fraction * PER_TWO_32;
    step += (distance - here - step) * w * w / (float)left;
    fixed_add(&mover->position, to_q32(step));
    mover->velocity = velocity;
    mover->acceleration = acceleration;
}

void diecam_mover_step(diecam_mover *mover) {
    if (mover->mode == MOVER_RAMP) {
        ramp_step(mover);
    } else if (mover->mode == MOVER_POSITIONING) {
        glide_step(mover);
    } else {
        fixed_add(&mover->position, mover->speed);
    }
}

bool diecam_mover_move_to(diecam_mover *mover, int64_t target, const diecam_limits *limits) {
    float distance = magnitude(to_float(minus(target, mover->position.whole))) + 1.0f;
    float ticks =
        maximum(POLY345_VELOCITY * distance / limits->velocity,
                maximum(diecam_square_root(POLY345_ACCELERATION * distance / limits->acceleration),
                        diecam_cube_root(POLY345_JERK * distance / limits->jerk)));
    if (!(ticks < LONGEST_GLIDE)) {
        return false;
    }
    glide(mover, target, (uint32_t)ticks + 2u);
    return true;
}

/* A brake follows the velocity law 1 - 3 s^2 + 2 s^3, so its mean velocity is a half. */
void diecam_mover_brake(diecam_mover *mover, int64_t target) {
    float ticks = 2.0f * to_float(minus(target, mover->position.whole)) / mover->velocity;
    glide(mover, target, (uint32_t)diecam_to_int32(maximum(ticks + 0.5f, 1.0f)));
}

float diecam_braking_cycles(float velocity, const diecam_limits *limits) {
    float v = magnitude(velocity);
    float ticks =
        maximum(1.5f * v / limits->acceleration, diecam_square_root(6.6f * v / limits->jerk));
    return (0.5f * PER_TWO_32) * v * (ticks + 3.0f);
}

int64_t diecam_braking_due(uint32_t ahead, float velocity, const diecam_limits *limits) {
    bool backwards = velocity < 0.0f;
    int64_t shortest = diecam_to_q32(diecam_braking_cycles(velocity, limits)) + 1;
    uint32_t spare = (backwards ? 0u - ahead : ahead) - (uint32_t)shortest;
    /* Three ticks wide, so that a master whose speed varies cannot step over it. */
    if ((float)spare > 3.0f * magnitude(velocity)) {
        return 0;
    }
    return backwards ? -(shortest + spare) : shortest + spare;
}
