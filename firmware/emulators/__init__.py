"""Chips that run one function of an image at a time, and count its cycles."""

from pathlib import Path

from firmware.emulators.chip import Chip
from firmware.emulators.cortex import Cortex
from firmware.emulators.msp430 import Msp430


def boot(elf: Path, core: str) -> Chip:
    """`core` is msp430, m3 or m0."""
    return Msp430(elf) if core == "msp430" else Cortex(elf, core)
