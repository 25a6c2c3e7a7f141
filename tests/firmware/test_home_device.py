"""The C Home Device on this machine, under the sanitizers, and the export of its key."""

import dataclasses
import re

import pytest

from firmware.measure.home_device import METHODS, expected, random_bytes
from firmware.measure.paper_keys import Case
from ironwood_iot import Authority, DeviceKey, GatewayKey, InputError
from ironwood_iot.authority import export, home_export
from ironwood_iot.core import braids, steps
from ironwood_iot.core.keys import PublicKey
from tests import keys
from tests.firmware.builds import FIRMWARE, INCLUDES, KEY, MALFORMED, OK, RANDOM, SANITIZERS, WEAK
from tests.tools import ROOT, error_line, ironwood, need, run

SOURCES = sorted((FIRMWARE / "home").glob("*.c"))
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror")


@pytest.fixture(scope="module")
def drivers(tmp_path_factory):
    built = {}

    def driver(strands):
        if strands not in built:
            built[strands] = tmp_path_factory.mktemp("home") / "driver"
            files = *SOURCES, FIRMWARE / "test/home_driver.c"
            flags = *STRICT, *SANITIZERS, *INCLUDES, f"-DIRONWOOD_N={strands}"
            run(need("gcc"), *flags, *files, "-o", built[strands])
        return built[strands]

    return driver


@pytest.fixture
def respond(drivers, tmp_path):
    """The responses that both methods give until an error, and that error."""

    def respond(home, public, script, page=None):
        key, device, size = tmp_path / "key", tmp_path / "device", home.strands * (home.strands + 2)
        key.write_bytes(home_export.flash_page(home) if page is None else page)
        device.write_bytes(public.matrix + public.permutation)
        (output,) = {
            run(drivers(home.strands), key, device, method, input=script, text=False).stdout
            for method in METHODS
        }
        *good, last = (output[at : at + 1 + size] for at in range(0, len(output), 1 + size))
        assert last[1:] == (b"\xee" if last[0] == KEY else b"\0") * size
        assert {each[0] for each in good} <= {OK}
        return [each[1:] for each in good], last[0]

    return respond


def public_key(key):
    return key.certificate.public_key


@pytest.fixture
def case():
    home = keys.authority().braids.home
    return Case(home, public_key(keys.device()), steps.draw_ephemeral(home, keys.seeded("case")))


@pytest.mark.parametrize(("strands", "seed"), [*((16, seed) for seed in range(5)), (32, 0)])
def test_both_methods_equal_python_and_the_node_agrees(respond, strands, seed):
    network = keys.authority(strands, seed=seed)
    home, key, random = network.braids.home, keys.device(network=network), keys.seeded(seed)
    cases = [Case(home, public_key(key), steps.draw_ephemeral(home, random)) for _ in range(12)]
    script = b"".join(random_bytes(case.ephemeral) for case in cases)
    responses, error = respond(home, public_key(key), script)
    assert (responses, error) == (list(filter(None, map(expected, cases))), RANDOM)
    assert len(responses) >= 10
    for response in responses:
        k, s, s_prime = (
            response[: -2 * strands],
            response[-2 * strands : -strands],
            response[-strands:],
        )
        assert key.private_key.shared_secret(k, s) == s_prime


def test_a_zero_where_elimination_wants_its_pivot(respond, case):
    random = keys.seeded("pivot")
    while steps.ephemeral_matrices(case.home, case.ephemeral)[0, 0, 0]:
        case = case._replace(ephemeral=steps.draw_ephemeral(case.home, random))
    assert respond(*case[:2], random_bytes(case.ephemeral)) == ([expected(case)], RANDOM)


@pytest.mark.parametrize("at", [0, 16], ids=["C", "C′"])
@pytest.mark.parametrize("singular", [bytes(16), b"\1\1" + bytes(14)], ids=["zero", "corner"])
def test_a_singular_matrix_is_drawn_again(respond, case, at, singular):
    good = random_bytes(case.ephemeral)
    bad = good[:at] + singular + good[at + 16 :]
    assert respond(*case[:2], bad + good) == ([expected(case)], RANDOM)


def test_a_symbol_is_five_bits_and_one_that_would_cancel_is_replaced(respond, case):
    good = random_bytes(case.ephemeral)
    script = bytearray(good[:32] + bytes(symbol | 0xA0 for symbol in good[32:]))
    script[33], script[83] = good[32] ^ 16, good[82] ^ 16
    script += bytes([good[32] ^ 16, good[33], good[83]])
    assert respond(*case[:2], bytes(script)) == ([expected(case)], RANDOM)


@pytest.mark.parametrize(
    ("script", "error"),
    [(bytes(84 * 64), WEAK), (bytes(84 * 64 - 1), RANDOM), (bytes(33) + b"\x10" * 10**5, RANDOM)],
    ids=["zeros", "too few", "always cancelling"],
)
def test_a_stuck_generator_ends_in_an_error(respond, case, script, error):
    assert respond(*case[:2], script) == ([], error)


def test_a_weak_response_is_never_given(respond, case):
    home, public, ephemeral = case
    unit = bytes(row == column for row in range(16) for column in range(16))
    weak = [
        Case(home, PublicKey(unit, public.permutation), ephemeral),  # commutes with any K
        Case(home, PublicKey(public.matrix[:16] + bytes(240), public.permutation), ephemeral),
        Case(dataclasses.replace(home, pure=((1, -1),) * 16), public, ephemeral),  # K = C′·C⁻¹
    ]
    # With C = 1, s is as sparse as that second public matrix.
    sparse = ephemeral._replace(coefficients=b"\1" + bytes(15) + ephemeral.coefficients[16:])
    weak[1] = weak[1]._replace(ephemeral=sparse)
    for each in weak:
        assert expected(each) is None
        assert respond(*each[:2], random_bytes(each.ephemeral) * 64) == ([], WEAK)


