/* Cam switches. Each tick looks one tick ahead, so that a timer can still place the edges. */
#include "parts.h"

#define CYCLE INT64_C(0x100000000)

enum { STANDING, CREEPING, FORWARDS }; /* the master's speed; reverse counts as standing */

/* Whether a boundary that now lies `past` behind was crossed by the last `step`. */
HOT bool crossed(uint32_t past, int32_t step) {
    return step >= 0 ? past < (uint32_t)step : ~past < 0u - (uint32_t)step;
}

/* An edge that no crossing explains, as when a switch is enabled, comes at once. */
static uint16_t edge_time(uint32_t past, int32_t step) {
    if (!crossed(past, step)) {
        return 0;
    }
    float time = 65536.0f - 65536.0f * (float)(int32_t)past / (float)step;
    return (uint16_t)diecam_to_int32(minimum(time, 65535.0f));
}

HOT int32_t travel(float ticks, float velocity, float acceleration) {
    return diecam_to_int32(ticks * (velocity + 0.5f * acceleration * ticks));
}

HOT uint32_t hysteresis_of(const diecam_switch_config *cam) {
    return (uint32_t)cam->hysteresis << 16;
}

void diecam_switches_init(diecam_controller *c) {
    const diecam_limits *limits = &c->master.stop_limits;
    for (uint32_t i = 0; i < c->config.switch_count; i++) {
        const diecam_switch_config *cam = &c->config.switches[i];
        float ticks = maximum(cam->lead_on_s, cam->lead_off_s) * c->config.tick_hz + 3.0f;
        c->switches[i].reach =
            (uint32_t)travel(ticks, 1.1f * limits->velocity, 8.0f * limits->acceleration) +
            hysteresis_of(cam);
    }
}

static void set_edge(diecam_controller *c, uint32_t index, bool rising, uint16_t time) {
    diecam_outputs *out = &c->outputs;
    *(rising ? &out->rising : &out->falling) |= bit(index);
    (rising ? out->rise_at : out->fall_at)[index] = time;
    c->switch_levels ^= bit(index);
    c->tick_heavy = true;
}

/* The switch's direction changes only when the master has gone back by the hysteresis. Returns
 * whether it is the same as at the last look. */
static bool keeps_direction(diecam_switch *own, uint32_t hysteresis, uint32_t phase) {
    bool was_near = own->near;
    own->near = true;
    uint32_t back = own->reverse ? phase - own->furthest : own->furthest - phase;
    if (was_near && back <= hysteresis) {
        return true;
    }
    own->furthest = phase;
    bool turns = was_near && back <= INT32_MAX;
    own->reverse = was_near && own->reverse != turns;
    return was_near && !turns;
}

/* What to add to a distance past an edge, so that it does not go back from `before`. */
HOT int32_t held_back(uint32_t past, uint32_t before, bool reverse) {
    int32_t back = (int32_t)(before - past);
    return (back < 0) == reverse ? back : 0;
}

/* The switch is near an edge, so its leads count. */
COLD void look_closely(diecam_controller *c, uint32_t index, uint32_t phase, float ahead) {
    const diecam_switch_config *cam = &c->config.switches[index];
    float velocity = c->master.mover.velocity;
    float acceleration = c->master.mover.acceleration;
    if (cam->source != DIECAM_MASTER) {
        velocity += c->axes[cam->source].shift.velocity;
        acceleration += c->axes[cam->source].shift.acceleration;
    }
    /* In reverse the window is entered at its far end, so the leads change places. */
    diecam_switch *own = &c->switches[index];
    bool holds = cam->hysteresis != 0 && keeps_direction(own, hysteresis_of(cam), phase);
    bool reverse = cam->hysteresis != 0 ? own->reverse : velocity < 0.0f;
    float hz = c->config.tick_hz;
    int32_t lead_on = travel(ahead + hz * cam->lead_on_s, velocity, acceleration);
    int32_t lead_off = travel(ahead + hz * cam->lead_off_s, velocity, acceleration);
    int32_t lead_start = reverse ? lead_off : lead_on;
    int64_t width = (int64_t)(cam->off - cam->on) + lead_start - (reverse ? lead_on : lead_off);
    uint32_t past_start = phase + (uint32_t)lead_start - cam->on;
    uint32_t past_end = past_start - (uint32_t)width;
    if (holds) {
        int32_t start = held_back(past_start, own->phase, reverse);
        int32_t end = held_back(past_end, own->past_end, reverse);
        past_start += (uint32_t)start;
        past_end += (uint32_t)end;
        width += (int64_t)start - end;
    }
    int32_t step = (int32_t)(past_start - own->phase);
    own->phase = past_start;
    own->past_end = past_end;

    bool was = c->switch_levels & bit(index);
    bool is = past_start < width;
    /* A window or a gap may be narrower than one tick's travel. */
    bool both = was == is && crossed(past_start, step) && crossed(past_end, step) && width > 0 &&
                width < CYCLE && magnitude((float)step) < 2.0f * magnitude(velocity);
    if (both || (is && !was)) {
        set_edge(c, index, true, edge_time(step >= 0 ? past_start : past_end, step));
    }
    if (both || (was && !is)) {
        set_edge(c, index, false, edge_time(step >= 0 ? past_end : past_start, step));
    }
}

