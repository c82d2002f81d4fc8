/* Seeded fuzzing of the table loader and the controller, for a build with sanitizers.
 *
 * Usage: fuzz IMAGE SEED ROUNDS, where IMAGE holds a diecam_config and then tables. Sound rounds
 * give plausible commands to the sound configuration and check that no setpoint jumps. Wild rounds
 * damage the configuration, the tables, the commands and the inputs. The hash that is printed
 * covers every setpoint of the sound rounds, so that builds can be compared. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "diecam.h"

enum { TABLES = 6, TICKS = 20000 };

static diecam_config sound_config;
static diecam_table_header headers[TABLES];
static diecam_segment *segments[TABLES];
static uint64_t state;
static uint64_t hash;
static unsigned long round_number;
static unsigned long taken[DIECAM_OP_RESET + 1];
static unsigned long states[DIECAM_AXIS_PARTING + 1];
static unsigned long damaged_tables[2];

static void require(bool condition, const char *what, const diecam_controller *c, unsigned axis) {
    if (!condition) {
        printf("round %lu, tick %lu, axis %u in state %u: %s\n", round_number,
               (unsigned long)c->outputs.tick, axis, c->axes[axis].state, what);
        exit(1);
    }
}

static uint64_t any(void) {
    state += 0x9e3779b97f4a7c15u;
    uint64_t z = (state ^ state >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return z ^ z >> 31;
}

static uint32_t below(uint32_t limit) {
    return (uint32_t)(any() % limit);
}

static int64_t around(int64_t size) {
    return (int64_t)(any() % (2u * (uint64_t)size + 1u)) - size;
}

/* Every magnitude is as likely as every other. */
static int64_t wild(void) {
    static const int64_t edges[] = {0, 1, -1, INT64_MAX, INT64_MIN, INT32_MAX, INT32_MIN};
    unsigned shift = below(64);
    return below(8) ? (int64_t)any() >> shift : edges[below(7)];
}

static void damage(void *memory, size_t size) {
    static const float edges[] = {0.0f, 1e-6f, 1.0f, 1e6f, 1e20f, 3e38f, -1.0f, INFINITY, NAN};
    uint8_t *word = (uint8_t *)memory + 4u * below((uint32_t)size / 4u);
    uint32_t value;
    memcpy(&value, word, 4);
    switch (below(3)) {
    case 0:
        value ^= 1u << below(32);
        break;
    case 1:
        value = (uint32_t)wild();
        break;
    default:
        memcpy(&value, &edges[below(9)], 4);
    }
    memcpy(word, &value, 4);
}

/* The copy has exactly the size that its header claims, so that an overrun is caught. */
static diecam_segment *open_table(diecam_table *table, unsigned which, bool harm) {
    diecam_table_header header = headers[which];
    if (harm && below(2)) {
        damage(&header, sizeof header);
    }
    size_t count = header.count < 1000 ? header.count : 1000;
    header.count = header.count > DIECAM_MAX_SEGMENTS ? header.count : (uint32_t)count;
    diecam_segment *copy = calloc(count ? count : 1, sizeof *copy);
    size_t kept = count < headers[which].count ? count : headers[which].count;
    memcpy(copy, segments[which], kept * sizeof *copy);
    if (harm && count && below(4)) {
        damage(copy, count * sizeof *copy);
    }
    bool opened = diecam_table_open(table, &header, copy, NULL) == DIECAM_OK;
    damaged_tables[opened] += harm;
    if (opened) {
        diecam_table_at(table, wild());
    }
    return copy;
}

static diecam_command plausible(const diecam_controller *c) {
    static const uint8_t flags[DIECAM_OP_RESET + 1] = {0, 0,  4, 2, 1, 0, 0, 0, 0,
                                                       0, 11, 6, 1, 1, 1, 0, 3};
    int64_t fastest = DIECAM_SPEED(9000, 1000);
    diecam_command command = {0};
    command.op = (uint8_t)(1 + below(DIECAM_OP_RESET));
    command.flags = (uint8_t)(any() & flags[command.op]);
    command.axes = (uint16_t)(below(2) ? 1u << below(3) : below(8));
    command.angle = (uint32_t)any();
    command.value = around(200000);
    switch (command.op) {
    case DIECAM_OP_JOG:
    case DIECAM_OP_RUN:
        command.speed = around(fastest);
        command.value = below(2000);
        break;
    case DIECAM_OP_MOVE:
    case DIECAM_OP_STOP_AT:
    case DIECAM_OP_SET_MASTER:
        command.speed = around(fastest);
        command.value = around(INT64_C(5) << 32);
        break;
    case DIECAM_OP_PHASE:
        command.value = around(1 << 27);
        break;
    case DIECAM_OP_SCALE:
        command.value = around(DIECAM_SCALE_ONE);
        break;
    case DIECAM_OP_FAULT:
        command.value = below(4) ? 0 : DIECAM_FAULT_EXTERNAL;
        break;
    default:
        break;
    }
    command.axes &= (uint16_t)((1u << c->config.axis_count) - 1u);
    return command;
}

