/* From reset to firmware_main, and the way out when something goes wrong. */
#include "chip.h"

/* From link.ld. */
extern uint32_t stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];

_Noreturn void reset(void);

enum { SYSTICK = 15, FIRST_IRQ = 16 };

/* An interrupt without an entry is never enabled. If it came, its null address would fault. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[FIRST_IRQ + USART2_IRQ])(void); /* from exception 1 on */
} vectors = {stack_top,
             {reset, board_halt /* NMI: the clock has failed */, board_halt /* every fault */,
              [SYSTICK - 1] = firmware_tick, [FIRST_IRQ + EXTI4_IRQ - 1] = index_interrupt,
              [FIRST_IRQ + EXTI9_5_IRQ - 1] = mark_interrupt,
              [FIRST_IRQ + TIM1_BRK_TIM9_IRQ - 1] = edge_interrupt,
              [FIRST_IRQ + USART2_IRQ - 1] = uart_interrupt}};

_Noreturn void reset(void) {
    SCB_VTOR = (uint32_t)&vectors;
    SCB_CPACR |= SCB_FPU_ACCESS;
    finish_writes();
    const uint32_t *from = data_image;
    for (volatile uint32_t *word = data_start; word < data_end; word++) {
        *word = *from++;
    }
    for (volatile uint32_t *word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    finish_writes();
    /* Through a pointer, so that no floating-point instruction is moved ahead of this. */
    void (*volatile run)(void) = firmware_main;
    run();
    board_halt();
}

_Noreturn void board_halt(void) {
    __asm__ volatile("cpsid i" ::: "memory");
    pins_off();
    finish_writes();
    SCB_AIRCR = SCB_REQUEST_RESET;
    for (;;) {
    }
}
