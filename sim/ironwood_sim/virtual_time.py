"""An event loop that never waits: it sets its clock to the next timer."""

import asyncio
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context, copy_context
from typing import Any, TypeVar

T = TypeVar("T")
Callback = Callable[..., object]
_NO_CONTEXT = Context()
_FEW_TIMERS = 256


class _Call:
    """Stands for asyncio's two handles, which take several times as long to make and to run."""

    __slots__ = ("args", "callback", "context", "due")

    def __init__(
        self, due: float, callback: Callback, args: tuple[Any, ...], context: Context | None
    ) -> None:
        self.due = due
        self.callback: Callback | None = callback
        self.args = args
        self.context = copy_context() if context is None else context

    def when(self) -> float:
        return self.due

    def cancel(self) -> None:
        self.callback, self.args, self.context = None, (), _NO_CONTEXT

    def cancelled(self) -> bool:
        return self.callback is None


class VirtualLoop(asyncio.BaseEventLoop):
    """It has no sockets and no threads. Timers due at one moment run in the order they were set."""

    _ready: deque[_Call]

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0
        self._timers: list[tuple[float, int, _Call]] = []
        self._order = itertools.count()
        self._prune_at = _FEW_TIMERS

    def time(self) -> float:
        return self._now

    def call_soon(  # type: ignore[override]
        self, callback: Callback, *args: Any, context: Context | None = None
    ) -> _Call:
        call = _Call(self._now, callback, args, context)
        self._ready.append(call)
        return call

    call_soon_threadsafe = call_soon  # type: ignore[assignment]

    def call_later(  # type: ignore[override]
        self, delay: float, callback: Callback, *args: Any, context: Context | None = None
    ) -> _Call:
        return self._set(_Call(self._now + delay, callback, args, context))

    def call_at(  # type: ignore[override]
        self, when: float, callback: Callback, *args: Any, context: Context | None = None
    ) -> _Call:
        return self._set(_Call(when, callback, args, context))

    def _set(self, call: _Call) -> _Call:
        heapq.heappush(self._timers, (call.due, next(self._order), call))
        return call

    def _prune(self) -> None:
        """Most timers are timeouts, and are cancelled long before they are due."""
        self._timers = [timer for timer in self._timers if timer[2].callback is not None]
        heapq.heapify(self._timers)
        self._prune_at = len(self._timers) * 3 // 2 + _FEW_TIMERS

    def _run_once(self) -> None:
        if len(self._timers) > self._prune_at:
            self._prune()
        ready, timers = self._ready, self._timers
        while not ready or (timers and timers[0][0] <= self._now):
            if not timers:
                raise RuntimeError("every task is waiting, and no timer is left to wake one")
            when, _, call = heapq.heappop(timers)
            if call.callback is not None:
                if when > self._now:
                    self._now = when
                ready.append(call)
        for _ in range(len(ready)):
            call = ready.popleft()
            if (callback := call.callback) is not None:
                try:
                    call.context.run(callback, *call.args)
                except (SystemExit, KeyboardInterrupt):
                    raise
                except BaseException as error:
                    message = f"Exception in callback {callback!r}"
                    self.call_exception_handler({"message": message, "exception": error})

    def _write_to_self(self) -> None:
        pass


def run(main: Coroutine[Any, Any, T], loop: type[VirtualLoop] = VirtualLoop) -> T:
    with asyncio.Runner(loop_factory=loop) as runner:
        return runner.run(main)
