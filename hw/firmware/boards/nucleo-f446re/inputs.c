/* The contacts, the encoder's index and the print mark. docs/firmware.md has the wiring. */
#include "chip.h"

/* In the order of the bits of board_inputs. Each has a pull-up. */
static const gpio_pin contact_pins[BOARD_INPUTS] = {
    {GPIOA, 10}, {GPIOC, 13},                                       /* stop, encoder fault */
    {GPIOB, 0},  {GPIOB, 1},  {GPIOB, 5},  {GPIOB, 4},  {GPIOB, 3}, /* alarms */
    {GPIOB, 7},  {GPIOB, 9},  {GPIOA, 11}, {GPIOA, 12}, {GPIOA, 15} /* home switches */
};

/* On port A, from which the interrupt lines come after a reset. */
enum { INDEX_PIN = 4, MARK_PIN = 9 };

static volatile struct {
    uint32_t signals;
    uint32_t index_encoder;
    uint32_t mark_encoder;
    uint32_t mark_count; /* of the tick's timer, which counts down; 0 once the next tick is due */
} captured;

void inputs_start(void) {
    for (uint32_t i = 0; i < BOARD_INPUTS; i++) {
        pin_set_up(contact_pins[i].port, contact_pins[i].number, PIN_INPUT, PULL_UP, 0);
    }
    pin_set_up(GPIOA, INDEX_PIN, PIN_INPUT, PULL_DOWN, 0);
    pin_set_up(GPIOA, MARK_PIN, PIN_INPUT, PULL_DOWN, 0);
    EXTI->RTSR = EXTI->IMR = 1u << INDEX_PIN | 1u << MARK_PIN;
    interrupt_enable(EXTI4_IRQ);
    interrupt_enable(EXTI9_5_IRQ);
}

/* A line receiver pulls its fault output low, so that input may be left open. */
uint32_t board_inputs(void) {
    uint32_t levels = 0;
    for (uint32_t i = 0; i < BOARD_INPUTS; i++) {
        levels |= (contact_pins[i].port->IDR >> contact_pins[i].number & 1u) << i;
    }
    return levels ^ INPUT_ENCODER_FAULT;
}

/* A line stays masked until the next tick, so that a noisy input cannot starve the tick. */
static void note(uint32_t pin, uint32_t signal) {
    EXTI->IMR &= ~(1u << pin);
    EXTI->PR = 1u << pin;
    captured.signals |= signal;
}

/* Since the last call, because a reading clears the flag. */
static bool tick_has_wrapped(void) {
    return SYST_CSR & SYST_COUNTED_TO_ZERO;
}

void index_interrupt(void) {
    captured.index_encoder = TIM5->CNT;
    note(INDEX_PIN, DIECAM_SIGNAL_INDEX);
}

void mark_interrupt(void) {
    uint32_t count = SYST_CVR;
    captured.mark_count = tick_has_wrapped() ? 0u : count;
    captured.mark_encoder = TIM5->CNT;
    note(MARK_PIN, DIECAM_SIGNAL_MARK);
}

void board_captures(diecam_inputs *inputs) {
    __asm__ volatile("cpsid i" ::: "memory");
    tick_has_wrapped();
    if (captured.signals) {
        inputs->signals |= captured.signals;
        inputs->index_encoder = captured.index_encoder;
        inputs->mark_encoder = captured.mark_encoder;
        inputs->mark_age = (uint32_t)(65536.0f * (float)captured.mark_count / (float)SYST_RVR);
        captured.signals = 0;
        EXTI->IMR = 1u << INDEX_PIN | 1u << MARK_PIN;
    }
    __asm__ volatile("cpsie i" ::: "memory");
}
