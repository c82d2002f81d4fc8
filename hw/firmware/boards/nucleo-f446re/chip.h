/* What this board's files share. */
#ifndef DIECAM_CHIP_H
#define DIECAM_CHIP_H

#include "board.h"
#include "registers.h"

/* The timers on a bus count at twice its rate. */
enum { CORE_HZ = 168000000, APB1_HZ = CORE_HZ / 4, APB2_HZ = CORE_HZ / 2 };

enum { PIN_INPUT = 0, PIN_OUTPUT = 1, PIN_ALTERNATE = 2 };
enum { PULL_NONE = 0, PULL_UP = 1, PULL_DOWN = 2 };

typedef struct {
    gpio_registers *port;
    uint32_t number;
} gpio_pin;

/* pins.c */
void pin_set_up(gpio_registers *port, uint32_t pin, uint32_t mode, uint32_t pull,
                uint32_t function);
void pins_start(void);
void pins_off(void);
void edge_interrupt(void);

/* inputs.c */
void inputs_start(void);
void index_interrupt(void);
void mark_interrupt(void);

/* board.c */
void uart_interrupt(void);

static inline void interrupt_enable(uint32_t irq) {
    NVIC_ISER[irq / 32] = 1u << irq % 32;
}

static inline void finish_writes(void) {
    __asm__ volatile("dsb\n\tisb" ::: "memory");
}

#endif
