/* The registers that the firmware uses, of the STM32F446 and its Cortex-M4 core.
 * The names are ST's, so that tests/hw/firmware/check_svd.py can check each against ST's SVD. */
#ifndef DIECAM_REGISTERS_H
#define DIECAM_REGISTERS_H

#include <stdint.h>

typedef volatile uint32_t reg;

typedef struct {
    reg CR, PLLCFGR, CFGR, gap0[9], AHB1ENR, gap1[3], APB1ENR, APB2ENR, gap2[11], CSR;
} rcc_registers;

typedef struct {
    reg ACR;
} flash_registers;

typedef struct {
    reg MODER, OTYPER, OSPEEDR, PUPDR, IDR, ODR, BSRR, LCKR, AFRL, AFRH;
} gpio_registers;

typedef struct {
    reg SR, DR, BRR, CR1;
} usart_registers;

typedef struct {
    reg CR1, CR2, SMCR, DIER, SR, EGR, CCMR1, CCMR2, CCER, CNT, PSC, ARR, RCR, CCR1, gap[3], BDTR;
} timer_registers;

typedef struct {
    reg CR, NDTR, PAR, M0AR, M1AR, FCR;
} dma_stream;

typedef struct {
    reg LISR, HISR, LIFCR, HIFCR;
    dma_stream S[8];
} dma_registers;

typedef struct {
    reg IMR, EMR, RTSR, FTSR, SWIER, PR;
} exti_registers;

typedef struct {
    reg KR, PR, RLR;
} iwdg_registers;

typedef struct {
    reg IDCODE;
} dbg_registers;

#define TIM2 ((timer_registers *)0x40000000u)
#define TIM3 ((timer_registers *)0x40000400u)
#define TIM4 ((timer_registers *)0x40000800u)
#define TIM5 ((timer_registers *)0x40000C00u)
#define IWDG ((iwdg_registers *)0x40003000u)
#define USART2 ((usart_registers *)0x40004400u)
#define TIM1 ((timer_registers *)0x40010000u)
#define TIM8 ((timer_registers *)0x40010400u)
#define EXTI ((exti_registers *)0x40013C00u)
#define TIM9 ((timer_registers *)0x40014000u)
#define GPIOA ((gpio_registers *)0x40020000u)
#define GPIOB ((gpio_registers *)0x40020400u)
#define GPIOC ((gpio_registers *)0x40020800u)
#define GPIOD ((gpio_registers *)0x40020C00u)
#define RCC ((rcc_registers *)0x40023800u)
#define FLASH ((flash_registers *)0x40023C00u)
#define DMA1 ((dma_registers *)0x40026000u)
#define DMA2 ((dma_registers *)0x40026400u)
#define DBG ((dbg_registers *)0xE0042000u)

enum { EXTI4_IRQ = 10, EXTI9_5_IRQ = 23, TIM1_BRK_TIM9_IRQ = 24, USART2_IRQ = 38 };