static void send(diecam_controller *c, bool harm) {
    diecam_command command = plausible(c);
    if (harm && below(2)) {
        command.value = below(2) ? wild() : command.value;
        command.speed = below(2) ? wild() : command.speed;
        if (below(4) == 0) {
            damage(&command, sizeof command);
        }
    }
    for (int calls = 0; command.angle % 2 && !diecam_controller_prepare(c, &command); calls++) {
        require(calls < c->config.axis_count + 2, "preparing never ends", c, 0);
    }
    static diecam_controller before;
    memcpy(&before, c, sizeof before);
    if (diecam_controller_command(c, &command) == DIECAM_OK) {
        taken[command.op]++;
        return;
    }
    before.refused_axis = c->refused_axis;
    for (unsigned i = 0; i < c->config.axis_count && c->changing == 0; i++) {
        /* A cache, until a change is armed. */
        before.axes[i].change_step = c->axes[i].change_step;
        before.axes[i].comparison = c->axes[i].comparison;
        before.axes[i].compared_phase = c->axes[i].compared_phase;
    }
    require(memcmp(&before, c, sizeof before) == 0, "a refused command left a trace", c, 0);
}

static void check_tick(const diecam_controller *c, const diecam_setpoint *last) {
    double period = 1.0 / (double)c->config.tick_hz;
    uint8_t fault = c->outputs.fault;
    require(c->config.encoder.bits ||
                (fault != DIECAM_FAULT_VELOCITY && fault != DIECAM_FAULT_ACCELERATION),
            "commands that were taken broke a limit", c, c->fault.index % DIECAM_MAX_AXES);
    for (unsigned i = 0; i < c->config.axis_count; i++) {
        const diecam_setpoint *now = &c->outputs.axes[i];
        double allowed = (double)c->config.axes[i].limit.acceleration * period;
        double mean = ((double)now->velocity + (double)last[i].velocity) / 2;
        states[c->axes[i].state]++;
        for (size_t byte = 0; byte < sizeof *now; byte++) {
            hash = (hash ^ ((const uint8_t *)now)[byte]) * 0x100000001b3u;
        }
        if (!(c->outputs.redefined >> i & 1)) {
            double step = (double)(now->position - last[i].position);
            require(fabs(step - mean * period) < 3 + allowed * period / 20, "position jumps", c, i);
            require(fabs((double)(now->velocity - last[i].velocity)) < 1.05 * allowed,
                    "velocity jumps", c, i);
        }
    }
}

/* The tick skips zones and switches while it believes that nothing is near. */
static void check_shortcuts(const diecam_controller *c) {
    for (unsigned i = 0; i < c->config.zone_count; i++) {
        const diecam_zone *zone = &c->config.zones[i];
        int64_t position = c->outputs.axes[zone->axis].position;
        bool inside = position >= zone->low && position <= zone->high;
        require((c->zones_in_range >> i & 1) == inside, "a zone is stale", c, zone->axis);
    }
    const diecam_switch_config *cam = &c->config.switches[1]; /* it has no lead */
    const diecam_axis *axis = &c->axes[cam->source];
    uint32_t past = (uint32_t)(c->outputs.master + axis->shift.position.whole) - cam->on;
    uint32_t width = cam->off - cam->on;
    uint32_t tick = 1u << 24; /* more than the master moves in one */
    if (past + tick > 2 * tick && past - width + tick > 2 * tick) {
        bool level = axis->state >= DIECAM_AXIS_JOINING && past < width;
        require(c->outputs.fault || (c->switch_levels >> 1 & 1) == level, "a switch is stale", c,
                cam->source);
    }
}

/* Whatever went before, a quick stop ends with everything at rest. */
static void check_stop(diecam_controller *c, const diecam_inputs *inputs) {
    diecam_controller_fault(c, DIECAM_FAULT_EXTERNAL, DIECAM_MASTER);
    for (int tick = 0; tick < 2500; tick++) {
        diecam_controller_step(c, inputs);
    }
    require(diecam_settled(c) && c->outputs.moving == 0 && c->outputs.master_velocity == 0.0f,
            "a stop never ends", c, 0);
}

