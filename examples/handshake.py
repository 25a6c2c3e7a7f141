"""The handshake alone, for a carrier of your own: three byte strings, and no I/O.

python examples/handshake.py home/gateway.key home/devices/kitchen.key
"""

import sys
import time

from ironwood_iot import DeviceKey, GatewayKey
from ironwood_iot.protocol import Initiator, Responder

gateway = Responder(GatewayKey.load(sys.argv[1]))
node = Initiator(DeviceKey.load(sys.argv[2]))

hello = node.hello()
pending = gateway.reply(gateway.check(hello, now=time.time()))
finish, node_keys = node.finish(pending.reply)
_, gateway_keys = pending.finish(finish)

print("bytes:", len(hello), len(pending.reply), len(finish))
print("same key:", node_keys.export("my app", 32) == gateway_keys.export("my app", 32))
