/* Travel and interlocks, judged on the setpoints.
 *
 * Zones are positions, not master angles, so they hold through shifts, offsets and new tables. Each
 * axis knows the range around it in which no zone ends, and nothing here runs until an axis
 * leaves that, starts or stops. */
#include "parts.h"

#define LONGEST_RANGE 0x20000000u

/* Counts that the axis may move down, and up. */
typedef struct {
    uint32_t down;
    uint32_t up;
} event_free_range;

/* Whether the position is in the range. Narrows `room` to where that stays so. */
static bool is_inside(event_free_range *room, int64_t position, int64_t low, int64_t high) {
    uint64_t down = (uint64_t)minus(position, low);
    uint64_t up = (uint64_t)minus(high, position);
    bool below = position < low;
    bool above = position > high;
    if (below) {
        up = ~down;
        down = LONGEST_RANGE;
    } else if (above) {
        down = ~up;
        up = LONGEST_RANGE;
    }
    room->down = down < room->down ? (uint32_t)down : room->down;
    room->up = up < room->up ? (uint32_t)up : room->up;
    return !below && !above;
}

static void update_zones(diecam_controller *c, uint32_t index) {
    diecam_axis *axis = &c->axes[index];
    const diecam_axis_config *config = &c->config.axes[index];
    const diecam_setpoint *setpoint = &c->outputs.axes[index];
    int64_t position = setpoint->position;
    event_free_range room = {LONGEST_RANGE, LONGEST_RANGE};
    if ((c->travel_limited & bit(index)) &&
        !is_inside(&room, position, config->travel_min, config->travel_max)) {
        room.down = room.up = 0;
        /* Only motion further out is a fault, so that an axis can be brought back. */
        bool above = position > config->travel_max;
        if (above ? setpoint->velocity > 0.0f : setpoint->velocity < 0.0f) {
            diecam_fail_axis(c, DIECAM_FAULT_TRAVEL, index, to_float(position),
                             to_float(above ? config->travel_max : config->travel_min));
        }
    }
    if (config->period != 0) {
        int32_t period = cycle_of(config->period);
        if ((uint64_t)minus(position, axis->turn.whole) > (uint64_t)period) {
            diecam_fixed_near(&axis->turn, config->period, minus(position, period / 2));
        }
        position = minus(position, axis->turn.whole);
        if (!is_inside(&room, position, 0, period)) {
            room.down = room.up = 0;
        }
    }
    const diecam_zone *zone = c->config.zones;
    for (uint32_t i = 0; i < c->config.zone_count; i++, zone++) {
        if (zone->axis == index) {
            uint32_t inside = is_inside(&room, position, zone->low, zone->high);
            c->zones_in_range = (c->zones_in_range & ~(1u << i)) | inside << i;
        }
    }
    axis->no_event_from = (uint32_t)setpoint->position - room.down;
    axis->no_event_span = room.down + room.up;
}

/* A machine that stands with an interlock broken may be moved out of it axis by axis, but its cams
 * may not run. */
void diecam_supervise_zones(diecam_controller *c, uint32_t axes) {
    const diecam_outputs *out = &c->outputs;
    FOR_EACH_AXIS(i, axes) {
        update_zones(c, i);
    }
    uint32_t held = c->zones_in_range;
    /* Rest means a dwell. An axis that stands because its master does may be in mid-move. */
    uint32_t not_in_dwell =
        out->moving | (magnitude_bits(out->master_velocity) == 0 ? out->coupled : 0u);
    const diecam_zone *zone = c->config.zones;
    for (uint32_t i = 0; i < c->config.zone_count; i++, zone++) {
        uint32_t barred =
            zone->motion == DIECAM_ZONE_RESTING ? not_in_dwell : ~(uint32_t)out->moving;
        if (zone->motion != DIECAM_ZONE_ALWAYS && (barred >> zone->axis & 1u)) {
            held &= ~(1u << i);
        }
    }
    uint32_t broken = 0;
    for (uint32_t i = 0; i < c->config.interlock_count; i++) {
        const diecam_interlock *interlock = &c->config.interlocks[i];
        if ((held & interlock->when) && (held & interlock->forbid)) {
            broken |= 1u << i;
            bool known = (c->broken >> i & 1u) || out->redefined != 0;
            if (!known || (out->moving & out->coupled)) {
                diecam_trip(c, DIECAM_FAULT_INTERLOCK, i, 0.0f, 0.0f);
            }
        }
    }
    c->zones_true = held;
    c->broken = broken;
}

/* 0 if the axis may move now and later might not; 1 if nothing hangs on its moving; 2 if its moving
 * would break an interlock now. */
static int move_priority(const diecam_controller *c, uint32_t index) {
    uint32_t moving = 0;
    for (uint32_t i = 0; i < c->config.zone_count; i++) {
        const diecam_zone *zone = &c->config.zones[i];
        moving |= (uint32_t)(zone->axis == index && zone->motion == DIECAM_ZONE_MOVING) << i;
    }
    for (uint32_t i = 0; moving != 0 && i < c->config.interlock_count; i++) {
        const diecam_interlock *interlock = &c->config.interlocks[i];
        if (((moving & interlock->when) && (c->zones_true & interlock->forbid)) ||
            ((moving & interlock->forbid) && (c->zones_true & interlock->when))) {
            return 2;
        }
    }
    return moving == 0;
}

/* So a press opens before the transport moves, and closes after it. */
uint16_t diecam_first_to_move(const diecam_controller *c, uint32_t axes) {
    uint16_t first = 0;
    int best = 3;
    FOR_EACH_AXIS(i, axes) {
        int own = move_priority(c, i);
        if (own < best) {
            best = own;
            first = bit(i);
        }
    }
    return first;
}
