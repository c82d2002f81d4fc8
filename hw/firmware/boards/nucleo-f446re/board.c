/* Clocks, tick, UART and watchdog of the Nucleo-F446RE. QEMU's netduinoplus2, an STM32F405, has
 * the same core clock and the same USART2, and none of the rest. */
#include "chip.h"

enum { UART_TX_PIN = 2, UART_RX_PIN = 3, UART_FUNCTION = 7 }; /* port A, to the ST-LINK */
enum { FLASH_WAIT_STATES = 5, PLL_CLOCK = 2, DIVIDE_BY_2 = 4, DIVIDE_BY_4 = 5 };
enum { WATCHDOG_START = 0xCCCC, WATCHDOG_UNLOCK = 0x5555, WATCHDOG_FEED = 0xAAAA };
enum { WATCHDOG_COUNTS = 400 }; /* of 32 kHz / 4: 50 ms */
enum { PATIENCE = 200000 };     /* readings: about 0.1 s on the 16 MHz that the chip starts with */
enum { ROUNDS_PER_MS = 2000 };  /* of an empty loop, on that clock */

static bool emulated;

static struct {
    volatile uint32_t written;
    volatile uint32_t read;
    volatile uint8_t bytes[2 * DIECAM_MAX_FRAME];
} received;

static bool comes_true(const reg *status, uint32_t mask, uint32_t value) {
    for (uint32_t left = PATIENCE; left; left--) {
        if ((*status & mask) == value) {
            return true;
        }
    }
    return false;
}

static void insist(const reg *status, uint32_t mask, uint32_t value) {
    if (!comes_true(status, mask, value)) {
        board_halt();
    }
}

/* On external power, the ST-LINK's clock can come some 2 s after ours. This waits for about 3 s. */
__attribute__((noinline)) static bool st_link_clock_comes(void) {
    for (uint32_t ms = 0; ms < 3000 && !(RCC->CR & RCC_CR_HSERDY); ms++) {
        IWDG->KR = WATCHDOG_FEED;
        for (volatile uint32_t left = ROUNDS_PER_MS; left; left--) {
        }
    }
    return RCC->CR & RCC_CR_HSERDY;
}

/* From the ST-LINK's 8 MHz, or else from the internal 16 MHz. Returns whether it is the first. */
static bool start_clocks(void) {
    RCC->CR |= RCC_CR_HSEBYP;
    RCC->CR |= RCC_CR_HSEON;
    bool external = st_link_clock_comes();
    if (!external) {
        RCC->CR &= ~RCC_CR_HSEON;
    }
    /* 2 MHz into the PLL, 336 MHz inside it, and half of that out. The bits above PLLQ stay. */
    uint32_t source = external ? RCC_PLLCFGR_PLLSRC | 4 * RCC_PLLCFGR_PLLM : 8 * RCC_PLLCFGR_PLLM;
    RCC->PLLCFGR = (RCC->PLLCFGR & ~(16 * RCC_PLLCFGR_PLLQ - 1)) | source | 168 * RCC_PLLCFGR_PLLN |
                   7 * RCC_PLLCFGR_PLLQ;
    RCC->CR |= RCC_CR_PLLON | (external ? RCC_CR_CSSON : 0);
    insist(&RCC->CR, RCC_CR_PLLRDY, RCC_CR_PLLRDY);
    FLASH->ACR =
        FLASH_WAIT_STATES * FLASH_ACR_LATENCY | FLASH_ACR_PRFTEN | FLASH_ACR_ICEN | FLASH_ACR_DCEN;
    insist(&FLASH->ACR, 15 * FLASH_ACR_LATENCY, FLASH_WAIT_STATES * FLASH_ACR_LATENCY);
    RCC->CFGR = DIVIDE_BY_4 * RCC_CFGR_PPRE1 | DIVIDE_BY_2 * RCC_CFGR_PPRE2;
    RCC->CFGR |= PLL_CLOCK * RCC_CFGR_SW;
    insist(&RCC->CFGR, 3 * RCC_CFGR_SWS, PLL_CLOCK * RCC_CFGR_SWS);
    return external;
}

static void start_uart(void) {
    USART2->BRR = (APB1_HZ + DIECAM_BAUD / 2) / DIECAM_BAUD;
    USART2->CR1 = USART_CR1_UE | USART_CR1_TE | USART_CR1_RE | USART_CR1_RXNEIE;
    interrupt_enable(USART2_IRQ);
}

