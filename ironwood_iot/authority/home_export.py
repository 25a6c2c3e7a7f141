"""The keys that the Home Device in firmware/ wants: a gateway's, and a device's public one."""

from itertools import accumulate

import numpy as np

from ironwood_iot.authority import c_struct
from ironwood_iot.authority.export import SECRET, c_file, check_profile
from ironwood_iot.core import braids, matrices
from ironwood_iot.core.braids import Word
from ironwood_iot.core.emult import e_multiply
from ironwood_iot.core.field import Elements
from ironwood_iot.core.keys import HomeKey
from ironwood_iot.errors import InputError
from ironwood_iot.protocol.certificate import Certificate

VERSION = 1
_MAGIC = b"IWHD"
_LETTERS_FOR_EACH_STRAND = 208  # `ironwood init` makes about 160, or 180 with 32 strands


def members(home: HomeKey) -> c_struct.Members:
    strands, half = home.strands, home.strands // 2
    check_profile(strands, home.field.order)
    words, room = (home.z, *home.mixing, *home.pure), _LETTERS_FOR_EACH_STRAND * strands
    letters = bytes(2 * abs(letter) + (letter < 0) for word in words for letter in word)
    if len(letters) >= room:
        raise InputError(
            f"the key's braids have {len(letters)} letters, and the C library has room for "
            f"{room - 1}; make a network with ironwood init"
        )

    def matrix(start: list[int], word: Word) -> Elements:
        return e_multiply(home.field, matrices.identity(strands), start, word, home.t_values)[0]

    after_z = braids.permutation(home.z, strands)
    z, z_inverse = matrix(list(range(strands)), home.z), matrix(after_z, home.z_inverse)
    return {
        "magic": _MAGIC,
        "version": VERSION,
        "strands": strands,
        "t_values": home.t_values.tobytes(),
        "word_starts": [at.to_bytes(2) for at in accumulate(map(len, words), initial=1)],
        "letters": (b"\0" + letters).ljust(room, b"\0"),  # C may point just before a word
        "m0_powers": _by_columns(home.m0_powers),
        "z_permutation": bytes(after_z),
        "z_left": _by_columns(z[:, :half]),
        "z_inverse_top": _by_columns(z_inverse[:half]),
        "mixing_permutations": [bytes(braids.permutation(w, half)) for w in home.mixing_alphabet],
        "pure_blocks": [_by_columns(matrix(after_z, w)[:half, :half]) for w in home.pure_alphabet],
        "end_magic": _MAGIC,
    }


def _by_columns(matrix: Elements) -> bytes:
    return np.swapaxes(matrix, -1, -2).tobytes()


def flash_page(home: HomeKey) -> bytes:
    return c_struct.packed(members(home))


def c_source(home: HomeKey) -> bytes:
    initialiser = c_struct.initialiser(members(home))
    definition = f"const ironwood_home_key ironwood_gateway_key = {initialiser};\n"
    return c_file(
        f"A gateway's braid secrets.{SECRET}", "ironwood_home.h", home.strands, definition
    )


def _public_members(certificate: Certificate) -> c_struct.Members:
    check_profile(certificate.strands, certificate.field_order)
    public = certificate.public_key
    return {"matrix": public.matrix, "permutation": public.permutation}


def public_page(certificate: Certificate) -> bytes:
    return c_struct.packed(_public_members(certificate))


def public_source(certificate: Certificate) -> bytes:
    initialiser = c_struct.initialiser(_public_members(certificate))
    definition = f"const ironwood_public_key ironwood_device_public_key = {initialiser};\n"
    comment = f"The public key of the device with serial {certificate.serial}."
    return c_file(comment, "ironwood_home.h", certificate.strands, definition)
