"""A device's key as the C library in firmware/ wants it: `ironwood_key` and `ironwood_secret`."""

from ironwood_iot.authority import c_struct
from ironwood_iot.errors import InputError
from ironwood_iot.protocol.credentials import DeviceCredentials
from ironwood_iot.protocol.suites import Suite

VERSION = 1
SECRET = "\n * It is secret: keep it out of version control."
_MAGIC = b"IWND"
_SECRET_MAGIC, _SECRET_VERSION = b"IWR", 1
_CERTIFICATE_OVERHEAD = 184  # beyond the matrix and permutation, with the longest name and numbers


def check_profile(strands: int, field_order: int) -> None:
    if strands not in (16, 32) or field_order != 256:
        raise InputError(
            "the C library has only b16f256 and b32f256; make a network with one of them"
        )


def _fields(key: DeviceCredentials) -> c_struct.Members:
    certificate, strands = key.certificate, key.certificate.strands
    if certificate.suite is not Suite.KEYED:
        raise InputError(
            f"the C library has only the keyed suite, not {certificate.suite}; issue such a key"
        )
    check_profile(strands, certificate.field_order)
    room = strands * strands + strands + _CERTIFICATE_OVERHEAD
    if len(certificate.encoded) > room:
        raise InputError(f"the certificate is over {room} bytes long; issue the device again")
    return {
        "magic": _MAGIC,
        "version": VERSION,
        "strands": strands,
        "certificate_size": len(certificate.encoded).to_bytes(2),
        "fingerprint": certificate.fingerprint,
        "pairing_key": key.pairing_key,
        "private_matrix": key.private_matrix,
        "private_inverse": key.private_key.inverse.tobytes(),
        "certificate": certificate.encoded.ljust(room, b"\0"),
    }


def _secret_fields(key: DeviceCredentials) -> c_struct.Members:
    if key.rekey_secret is None:
        return {}
    return {"magic": _SECRET_MAGIC, "version": _SECRET_VERSION, "bytes": key.rekey_secret}


def flash_page(key: DeviceCredentials) -> bytes:
    """R comes after the key, where firmware that takes no new keys never looks."""
    return c_struct.packed(_fields(key)) + c_struct.packed(_secret_fields(key))


def _secret_source(key: DeviceCredentials) -> str:
    if not (fields := _secret_fields(key)):
        return ""
    return f"""
#ifdef IRONWOOD_SECRET_VERSION /* an older library has no such type */
const ironwood_secret ironwood_device_secret = {c_struct.initialiser(fields)};
#endif
"""


def c_source(key: DeviceCredentials) -> bytes:
    """The device's name is left out, since it could end a comment."""
    title = f"The key of the device with serial {key.certificate.serial}.{SECRET}"
    definition = f"const ironwood_key ironwood_device_key = {c_struct.initialiser(_fields(key))};\n"
    return c_file(
        title, "ironwood_node.h", key.certificate.strands, definition + _secret_source(key)
    )


def c_file(comment: str, header: str, strands: int, definitions: str) -> bytes:
    return f"""\
/* {comment} */
#include "{header}"

#if IRONWOOD_N != {strands}
#error "this key needs -DIRONWOOD_N={strands}"
#endif

{definitions}""".encode()
