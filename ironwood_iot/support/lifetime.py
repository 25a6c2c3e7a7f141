"""Objects that run inside `async with`, once."""

import abc
import contextlib
from types import TracebackType
from typing import Self

from ironwood_iot.errors import InputError


class RunsOnce(abc.ABC):
    _exits: contextlib.AsyncExitStack | None = None

    @abc.abstractmethod
    async def _start(self, exits: contextlib.AsyncExitStack) -> None:
        """Bring the parts up in order. `exits` takes them down in reverse, even if this fails."""

    async def __aenter__(self) -> Self:
        if self._exits is not None:
            raise InputError(f"a {type(self).__name__} runs once; make a new one")
        async with contextlib.AsyncExitStack() as exits:
            await self._start(exits)
            self._exits = exits.pop_all()
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._exits is not None:
            await self._exits.__aexit__(kind, error, traceback)