HOT uint32_t distance(uint32_t phase, uint32_t other) {
    return (int32_t)(phase - other) < 0 ? other - phase : phase - other;
}

/* With hysteresis, a forward_only switch gives one pulse in a pass, however the speed wavers. */
static bool runs_forwards(diecam_controller *c, uint32_t index, uint32_t phase, uint32_t speed) {
    const diecam_switch_config *cam = &c->config.switches[index];
    diecam_switch *own = &c->switches[index];
    uint32_t hysteresis = hysteresis_of(cam);
    if (hysteresis == 0) {
        return speed == FORWARDS;
    }
    if (c->switch_levels & bit(index)) {
        own->cut_at = phase;
        own->cut =
            speed == STANDING && cam->off - phase <= (uint64_t)(cam->off - cam->on) + own->reach;
        return speed != STANDING;
    }
    if (own->cut) {
        own->cut =
            phase - own->cut_at < cam->off - own->cut_at || own->cut_at - phase <= hysteresis;
    }
    return !own->cut && speed == FORWARDS;
}

/* Returns how far the master may go before a switch needs another look. */
COLD uint32_t look(diecam_controller *c, uint32_t speed, float ahead) {
    uint32_t no_event_distance = UINT32_MAX;
    const diecam_switch_config *cam = c->config.switches;
    for (uint32_t i = 0, count = c->config.switch_count; i < count; i++, cam++) {
        uint32_t phase = (uint32_t)c->master.mover.position.whole;
        bool enabled = c->encoder.settling == 0;
        if (cam->source != DIECAM_MASTER) {
            phase += (uint32_t)c->axes[cam->source].shift.position.whole;
            enabled = axis_follows(&c->axes[cam->source]);
        }
        bool level = false;
        if (enabled && (!cam->forward_only || runs_forwards(c, i, phase, speed))) {
            uint32_t to_on = distance(phase, cam->on);
            uint32_t to_off = distance(phase, cam->off);
            uint32_t nearest_edge = to_on < to_off ? to_on : to_off;
            if (nearest_edge <= c->switches[i].reach) {
                look_closely(c, i, phase, ahead);
                no_event_distance = 0;
                continue;
            }
            nearest_edge -= c->switches[i].reach;
            no_event_distance = nearest_edge < no_event_distance ? nearest_edge : no_event_distance;
            level = phase - cam->on < cam->off - cam->on;
        }
        c->switches[i].near = false;
        no_event_distance = c->switches[i].cut ? 0 : no_event_distance;
        if ((c->switch_levels >> i & 1u) != level) {
            set_edge(c, i, level, 0);
        }
    }
    return no_event_distance;
}

void diecam_switches_step(diecam_controller *c, float ahead) {
    c->outputs.switches = c->switch_levels;
    c->outputs.rising = c->outputs.falling = 0;
    uint32_t phase = (uint32_t)c->master.mover.position.whole;
    float velocity = c->master.mover.velocity, standstill = c->master.standstill_velocity;
    uint32_t speed = velocity > standstill          ? FORWARDS
                     : velocity > 0.5f * standstill ? CREEPING
                                                    : STANDING;
    uint32_t key = c->encoder.settling * 4u + speed;
    if (distance(phase, c->no_event_phase) >= c->no_event_distance || key != c->no_event_key ||
        c->active != 0) {
        c->no_event_distance = look(c, speed, ahead);
        c->no_event_phase = phase;
        c->no_event_key = key;
    }
}
