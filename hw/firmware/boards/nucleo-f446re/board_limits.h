/* What the Nucleo-F446RE can do. */
#ifndef DIECAM_BOARD_LIMITS_H
#define DIECAM_BOARD_LIMITS_H

enum {
    BOARD_AXES = 5, /* one timer with a DMA request each */
    BOARD_SWITCHES = 6,
    BOARD_BRAKES = 4,
    BOARD_TABLE_SEGMENTS = 384,
    BOARD_MIN_TICK_HZ = 1000,
    BOARD_MAX_TICK_HZ = 10000,
    BOARD_TIMER_HZ = 42000000 /* the slowest tick then fits a 16-bit counter */
};

#endif
