/* A user's program, written against diecam.h of commit 337e251. It must keep working unchanged. */
#include <stdio.h>

#include "diecam.h"

/* Every recorded name must exist, with its value or type. The record gives a pointer's type. */
#define HAS_TYPE(pointer, ...) _Generic(pointer, __VA_ARGS__: 1, default: 0)
#define TYPE(name) _Static_assert(sizeof(name) > 0, #name);
#define CONSTANT(name, value) _Static_assert(name == value, #name);
#define FIELD(type, name, ...) _Static_assert(HAS_TYPE(&((type *)0)->name, __VA_ARGS__), #name);
#define FIELD_AT(type, name, offset, ...)                                                          \
    FIELD(type, name, __VA_ARGS__) _Static_assert(offsetof(type, name) == offset, #name);
#define FUNCTION(name, ...)                                                                        \
    _Static_assert(HAS_TYPE(&name, __VA_ARGS__), #name);                                           \
    void (*const links_##name)(void) = (void (*)(void))name;
#include "c_header.txt"

/* A straight line of 655,360 counts per cycle. */
static const diecam_table_header header = {INT64_C(655360) << 32, 1, 0, {655360.0f, 0, 0}, 0};
static const diecam_segment segments[] = {{0, 327680, {0.0f, 10.0f}}};

static const diecam_config config = {
    .tick_hz = 1000.0f,
    .axis_count = 1,
    .master = {2.0f, 2.0f, 8.0f},
    .stop_acceleration = 4.0f,
    .stop_jerk = 32.0f,
    .phasing_velocity = 0.1f,
    .trip_factor = 1.05f,
    .axes = {{.move = {1e5f, 1e6f, 1e7f}, .brake_acceleration = 1e7f, .brake_jerk = 1e9f}},
};

static const diecam_command start[] = {
    {.op = DIECAM_OP_CHANGE, .axes = 1},
    {.op = DIECAM_OP_CAM_IN, .axes = 1},
    {.op = DIECAM_OP_MOVE, .value = INT64_C(3) << 32, .speed = DIECAM_SPEED(3600, 1000)},
};

static diecam_controller controller;
static diecam_device device;

static void evaluate(const diecam_table *table) {
    double angle_deg = 450.0, position, slope, curvature;
    diecam_evaluate(table, 1024.0, &angle_deg, 1, &position, &slope, &curvature);
    printf("evaluate %.3f\n", position);
    printf("table_at %lld\n", (long long)diecam_table_at(table, INT64_C(1) << 31).position);
}

static int run_three_cycles(const diecam_table *table) {
    static const diecam_feed feed;
    if (diecam_controller_init(&controller, &config) ||
        diecam_controller_stage(&controller, 0, table)) {
        return 1;
    }
    for (int i = 0; i < 3; i++) {
        while (!diecam_controller_prepare(&controller, &start[i])) {
            diecam_controller_step(&controller, &feed.constant);
        }
        if (diecam_controller_command(&controller, &start[i])) {
            return 1;
        }
    }
    diecam_run(&controller, &feed, 100000, true, NULL);
    printf("position %lld\n", (long long)controller.outputs.axes[0].position);
    printf("coupled %d\n", controller.axes[0].state == DIECAM_AXIS_COUPLED);
    diecam_controller_fault(&controller, DIECAM_FAULT_EXTERNAL, DIECAM_MASTER);
    printf("fault %u\n", (unsigned)controller.fault.reason);
    printf("laden %d\n", controller.laden);
    return 0;
}

static void greet_a_device(void) {
    static const uint8_t hello[] = {0, 3, 1, 1, 1, 5, 0x4e, 0xd2, 0x3a, 0x98, 0};
    static diecam_segment memory[4];
    const diecam_board board = {"mine", DIECAM_BOARD_VIRTUAL, 1, 0, 100, 500, 0, memory, 4};
    uint8_t reply[DIECAM_MAX_FRAME] = {0};
    diecam_device_init(&device, &board);
    diecam_device_exchange(&device, hello, sizeof hello, reply, sizeof reply);
    printf("reply %02x\n", reply[2]);
    printf("tick_hz %u\n", (unsigned)device.tick_hz);
}

int main(void) {
    diecam_table table;
    if (diecam_table_open(&table, &header, segments, NULL)) {
        return 1;
    }
    evaluate(&table);
    greet_a_device();
    return run_three_cycles(&table);
}