static const char *start_chip(uint32_t cause) {
    RCC->CSR = cause | RCC_CSR_RMVF;
    IWDG->KR = WATCHDOG_START; /* with 0.5 s at first, which covers the wait for the clocks */
    bool external = start_clocks();
    RCC->AHB1ENR |= RCC_AHB1ENR_GPIOAEN | RCC_AHB1ENR_GPIOBEN | RCC_AHB1ENR_GPIOCEN |
                    RCC_AHB1ENR_GPIODEN | RCC_AHB1ENR_DMA1EN | RCC_AHB1ENR_DMA2EN;
    RCC->APB1ENR |= RCC_APB1ENR_TIM2EN | RCC_APB1ENR_TIM3EN | RCC_APB1ENR_TIM4EN |
                    RCC_APB1ENR_TIM5EN | RCC_APB1ENR_USART2EN;
    RCC->APB2ENR |= RCC_APB2ENR_TIM1EN | RCC_APB2ENR_TIM8EN | RCC_APB2ENR_TIM9EN;
    (void)RCC->APB2ENR; /* a peripheral needs two of its clocks before it listens */
    finish_writes();
    pin_set_up(GPIOA, UART_TX_PIN, PIN_ALTERNATE, PULL_UP, UART_FUNCTION);
    pin_set_up(GPIOA, UART_RX_PIN, PIN_ALTERNATE, PULL_UP, UART_FUNCTION);
    pins_start();
    inputs_start();
    IWDG->KR = WATCHDOG_UNLOCK;
    IWDG->RLR = WATCHDOG_COUNTS;
    IWDG->KR = WATCHDOG_FEED;
    if (cause & RCC_CSR_WDGRSTF) {
        return "Nucleo-F446RE, after a watchdog reset";
    }
    if (cause & RCC_CSR_SFTRSTF) {
        return "Nucleo-F446RE, after a software reset";
    }
    return external ? "Nucleo-F446RE" : "Nucleo-F446RE, on its RC oscillator";
}

board_start_cause board_start(diecam_board *about) {
    uint32_t cause = RCC->CSR;
    /* Neither can be 0 on silicon: the clock that runs this code shows as ready in the first, and
     * the second names the chip. */
    emulated = RCC->CR == 0 && DBG->IDCODE == 0;
    about->name = emulated ? "Nucleo-F446RE firmware in QEMU" : start_chip(cause);
    about->flags = emulated ? DIECAM_BOARD_EMULATED : DIECAM_BOARD_ENCODER;
    start_uart();
    if (emulated) {
        return STARTED_UNKNOWN;
    }
    /* A brown-out alone sets only its own flag, and counts as a reset. */
    return cause & RCC_CSR_PORRSTF ? STARTED_BY_POWER : STARTED_BY_RESET;
}

void board_retime(uint32_t tick_hz) {
    SYST_RVR = (CORE_HZ + tick_hz / 2) / tick_hz - 1u;
}

void board_start_ticks(uint32_t tick_hz) {
    /* Below the UART and the switch edges, which are short and cannot wait for a tick to end. */
    SCB_SHPR3 = 0x80u * SCB_SYSTICK_PRIORITY;
    board_retime(tick_hz);
    SYST_CVR = 0;
    finish_writes();
    SYST_CSR = SYST_RUN_ON_CORE_CLOCK;
}

/* Reading the status and then the data also clears an overrun. The link repairs a lost byte. */
void uart_interrupt(void) {
    if (USART2->SR & (USART_SR_RXNE | USART_SR_ORE)) {
        uint8_t byte = (uint8_t)USART2->DR;
        uint32_t written = received.written;
        if (written - received.read < sizeof received.bytes) {
            received.bytes[written % sizeof received.bytes] = byte;
            received.written = written + 1u;
        }
    }
}

int32_t board_receive(void) {
    uint32_t read = received.read;
    if (read == received.written) {
        return -1;
    }
    uint8_t byte = received.bytes[read % sizeof received.bytes];
    received.read = read + 1u;
    return byte;
}

/* Polled, because QEMU raises no transmit interrupt. */
bool board_can_send(void) {
    return USART2->SR & USART_SR_TXE;
}

void board_send(uint8_t byte) {
    USART2->DR = byte;
}

void board_feed_watchdog(void) {
    IWDG->KR = WATCHDOG_FEED;
}

/* A sleeping chip is hard for a debugger to reach. An emulator would spin on a whole core. */
void board_idle(void) {
    if (emulated) {
        __asm__ volatile("wfi");
    }
}