def test_a_page_that_is_not_this_key_is_refused(respond, case):
    page = home_export.flash_page(case.home)
    others = (
        home_export.flash_page(keys.authority(32).braids.home),
        export.flash_page(keys.device()),
    )
    for bad in (b"", page[:-1], page[:4] + b"\2" + page[5:], *others):
        assert respond(*case[:2], random_bytes(case.ephemeral), bad) == ([], KEY)


def test_a_permutation_that_cannot_be_a_devices_is_refused(respond, case):
    order = braids.permutation(case.home.z, 16)
    alpha, gamma, other_gamma, sigma = order[7], order[8], order[15], case.public.permutation
    moved_alpha = {alpha: sigma[gamma], gamma: alpha}
    for changes in ({gamma: 16}, {other_gamma: 255}, {gamma: sigma[other_gamma]}, moved_alpha):
        bad = PublicKey(case.public.matrix, bytes((dict(enumerate(sigma)) | changes).values()))
        assert respond(case.home, bad, random_bytes(case.ephemeral)) == ([], MALFORMED)


def test_the_frozen_page_still_answers_its_devices(respond):
    frozen = ROOT / "tests/released/1"
    home, key = (
        GatewayKey.load(frozen / "home/gateway.key").home,
        DeviceKey.load(frozen / "home/devices/kitchen.key"),
    )
    case = Case(home, public_key(key), steps.draw_ephemeral(home, keys.seeded("frozen")))
    page = (frozen / "gateway.bin").read_bytes()
    assert respond(*case[:2], random_bytes(case.ephemeral), page) == ([expected(case)], RANDOM)


def test_the_c_export_is_the_page_and_has_no_other_secret(home, tmp_path):
    source, key = tmp_path / "key.c", GatewayKey.load(home / "gateway.key")
    ironwood("export", home / "gateway.key", "--output", source)
    assert source.stat().st_mode & 0o077 == 0
    dump = "fwrite(&ironwood_gateway_key, sizeof ironwood_gateway_key, 1, stdout);"
    source.write_text(f"{source.read_text()}#include <stdio.h>\nint main(void) {{ {dump} }}\n")
    run(need("gcc"), *STRICT, *INCLUDES, source, "-o", tmp_path / "dump")
    page = ironwood("export", home / "gateway.key", "--format", "bin", text=False).stdout
    assert run(tmp_path / "dump", text=False).stdout == page == home_export.flash_page(key.home)
    assert key.secret[:4] not in page
    wrong = run("gcc", *INCLUDES, "-DIRONWOOD_N=32", "-fsyntax-only", source, status=1)
    assert "this key needs -DIRONWOOD_N=16" in wrong.stderr


def test_a_public_key_is_exported_alone_and_of_a_device_only(home):
    file = home / "devices/kitchen.key"
    public = public_key(DeviceKey.load(file))
    page = ironwood("export", file, "--public", "--format", "bin", text=False).stdout
    assert page == public.matrix + public.permutation
    assert "give the device key" in error_line("export", home / "gateway.key", "--public")


def test_no_name_is_in_both_libraries(tmp_path):
    def exported(folder):
        library = tmp_path / f"{folder}.o"
        run(need("gcc"), "-r", *INCLUDES, *(FIRMWARE / folder).glob("*.c"), "-o", library)
        return set(run("nm", "-g", "--defined-only", "-j", library).stdout.split())

    assert "ironwood_home_respond" in (names := exported("home"))
    assert names & exported("src") == set()


def test_what_cannot_be_exported_is_named(tmp_path, case):
    Authority.create(home := tmp_path / "home", passphrase=None, strands=10)
    assert "only b16f256 and b32f256" in error_line("export", home / "gateway.key")
    assert "not device key or gateway key" in error_line("export", home / "authority.key")
    with pytest.raises(InputError, match="room for 3327"):
        home_export.flash_page(dataclasses.replace(case.home, z=(1, 2) * 1000))


def test_the_manuals_example_builds_with_cmake_and_the_node_agrees(home, tmp_path):
    (example,) = re.findall(r"```c\n(.*?)```", (ROOT / "docs/paper.md").read_text(), re.DOTALL)
    key = DeviceKey.load(home / "devices/kitchen.key")
    ironwood("export", home / "gateway.key", "--output", tmp_path / "gateway_key.c")
    ironwood("export", home / "devices/kitchen.key", "--public", "--output", tmp_path / "public.c")
    (tmp_path / "main.c").write_text(f"""
        #include <stdio.h>
        #include <stdlib.h>
        #include "ironwood.h"
        #include "ironwood_home.h"
        static int my_random(void *context, uint8_t *out, size_t size) {{
            while (size--) *out++ = (uint8_t)rand();
            return context != NULL;
        }}
        static void fail(void) {{ exit(1); }}
        int main(void) {{
            void (*volatile with_a_whole_node)(void) = (void (*)(void))ironwood_start;
            {example}
            fwrite(&response, sizeof response, 1, stdout);
        }}""")
    (tmp_path / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.13)
        project(app C)
        add_subdirectory("{FIRMWARE}" firmware)
        add_executable(app main.c gateway_key.c public.c)
        target_link_libraries(app PRIVATE ironwood_home ironwood)""")
    run(need("cmake"), "-S", tmp_path, "-B", tmp_path / "build")
    run("cmake", "--build", tmp_path / "build", "--target", "app")
    out = run(tmp_path / "build/app", text=False).stdout
    assert key.private_key.shared_secret(out[:256], out[256:272]) == out[272:]
