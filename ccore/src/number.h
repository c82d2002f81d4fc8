/* Arithmetic that gives the same bits everywhere and needs no compiler support library.
 * Positions wrap rather than overflow, and conversions saturate, so no input is undefined. */
#ifndef DIECAM_NUMBER_H
#define DIECAM_NUMBER_H

#include "diecam/cam.h"

#define TWO_32 4294967296.0f
#define PER_TWO_32 (1.0f / TWO_32)
#define X_PER_PHASE (1.0f / 65536.0f)

#if defined(__GNUC__)
#define HOT static inline __attribute__((always_inline))
#define NOT_INLINE __attribute__((noinline))
#else
#define HOT static __inline
#define NOT_INLINE
#endif
#define COLD static NOT_INLINE /* keeps its registers out of a hot caller */

typedef union {
    float value;
    uint32_t bits;
} float_bits;

HOT float magnitude(float x) {
#if defined(__GNUC__)
    return __builtin_fabsf(x);
#else
    float_bits u = {x};
    u.bits &= 0x7fffffffu;
    return u.value;
#endif
}

/* Rises with |x|, and compares in fewer instructions than a float. */
HOT uint32_t magnitude_bits(float x) {
    float_bits u = {x};
    return u.bits << 1;
}

HOT float minimum(float a, float b) {
    return a < b ? a : b;
}

HOT float maximum(float a, float b) {
    return a > b ? a : b;
}

/* The nearest integer, for |x| < 2^22: the addition pushes the fraction out of the mantissa. */
HOT int32_t nearest(float x) {
    float_bits u = {x + 12582912.0f};
    return (int32_t)(u.bits - 0x4b400000u);
}

HOT int64_t plus(int64_t a, int64_t b) {
    return (int64_t)((uint64_t)a + (uint64_t)b);
}

HOT int64_t minus(int64_t a, int64_t b) {
    return (int64_t)((uint64_t)a - (uint64_t)b);
}

HOT int32_t cycle_of(int64_t master) {
    return (int32_t)(master >> 32);
}

HOT int64_t master_at(int32_t cycle, uint32_t phase) {
    return (int64_t)((uint64_t)(uint32_t)cycle << 32 | phase);
}

/* Adds a step given in 2^-32 units. */
HOT void fixed_add(diecam_fixed *x, int64_t step) {
    uint64_t sum = (uint64_t)x->fraction + (uint32_t)step;
    x->fraction = (uint32_t)sum;
    x->whole = plus(x->whole, (step >> 32) + (int64_t)(sum >> 32));
}

/* False for NaN. */
bool diecam_within(float x, float low, float high);
/* Towards 0, and saturating. */
int32_t diecam_to_int32(float x);
/* x / 2^32. */
float diecam_from_q32(int64_t x);
/* x * 2^32, saturating a little below 2^62 so that a difference of two cannot overflow. */
int64_t diecam_to_q32(float x);
int64_t diecam_q32_limit(float sign);
/* Of x >= 0, to about 1 part in 10^5, and never too small by more than rounding. */
float diecam_square_root(float x);
float diecam_cube_root(float x);
/* Adds `times` steps, exactly. */
void diecam_fixed_add_times(diecam_fixed *x, int64_t step, int32_t times);
/* Moves x by whole steps to the place nearest to `position`. */
void diecam_fixed_near(diecam_fixed *x, int64_t step, int64_t position);
void diecam_copy(void *to, const void *from, uint32_t size);
void diecam_clear(void *memory, uint32_t size);

/* diecam_from_q32 and diecam_to_q32 inline, for the movers' steps. */
HOT float from_q32(int64_t x) {
    /* With a signed lower half, the two halves of a small negative number do not cancel. */
    int32_t lower = (int32_t)x;
    return (float)cycle_of(x) + (float)((uint32_t)lower >> 31) + (float)lower * PER_TWO_32;
}

HOT int64_t to_q32(float x) {
    if (magnitude_bits(x) > magnitude_bits(1.0e9f)) {
        return diecam_q32_limit(x);
    }
    int32_t whole = (int32_t)x;
    int32_t half_fraction = (int32_t)((x - (float)whole) * (0.5f * TWO_32));
    return master_at(whole + (half_fraction >> 31), (uint32_t)half_fraction << 1);
}

HOT float to_float(int64_t x) {
    return diecam_from_q32(x) * TWO_32;
}

#endif
