"""The instruction budgets, and the same bits as the host's build. bench/ searches harder."""

import statistics

import pytest
import unicorn
from support.firmware_counts import PER_AXIS_TARGET, WORST_TICK_TARGET, Counter, count
from support.firmware_rig import image


def running(compiler):
    counter = Counter(image(compiler), 1000)
    counter.set_up()
    counter.send(counter.commands.run())
    return counter


@pytest.mark.slow
def test_gcc_s_image_keeps_its_budgets_and_the_host_s_bits():
    counts = count(image("gcc"), 1000, places=1)
    for steps in counts.steps.values():
        assert 100 < statistics.fmean(steps) / 3 <= PER_AXIS_TARGET
    assert max(counts.worst.values()) <= WORST_TICK_TARGET, counts.worst


@pytest.mark.slow
def test_zig_s_image_gives_the_host_s_bits():
    """Its budgets are left to the bench, because they move with each release of zig."""
    counter = running("zig")
    make = counter.commands
    for command in (make.phase(None, 2), make.cam_out("cutter"), make.fault(axes=None)):
        counter.settle()
        counter.send(command)
    counter.settle()
    assert counter.client.poll().checksum == counter.board.host.core.telemetry.checksum != 0


@pytest.mark.slow
def test_one_wrong_bit_in_the_chip_is_noticed():
    counter = running("gcc")
    counter.settle()
    tables = counter.cpu.symbols.span("tables").start
    for address in range(tables + 12, tables + 32 * 8, 32):  # the last bit of each slope
        counter.cpu.uc.mem_write(address, bytes([counter.cpu.uc.mem_read(address, 1)[0] ^ 1]))
    counter.board.sleep(0.8)
    with pytest.raises(AssertionError, match="the two builds differ"):
        counter.client.poll()


@pytest.mark.slow
def test_counting_by_blocks_misses_no_instruction():
    counter, executed = running("gcc"), []
    counter.cpu.uc.hook_add(unicorn.UC_HOOK_CODE, lambda uc, at, size, _: executed.append(at))
    counter.cpu.uc.ctl_flush_tb()
    for _ in range(100):
        executed.clear()
        counter.tick()
        # Unicorn's own count leaves out what an IT block skips.
        assert len(executed) <= counter.last.instructions < 1.1 * len(executed)
