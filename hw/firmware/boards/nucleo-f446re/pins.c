/* The machine's side of the Nucleo-F446RE. docs/firmware.md has the wiring. */
#include "chip.h"

enum { TO_PERIPHERAL = 1, HALF_WORDS = 1, HIGHEST = 3 };

#define STREAM(dma, number, request)                                                               \
    &(dma)->S[number], (number) < 4 ? &(dma)->LIFCR : &(dma)->HIFCR, DMA_FLAGS(number),            \
        DMA_SxCR_CHSEL *(request) | HIGHEST *DMA_SxCR_PL | HALF_WORDS *DMA_SxCR_MSIZE |            \
            HALF_WORDS *DMA_SxCR_PSIZE | DMA_SxCR_MINC | DMA_SxCR_EN | TO_PERIPHERAL *DMA_SxCR_DIR

const channel channels[BOARD_AXES] = {
    {TIM1, STREAM(DMA2, 5, 6), GPIOA, 8, 1, 12, true},
    {TIM8, STREAM(DMA2, 1, 7), GPIOC, 6, 3, 13, true},
    {TIM3, STREAM(DMA1, 2, 5), GPIOA, 6, 2, 14, false},
    {TIM4, STREAM(DMA1, 6, 2), GPIOB, 6, 2, 15, false},
    {TIM2, STREAM(DMA1, 7, 3), GPIOB, 8, 1, 10, false},
};

enum { FIRST_SWITCH_PIN = 0, FIRST_ENABLE_PIN = 8 };                 /* port C */
enum { ENCODER_A_PIN = 0, ENCODER_B_PIN = 1, ENCODER_FUNCTION = 2 }; /* port A */
enum { HEALTHY_PIN = 5 }; /* port A, with the green LED */
enum { LOW_THEN_HIGH = 7, QUADRATURE = 3, OWN_INPUT = 1, MEDIUM_SPEED = 1 };
enum { ENCODER_FILTER = 6 }; /* 6 equal samples at 21 MHz: 0.29 us */

static const gpio_pin brake_pins[BOARD_BRAKES] = {{GPIOA, 7}, {GPIOC, 7}, {GPIOB, 2}, {GPIOD, 2}};

volatile uint16_t run_words[LONGEST_TRAIN];

static struct {
    const edge *next, *end;
    uint32_t levels;
} switches;

static void set_field(reg *word, uint32_t width, uint32_t index, uint32_t value) {
    *word = (*word & ~(((1u << width) - 1u) << width * index)) | value << width * index;
}

void pin_set_up(gpio_registers *port, uint32_t pin, uint32_t mode, uint32_t pull,
                uint32_t function) {
    set_field(pin < 8 ? &port->AFRL : &port->AFRH, 4, pin % 8, function);
    set_field(&port->OSPEEDR, 2, pin, MEDIUM_SPEED);
    set_field(&port->PUPDR, 2, pin, pull);
    set_field(&port->MODER, 2, pin, mode);
}

/* In BSRR, setting a pin wins over resetting it. */
static void write_pins(gpio_registers *port, uint32_t first, uint32_t count, uint32_t levels) {
    uint32_t mask = (1u << count) - 1u;
    port->BSRR = (mask << 16 | (levels & mask)) << first;
}

static void set_timer_clock(timer_registers *timer, uint32_t bus_hz) {
    timer->PSC = 2u * bus_hz / BOARD_TIMER_HZ - 1u;
    timer->EGR = TIM_EGR_UG; /* loads the prescaler */
}

static void start_channel(const channel *own) {
    timer_registers *timer = own->timer;
    set_timer_clock(timer, own->advanced ? APB2_HZ : APB1_HZ);
    timer->CCR1 = 0xFFFF;
    timer->CCMR1 = LOW_THEN_HIGH * TIM_CCMR1_OC1M;
    timer->CCER = TIM_CCER_CC1E;
    if (own->advanced) {
        timer->BDTR = TIM_BDTR_MOE;
    }
    own->stream->PAR = (uint32_t)&timer->CR1;
    own->stream->CR = own->control & ~DMA_SxCR_EN;
    pin_set_up(own->port, own->step_pin, PIN_ALTERNATE, PULL_DOWN, own->function);
    pin_set_up(GPIOB, own->direction_pin, PIN_OUTPUT, PULL_NONE, 0);
    timer->DIER = TIM_DIER_UDE; /* well after the update above, which must ask for no word */
}

