"""Building the C library for this machine, and reading what it gives."""

from tests.tools import ROOT, missing, need, run

FIRMWARE = ROOT / "firmware"
INCLUDES = (f"-I{FIRMWARE / 'include'}", f"-I{FIRMWARE / 'example'}")
SANITIZERS = ("-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
OK, KEY, SPACE, RANDOM, STATE, MALFORMED, TAG, WEAK, PROOF = range(9)


def need_header(header):
    if run(need("gcc"), "-E", "-", input=f"#include <{header}>", status=None).returncode:
        missing(header)


def need_core(core):
    """The tools that build for an emulated chip, and run it."""
    chips = ("clang", "ld.lld", "mspdebug") if core == "msp430" else ("arm-none-eabi-gcc",)
    for tool in (*chips, "make", "readelf"):
        need(tool)


def stated(table, row):
    """The numbers in a row of the manual."""
    cells = table.partition(f"\n| {row} |")[2].partition("\n")[0].replace("|", " ").split()
    return [float(cell.replace(",", "")) for cell in cells]


def session_bytes(master_secret, master_salt, session, finish):
    """An ironwood_session."""
    ids = session + session + b"\0"
    return master_secret + master_salt + ids + finish.ljust(27, b"\0") + bytes([len(finish)])


def expected_session(case):
    return session_bytes(
        *(case[name] for name in ("master_secret", "master_salt", "session", "finish"))
    )


class Driver:
    def __init__(self, directory, *flags, strands=16, under=()):
        need_header("mbedtls/sha256.h")
        self._program, self._key, self._under = directory / "driver", directory / "key.bin", under
        source = FIRMWARE / "test/driver.c"
        run(
            "gcc",
            "-std=c99",
            *flags,
            *INCLUDES,
            f"-DIRONWOOD_N={strands}",
            source,
            "-lmbedcrypto",
            "-o",
            self._program,
        )

    def run(self, page, nonce, handshakes, info=None, status=0):
        """The two Hellos, and for each handshake the status and session of each of its Replies."""
        self._key.write_bytes(page)
        lines = "".join(
            " ".join(reply.hex() or "0" for reply in replies) + "\n" for replies in handshakes
        )
        announced = (info.interval or 0, int(info.sleeps)) if info else (0, 0)
        done = run(
            *self._under,
            self._program,
            self._key,
            nonce.hex(),
            *announced,
            input=lines,
            status=status,
        )
        hellos, *outcomes = [line.split() for line in done.stdout.splitlines()] or [[]]
        parsed = [[(int(o[0]), bytes.fromhex(o[2:])) for o in line] for line in outcomes]
        return list(map(bytes.fromhex, hellos)), parsed
