"""Trials of steps 2 to 7, and of the exchanges that they would replace."""

import os

import numpy as np
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ironwood_iot.authority.root_key import AuthorityKey
from ironwood_iot.bench.timing import Trial, repeated
from ironwood_iot.core import braids, e_multiply
from ironwood_iot.core.home_device import HomeDevice


def ironwood(network: AuthorityKey, path: str, batch: int = 1) -> Trial:
    """Drawing the ephemerals is on the clock. Only what follows from the gateway's key is not."""
    gateway = HomeDevice(network.braids.home, os.urandom, path)
    publics = [public for _, public in network.braids.device_keys(os.urandom, batch)]
    return repeated(lambda: gateway.respond(publics), batch)


def x25519() -> Trial:
    peer = X25519PrivateKey.generate().public_key()
    return repeated(lambda: X25519PrivateKey.generate().exchange(peer))


def p256() -> Trial:
    curve = ec.SECP256R1()
    peer = ec.generate_private_key(curve).public_key()
    return repeated(lambda: ec.generate_private_key(curve).exchange(ec.ECDH(), peer))


def mlkem() -> Trial:
    return repeated(MLKEM768PrivateKey.generate().public_key().encapsulate)


def one_word(network: AuthorityKey, length: int) -> Trial:
    home = network.braids.home
    word = np.array(braids.random_word(os.urandom, range(1, home.strands), length), np.int8)
    unmoved = np.arange(home.strands)
    return repeated(lambda: e_multiply(home.field, home.m0, unmoved, word, home.t_values))
