"""The mathematics of the Ironwood paper. Nothing here touches a socket, a file or a clock."""

from ironwood_iot.core.emult import e_multiply
from ironwood_iot.core.field import Field

__all__ = ["Field", "e_multiply"]
