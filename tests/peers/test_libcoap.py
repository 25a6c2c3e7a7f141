import pytest

from ironwood_iot import Authority, DeviceKey, DeviceSpec, Suite
from ironwood_iot.protocol import Initiator
from tests.tools import Daemon, need, run


@pytest.fixture
def client():
    return need("coap-client-notls"), "-B", 20


def test_coap_client_gets_replies_that_verify_and_lists_the_resources(client, home, tmp_path):
    authority = Authority.open(home)
    authority.issue([DeviceSpec("lock", Suite.HYBRID)])
    hello, reply = tmp_path / "hello", tmp_path / "reply"
    with Daemon(home) as daemon:
        for name, block_size in (("kitchen", None), ("kitchen", 64), ("lock", None), ("lock", 256)):
            node = Initiator(DeviceKey.load(home / f"devices/{name}.key"))
            hello.write_bytes(node.hello())
            reply.unlink(missing_ok=True)
            blocks = ("-b", block_size) if block_size else ()
            done = run(
                *client,
                "-v",
                7,
                "-m",
                "post",
                "-t",
                60,
                "-f",
                hello,
                "-o",
                reply,
                *blocks,
                f"{daemon.uri}/iw",
                text=False,
            )
            assert (b"Block1" in done.stdout + done.stderr) == (
                block_size is not None or name == "lock"
            )
            assert node.finish(reply.read_bytes())
        links = run(*client, f"{daemon.uri}/.well-known/core").stdout
    assert {link.split(";")[0] for link in links.split(",")} == {"</iw>", "</iw/f>", "</t>", "</r>"}
