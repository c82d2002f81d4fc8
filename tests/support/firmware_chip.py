"""A model of the STM32F446's peripherals, for running the image as it would run on a Nucleo.

QEMU has no clocks, pins, timers or DMA to speak of. This has, as far as the firmware uses them.
It shows that the firmware is consistent with one reading of the chip, and not that silicon agrees.
"""

from collections import defaultdict, deque
from typing import NamedTuple

from support.firmware_cpu import RAM, Cpu

RCC, FLASH_ACR, USART2, IWDG = 0x4002_3800, 0x4002_3C00, 0x4000_4400, 0x4000_3000
GPIO = {"A": 0x4002_0000, "B": 0x4002_0400, "C": 0x4002_0800, "D": 0x4002_0C00}
EXTI, SYST_CVR = 0x4001_3C00, 0xE000_E018
TIM = {1: 0x4001_0000, 8: 0x4001_0400, 9: 0x4001_4000}
TIM |= {number: 0x4000_0000 + 0x400 * (number - 2) for number in (2, 3, 4, 5)}
DMA = {1: 0x4002_6000, 2: 0x4002_6400}
SYST_CSR, SYST_RVR, NVIC_ISER, ICSR, AIRCR = (0xE000_E000 + n for n in (16, 20, 256, 3332, 3340))
CR1, SMCR, DIER, EGR, CCMR1, CCER, CNT, PSC, ARR, CCR1, BDTR = (
    0,
    8,
    12,
    20,
    24,
    32,
    36,
    40,
    44,
    52,
    68,
)
SYSTICK, TIM9_IRQ, USART2_IRQ = 15, 24, 38
AFTER_RESET = {RCC: 0x83, RCC + 4: 0x2400_3010, RCC + 0x74: 0x0E00_0000, 0xE004_2000: 0x1000_6421}

# The wiring in docs/firmware.md.
STEP_PINS = ("PA8", "PC6", "PA6", "PB6", "PB8")
DIRECTION_PINS = ("PB12", "PB13", "PB14", "PB15", "PB10")
ENABLE_PINS = tuple(f"PC{8 + axis}" for axis in range(5))
SWITCH_PINS = tuple(f"PC{switch}" for switch in range(6))
ENCODER_PINS, STOP_PIN = ("PA0", "PA1"), "PA10"
ALARM_PINS = ("PB0", "PB1", "PB5", "PB4", "PB3")
HOME_PINS = ("PB7", "PB9", "PA11", "PA12", "PA15")
BRAKE_PINS = ("PA7", "PC7", "PB2", "PD2")
HEALTHY_PIN, INDEX_PIN, MARK_PIN, ENCODER_FAULT_PIN = "PA5", "PA4", "PA9", "PC13"

# (pin, alternate function): the timer whose channel 1 that is.
CHANNEL_1 = {
    ("PA8", 1): 1,
    ("PC6", 3): 8,
    ("PC6", 2): 3,
    ("PA6", 2): 3,
    ("PB6", 2): 4,
    ("PB8", 1): 2,
}
# timer: the (controller, stream, channel) that its update requests reach.
UPDATE_DMA = {
    1: [(2, 5, 6)],
    8: [(2, 1, 7)],
    2: [(1, 1, 3), (1, 7, 3)],
    3: [(1, 2, 5)],
    4: [(1, 6, 2)],
}
# peripheral: (offset of its enable register in RCC, bit).
CLOCKS = {GPIO[port]: (0x30, bit) for bit, port in enumerate("ABCD")}
CLOCKS |= {DMA[1]: (0x30, 21), DMA[2]: (0x30, 22), USART2: (0x40, 17)}
CLOCKS |= {TIM[number]: (0x40, number - 2) for number in (2, 3, 4, 5)}
CLOCKS |= {TIM[1]: (0x44, 0), TIM[8]: (0x44, 1), TIM[9]: (0x44, 16)}


class Train(NamedTuple):
    tick: int
    counts: int  # negative if the direction output was low
    low_s: float
    high_s: float


