"""The emulators' cycles, against programs counted from the makers' tables."""

import pytest

from firmware import emulators
from tests.firmware.builds import need_core
from tests.tools import run


def assemble(tmp_path, core, body):
    need_core(core)
    source, code, elf = tmp_path / "f.s", tmp_path / "f.o", tmp_path / "f.elf"
    thumb = "" if core == "msp430" else ".syntax unified\n.thumb\n"
    source.write_text(f"{thumb}.text\n.global f\n.type f, %function\nf:\n{body}\n.size f, .-f\n")
    if core == "msp430":
        run("clang", "--target=msp430", "-c", source, "-o", code)
        run("ld.lld", "--nmagic", "-Ttext=0x4000", "--entry=f", code, "-o", elf)
    else:
        flags = f"-mcpu=cortex-{core}", "-nostdlib", "-Wl,-Ttext=0x1000,--entry=f"
        run("arm-none-eabi-gcc", *flags, source, "-o", elf)
    return elf


# An instruction, the times that it runs, and its cycles in all, at the slowest and the fastest
M3 = [
    ("push {r4, r5, lr}", 1, 4, 4),
    ("movs r4, #3", 1, 1, 1),
    ("1: ldr r1, [r0]", 3, 6, 6),
    ("ldrb r2, [r0, #4]", 3, 6, 3),  # pipelined
    ("ldrh r3, [r0, r2]", 3, 6, 6),  # not, as its address was just loaded
    ("adds r5, r0, #8", 3, 3, 3),
    ("str r1, [r5, r2]", 3, 9, 9),  # waits for its address
    ("strb r1, [r0, #12]", 3, 6, 3),  # buffered
    ("subs r4, #1", 3, 3, 3),
    ("bne 1b", 3, 4 + 4 + 1, 2 + 2 + 1),
    ("ite eq", 1, 1, 0),
    ("moveq r1, #1", 1, 1, 1),
    ("movne r1, #2", 1, 1, 1),
    ("mla r1, r2, r3, r1", 1, 2, 2),
    ("ldrd r2, r3, [r0]", 1, 3, 3),
    ("ldr r2, =0x12345678", 1, 3, 2),
    ("bl 2f", 1, 4, 2),
    ("pop {r4, r5, pc}", 1, 7, 5),
    ("2: bx lr", 1, 4, 2),
]
M0 = [
    ("push {r4, lr}", 1, 3, 3),
    ("movs r4, #3", 1, 1, 1),
    ("1: ldr r1, [r0]", 3, 6, 6),
    ("strb r1, [r0, #4]", 3, 6, 6),
    ("subs r4, #1", 3, 3, 3),
    ("bne 1b", 3, 3 + 3 + 1, 3 + 3 + 1),
    ("muls r1, r4", 1, 32, 1),
    ("bl 2f", 1, 4, 4),
    ("pop {r4, pc}", 1, 6, 6),
    ("2: bx lr", 1, 3, 3),
]
MSP430 = [
    ("push r10", 1, 3),
    ("mov #15, r10", 1, 2),
    ("1: mov.b @r12+, r13", 3, 6),
    ("add 2(r12), r13", 3, 9),
    ("xor.b r13, 4(r12)", 3, 12),
    ("mov.b 1(r12), 6(r12)", 3, 18),
    ("sub #5, r10", 3, 6),
    ("jne 1b", 3, 6),
    ("call #2f", 1, 5),
    ("pop r10", 1, 2),
    ("2: ret", 2, 6),
]


@pytest.mark.parametrize(
    ("core", "program", "stack"), [("m3", M3, 12), ("m0", M0, 8), ("msp430", MSP430, 6)]
)
def test_a_counted_program(tmp_path, core, program, stack):
    lines, times, *cycles = zip(*program, strict=True)
    with emulators.boot(assemble(tmp_path, core, "\n".join(lines)), core) as chip:
        chip.call("f", chip.in_ram(bytes(16)))
        assert (chip.instructions, chip.cycles) == (sum(times), sum(cycles[0]))
        assert (chip.fewest_cycles, chip.peak_stack) == (sum(cycles[-1]), stack)


def test_mspdebug_errs_high_on_generated_constants(tmp_path):
    """TI gives each of these one cycle, and the return three."""
    body = "".join(f"add #{constant}, r12\n" for constant in (0, 1, 2, 4, 8, -1))
    with emulators.boot(assemble(tmp_path, "msp430", body + "ret"), "msp430") as chip:
        assert chip.call("f", 0) == 14
        assert 6 + 3 <= chip.cycles <= 6 + 3 + 6


def test_an_instruction_with_no_timing_is_not_guessed_at(tmp_path):
    with emulators.boot(assemble(tmp_path, "m3", "udiv r0, r0, r1\nbx lr"), "m3") as chip:
        assert chip.call("f", 6, 2) == 3
        with pytest.raises(ValueError, match="udiv"):
            _ = chip.cycles


def test_a_program_that_crashes_the_msp430_says_so(tmp_path):
    elf = assemble(tmp_path, "msp430", ".word 0")
    with emulators.boot(elf, "msp430") as chip, pytest.raises(RuntimeError, match="opcode"):
        chip.call("f")
