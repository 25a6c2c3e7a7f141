"""The four suites."""

import enum

from ironwood_iot.errors import InputError


class Suite(enum.IntEnum):
    """What a device's sessions rest on. It is fixed in the certificate and never negotiated."""

    PAPER = 0  # Ironwood alone, which is broken
    KEYED = 1  # and a pairing key
    X25519 = 2  # and X25519
    HYBRID = 3  # and ML-KEM-768

    def __str__(self) -> str:
        return self.name.lower()

    @classmethod
    def parse(cls, text: str) -> "Suite":
        """A suite from its name or number."""
        for suite in cls:
            if text.strip().lower() in (str(suite), str(suite.value)):
                return suite
        raise InputError(f"there is no suite {text!r}; use keyed, x25519, hybrid or paper")


def require_consent(suite: Suite, allow_paper: bool) -> None:
    if suite is Suite.PAPER and not allow_paper:
        raise InputError(
            "the paper suite is broken and only for study; to use it anyway, "
            "pass --allow-paper (allow_paper=True in Python)"
        )
