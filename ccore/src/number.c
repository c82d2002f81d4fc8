#include "number.h"

bool diecam_within(float x, float low, float high) {
    return x >= low && x <= high;
}

int32_t diecam_to_int32(float x) {
    if (magnitude_bits(x) < magnitude_bits(2147483648.0f)) {
        return (int32_t)x;
    }
    return x < 0.0f ? -INT32_MAX : INT32_MAX;
}

float diecam_from_q32(int64_t x) {
    return from_q32(x);
}

NOT_INLINE int64_t diecam_q32_limit(float sign) {
    return master_at(sign < 0.0f ? -1000000000 : 1000000000, 0);
}

int64_t diecam_to_q32(float x) {
    return to_q32(x);
}

/* Both roots guess by dividing the exponent, then take two Newton steps. */
float diecam_square_root(float x) {
    float_bits guess = {x};
    guess.bits = (guess.bits & 0x7fffffffu) / 2u + 0x1fbd1df5u;
    float root = 0.5f * (guess.value + x / guess.value);
    return 0.5f * (root + x / root);
}

float diecam_cube_root(float x) {
    float_bits guess = {x};
    guess.bits = (guess.bits & 0x7fffffffu) / 3u + 0x2a5137a0u;
    float root = (2.0f * guess.value + x / (guess.value * guess.value)) * (1.0f / 3.0f);
    return (2.0f * root + x / (root * root)) * (1.0f / 3.0f);
}

void diecam_fixed_add_times(diecam_fixed *x, int64_t step, int32_t times) {
    fixed_add(x, (int64_t)(uint32_t)step * times);
    x->whole = plus(x->whole, (int64_t)cycle_of(step) * times);
}

void diecam_fixed_near(diecam_fixed *x, int64_t step, int64_t position) {
    /* Each round gains 22 bits, in place of a 64-bit division. */
    float size = diecam_from_q32(step);
    for (int round = 0; round < 4; round++) {
        float steps = to_float(minus(position, x->whole)) / size;
        if (magnitude(steps) <= 0.5f) {
            return;
        }
        diecam_fixed_add_times(x, step,
                               diecam_to_int32(steps < 0.0f ? steps - 0.5f : steps + 0.5f));
    }
}

/* Volatile, or the compiler would turn these loops back into calls to libc. */
void diecam_copy(void *to, const void *from, uint32_t size) {
    for (uint32_t i = 0; i < size; i++) {
        ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    }
}

void diecam_clear(void *memory, uint32_t size) {
    for (uint32_t i = 0; i < size; i++) {
        ((volatile uint8_t *)memory)[i] = 0;
    }
}
