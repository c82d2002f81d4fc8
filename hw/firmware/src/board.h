/* What a board provides. Everything else in the firmware is free of any chip. */
#ifndef DIECAM_BOARD_H
#define DIECAM_BOARD_H

#include "board_limits.h"
#include "diecam/device.h"
#include "edges.h"
#include "steps.h"

/* The bits of board_inputs. A contact that is open counts as 1. */
enum {
    INPUT_STOP = 1,
    INPUT_ENCODER_FAULT = 2,
    FIRST_ALARM_INPUT = 2,
    FIRST_HOME_INPUT = FIRST_ALARM_INPUT + BOARD_AXES,
    BOARD_INPUTS = FIRST_HOME_INPUT + BOARD_AXES
};

typedef enum { STARTED_BY_POWER, STARTED_BY_RESET, STARTED_UNKNOWN } board_start_cause;

/* ---- The board calls these. */

_Noreturn void firmware_main(void);
void firmware_tick(void);

/* ---- Before the first tick. */

/* Starts the clocks, the UART and the watchdog, with every output off. Sets `name` and `flags`.
 * A board that reports DIECAM_BOARD_EMULATED must leave its pins alone: a host runs it unarmed. */
board_start_cause board_start(diecam_board *about);
void board_start_ticks(uint32_t tick_hz);

/* ---- The main loop. */

/* The next byte from the host, or -1. */
int32_t board_receive(void);
bool board_can_send(void);
void board_send(uint8_t byte);
void board_feed_watchdog(void);
/* May sleep until the next interrupt. */
void board_idle(void);

/* ---- The tick. Times are in counts of BOARD_TIMER_HZ. */

/* Takes effect when the present tick ends. */
void board_retime(uint32_t tick_hz);
void board_enable(uint32_t axes);
void board_brakes(uint32_t open);
/* The output for the line's stop circuit. It must be off in a reset. */
void board_healthy(bool healthy);
uint32_t board_inputs(void);
/* Adds the index pulse and the mark that have come since the last call, with their signals. */
void board_captures(diecam_inputs *inputs);
void board_direction(uint32_t axis, bool forward);
/* Sets the levels now and plays the edges. The plan stays until the next call. */
void board_switches(const edge_plan *plan);

/* These run in every tick, so the board defines them in its board_tick.h. */

/* Whether the next tick is due already. */
static inline bool board_tick_is_late(void);
static inline uint32_t board_encoder(void);
/* Whether the last train, if there was one, has gone out in full, and not a pulse more. */
static inline bool board_train_is_done(uint32_t axis);
/* `pulses` periods from now, each low for its first half and high for its second. */
static inline void board_start_train(uint32_t axis, uint32_t pulses, uint32_t period);

/* ---- Anywhere. Turns every output off, and restarts the chip. */
_Noreturn void board_halt(void);

#include "board_tick.h"

#endif
