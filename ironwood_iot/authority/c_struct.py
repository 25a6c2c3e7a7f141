"""A C struct that is all bytes, as a flash page and as an initialiser."""

Member = int | bytes | list[bytes]  # a byte, an array, or an array of arrays
Members = dict[str, Member]

_BYTES_IN_A_LINE = 16


def packed(members: Members) -> bytes:
    return b"".join(map(_packed, members.values()))


def _packed(member: Member) -> bytes:
    if isinstance(member, int):
        return bytes([member])
    return member if isinstance(member, bytes) else b"".join(member)


def initialiser(members: Members) -> str:
    lines = (f"    .{name} = {_initialiser(value)},\n" for name, value in members.items())
    return "{\n" + "".join(lines) + "}"


def _initialiser(member: Member) -> str:
    if isinstance(member, int):
        return str(member)
    if isinstance(member, bytes):
        starts = range(0, len(member), _BYTES_IN_A_LINE)
        lines = [_numbers(member[at : at + _BYTES_IN_A_LINE]) for at in starts]
    else:
        lines = [f"{{{_numbers(row)}}}" for row in member]
    return "{\n" + "".join(f"        {line},\n" for line in lines) + "    }"


def _numbers(data: bytes) -> str:
    return ", ".join(f"0x{byte:02x}" for byte in data)
