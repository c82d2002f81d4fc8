/* The encoder master: exact counting, and an estimator that makes the counts smooth.
 *
 * From reading to estimate the transfer function is (1 + 5 T s + 10 T^2 s^2) / (1 + T s)^5. It has
 * no lag at constant speed or constant acceleration, and the reading only ever acts on the jerk. */
#include "parts.h"

/* In time constants: after this, the error from a standing start at full speed has died away. */
#define SETTLING 24.0f
/* Below this share of the highest speed, an encoder master counts as resting. */
#define CREEP 0.01f

static float counts_per_cycle(const diecam_encoder_config *config) {
    return (float)config->counts / (float)config->cycles;
}

void diecam_encoder_init(diecam_controller *c) {
    const diecam_encoder_config *config = &c->config.encoder;
    diecam_encoder *encoder = &c->encoder;
    if (config->bits == 0) {
        return;
    }
    uint64_t rest = 1; /* long division of 2^64 by the counts */
    for (int i = 0; i < 64; i++) {
        rest *= 2u;
        bool goes = rest >= config->counts;
        rest -= goes ? config->counts : 0u;
        encoder->reciprocal = encoder->reciprocal * 2u + goes;
    }
    encoder->gain = 6.2831853f * config->filter_hz / c->config.tick_hz;
    encoder->lead = config->dead_time_s * c->config.tick_hz;
    float most = (float)c->config.max_reverse * counts_per_cycle(config) / 65536.0f;
    encoder->most_behind = (int32_t)minimum(most + 1.0f, 1.0e9f);
    diecam_encoder_attach(c, 0.0f);
}

static int64_t measured(const diecam_encoder *encoder) {
    return plus(encoder->zero, (int64_t)(encoder->remainder * encoder->reciprocal >> 32));
}

void diecam_encoder_define(diecam_controller *c, int64_t master) {
    c->encoder.zero = master;
    c->encoder.remainder = 0;
}

/* Judged on the counts, because the estimate overshoots. A step has at most 2^30 of them. */
COLD void limit_reverse(diecam_controller *c, int32_t step) {
    diecam_encoder *encoder = &c->encoder;
    if (!encoder->followed || c->config.max_reverse == 0) {
        return;
    }
    encoder->behind = step < encoder->behind ? encoder->behind - step : 0;
    if (encoder->behind > encoder->most_behind) {
        diecam_trip(c, DIECAM_FAULT_REVERSE, DIECAM_MASTER,
                    (float)encoder->behind / counts_per_cycle(&c->config.encoder),
                    (float)c->config.max_reverse / 65536.0f);
        encoder->behind = 0;
    }
}

void diecam_encoder_read(diecam_controller *c, const diecam_inputs *inputs) {
    const diecam_encoder_config *config = &c->config.encoder;
    diecam_encoder *encoder = &c->encoder;
    if (inputs->signals & DIECAM_SIGNAL_ENCODER_LOST) {
        encoder->has_reading = false;
        if (encoder->followed) {
            diecam_trip(c, DIECAM_FAULT_ENCODER_LOST, DIECAM_MASTER, 0.0f, 0.0f);
        }
        return;
    }
    /* Only differences of readings are used, so there is no overflow to keep count of. */
    uint32_t unused_bits = 32u - config->bits;
    uint32_t change = encoder->has_reading ? inputs->encoder - encoder->reading : 0u;
    int32_t step = (int32_t)((config->reversed ? 0u - change : change) << unused_bits);
    step >>= unused_bits;
    encoder->reading = inputs->encoder;
    encoder->has_reading = true;
    if (step > (int32_t)config->max_step || step < -(int32_t)config->max_step) {
        diecam_trip(c, DIECAM_FAULT_ENCODER_JUMP, DIECAM_MASTER, (float)step,
                    (float)config->max_step);
        return;
    }
    if (step < 0 || encoder->behind != 0) {
        limit_reverse(c, step);
    }
    int64_t remainder = encoder->remainder + (int64_t)step * config->cycles;
    if (remainder < 0 || remainder >= config->counts) {
        int32_t turn = remainder < 0 ? -1 : 1;
        remainder -= (int64_t)turn * config->counts;
        encoder->zero = plus(encoder->zero, master_at(turn, 0));
    }
    encoder->remainder = (uint32_t)remainder;
}

