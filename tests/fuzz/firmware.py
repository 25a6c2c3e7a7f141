"""The C library's Reply parser, as a libFuzzer program of its own."""

import subprocess
from pathlib import Path

from ironwood_iot.authority.export import c_source
from tests import keys
from tests.firmware.builds import FIRMWARE, INCLUDES
from tests.rig import edited

NAME = "firmware_reply"


def build(out: Path) -> Path:
    (out / "key.c").write_bytes(c_source(keys.device()))
    flags = ["-g", "-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    sources = [FIRMWARE / "test/fuzz_reply.c", out / "key.c"]
    subprocess.run(
        ["clang", *flags, *INCLUDES, *sources, "-lmbedcrypto", "-o", out / "fuzz_reply"], check=True
    )
    return out / "fuzz_reply"


def seeds() -> list[bytes]:
    reply = keys.begin(keys.device())[1].reply
    return [reply, edited(reply, 5, {1: [1000, -1, b"ab", "c", None, 1.5], 300: {2: True}})]
