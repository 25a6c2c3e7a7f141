"""What an operator can tune."""

from ironwood_iot.support.settings import Count, PositiveSeconds, Seconds, Section
from ironwood_iot.transport.link import Link


class GatewaySettings(Section, frozen=True, kw_only=True):
    """Durations are in seconds. The gateway's manual says what happens at each limit."""

    max_session_age: PositiveSeconds = 7 * 86400.0
    offline_grace: Seconds = 5.0
    commit_interval: Seconds = 0.02
    handshake_lifetime: PositiveSeconds = 300.0
    max_devices: Count = 200_000
    max_pending: Count = 4096
    max_pending_per_device: Count = 4
    max_computing: Count = 512
    max_backlog: Count = 20_000
    max_commands: Count = 10_000
    max_commands_per_device: Count = 32
    # These take effect when the gateway starts.
    max_transfers: Count = 2048
    link: Link = Link()
