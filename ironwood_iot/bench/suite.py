"""Everything that `ironwood bench` measures, and what each figure is compared with."""

import platform
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from ironwood_iot.authority.root_key import AuthorityKey
from ironwood_iot.bench import agreement, handshakes, timing
from ironwood_iot.bench.timing import Trial
from ironwood_iot.core import kernel
from ironwood_iot.protocol import Suite
from ironwood_iot.transport.machine import Machine

X25519 = ("agreement", "X25519, key generation and exchange")
EDHOC = ("responder", "EDHOC (lakers)")
# Each section's title, and the row that its ratios are to.
SECTIONS = {
    "agreement": ("The gateway's key agreement: steps 2 to 7 in b16f256", X25519),
    "responder": ("The responder's whole handshake", EDHOC),
    "node": ("The node's whole handshake, in Python", X25519),
    "braid_length": ("E-multiplication by one word, with 16 strands", X25519),
    "strands": ("Steps 2 to 7 as N grows, and the braids with it", X25519),
}


def _trials() -> dict[tuple[str, str], Trial]:
    network, batch = AuthorityKey.generate(), Machine.batch_limit
    trials = {("agreement", path): agreement.ironwood(network, path) for path in kernel.AVAILABLE}
    trials["agreement", f"numpy, {batch} at once"] = agreement.ironwood(
        network, kernel.NUMPY, batch
    )
    trials[X25519] = agreement.x25519()
    trials["agreement", "P-256, key generation and exchange"] = agreement.p256()
    trials["agreement", "ML-KEM-768, encapsulation"] = agreement.mlkem()
    for suite in Suite:
        for part in ("first contact", "repeat"):
            trials["responder", f"{suite}, {part}"] = handshakes.ironwood(network, suite, part)
        trials["node", str(suite)] = handshakes.ironwood(network, suite, "node")
    if edhoc := handshakes.edhoc_responder():
        trials[EDHOC] = edhoc
    for length in (1000, 4000, 16000, 64000):
        trials["braid_length", f"{length} generators"] = agreement.one_word(network, length)
    for strands in (10, 16, 32, 64):
        sized = AuthorityKey.generate(strands)
        trials["strands", f"N = {strands}"] = agreement.ironwood(sized, kernel.selected())
    return trials


def measure(rounds: int, progress: Callable[[], object]) -> dict[str, Any]:
    times = timing.median_microseconds(_trials(), rounds, progress)
    results: dict[str, Any] = {
        "machine": {
            "processor": timing.processor(),
            "python": platform.python_version(),
            "numpy": version("numpy"),
            "cryptography": version("cryptography"),
            "kernel": kernel.selected(),
        }
    }
    for (section, name), microseconds in times.items():
        yardstick = times.get(SECTIONS[section][1])
        ratio = yardstick and round(microseconds / yardstick, 3)
        results.setdefault(section, {})[name] = {"us": round(microseconds, 1), "ratio": ratio}
    return results
