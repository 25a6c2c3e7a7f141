"""Events go to the spool whatever the broker is doing, and on to the broker when it is up."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Self

import aiomqtt

from ironwood_iot import Event, Gateway, InputError, Joined, Left, StorageError
from ironwood_iot.integrations.mqtt import commands
from ironwood_iot.integrations.mqtt.connection import WINDOW, client_factory
from ironwood_iot.integrations.mqtt.home_assistant import Discovery
from ironwood_iot.integrations.mqtt.spool import Spool
from ironwood_iot.integrations.mqtt.topics import Publication, Topics, as_json, presence
from ironwood_iot.integrations.mqtt.translation import Translator
from ironwood_iot.integrations.settings import MqttSettings
from ironwood_iot.support import files
from ironwood_iot.support.settings import validate
from ironwood_iot.support.tasks import Tasks

log = logging.getLogger("ironwood_iot.mqtt")

MAX_LISTED_DEVICES = 20_000
_BATCH = 200
_LONGEST_RETRY_SECONDS = 10
_STOP_GRACE_SECONDS = 2


class MqttBridge:
    """Joins a running gateway to a broker, inside `async with`. Its queue is kept in `state`.

    A closed bridge goes on holding back the gateway's events for as long as you refer to it, so
    that none is lost between its end and the gateway's.
    """

    def __init__(self, gateway: Gateway, settings: MqttSettings, *, state: files.PathLike) -> None:
        self._gateway = gateway
        self._settings = settings = validate(settings)
        self._directory = Path(state)
        self._topics = topics = Topics(settings.base_topic)
        discovery = (
            Discovery(settings.discovery_prefix, topics) if settings.home_assistant else None
        )
        self._translator = Translator(topics, discovery)
        self._new_client = client_factory(
            settings, will=presence(topics.bridge_state, online=False)
        )
        self._tasks = Tasks()
        self._spooled, self._sent, self._list_changed = (asyncio.Event() for _ in range(3))
        self._connected = False

    async def __aenter__(self) -> Self:
        self._events = self._gateway.event_batches()
        files.make_private_directory(self._directory)
        self._spool = await asyncio.to_thread(Spool, self._directory, self._translator)
        self._tasks.start(self._spool_events(self._events))
        self._tasks.start(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_STOP_GRACE_SECONDS):
                    while self._connected and self._spool.count:
                        await self._wait(self._sent)
        finally:
            await self._tasks.close()
            await self._spool.close()

    @property
    def connected(self) -> bool:
        return self._connected

    @property
    def spooled(self) -> int:
        """How many messages wait for the broker."""
        return self._spool.count

    @staticmethod
    async def _wait(event: asyncio.Event) -> None:
        await event.wait()
        event.clear()

    async def _spool_events(self, batches: AsyncIterator[list[Event]]) -> None:
        limit, complaint = self._settings.max_spooled_mb * 10**6, None
        async for batch in batches:
            if any(isinstance(event, Joined | Left) for event in batch):
                self._list_changed.set()
            while batch:
                try:
                    batch = batch[await self._spool.add_events(batch, limit) :]
                    problem = "its queue is at mqtt.max_spooled_mb" if batch else None
                except StorageError as error:
                    problem = str(error)
                self._spooled.set()
                if problem and problem != complaint:
                    log.warning("MQTT is holding readings back, and nodes will wait: %s", problem)
                if problem or self._spool.bytes < limit // 2:
                    complaint = problem
                if batch:
                    await asyncio.sleep(1)

    async def _stay_connected(self) -> None:
        failures, complaint = 0, None
        while True:
            try:
                async with self._new_client() as client:
                    client.pending_calls_threshold = 4 * WINDOW
                    log.info("connected to the MQTT broker at %s", self._settings.host)
                    failures, complaint = 0, None
                    await self._serve(client)
            except* (aiomqtt.MqttError, StorageError, UnicodeError) as errors:
                if (problem := str(errors.exceptions[0])) != complaint:
                    log.warning("MQTT is down, and messages wait on disk: %s", problem)
                complaint = problem
            await asyncio.sleep(min(0.25 * 2**failures, _LONGEST_RETRY_SECONDS))
            failures = min(failures + 1, 8)

    async def _serve(self, client: aiomqtt.Client) -> None:
        state = self._topics.bridge_state
        try:
            await client.subscribe([(topic, 1) for topic in self._topics.commands])
            await _publish(client, [presence(state, online=True)])
            self._connected = True
            async with asyncio.TaskGroup() as group:
                group.create_task(self._take_commands(client))
                group.create_task(self._send_spooled(client))
                group.create_task(self._keep_device_list(client))
        finally:
            self._connected = False
            # A broker drops the will of a client that says goodbye.
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(_STOP_GRACE_SECONDS):
                    await _publish(client, [presence(state, online=False)])

    async def _send_spooled(self, client: aiomqtt.Client) -> None:
        with contextlib.suppress(InputError):  # the gateway has stopped
            await self._restore_retained(client)
        while True:
            while oldest := await self._spool.oldest(_BATCH):
                await _publish(client, (message for _, message in oldest))
                await self._spool.remove_through(oldest[-1][0])
                self._sent.set()
            await self._wait(self._spooled)

    async def _restore_retained(self, client: aiomqtt.Client) -> None:
        """A broker that restarted may have forgotten them, and we may have missed a revocation."""
        last = ""
        while devices := await self._spool.devices_after(last, _BATCH):
            for last, known in devices:
                status = self._gateway.device(last)
                if status is not None and status.state == "revoked":
                    await self._spool.withdraw(last)
                else:
                    await _publish(client, self._translator.announcements(last, known))
        present = (device for device in self._gateway.devices() if device.state != "revoked")
        await _publish(
            client,
            (presence(self._topics.availability(d.name), d.state == "online") for d in present),
        )

    async def _keep_device_list(self, client: aiomqtt.Client) -> None:
        fields = ("name", "serial", "suite", "interval", "sleeps")
        with contextlib.suppress(InputError):  # the gateway has stopped
            while True:
                listed = []
                for count, status in enumerate(
                    itertools.islice(self._gateway.devices(), MAX_LISTED_DEVICES)
                ):
                    if status.state != "revoked":
                        facts = status.to_json()
                        listed.append(
                            {key: facts[key] for key in fields}
                            | {"topic": self._topics.state(status.name)}
                        )
                    if count % WINDOW == 0:
                        await asyncio.sleep(0)
                await _publish(client, [as_json(self._topics.bridge_devices, listed)])
                await asyncio.sleep(0.5 + len(listed) / 500)  # a large fleet's list is sent seldom
                await self._wait(self._list_changed)

    async def _take_commands(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            addressed = self._topics.parse_command(message.topic.value)
            # The retain flag is set only on what the broker stored and is now playing back.
            if addressed is None or message.retain:
                continue
            device, command = addressed
            async for refusal in commands.submit(self._gateway, device, command, message.payload):
                await _publish(
                    client, [as_json(self._topics.result(device), refusal, retain=False)]
                )


async def _publish(client: aiomqtt.Client, messages: Iterable[Publication]) -> None:
    """In order, and return once the broker has acknowledged them all."""
    waiting = iter(messages)
    while window := list(itertools.islice(waiting, WINDOW)):
        sends = (client.publish(m.topic, m.payload, qos=1, retain=m.retain) for m in window)
        for outcome in await asyncio.gather(*sends, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
