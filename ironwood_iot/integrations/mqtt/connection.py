"""How to reach the broker."""

import functools
import logging
import ssl
from collections.abc import Callable
from typing import Any, Self

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ironwood_iot import InputError
from ironwood_iot.integrations.mqtt.topics import Publication
from ironwood_iot.integrations.settings import MqttSettings, secret

WINDOW = 20  # messages published before their acknowledgements are awaited
_MAX_PACKET_BYTES = 65536  # the broker sends us none larger
_MAX_WAITING_MESSAGES = 1024
_KEEPALIVE_SECONDS = 30


class _Client(aiomqtt.Client):
    """Mends two faults of aiomqtt 2.5, which show when a broker goes away."""

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            self._client.disconnect()  # or the socket to a broker that never answers stays open
            raise

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            # aiomqtt takes the descriptor first, and by now it may be closed or someone else's.
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


def _tls(settings: MqttSettings) -> ssl.SSLContext | None:
    if not (settings.tls or settings.ca_file or settings.cert_file):
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            key = "cert_file with its key_file"
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(
            f"cannot load mqtt.{key}: {error.strerror}; give unencrypted PEM"
        ) from None
    return context


def client_factory(settings: MqttSettings, will: Publication) -> Callable[[], aiomqtt.Client]:
    """Each connection starts clean, so the broker has no command of ours to deliver again."""
    tls = _tls(settings)
    password = secret(settings.password, settings.password_file, "mqtt.password")
    if password is not None and settings.username is None:
        raise InputError("mqtt.password is set without mqtt.username; add that")
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.MaximumPacketSize = _MAX_PACKET_BYTES
    return functools.partial(
        _Client,
        settings.host,
        settings.port or (8883 if tls else 1883),
        username=settings.username,
        password=password,
        identifier=settings.client_id,
        protocol=aiomqtt.ProtocolVersion.V5,
        clean_start=True,
        properties=properties,
        will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True),
        keepalive=_KEEPALIVE_SECONDS,
        tls_context=tls,
        max_queued_incoming_messages=_MAX_WAITING_MESSAGES,
        logger=logging.getLogger("aiomqtt"),
    )
