/* What the Nucleo-F446RE does in every tick.
 *
 * Each axis has a timer in PWM mode. At the end of each period a DMA stream copies one word to the
 * timer's control register: "run", except for the last, which stops it. So a train has exactly as
 * many pulses as the stream has words, and costs the same however many those are. */
#ifndef DIECAM_BOARD_TICK_H
#define DIECAM_BOARD_TICK_H

#include <stdbool.h>

#include "board_limits.h"
#include "registers.h"

enum { LONGEST_TRAIN = DIECAM_STEP_HZ / BOARD_MIN_TICK_HZ };

typedef struct {
    timer_registers *timer; /* its channel 1 is the step output */
    dma_stream *stream;     /* of its update request */
    reg *clear;
    uint32_t flags;
    uint32_t control;
    gpio_registers *port;
    uint8_t step_pin, function;
    uint8_t direction_pin; /* on port B */
    bool advanced;         /* TIM1 or TIM8, on the faster bus */
} channel;

/* pins.c */
extern const channel channels[BOARD_AXES];
extern volatile uint16_t run_words[LONGEST_TRAIN];

static inline bool board_tick_is_late(void) {
    return SCB_ICSR & SCB_SYSTICK_PENDING;
}

static inline uint32_t board_encoder(void) {
    return TIM5->CNT;
}

/* A timer that was stopped too late has raised its output once more. */
static inline bool board_train_is_done(uint32_t axis) {
    const channel *own = &channels[axis];
    timer_registers *timer = own->timer;
    return (own->stream->NDTR | timer->CR1) == 0 && timer->CNT < timer->CCR1;
}

static inline void board_start_train(uint32_t axis, uint32_t pulses, uint32_t period) {
    const channel *own = &channels[axis];
    timer_registers *timer = own->timer;
    dma_stream *stream = own->stream;
    *own->clear = own->flags;
    stream->M0AR = (uint32_t)&run_words[LONGEST_TRAIN - pulses];
    stream->NDTR = pulses;
    stream->CR = own->control;
    timer->CNT = 0;
    timer->ARR = period - 1u;
    timer->CCR1 = period / 2u;
    timer->CR1 = TIM_CR1_CEN;
}

#endif
