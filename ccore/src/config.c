/* Validates a configuration. The ranges keep every later product of its numbers finite. */
#include "parts.h"

#define SMALL 1.0e-6f
#define LARGE 1.0e20f

_Static_assert(sizeof(diecam_command) == 24, "a command is sent as it lies in memory");
_Static_assert(sizeof(diecam_config) == 2568, "a configuration is sent as it lies in memory");

static bool limits_are_valid(const diecam_limits *limits, float low) {
    return diecam_within(limits->velocity, low, LARGE) &&
           diecam_within(limits->acceleration, low, LARGE) &&
           diecam_within(limits->jerk, low, LARGE);
}

static bool master_is_valid(const diecam_config *config) {
    return diecam_within(config->tick_hz, 1.0f, 1.0e6f) &&
           limits_are_valid(&config->master, SMALL) &&
           config->master.velocity <= config->tick_hz / 8.0f &&
           diecam_within(config->stop_acceleration, config->master.acceleration, LARGE) &&
           diecam_within(config->stop_jerk, config->master.jerk, LARGE) &&
           diecam_within(config->phasing_velocity, SMALL * SMALL, config->master.velocity) &&
           diecam_within(config->trip_factor, 1.0f, 2.0f);
}

static bool encoder_is_valid(const diecam_encoder_config *encoder, float tick_hz) {
    if (encoder->bits == 0) {
        return true;
    }
    /* A step must be told from its wrapped twin, and stay within a quarter of a cycle. */
    return encoder->bits >= 8 && encoder->bits <= 32 && encoder->cycles >= 1 &&
           encoder->reversed <= 1 && encoder->max_step >= 1 &&
           encoder->max_step < 1u << (encoder->bits - 1) &&
           (uint64_t)encoder->max_step * encoder->cycles <= encoder->counts / 4u &&
           diecam_within(encoder->filter_hz, tick_hz * 1.0e-5f, tick_hz / 10.0f) &&
           diecam_within(encoder->dead_time_s, 0.0f, 1.0f) &&
           diecam_within(encoder->max_acceleration, 0.0f, LARGE);
}

static bool axis_is_valid(const diecam_axis_config *axis) {
    return (axis->period == 0 || cycle_of(axis->period) >= 4) &&
           limits_are_valid(&axis->limit, 0.0f) && limits_are_valid(&axis->move, SMALL) &&
           diecam_within(axis->brake_acceleration, axis->move.acceleration, LARGE) &&
           diecam_within(axis->brake_jerk, axis->move.jerk, LARGE) &&
           diecam_within(axis->following_lag_s, 0.0f, 1.0f) && axis->tolerance <= INT32_MAX;
}

static bool switch_is_valid(const diecam_config *config, const diecam_switch_config *cam) {
    float longest_s = 0.4f / config->master.velocity;
    return (cam->source == DIECAM_MASTER || cam->source < config->axis_count) &&
           cam->on != cam->off && cam->forward_only <= 1 && cam->hysteresis < 0x4000 &&
           diecam_within(cam->lead_on_s, 0.0f, longest_s) &&
           diecam_within(cam->lead_off_s, 0.0f, longest_s);
}

bool diecam_config_is_valid(const diecam_config *config) {
    bool valid = config->axis_count >= 1 && config->axis_count <= DIECAM_MAX_AXES &&
                 config->switch_count <= DIECAM_MAX_SWITCHES &&
                 config->zone_count <= DIECAM_MAX_ZONES &&
                 config->interlock_count <= DIECAM_MAX_INTERLOCKS && master_is_valid(config) &&
                 encoder_is_valid(&config->encoder, config->tick_hz);
    for (uint32_t i = 0; valid && i < config->axis_count; i++) {
        valid = axis_is_valid(&config->axes[i]);
    }
    for (uint32_t i = 0; valid && i < config->switch_count; i++) {
        valid = switch_is_valid(config, &config->switches[i]);
    }
    for (uint32_t i = 0; valid && i < config->zone_count; i++) {
        const diecam_zone *zone = &config->zones[i];
        valid = zone->axis < config->axis_count && zone->motion <= DIECAM_ZONE_RESTING;
    }
    for (uint32_t i = 0; valid && i < config->interlock_count; i++) {
        const diecam_interlock *interlock = &config->interlocks[i];
        valid = (uint64_t)(interlock->when | interlock->forbid) >> config->zone_count == 0;
    }
    return valid;
}

void diecam_per_tick(diecam_limits *limits, const diecam_limits *per_second, float tick_hz,
                     float factor) {
    float period = 1.0f / tick_hz;
    factor *= period;
    limits->velocity = per_second->velocity * factor;
    factor *= period;
    limits->acceleration = per_second->acceleration * factor;
    factor *= period;
    limits->jerk = per_second->jerk * factor;
}
