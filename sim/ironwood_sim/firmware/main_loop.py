"""The loop that a device's firmware runs around the C node, from power-on to power-off."""

import asyncio
import contextvars
from collections.abc import Callable, Iterable
from typing import Self

from ironwood_iot import IronwoodError, Record
from ironwood_iot.support.tasks import Signal
from ironwood_iot.transport.address import COAP_PORT, Address
from ironwood_iot.transport.machine import Machine
from ironwood_sim.firmware.board import FOREVER, SEED_BYTES, Board, Settings, Step

_ANY_ADDRESS = Address("::", 0)


class MainLoop:
    """`watch` hears of each step, and of whether it took in a datagram.

    A task exists only while the node has work, since most of a fleet is idle at any moment.
    """

    def __init__(
        self,
        board: Board,
        settings: Settings,
        machine: Machine,
        watch: Callable[[Step, bool], None],
    ) -> None:
        self._board, self._settings, self._machine, self._watch = board, settings, machine, watch
        self._loop = asyncio.get_running_loop()
        self._inbox: list[bytes] = []
        self._task: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._changed = Signal()
        self._is_woken = self._joined = self._idle = False
        self._reported = self._accepted = self._rejected = 0

    async def __aenter__(self) -> Self:
        machine = self._machine
        self._context = contextvars.copy_context()
        (self._gateway,) = await machine.resolve("gateway", COAP_PORT)
        self._booted_at = self._loop.time()
        self._watch(self._board.boot(0, self._settings, machine.random(SEED_BYTES)), False)
        self._port = machine.open(_ANY_ADDRESS, self._heard)
        try:
            await self._until(lambda: self._joined)
        except BaseException:
            self._halt()
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Commands that were collected are seen through, unless the power is cut."""
        try:
            if kind is None:
                await self._until(lambda: self._idle)
        finally:
            self._halt()

    async def report(self, readings: Iterable[Record]) -> None:
        for record in readings:
            self._board.report(record.name, record.value)
            self._reported += 1
        await self._until(lambda: self._accepted + self._rejected == self._reported)
        if self._rejected:
            raise IronwoodError("the gateway refused the report")

    async def _until(self, is_so: Callable[[], bool]) -> None:
        self._wake()
        while True:
            await self._changed.wait()
            if is_so():
                return

    def _halt(self) -> None:
        self._port.close()
        for pending in (self._task, self._timer):
            if pending is not None:
                pending.cancel()

    def _heard(self, data: bytes, source: Address) -> None:
        if source == self._gateway:
            self._inbox.append(data)
            self._wake()

    def _wake(self) -> None:
        self._is_woken = True
        if self._task is None:
            if self._timer is not None:
                self._timer.cancel()
                self._timer = None
            self._task = self._loop.create_task(self._work(), context=self._context)

    def _now(self) -> int:
        return round((self._loop.time() - self._booted_at) * 1000)

    async def _work(self) -> None:
        try:
            await self._catch_up()
        except Exception as error:
            self._loop.call_exception_handler({"message": "a C node failed", "exception": error})

    async def _catch_up(self) -> None:
        """Nothing leaves the node, and nothing more enters it, until its processor is done."""
        board, machine = self._board, self._machine
        await machine.pace()
        while True:
            self._is_woken = False
            self._watch(step := board.transmit(now := self._now()), False)
            await machine.pace()
            if step.size:
                self._port.send(bytes(step.datagram)[: step.size], self._gateway)
                if not step.wait:
                    continue
            if self._inbox:
                self._watch(board.receive(self._now(), self._inbox.pop(0)), True)
                await machine.pace()
            elif not self._is_woken:
                break
        self._task = None
        if step.wait != FOREVER:
            self._timer = self._loop.call_at(self._booted_at + (now + step.wait) / 1000, self._wake)
        self._joined, self._idle = step.joined, step.idle
        self._accepted, self._rejected = step.accepted, step.rejected
        self._changed.notify()
