"""Readiness and watchdog notices for systemd (sd_notify). Elsewhere they do nothing."""

import asyncio
import contextlib
import os
import socket


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with (
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
            contextlib.suppress(OSError),
        ):
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog() -> None:
    """Runs on the event loop, so that a loop that is stuck stops feeding it."""
    microseconds, own = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if (
        microseconds.isdecimal()
        and int(microseconds)
        and os.environ.get("WATCHDOG_PID", own) == own
    ):
        while True:
            notify("WATCHDOG=1")
            await asyncio.sleep(int(microseconds) / 1e6 / 3)
