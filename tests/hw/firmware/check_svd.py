"""Checks the Nucleo's registers.h against ST's description of the chip.

    python tests/hw/firmware/check_svd.py STM32F446x.svd

ST's file is not part of this project, so this is no test: run it after a change to registers.h.
"""

import re
import sys
from pathlib import Path

from defusedxml import ElementTree

HEADER = Path(__file__).parents[3] / "hw/firmware/boards/nucleo-f446re/registers.h"


def read_svd(path):
    """Base addresses, each peripheral's {register: (offset, {field: bit})}, and interrupts."""
    root = ElementTree.parse(path).getroot()
    peripherals = {each.findtext("name"): each for each in root.iter("peripheral")}
    bases, layouts = {}, {}
    for name, peripheral in peripherals.items():
        bases[name], layouts[name] = int(peripheral.findtext("baseAddress"), 0), {}
        for register in peripherals[peripheral.get("derivedFrom", name)].iter("register"):
            # A register with two meanings appears twice, as CCMR1_Input and CCMR1_Output.
            key = re.sub("^DBGMCU_|_(In|Out)put$", "", register.findtext("name"))
            offset = int(register.findtext("addressOffset"), 0)
            layouts[name].setdefault(key, (offset, {}))[1].update(
                (field.findtext("name"), int(field.findtext("bitOffset")))
                for field in register.iter("field")
            )
    irqs = {each.findtext("name"): int(each.findtext("value")) for each in root.iter("interrupt")}
    return bases, layouts, irqs


def members(header, struct, start=0):
    """The offset of each register of a struct in the header."""
    body = re.search(r"\{([^{}]*)\} " + struct + ";", header)[1]
    offsets = {}
    for name, size in re.findall(r"(\w+)(?:\[(\d+)\])?[,;]", body):
        for number in range(int(size or 1)):
            if name == "S":
                stream = members(header, "dma_stream", start)
                offsets |= {f"S{number}{key}": offset for key, offset in stream.items()}
                start += 4 * len(stream)
            else:
                offsets |= {} if name.startswith("gap") else {name: start}
                start += 4
    return offsets


def comparisons(header, bases, layouts, irqs):
    """(what, the header's value, ST's value). A timer lacks some registers that TIM1 has."""
    for name, struct, base in re.findall(r"#define (\w+) \(\((\w+) \*\)(0x\w+)u\)", header):
        if struct == "reg":
            continue
        yield name, int(base, 0), bases[name]
        for register, offset in members(header, struct).items():
            if register in layouts[name] or not re.fullmatch("TIM[23459]", name):
                yield f"{name}.{register}", offset, layouts[name][register][0]
    for name, number in re.findall(r"(\w+)_IRQ = (\d+)", header):
        yield f"{name}_IRQ", int(number), irqs[name]
    examples = {"TIM": "TIM1", "USART": "USART2", "DMA": "DMA1"}
    for kind, register, field, bit in re.findall(r"(?<= )(\w+)_(\w+)_(\w+) \(1u << (\d+)", header):
        if not kind.startswith(("SCB", "SYST")):
            fields = layouts[examples.get(kind, kind)][register.replace("x", "0")][1]
            yield f"{kind}_{register}_{field}", int(bit), fields.get(field, fields.get(field + "0"))
    flags = re.search(r"#define DMA_FLAGS\(stream\) (.*)", header)[1].replace("u", "")
    for stream in range(8):
        fields = layouts["DMA1"]["LIFCR" if stream < 4 else "HIFCR"][1]
        theirs = sum(1 << bit for name, bit in fields.items() if name.endswith(str(stream)))
        yield f"DMA_FLAGS({stream})", eval(flags, {"stream": stream}), theirs


if __name__ == "__main__":
    found = list(comparisons(HEADER.read_text(encoding="utf-8"), *read_svd(sys.argv[1])))
    wrong = [
        f"{what}: {ours} here, {theirs} in ST's\n" for what, ours, theirs in found if ours != theirs
    ]
    sys.stdout.write("".join(wrong) + f"{len(found) - len(wrong)} of {len(found)} agree.\n")
    sys.exit(bool(wrong))
