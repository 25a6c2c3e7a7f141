"""Embed a node, which reports a rising temperature and obeys a command for its fan.

python examples/node.py home/devices/kitchen.key coap://localhost
"""

import asyncio
import sys

from ironwood_iot import Command, DeviceKey, Node, Record


def obey(command: Command) -> str:
    if command.name != "fan":
        raise ValueError(f"there is no command {command.name}")
    print("fan:", command.value)
    return "spinning" if command.value else "still"


async def main(key_file: str, gateway: str) -> None:
    async with Node(DeviceKey.load(key_file), gateway, interval=1, on_command=obey) as node:
        for celsius in (21.5, 26.5):
            await node.report([Record("temperature", celsius, unit="Cel")])
            await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
