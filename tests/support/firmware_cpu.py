"""A firmware image on Unicorn's Cortex-M4, with its instructions counted."""

import bisect
import io
from collections import Counter

import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

FLASH, RAM, RAM_BYTES = 0x0800_0000, 0x2000_0000, 128 * 1024
_RETURN = FLASH + 0x7_F000  # an interrupt ends here


class Symbols:
    def __init__(self, elf):
        self._file = ELFFile(io.BytesIO(elf))
        self.all = [s for s in self._file.get_section_by_name(".symtab").iter_symbols() if s.name]
        self._named = {symbol.name: symbol for symbol in self.all}
        functions = (s for s in self.all if s["st_info"]["type"] == "STT_FUNC")
        self._functions = sorted((s["st_value"] & ~1, s.name) for s in functions)

    def span(self, name):
        start = self._named[name]["st_value"] & ~1
        return range(start, start + self._named[name]["st_size"])

    def function_at(self, address):
        place = bisect.bisect_right(self._functions, address, key=lambda entry: entry[0])
        return self._functions[place - 1][1].partition(".")[0]

    def address_of(self, path):
        """Of a member of one of main.c's variables, such as "device.telemetry.read"."""
        name, *members = path.split(".")
        units = (unit.get_top_DIE() for unit in self._file.get_dwarf_info().iter_CUs())
        entry = _child(next(unit for unit in units if _name(unit).endswith("main.c")), name)
        address = self.span(name).start
        for member in members:
            while entry.tag != "DW_TAG_structure_type":
                entry = entry.get_DIE_from_attribute("DW_AT_type")
            entry = _child(entry, member)
            address += entry.attributes["DW_AT_data_member_location"].value
        return address


def _name(entry):
    named = entry.attributes.get("DW_AT_name")
    return named.value.decode() if named else ""


def _child(entry, name):
    return next(child for child in entry.iter_children() if _name(child) == name)


class Cpu:
    """`bus` has `read(address)` and `write(address, value)` for everything but memory."""

    def __init__(self, image, bus):
        self.symbols = Symbols(image.elf)
        self.blocks = []  # (address, size) of what has run, while `counting`
        self._binary = image.binary
        self._lengths = {}
        self._pause = False
        self.uc = uc = unicorn.Uc(
            unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
        )
        uc.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        uc.mem_map(FLASH, 512 * 1024, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        uc.mem_write(FLASH, image.binary)
        uc.mem_map(RAM, RAM_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        uc.mem_write(RAM, b"\xa5" * RAM_BYTES)  # nothing may rely on RAM being clear
        for base in (0x4000_0000, 0xE000_0000):
            uc.mmio_map(
                base,
                0x10_0000,
                lambda uc, offset, size, base: bus.read(base + offset),
                base,
                lambda uc, offset, size, value, base: bus.write(base + offset, value),
                base,
            )
        for name in ("firmware_main", "board_halt"):
            loop = self.symbols.span(name)
            uc.hook_add(unicorn.UC_HOOK_BLOCK, self._in_loop, None, loop.start, loop.stop - 1)
        uc.reg_write(arm.UC_ARM_REG_SP, self.vector(0))
        self._resume = self.vector(1)

    def vector(self, number):
        return int.from_bytes(self._binary[4 * number : 4 * number + 4], "little")

    def pause(self):
        """Ask `run` to return, the next time that the main loop comes round."""
        self._pause = True

    def _in_loop(self, uc, address, size, _):
        if self._pause:
            self._pause, self._resume = False, address | 1
            uc.emu_stop()

    def run(self):
        self.uc.emu_start(self._resume, _RETURN)

    def interrupt(self, number):
        uc, context = self.uc, self.uc.context_save()
        uc.reg_write(arm.UC_ARM_REG_SP, (uc.reg_read(arm.UC_ARM_REG_SP) - 104) & ~7)
        uc.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        self.blocks.clear()
        uc.emu_start(self.vector(number), _RETURN)
        uc.context_restore(context)

    def save(self):
        return self.uc.context_save(), self._resume, bytes(self.uc.mem_read(RAM, 40 * 1024))

    def restore(self, saved):
        context, self._resume, ram = saved
        self.uc.context_restore(context)
        self.uc.mem_write(RAM, ram)

    def start_counting(self):
        note = self.blocks.append
        self.uc.hook_add(unicorn.UC_HOOK_BLOCK, lambda uc, at, size, _: note((at, size)))
        self.uc.ctl_flush_tb()

    def instructions(self, blocks):
        """Those that an IT block skips count too: they take a cycle all the same."""
        lengths = self._lengths
        for block in set(blocks).difference(lengths):
            at, end, count = block[0] - FLASH, block[0] - FLASH + block[1], 0
            while at < end:
                at, count = at + (4 if self._binary[at + 1] >= 0xE8 else 2), count + 1
            lengths[block] = count
        return sum(map(lengths.__getitem__, blocks))

    def inside(self, blocks, function, caller):
        """The blocks from entering `function` until its caller goes on."""
        entry, back = self.symbols.span(function).start, self.symbols.span(caller)
        first = next((i for i, block in enumerate(blocks) if block[0] == entry), len(blocks))
        last = next((i for i in range(first, len(blocks)) if blocks[i][0] in back), len(blocks))
        return blocks[first:last]

    def profile(self, blocks):
        """Instructions by function, the largest first."""
        shares = Counter()
        for block in blocks:
            shares[self.symbols.function_at(block[0])] += self.instructions([block])
        return dict(shares.most_common())
