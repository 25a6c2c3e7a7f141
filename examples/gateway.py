"""Embed a gateway, which turns a device's fan on when that device reports heat.

python examples/gateway.py home/gateway.key [HOST PORT]
"""

import asyncio
import sys

from ironwood_iot import CommandResult, Gateway, GatewayKey, Joined, Reading

TOO_HOT = 25


async def main(key_file: str, host: str = "::", port: str = "5683") -> None:
    async with Gateway(GatewayKey.load(key_file), bind=(host, int(port))) as gateway:
        print("listening on port", gateway.address[1], flush=True)
        async for event in gateway.events():
            match event:
                case Joined(device=device):
                    print(device, "joined", flush=True)
                case Reading(device=device, records=records):
                    for record in records:
                        print(device, record.name, record.value, record.unit, flush=True)
                        if isinstance(record.value, float) and record.value > TOO_HOT:
                            await gateway.enqueue(device, "fan", True)
                case CommandResult(device=device, name=name, status=status, value=value):
                    print(device, name, status, value, flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