/* Each is the lowest bit of its field: multiply it by the field's value. */
#define RCC_CR_HSEON (1u << 16)
#define RCC_CR_HSERDY (1u << 17)
#define RCC_CR_HSEBYP (1u << 18)
#define RCC_CR_CSSON (1u << 19)
#define RCC_CR_PLLON (1u << 24)
#define RCC_CR_PLLRDY (1u << 25)
#define RCC_PLLCFGR_PLLM (1u << 0)
#define RCC_PLLCFGR_PLLN (1u << 6)
#define RCC_PLLCFGR_PLLSRC (1u << 22)
#define RCC_PLLCFGR_PLLQ (1u << 24)
#define RCC_CFGR_SW (1u << 0)
#define RCC_CFGR_SWS (1u << 2)
#define RCC_CFGR_PPRE1 (1u << 10)
#define RCC_CFGR_PPRE2 (1u << 13)
#define RCC_AHB1ENR_GPIOAEN (1u << 0)
#define RCC_AHB1ENR_GPIOBEN (1u << 1)
#define RCC_AHB1ENR_GPIOCEN (1u << 2)
#define RCC_AHB1ENR_GPIODEN (1u << 3)
#define RCC_AHB1ENR_DMA1EN (1u << 21)
#define RCC_AHB1ENR_DMA2EN (1u << 22)
#define RCC_APB1ENR_TIM2EN (1u << 0)
#define RCC_APB1ENR_TIM3EN (1u << 1)
#define RCC_APB1ENR_TIM4EN (1u << 2)
#define RCC_APB1ENR_TIM5EN (1u << 3)
#define RCC_APB1ENR_USART2EN (1u << 17)
#define RCC_APB2ENR_TIM1EN (1u << 0)
#define RCC_APB2ENR_TIM8EN (1u << 1)
#define RCC_APB2ENR_TIM9EN (1u << 16)
#define RCC_CSR_RMVF (1u << 24)
#define RCC_CSR_PORRSTF (1u << 27)
#define RCC_CSR_SFTRSTF (1u << 28)
#define RCC_CSR_WDGRSTF (1u << 29)
#define FLASH_ACR_LATENCY (1u << 0)
#define FLASH_ACR_PRFTEN (1u << 8)
#define FLASH_ACR_ICEN (1u << 9)
#define FLASH_ACR_DCEN (1u << 10)
#define USART_SR_ORE (1u << 3)
#define USART_SR_RXNE (1u << 5)
#define USART_SR_TXE (1u << 7)
#define USART_CR1_RE (1u << 2)
#define USART_CR1_TE (1u << 3)
#define USART_CR1_RXNEIE (1u << 5)
#define USART_CR1_UE (1u << 13)
#define TIM_CR1_CEN (1u << 0)
#define TIM_SMCR_SMS (1u << 0)
#define TIM_DIER_CC1IE (1u << 1)
#define TIM_DIER_UDE (1u << 8)
#define TIM_EGR_UG (1u << 0)
#define TIM_CCMR1_CC1S (1u << 0)
#define TIM_CCMR1_IC1F (1u << 4)
#define TIM_CCMR1_OC1M (1u << 4)
#define TIM_CCMR1_CC2S (1u << 8)
#define TIM_CCMR1_IC2F (1u << 12)
#define TIM_CCER_CC1E (1u << 0)
#define TIM_BDTR_MOE (1u << 15)
#define DMA_SxCR_EN (1u << 0)
#define DMA_SxCR_DIR (1u << 6)
#define DMA_SxCR_MINC (1u << 10)
#define DMA_SxCR_PSIZE (1u << 11)
#define DMA_SxCR_MSIZE (1u << 13)
#define DMA_SxCR_PL (1u << 16)
#define DMA_SxCR_CHSEL (1u << 25)

/* A stream's five flags, in LIFCR for streams 0 to 3 and in HIFCR for the rest. */
#define DMA_FLAGS(stream) (0x3Du << (((stream) & 1u) * 6u + ((stream) & 2u) * 8u))

/* The core's own, from the ARMv7-M architecture. */
#define SYST_CSR (*(reg *)0xE000E010u)
#define SYST_RVR (*(reg *)0xE000E014u)
#define SYST_CVR (*(reg *)0xE000E018u)
#define NVIC_ISER ((reg *)0xE000E100u)
#define SCB_ICSR (*(reg *)0xE000ED04u)
#define SCB_VTOR (*(reg *)0xE000ED08u)
#define SCB_AIRCR (*(reg *)0xE000ED0Cu)
#define SCB_SHPR3 (*(reg *)0xE000ED20u)
#define SCB_CPACR (*(reg *)0xE000ED88u)

#define SYST_RUN_ON_CORE_CLOCK 7u
#define SYST_COUNTED_TO_ZERO (1u << 16)
#define SCB_SYSTICK_PENDING (1u << 26)
#define SCB_SYSTICK_PRIORITY (1u << 24)
#define SCB_REQUEST_RESET 0x05FA0004u
#define SCB_FPU_ACCESS (0xFu << 20)

#endif
