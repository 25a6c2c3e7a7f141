"""Turns what a C node did into the operations that a chip has a price for.

The instruction counts are the Cortex-M3's in docs/firmware.md, from `make -C firmware measure`.
"""

from collections import Counter
from typing import cast

from ironwood_iot.support.meter import Operation
from ironwood_sim.firmware.board import Step

_REPORT, _COMMAND = 6_008, 7_262  # each is two datagrams
_DATAGRAM = _REPORT / 2
# By N: a first join, less step 8 and its datagrams
_JOIN = {16: 62_782 - 21_420 - 4 * _DATAGRAM, 32: 211_817 - 78_704 - 12 * _DATAGRAM}
# A chip's `node_handshake` is its price for this many instructions of the library's own code.
_PRICED = 29_930 - 21_420


def charge(counts: Counter[Operation], step: Step, strands: int, datagrams: int) -> None:
    if datagrams or step.sha256_blocks or step.aes_blocks:
        instructions = (
            datagrams * _DATAGRAM
            + step.handshakes * _JOIN[strands]
            + step.commands * (_COMMAND - _REPORT)
        )
        counts["node_handshake"] += cast(int, instructions / _PRICED)  # a share of one will do
        counts["aes_block"] += step.aes_blocks
        if step.sha256_blocks:
            counts["sha256_block"] += step.sha256_blocks
            counts["field_multiply"] += step.handshakes * 3 * strands**2
