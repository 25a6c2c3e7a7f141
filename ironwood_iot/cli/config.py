"""The daemon's configuration file."""

from pathlib import Path

import msgspec

from ironwood_iot.gateway.settings import GatewaySettings
from ironwood_iot.support import settings
from ironwood_iot.support.text import quoted

_PATH_KEYS = ("key", "state", "revoked", "control")
NEED_RESTART = (*_PATH_KEYS, "bind", "allow_paper", "link", "max_transfers")


class Config(GatewaySettings, frozen=True, kw_only=True):
    key: str | None = None
    bind: str = "[::]:5683"
    state: str | None = None
    revoked: str | None = None
    control: str | None = None
    allow_paper: bool = False

    def gateway_settings(self) -> GatewaySettings:
        names = GatewaySettings.__struct_fields__
        return GatewaySettings(**{name: getattr(self, name) for name in names})


def load(path: Path | None, flags: dict[str, object]) -> Config:
    """Flags win over the file. The file's paths count from its own directory."""
    config = Config()
    if path is not None:
        config = settings.convert(
            settings.read_toml(path, "the configuration"), Config, quoted(path)
        )
        config = settings.anchor_paths(config, _PATH_KEYS, path.parent)
    return msgspec.structs.replace(config, **flags)
