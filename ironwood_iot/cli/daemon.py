"""`ironwood gateway`: a Gateway, its signals and its output."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable
from pathlib import Path

from ironwood_iot.authority.directory import REVOKED_FILE
from ironwood_iot.authority.keyfiles import GatewayKey
from ironwood_iot.cli import output
from ironwood_iot.cli.config import NEED_RESTART, Config
from ironwood_iot.errors import InputError, IronwoodError
from ironwood_iot.gateway.control import SOCKET_FILE
from ironwood_iot.gateway.gateway import Gateway
from ironwood_iot.transport.address import parse_host_port

log = logging.getLogger("ironwood_iot.daemon")

_ALLOCATIONS_BETWEEN_COLLECTIONS = 10_000  # serving makes almost no cycles to collect


def _build(config: Config) -> Gateway:
    if config.key is None:
        raise InputError(
            "no gateway key is given; pass --key FILE, or set key in the configuration"
        )
    return Gateway(
        GatewayKey.load(config.key),
        bind=parse_host_port(config.bind),
        state=config.state,
        revoked=config.revoked or Path(config.key).parent / REVOKED_FILE,
        control=config.control or (Path(config.state) / SOCKET_FILE if config.state else None),
        settings=config.gateway_settings(),
        allow_paper=config.allow_paper,
    )


def _reload(gateway: Gateway, running: Config, load_config: Callable[[], Config]) -> None:
    try:
        config = load_config()
    except IronwoodError as error:
        log.error("%s. The configuration in force stays", error)
        return
    gateway.reconfigure(config.gateway_settings())
    log.info("reloaded the configuration")
    if waiting := [key for key in NEED_RESTART if getattr(config, key) != getattr(running, key)]:
        log.warning("restart the gateway for the change to %s", ", ".join(waiting))


async def serve(load_config: Callable[[], Config], as_json: bool) -> None:
    config = load_config()
    gateway = _build(config)
    loop, signals = asyncio.get_running_loop(), asyncio.Queue[int]()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, signals.put_nowait, number)

    events = gateway.events()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    async with gateway:
        gc.freeze()  # so that no collection walks the modules, or the sessions just loaded
        output.print_listening(gateway.address, as_json)
        printer = asyncio.create_task(output.print_events(events, as_json))
        printer.add_done_callback(lambda _: signals.put_nowait(signal.SIGTERM))
        while await signals.get() == signal.SIGHUP:
            _reload(gateway, config, load_config)
    if printer.done():
        printer.result()
