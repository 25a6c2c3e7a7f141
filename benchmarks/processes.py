"""A server in a process of its own, and what Linux says that it has used."""

import asyncio
import contextlib
import json
import os
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from ironwood_iot.transport.address import Address


@dataclass
class Server:
    process: asyncio.subprocess.Process
    output: Path
    address: Address
    seconds_to_listen: float

    def cpu_seconds(self) -> float:
        """User and system time, of all its threads."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self, field: str = "VmHWM") -> float:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


@contextlib.asynccontextmanager
async def server(*arguments: object, **environment: str) -> AsyncIterator[Server]:
    """Runs a Python module whose first line of output is JSON with its port. Ends it by SIGKILL."""
    with tempfile.NamedTemporaryFile() as file:
        output, started = Path(file.name), time.perf_counter()
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", *map(str, arguments), stdout=file, env=os.environ | environment
        )
        try:
            while b"\n" not in (printed := output.read_bytes()):
                if process.returncode is not None or time.perf_counter() > started + 60:
                    raise RuntimeError(f"{arguments[0]} did not start")
                await asyncio.sleep(0.01)
            address = Address("127.0.0.1", json.loads(printed.splitlines()[0])["port"])
            yield Server(process, output, address, time.perf_counter() - started)
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
