"""The yardstick: a stock aiocoap server that does nothing with what it is sent."""

import asyncio
import json
import socket
from typing import Any

import aiocoap
from aiocoap import edhoc, oscore, resource
from aiocoap.credentials import CredentialsMap
from aiocoap.oscore_sitewrapper import OscoreSiteWrapper

CONTEXTS = 64
SECRET = bytes(16)
REPLY = bytes(335)  # as long as ours


def edhoc_credentials(own: int, peer: int) -> Any:
    """Throw-away P-256 keys, the same in both processes."""
    own_key, peer_key = (
        edhoc.CoseKeyForEdhoc.from_map({1: 2, -1: 1, -4: bytes([n]) * 32}) for n in (own, peer)
    )
    return edhoc.EdhocCredentials(
        suite=2,
        method=3,
        own_cred_style="by-key-id",
        own_cred=own_key.as_ccs(bytes([own]), "own"),
        peer_cred=peer_key.as_ccs(bytes([peer]), "own"),
        private_key=own_key.secret_to_map(),
    )


class Context(oscore.CanProtect, oscore.CanUnprotect, oscore.SecurityContextUtils):
    alg_aead = oscore.algorithms[oscore.DEFAULT_ALGORITHM]
    hashfun = oscore.hashfunctions[oscore.DEFAULT_HASHFUNCTION]
    id_context = echo_recovery = None

    def __init__(self, client_id: bytes) -> None:
        self.sender_id, self.recipient_id = client_id + b"\0", client_id
        self.sender_sequence_number = 0
        self.recipient_replay_window = oscore.ReplayWindow(32, lambda: None)
        self.recipient_replay_window.initialize_empty()
        self.derive_keys(b"", SECRET)

    def post_seqnoincrease(self) -> None:
        pass


class Credentials(CredentialsMap):
    """Spares aiocoap its linear search, and its limit of 48 EDHOC contexts."""

    contexts = {n.to_bytes(4): Context(n.to_bytes(4)) for n in range(CONTEXTS)}  # noqa: RUF012

    def find_oscore(self, unprotected: dict[int, Any]) -> Any:
        if context := self.contexts.get(unprotected[oscore.COSE_KID]):
            return context
        context = super().find_oscore(unprotected)
        del self[next(label for label, item in self.items() if item is context)]
        return context


class Sink(resource.Resource):
    def __init__(self, answer: bytes) -> None:
        super().__init__()
        self._answer = answer

    async def render_post(self, request: Any) -> Any:
        return aiocoap.Message(code=aiocoap.CHANGED, payload=self._answer)


async def main() -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    site, credentials = resource.Site(), Credentials()
    site.add_resource(["t"], Sink(b""))
    site.add_resource(["iw"], Sink(REPLY))
    credentials[f"coap://127.0.0.1:{address[1]}/*"] = edhoc_credentials(own=1, peer=2)
    await aiocoap.Context.create_server_context(
        OscoreSiteWrapper(site, credentials), bind=address, transports=["simplesocketserver"]
    )
    print(json.dumps({"port": address[1]}), flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main())
