"""Choosing between NumPy and the paths of the optional C kernel."""

import functools
import os

from ironwood_iot.core.field import Field
from ironwood_iot.errors import InputError

VARIABLE = "IRONWOOD_KERNEL"
NUMPY = "numpy"

try:
    from ironwood_iot.core import _kernel as native
except ImportError:
    AVAILABLE: tuple[str, ...] = (NUMPY,)
else:
    AVAILABLE = (*native.paths(), NUMPY)  # fastest first

__all__ = ["AVAILABLE", "NUMPY", "VARIABLE", "native", "path_for", "selected"]


@functools.cache
def selected() -> str:
    path = os.environ.get(VARIABLE, "").strip().lower() or AVAILABLE[0]
    if path not in AVAILABLE:
        raise InputError(
            f"{VARIABLE} is {path[:20]!r}, which cannot run here; unset it, or use one of: "
            + ", ".join(AVAILABLE)
        )
    return path


def path_for(field: Field) -> str:
    """The kernel has only GF(256)."""
    return selected() if field.order == 256 else NUMPY
