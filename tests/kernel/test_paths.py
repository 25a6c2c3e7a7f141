import io
import struct
import sys
import threading

import pytest

from ironwood_iot.core import kernel
from tests.kernel.cases import REFUSED, all_cases, call
from tests.tools import ROOT, error_line, ironwood, missing, need, run

SOURCES = ROOT / "ironwood_iot/core/csrc"


@pytest.fixture
def native():
    if kernel.AVAILABLE == (kernel.NUMPY,):
        missing("a C compiler, to build the kernel")
    return kernel.native


def test_every_path_of_the_extension_equals_numpy(native):
    assert native.paths()[-1] == "portable"
    for path in native.paths():
        for operation, arguments, expected in all_cases():
            assert call(native, path, operation, arguments) == expected, (path, operation)


def build(directory, compiler, *flags):
    sources = [path for path in SOURCES.glob("*.c") if path.name != "module.c"]
    strict = ("-std=c11", "-Wall", "-Wextra", "-Werror", f"-I{SOURCES}")
    run(
        compiler,
        *strict,
        *flags,
        *sources,
        ROOT / "tests/kernel/harness.c",
        "-o",
        directory / "harness",
    )
    return directory / "harness"


def check_harness(*command):
    paths = run(*command, "paths").stdout.split()
    for path in paths:
        requests = b""
        for operation, arguments, _ in all_cases():
            strings = [f"{operation}\0".encode(), f"{path}\0".encode(), *arguments]
            requests += struct.pack("<I", len(strings))
            requests += b"".join(struct.pack("<I", len(string)) + string for string in strings)
        answers = io.BytesIO(run(*command, input=requests, text=False).stdout)
        for operation, _, expected in all_cases():
            status, size = struct.unpack("<II", answers.read(8))
            assert (answers.read(size), None, REFUSED)[status] == expected, (path, operation)
    return paths


@pytest.mark.slow
def test_every_path_equals_numpy_under_the_sanitizers(native, tmp_path):
    flags = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    assert check_harness(build(tmp_path, need("gcc"), *flags)) == native.paths()


@pytest.mark.slow
def test_neon_equals_numpy_under_qemu(tmp_path):
    emulator, compiler = need("qemu-aarch64"), need("aarch64-linux-gnu-gcc")
    assert check_harness(emulator, build(tmp_path, compiler, "-O3", "-static")) == [
        "neon",
        "portable",
    ]


def test_the_extension_takes_only_bytes_and_known_paths(native):
    with pytest.raises(TypeError):
        native.invert("portable", 1, bytearray(b"\1"))
    with pytest.raises(ValueError, match="no path"):
        native.invert("mmx", 1, b"\1")
    with pytest.raises(ValueError, match="wrong length"):
        native.invert("portable", -1, b"\1")
    with pytest.raises(ValueError, match="PyCapsule"):
        native.respond(object(), b"", b"", b"", b"", b"")


def test_the_kernel_releases_the_gil(native):
    """With switching by time turned off, this thread can run only if the other lets go."""
    _, arguments, _ = next(case for case in all_cases() if case[0] == "respond")
    plan = native.plan("portable", *arguments[:3], tuple(arguments[3:35]))
    calls_left, noticed = [50_000], []

    def compute():
        while calls_left[0] and not noticed:
            calls_left[0] -= 1
            native.respond(plan, *arguments[35:])

    interval, worker = sys.getswitchinterval(), threading.Thread(target=compute)
    sys.setswitchinterval(1000)
    try:
        worker.start()
        noticed.append(calls_left[0])
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert noticed[0] > 0


def test_a_path_can_be_forced_and_the_version_names_it():
    assert (
        f"kernel: {kernel.AVAILABLE[0]};"
        in ironwood("--version", env={"IRONWOOD_KERNEL": ""}).stdout
    )
    assert "kernel: numpy;" in ironwood("--version", env={"IRONWOOD_KERNEL": "NumPy"}).stdout
    assert "numpy" in error_line("--version", env={"IRONWOOD_KERNEL": "mmx"})
