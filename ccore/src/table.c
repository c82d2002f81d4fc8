/* Validates tables, and evaluates one outside a controller. */
#include <stddef.h>

#include "segment.h"

#define X_CYCLE ((float)DIECAM_X_PER_CYCLE)
/* Two neighbours may each be off by float rounding, and their joint by rounding to a phase. */
#define JOINT_COUNTS 1.5f

_Static_assert(sizeof(diecam_segment) == 32, "a segment is sent as it lies in memory");
_Static_assert(sizeof(diecam_table_header) == 32, "a header is sent as it lies in memory");

bool diecam_segment_is_dwell(const diecam_segment *segment) {
    const float *c = segment->c;
    return (magnitude_bits(c[1]) | magnitude_bits(c[2]) | magnitude_bits(c[3]) |
            magnitude_bits(c[4]) | magnitude_bits(c[5])) == 0;
}

/* One copy for all the checks: they are not in a hurry, and flash is scarce. */
COLD segment_value value_at(const diecam_segment *segment, float x) {
    return segment_evaluate(segment, x);
}

static diecam_status check_order(const diecam_table *table, uint32_t index) {
    uint32_t start = table->segments[index].start;
    bool sound = index == 0 ? start == 0 : start > table->segments[index - 1].start;
    return sound ? DIECAM_OK : DIECAM_BAD_ORDER;
}

static diecam_status check_numbers(const diecam_table *table, uint32_t index) {
    const diecam_segment *segment = &table->segments[index];
    float half = ((float)segment_span(table, segment) + 1.0f) * (0.5f * X_PER_PHASE);
    float reach = 0.0f;
    for (int power = 5; power >= 0; power--) {
        reach = reach * half + magnitude(segment->c[power]);
    }
    return reach <= (float)DIECAM_MAX_REACH ? DIECAM_OK : DIECAM_BAD_NUMBER;
}

/* The joint at the segment's end. */
static diecam_status check_joint(const diecam_table *table, uint32_t index) {
    const diecam_segment *left = &table->segments[index];
    bool last = index + 1 == table->header.count;
    const diecam_segment *right = last ? table->segments : left + 1;
    float end = ((float)(segment_span(table, left) / 2u) + 1.0f) * X_PER_PHASE;
    float start = segment_x(right->start, segment_middle(right, segment_span(table, right)));
    diecam_fixed gap = {(int64_t)right->base - left->base, 0};
    fixed_add(&gap, last ? table->header.advance : 0);
    float step = to_float(gap.whole) - value_at(left, end).position +
                 value_at(right, start).position + (float)gap.fraction * PER_TWO_32;
    return magnitude(step) <= JOINT_COUNTS ? DIECAM_OK : DIECAM_BAD_JOINT;
}

/* The peaks decide which speeds are accepted. Five samples catch a header that does not belong to
 * these segments; the tick's supervision does not rely on it. */
static diecam_status check_peaks(diecam_table *table, uint32_t index) {
    const diecam_segment *segment = &table->segments[index];
    const float *c = segment->c;
    const float *peak = table->header.peak;
    float quarter = (float)(segment_span(table, segment) / 4u) * X_PER_PHASE;
    for (int sample = -2; sample <= 2; sample++) {
        float x = (float)sample * quarter;
        segment_value value = value_at(segment, x);
        int64_t position = (int64_t)segment->base + nearest(value.position);
        if (position != (int32_t)position) {
            return DIECAM_BAD_NUMBER;
        }
        table->range[0] = position < table->range[0] ? (int32_t)position : table->range[0];
        table->range[1] = position > table->range[1] ? (int32_t)position : table->range[1];
        float seen[3] = {value.slope, 2.0f * value.half_curvature,
                         (60.0f * c[5] * x + 24.0f * c[4]) * x + 6.0f * c[3]};
        float per_cycle = 0.99f;
        for (int order = 0; order < 3; order++) {
            per_cycle *= X_CYCLE;
            if (!diecam_within(peak[order], magnitude(seen[order]) * per_cycle, 3.0e38f)) {
                return DIECAM_BAD_PEAK;
            }
        }
    }
    return DIECAM_OK;
}

/* Each pass relies on the ones before it. */
static diecam_status check(diecam_table *table, int pass, uint32_t index) {
    switch (pass) {
    case 0:
        return check_order(table, index);
    case 1:
        return check_numbers(table, index);
    case 2:
        return check_joint(table, index);
    default:
        return check_peaks(table, index);
    }
}

diecam_status diecam_table_open(diecam_table *table, const diecam_table_header *header,
                                const diecam_segment *segments, uint32_t *bad_segment) {
    diecam_table candidate;
    diecam_copy(&candidate.header, header, sizeof *header);
    candidate.segments = segments;
    candidate.range[0] = INT32_MAX;
    candidate.range[1] = INT32_MIN;
    table->segments = NULL;
    uint32_t unused;
    uint32_t *where = bad_segment ? bad_segment : &unused;
    *where = 0;
    uint32_t count = candidate.header.count;
    if (!segments || count == 0 || count > DIECAM_MAX_SEGMENTS) {
        return DIECAM_BAD_COUNT;
    }
    for (int pass = 0; pass < 4; pass++) {
        for (uint32_t index = 0; index < count; index++) {
            diecam_status status = check(&candidate, pass, index);
            if (status != DIECAM_OK) {
                *where = index;
                return status;
            }
        }
    }
    diecam_copy(table, &candidate, sizeof candidate);
    return DIECAM_OK;
}

diecam_point diecam_table_at(const diecam_table *table, int64_t master) {
    uint32_t phase = (uint32_t)master;
    const diecam_segment *segment = segment_find(table, phase);
    uint32_t middle = segment_middle(segment, segment_span(table, segment));
    segment_value value = segment_evaluate(segment, segment_x(phase, middle));
    diecam_fixed anchor = {segment->base, 0};
    diecam_fixed_add_times(&anchor, table->header.advance, cycle_of(master));
    diecam_point point = {
        plus(anchor.whole, nearest((float)anchor.fraction * PER_TWO_32 + value.position)),
        value.slope * X_CYCLE, value.half_curvature * (2.0f * X_CYCLE * X_CYCLE)};
    return point;
}