class Chip:
    def __init__(self, image, *, crystal=True, pll=True, registers=None, ram=None, clock_after=0):
        self.registers = defaultdict(int, AFTER_RESET | (registers or {}))
        self.ticks = 0
        self.seconds = 0.0
        self.trains = [[] for _ in STEP_PINS]
        self.changes = []  # (tick, seconds into it, pin, level)
        self.fed_s = None
        self.was_reset = False
        self.stop_open = False
        self.open = {ENCODER_FAULT_PIN}  # the other inputs that nothing pulls to ground
        self._clock_after = clock_after  # so many readings of RCC_CR
        self.encoder = 0
        self.late = False  # whether a tick finds the next one due
        self.stuck_dma = False
        self.tick_blocks = []
        self._crystal, self._pll = crystal, pll
        self._prescalers = defaultdict(int)
        self._into_tick_s = 0.0
        self._incoming, self._outgoing, self._polls = deque(), bytearray(), 0
        self.cpu = Cpu(image, self)
        if ram:
            self.cpu.uc.mem_write(RAM, ram)
        self.cpu.run()
        if not self.was_reset:
            self.core_hz = self._core_hz()
            self._timers = [CHANNEL_1[pin, self.function(pin)] for pin in STEP_PINS]

    # The bus.

    def _has_clock(self, address):
        offset, bit = CLOCKS.get(address & ~0x3FF, (None, 0))
        return offset is None or self.registers[RCC + offset] >> bit & 1

    def read(self, address):
        if not self._has_clock(address):
            return 0
        if address == USART2:
            self._polls -= 1
            if self._polls < 0 and not self._incoming:
                self.cpu.pause()
            return 0x80 | 0x20 * bool(self._incoming)
        if address == USART2 + 4:
            return self._incoming.popleft()
        if address - 16 in GPIO.values():
            high = self.open | ({STOP_PIN} if self.stop_open else set())
            return sum(
                1 << int(pin[2:])
                for pin in high
                if GPIO[pin[1]] == address - 16
                and (self._field(pin, 12, 2), self.mode(pin)) == (1, 0)
            )
        if address == RCC and self._clock_after > 0:
            self._clock_after -= 1
            return self.registers[RCC] & ~(1 << 17)
        if address == SYST_CVR:
            return round(self.registers[SYST_RVR] * (1 - self._into_tick_s / self.tick_s))
        if address == TIM[5] + CNT:
            return self.encoder % (self.registers[TIM[5] + ARR] + 1) if self._decodes() else 0
        if address == ICSR:
            return self.late << 26
        return self.registers[address]

    def write(self, address, value):
        if not self._has_clock(address):
            return
        registers, block, offset = self.registers, address & ~0x3FF, address & 0x3FF
        if address == RCC:
            source = self._crystal or not registers[RCC + 4] >> 22 & 1
            value &= ~(1 << 17 | 1 << 25)
            value |= (self._crystal and value >> 16 & 5 == 5) << 17  # a clock, so bypassed
            value |= (self._pll and source and value >> 24 & 1) << 25
        elif address == RCC + 8:
            value = value & ~12 | (value & 3) << 2
        elif address == USART2 + 4:
            self._outgoing.append(value)
            self._polls = max(self._polls, 1)
        elif block in GPIO.values() and offset == 24:
            self._drive(block, registers[block + 20] & ~(value >> 16) | value & 0xFFFF)
        elif block in TIM.values() and offset == EGR:
            self._prescalers[block] = registers[block + PSC]
        elif block in DMA.values() and offset in (8, 12):
            registers[address - 8] &= ~value
        elif address == IWDG and value == 0xAAAA:
            self.fed_s = self.seconds
        elif address == IWDG and value == 0xCCCC:
            registers["watchdog runs"] = True
        elif address == IWDG + 8 and registers[IWDG] != 0x5555:
            return
        elif address in (NVIC_ISER, NVIC_ISER + 4):
            value |= registers[address]
        elif address == AIRCR and value == 0x05FA_0004:
            self.was_reset = True
            self.cpu.pause()
        registers[address] = value

    # Pins and clocks.

    def _field(self, pin, offset, width):
        word, shift = divmod(int(pin[2:]) * width, 32)
        return self.registers[GPIO[pin[1]] + offset + 4 * word] >> shift & (1 << width) - 1

    def mode(self, pin):
        """0 for an input, 1 for an output, 2 for an alternate function."""
        return self._field(pin, 0, 2)

    def function(self, pin):
        return self._field(pin, 32, 4) if self.mode(pin) == 2 else None

    def level(self, pin):
        return self.mode(pin) == 1 and bool(self._field(pin, 20, 1))

    def _drive(self, port, levels):
        changed, self.registers[port + 20] = self.registers[port + 20] ^ levels, levels
        for bit in range(changed.bit_length()):
            pin = f"P{'ABCD'[(port - GPIO['A']) // 0x400]}{bit}"
            if changed >> bit & 1 and self.mode(pin) == 1:
                self.changes.append((self.ticks, self._into_tick_s, pin, bool(levels >> bit & 1)))

    def _decodes(self):
        timer = [self.registers[TIM[5] + offset] for offset in (CR1, SMCR, CCMR1)]
        wired = all(self.function(pin) == 2 for pin in ENCODER_PINS)
        return wired and (timer[0] & 1, timer[1] & 7, timer[2] & 0x303) == (1, 3, 0x101)

    def _core_hz(self):
        pll = self.registers[RCC + 4]
        into = (8e6 if pll >> 22 & 1 else 16e6) / (pll & 63)
        inside = into * (pll >> 6 & 511)
        hz = inside / (2 + 2 * (pll >> 16 & 3))
        assert self.registers[RCC + 8] & 0xF3 == 2, "the core runs on the PLL, undivided"
        assert 1e6 <= into <= 2e6 and 100e6 <= inside <= 432e6 and pll >> 28 & 7 >= 2
        assert hz <= min(168e6, 30e6 * (1 + (self.registers[FLASH_ACR] & 15))), "no over-drive"
        return hz

    def bus_hz(self, address):
        code = self.registers[RCC + 8] >> (13 if address >= 0x4001_0000 else 10) & 7
        return self.core_hz / (1 if code < 4 else 2 << code - 4)

    def _timer_hz(self, timer):
        return min(2 * self.bus_hz(timer), self.core_hz) / (self._prescalers[timer] + 1)

    @property
    def baud(self):
        return self.bus_hz(USART2) / self.registers[USART2 + 8]

    @property
    def tick_s(self):
        return (self.registers[SYST_RVR] + 1) / self.core_hz

    @property
    def watchdog_s(self):
        assert self.registers["watchdog runs"]
        return (self.registers[IWDG + 8] + 1) * (4 << self.registers[IWDG + 4]) / 32000

    def _interrupt(self, irq):
        assert self.registers[NVIC_ISER + irq // 32 * 4] >> irq % 32 & 1
        self.cpu.interrupt(16 + irq)

    def rising_edge(self, pin, into_tick_s=0.0):
        """On an input of port A, so long after the last tick began."""
        line = int(pin[2:])
        assert pin[1] == "A" and self.mode(pin) == 0 and self.registers[EXTI + 8] >> line & 1
        if self.registers[EXTI] >> line & 1:
            self._into_tick_s, self.registers[EXTI + 20] = into_tick_s, 0
            self._interrupt(6 + line if line < 5 else 23)
            assert self.registers[EXTI + 20] == 1 << line, "the handler clears its own request"

    # Time.

    def exchange(self, data=b""):
        """Hands over bytes, runs the main loop until it is idle, and returns what it sent."""
        assert self.function("PA2") == self.function("PA3") == 7
        assert self.registers[USART2 + 12] == 0x202C, "on, 8N1, with the receive interrupt"
        for start in range(0, len(data) + 1, 256):
            for byte in data[start : start + 256]:
                self._incoming.append(byte)
                self._interrupt(USART2_IRQ)
            self._polls = len(data[start : start + 256]) + 1
            self.cpu.run()
        sent, self._outgoing = bytes(self._outgoing), bytearray()
        return sent

    def tick(self):
        """One tick's interrupt, and what the timers do until the next."""
        assert self.registers[SYST_CSR] == 7
        tick_s, self._into_tick_s = self.tick_s, 0.0
        self.ticks += 1
        self.cpu.interrupt(SYSTICK)
        self.tick_blocks = self.cpu.blocks.copy()
        if not self.was_reset:
            for axis, number in enumerate(self._timers):
                if self.registers[TIM[number] + CR1] & 1 and not self.stuck_dma:
                    self._play_train(axis, number, tick_s)
            self._play_edges(tick_s)
        self.seconds += tick_s

    def _play_train(self, axis, number, tick_s):
        registers, timer = self.registers, TIM[number]
        assert registers[timer + CCMR1] == 0x70 and registers[timer + CCER] == 1, "PWM mode 2"
        assert registers[timer + BDTR] == (0x8000 if number in (1, 8) else 0)
        assert registers[timer + DIER] == 0x100 and registers[timer + CNT] == 0
        ((stream, flags, shift),) = (
            (DMA[dma] + 16 + 24 * n, DMA[dma] + n // 4 * 4, (0, 6, 16, 22)[n % 4])
            for dma, n, channel in UPDATE_DMA[number]
            if registers[DMA[dma] + 16 + 24 * n] & 0x0E00_0001 == channel << 25 | 1
        )
        assert not registers[flags] >> shift & 0x3D, "a stream starts with its flags clear"
        assert registers[stream] & 0x7FDE == 0x2C40, "half words, from rising addresses, once"
        assert registers[stream + 8] == timer + CR1
        pulses = registers[stream + 4]
        words = self.cpu.uc.mem_read(registers[stream + 12], 2 * pulses)
        assert words == b"\1\0" * (pulses - 1) + b"\0\0", "the last word alone stops the timer"
        period, low, hz = registers[timer + ARR] + 1, registers[timer + CCR1], self._timer_hz(timer)
        assert 0 < low < period <= 0x10000 and pulses * period / hz < tick_s
        counts = pulses if self.level(DIRECTION_PINS[axis]) else -pulses
        self.trains[axis].append(Train(self.ticks, counts, low / hz, (period - low) / hz))
        registers[timer + CR1], registers[timer + CNT], registers[stream + 4] = 0, 5, 0
        registers[stream] &= ~1
        registers[flags] |= 0x30 << shift

    def _play_edges(self, tick_s):
        registers, timer = self.registers, TIM[9]
        while registers[timer + DIER] & 2 and registers[timer + CR1] & 1:
            assert registers[timer + CNT] < registers[timer + CCR1] <= registers[timer + ARR]
            registers[timer + CNT] = registers[timer + CCR1]
            self._into_tick_s = registers[timer + CNT] / self._timer_hz(timer)
            assert self._into_tick_s < tick_s
            self._interrupt(TIM9_IRQ)
            self.tick_blocks += self.cpu.blocks