/* The master's mover holds the estimate plus the lead that makes up for the dead time. */
void diecam_encoder_track(diecam_controller *c) {
    diecam_encoder *encoder = &c->encoder;
    diecam_mover *mover = &c->master.mover;
    fixed_add(&mover->position, mover->speed);
    int64_t reading = measured(encoder);
    float error = to_float(minus(reading, mover->position.whole)) -
                  (float)mover->position.fraction * PER_TWO_32 + encoder->lead * encoder->velocity;
    encoder->settling -= encoder->settling != 0;

    float g = encoder->gain;
    float f0 = encoder->error[0];
    float f1 = encoder->error[1];
    if (magnitude_bits(error) < magnitude_bits(1.0f) &&
        magnitude(error) + magnitude(f0) + magnitude(f1) + magnitude(encoder->velocity) / g +
                magnitude(encoder->acceleration) / (g * g) <
            1.0f) {
        /* Within one step of phase: rest exactly on the count, and keep clear of denormals. */
        encoder->error[0] = encoder->error[1] = encoder->velocity = encoder->acceleration = 0.0f;
        diecam_mover_place(mover, reading, 0.0f, 0.0f);
        return;
    }
    float f2 = error - 10.0f * f0 - 5.0f * f1;
    float jerk = g * g * g * (f0 + 5.0f * f1 + 10.0f * f2);
    float step = encoder->velocity + encoder->lead * encoder->acceleration;
    mover->speed = diecam_to_q32(step);
    mover->acceleration = encoder->acceleration + encoder->lead * jerk;
    mover->velocity = step - 0.5f * mover->acceleration; /* the step is half a tick ahead */
    encoder->error[0] = f0 + g * f1;
    encoder->error[1] = f1 + g * f2;
    encoder->velocity += encoder->acceleration;
    encoder->acceleration += jerk;
}

void diecam_encoder_attach(diecam_controller *c, float velocity) {
    diecam_encoder *encoder = &c->encoder;
    int64_t lead = diecam_to_q32(encoder->lead * velocity * PER_TWO_32);
    diecam_mover_place(&c->master.mover, plus(measured(encoder), lead), velocity, 0.0f);
    encoder->error[0] = encoder->error[1] = encoder->acceleration = 0.0f;
    encoder->velocity = velocity;
    encoder->settling = (uint32_t)(SETTLING / encoder->gain);
    encoder->followed = true;
    encoder->behind = 0;
    c->master.standstill_velocity = CREEP * c->master.limits.velocity;
    c->master.speed = 0;
    c->master.stop = STOP_NONE;
}

void diecam_encoder_release(diecam_controller *c) {
    diecam_master *master = &c->master;
    diecam_mover *mover = &master->mover;
    if (!c->encoder.followed) {
        return;
    }
    /* No axis follows an estimate that is still settling, so the master may drop it. */
    float velocity = c->encoder.settling != 0 ? 0.0f : mover->velocity;
    /* No more acceleration than a ramp can undo without turning the master round. */
    float bound = minimum(master->stop_limits.acceleration,
                          diecam_square_root(1.8f * master->limits.jerk * magnitude(velocity)));
    float acceleration =
        velocity == 0.0f ? 0.0f : maximum(-bound, minimum(mover->acceleration, bound));
    diecam_mover_place(mover, mover->position.whole, velocity, acceleration);
    master->speed = mover->speed;
    diecam_mover_ramp(mover, master->speed, master->limits.acceleration, master->limits.jerk);
    master->standstill_velocity = 0.0f;
    c->encoder.followed = false;
    c->encoder.settling = 0;
}