static void run_round(bool harm) {
    static diecam_controller controller;
    diecam_controller *c = &controller;
    diecam_config config = sound_config;
    config.encoder.bits = below(3) ? 0 : config.encoder.bits;
    config.interlock_count = below(3) ? 0 : config.interlock_count;
    for (unsigned times = harm ? below(6) : 0; times > 0; times--) {
        void *parts[] = {&config, config.axes, config.zones, config.switches, &config};
        size_t sizes[] = {offsetof(diecam_config, interlocks) + 8, 3 * sizeof config.axes[0],
                          2 * sizeof config.zones[0], 2 * sizeof config.switches[0], sizeof config};
        unsigned which = below(5);
        damage(parts[which], sizes[which]);
    }
    if (diecam_controller_init(c, &config) != DIECAM_OK) {
        require(harm, "the sound configuration is refused", c, 0);
        return;
    }
    diecam_table tables[TABLES];
    diecam_segment *copies[TABLES];
    for (unsigned i = 0; i < TABLES; i++) {
        for (int extra = 0; harm && extra < 20; extra++) {
            free(open_table(&tables[i], i, true));
        }
        copies[i] = open_table(&tables[i], i, harm && below(2));
        diecam_controller_stage(c, i, &tables[i]);
    }
    diecam_command load = {DIECAM_OP_CHANGE, 0, 7, 0, 0, 0};
    diecam_controller_command(c, &load);
    if (below(2)) {
        int64_t master = harm ? wild() : 0;
        diecam_controller_preset(c, master, harm ? wild() : 0, 0);
    }

    diecam_inputs inputs = {0};
    double line_speed = 0; /* counts per tick */
    double line_position = 0;
    for (int tick = 0; tick < (harm ? TICKS / 10 : TICKS); tick++) {
        diecam_setpoint last[DIECAM_MAX_AXES];
        memcpy(last, c->outputs.axes, sizeof last);
        while (below(harm ? 10 : 60) == 0) {
            send(c, harm);
        }
        if (below(500) == 0) {
            unsigned which = below(TABLES);
            diecam_controller_stage(c, which % 3, &tables[which]);
        }
        line_speed += (tick / 2500 % 4 == 1) - (tick / 2500 % 4 == 3);
        line_position += line_speed;
        inputs.encoder = (uint32_t)(int64_t)line_position;
        if (harm && below(200) == 0) {
            damage(&inputs, sizeof inputs);
        } else if (below(100) == 0) {
            inputs.signals = inputs.feedback = inputs.failed = 0;
        }
        diecam_controller_step(c, &inputs);
        if (!harm) {
            check_tick(c, last);
            check_shortcuts(c);
        }
    }
    if (!harm) {
        check_stop(c, &inputs);
    }
    for (unsigned i = 0; i < TABLES; i++) {
        free(copies[i]);
    }
}

static bool load(const char *path) {
    FILE *file = fopen(path, "rb");
    bool whole = file && fread(&sound_config, sizeof sound_config, 1, file) == 1;
    for (unsigned i = 0; whole && i < TABLES; i++) {
        whole = fread(&headers[i], sizeof headers[i], 1, file) == 1;
        segments[i] = calloc(headers[i].count, sizeof(diecam_segment));
        whole = whole && fread(segments[i], sizeof(diecam_segment), headers[i].count, file) > 0;
    }
    return file && fclose(file) == 0 && whole;
}

static void print_counts(const char *name, const unsigned long *counts, size_t size) {
    printf("%s", name);
    for (size_t i = 0; i < size / sizeof *counts; i++) {
        printf(" %lu", counts[i]);
    }
    printf("\n");
}

int main(int count, char **arguments) {
    if (count != 4 || !load(arguments[1])) {
        return 2;
    }
    unsigned long rounds = strtoul(arguments[3], NULL, 10);
    for (round_number = 0; round_number < rounds; round_number++) {
        state = strtoul(arguments[2], NULL, 10) * 1000003u + round_number;
        state = any();
        run_round(round_number % 8 != 0);
    }
    print_counts("commands", taken + 1, sizeof taken - sizeof *taken);
    print_counts("states", states, sizeof states);
    print_counts("tables", damaged_tables, sizeof damaged_tables);
    printf("hash %llu\n", (unsigned long long)hash);
    return 0;
}