void pins_start(void) {
    for (uint32_t i = 0; i + 1 < LONGEST_TRAIN; i++) {
        run_words[i] = TIM_CR1_CEN;
    }
    for (uint32_t i = 0; i < BOARD_AXES; i++) {
        start_channel(&channels[i]);
        pin_set_up(GPIOC, FIRST_ENABLE_PIN + i, PIN_OUTPUT, PULL_NONE, 0);
    }
    for (uint32_t i = 0; i < BOARD_SWITCHES; i++) {
        pin_set_up(GPIOC, FIRST_SWITCH_PIN + i, PIN_OUTPUT, PULL_NONE, 0);
    }
    for (uint32_t i = 0; i < BOARD_BRAKES; i++) {
        pin_set_up(brake_pins[i].port, brake_pins[i].number, PIN_OUTPUT, PULL_NONE, 0);
    }
    pin_set_up(GPIOA, HEALTHY_PIN, PIN_OUTPUT, PULL_NONE, 0);
    pin_set_up(GPIOA, ENCODER_A_PIN, PIN_ALTERNATE, PULL_UP, ENCODER_FUNCTION);
    pin_set_up(GPIOA, ENCODER_B_PIN, PIN_ALTERNATE, PULL_UP, ENCODER_FUNCTION);
    TIM5->CCMR1 = OWN_INPUT * (TIM_CCMR1_CC1S | TIM_CCMR1_CC2S) |
                  ENCODER_FILTER * (TIM_CCMR1_IC1F | TIM_CCMR1_IC2F);
    TIM5->SMCR = QUADRATURE * TIM_SMCR_SMS;
    TIM5->ARR = UINT32_MAX;
    TIM5->CR1 = TIM_CR1_CEN;

    set_timer_clock(TIM9, APB2_HZ);
    TIM9->ARR = 0xFFFF;
    TIM9->CR1 = TIM_CR1_CEN;
    interrupt_enable(TIM1_BRK_TIM9_IRQ);
}

void pins_off(void) {
    board_brakes(0);
    board_healthy(false);
    GPIOC->BSRR = 0xFFFF0000u;
    for (uint32_t i = 0; i < BOARD_AXES; i++) {
        channels[i].timer->CCER = 0;
    }
}

void board_enable(uint32_t axes) {
    write_pins(GPIOC, FIRST_ENABLE_PIN, BOARD_AXES, axes);
}

void board_brakes(uint32_t open) {
    for (uint32_t i = 0; i < BOARD_BRAKES; i++) {
        write_pins(brake_pins[i].port, brake_pins[i].number, 1, open >> i);
    }
}

void board_healthy(bool healthy) {
    write_pins(GPIOA, HEALTHY_PIN, 1, healthy);
}

void board_direction(uint32_t axis, bool forward) {
    write_pins(GPIOB, channels[axis].direction_pin, 1, forward);
}

/* The compare value is set before the counter is read, so no edge slips between the two. */
void edge_interrupt(void) {
    TIM9->SR = 0;
    for (; switches.next != switches.end; switches.next++) {
        TIM9->CCR1 = switches.next->at;
        if (TIM9->CNT < switches.next->at) {
            return;
        }
        switches.levels ^= switches.next->flip;
        write_pins(GPIOC, FIRST_SWITCH_PIN, BOARD_SWITCHES, switches.levels);
    }
    TIM9->DIER = 0;
}

void board_switches(const edge_plan *plan) {
    if (switches.next == switches.end && plan->count == 0 && plan->levels == switches.levels) {
        return;
    }
    __asm__ volatile("cpsid i" ::: "memory");
    TIM9->CNT = 0;
    TIM9->DIER = TIM_DIER_CC1IE;
    switches.levels = plan->levels;
    switches.next = plan->edges;
    switches.end = plan->edges + plan->count;
    write_pins(GPIOC, FIRST_SWITCH_PIN, BOARD_SWITCHES, switches.levels);
    edge_interrupt();
    __asm__ volatile("cpsie i" ::: "memory");
}
