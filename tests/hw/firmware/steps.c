/* Runs the step generator on the host. Reads a motion per line, and prints each tick's train. */
#include <stdio.h>
#include <stdlib.h>

#include "board_limits.h"
#include "steps.h"

int main(int count, char **arguments) {
    if (count != 3) {
        return 2;
    }
    uint32_t tick_hz = (uint32_t)atol(arguments[1]), step_hz = (uint32_t)atol(arguments[2]);
    step_timing timing = steps_timing(BOARD_TIMER_HZ, tick_hz, step_hz);
    step_axis axis = STEP_AXIS_AT_REST;
    bool forward = false;
    printf("%d %u 0 0\n", BOARD_TIMER_HZ, steps_per_s(BOARD_TIMER_HZ, BOARD_MAX_TICK_HZ, step_hz));
    for (int motion; scanf("%d", &motion) == 1;) {
        steps_owe(&axis, motion);
        step_action action = steps_take(&axis, &timing);
        bool sends = action >= STEPS_SEND;
        forward = action == STEPS_TURN ? axis.sign > 0 : forward;
        printf("%u %u %d %d\n", sends ? axis.pulses : 0, sends ? steps_period(&axis, &timing) : 0,
               forward, action == STEPS_BEHIND);
    }
    return 0;
}
