"""The authority's commands."""

import json
import sys
import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from ironwood_iot.cli import passphrase, terminal
from ironwood_iot.cli.terminal import Directory, JsonFlag, examples
from ironwood_iot.errors import InputError
from ironwood_iot.support import spreadsheet
from ironwood_iot.support.text import nearest, printable, quoted
from ironwood_iot.support.times import format_moment

commands = typer.Typer()


@commands.command(epilog=examples("ironwood init home", "ironwood init lab --profile b32f256"))
def init(
    directory: Directory,
    profile: Annotated[str | None, typer.Option(help="b16f256 (the default) or b32f256.")] = None,
    strands: Annotated[int | None, typer.Option(help="N: even, from 10 to 64.")] = None,
    field: Annotated[int | None, typer.Option(help="q: a prime power from 7 to 256.")] = None,
    no_passphrase: Annotated[
        bool, typer.Option("--no-passphrase", help="Leave the authority's key unencrypted.")
    ] = False,
) -> None:
    """Make a new network: its authority, and DIR/gateway.key."""
    from ironwood_iot import Authority
    from ironwood_iot.authority.directory import GATEWAY_FILE, check_unused
    from ironwood_iot.core.field import Field
    from ironwood_iot.core.parameters import PROFILES, check_strands

    if profile is not None and (strands is not None or field is not None):
        raise InputError("--profile sets the strands and the field; give it or them, not both")
    if profile is not None and profile not in PROFILES:
        raise InputError(f"there is no profile {quoted(profile)}; {nearest(profile, PROFILES)}")
    default_strands, default_field = PROFILES[profile or "b16f256"]
    strands = default_strands if strands is None else strands
    field = Field(default_field if field is None else field).order
    check_strands(strands)
    check_unused(directory)
    secret = None if no_passphrase else passphrase.ask_new()
    Authority.create(directory, passphrase=secret, strands=strands, field_order=field)
    print(f"Made a network with {strands} strands over GF({field}) in {quoted(directory)}.")
    print(f"The gateway needs only {quoted(directory / GATEWAY_FILE)}. Keep that file secret.")


@commands.command(epilog=examples("ironwood revoke home porch"))
def revoke(
    directory: Directory, names: Annotated[list[str], typer.Argument(metavar="NAME...")]
) -> None:
    """Revoke devices, and write the new list to DIR/revoked.cose."""
    from ironwood_iot import Authority

    revoked = Authority.open(directory, passphrase=passphrase.ask_existing).revoke(names)
    for device in revoked:
        print(f"Revoked {printable(device.name)} (serial {device.serial}).")
    if not revoked:
        print("Already revoked.")
    say_what_to_copy(directory)


def say_what_to_copy(directory: Path) -> None:
    from ironwood_iot.authority.directory import REVOKED_FILE
    from ironwood_iot.keyfiles import mailbox

    paths = (directory / name for name in (REVOKED_FILE, mailbox.FILE))
    shown = " and ".join(quoted(path) for path in paths if path.exists())
    print(f"A gateway on another machine needs a copy of {shown}.")


@commands.command(
    "list", epilog=examples("ironwood list home", "ironwood list home --csv > home.csv")
)
def list_register(
    directory: Directory,
    as_json: JsonFlag = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV, safe in a spreadsheet.")
    ] = False,
) -> None:
    """List every certificate that has been made."""
    from ironwood_iot.authority.directory import read_register

    header = ("serial", "name", "suite", "state", "issued", "expires", "file")
    now, rows = time.time(), []
    known = read_register(directory)
    newest = {entry.name: entry.serial for entry in known}
    for entry in known:
        expired = entry.expires is not None and entry.expires <= now
        state = "revoked" if entry.revoked else "expired" if expired else "valid"
        if entry.revoked is None and entry.serial != newest[entry.name]:
            state = "replaced"
        times = format_moment(entry.issued), format_moment(entry.expires) if entry.expires else None
        file = None if state in ("revoked", "replaced") else entry.file
        rows.append([entry.serial, entry.name, str(entry.suite), state, *times, file])
    if as_json:
        print(json.dumps([dict(zip(header, row, strict=True)) for row in rows]))
    elif as_csv:
        sys.stdout.buffer.write(spreadsheet.to_csv(header, rows))
    else:
        shown = ([cell or "-" for cell in row] for row in rows)
        terminal.print_table([name.upper() for name in header], shown)


@commands.command(epilog=examples("ironwood inspect home/devices/kitchen.key"))
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    as_json: JsonFlag = False,
    reveal: Annotated[
        bool, typer.Option("--reveal", help="Also print a device's or gateway's secrets.")
    ] = False,
) -> None:
    """Describe a key file, a revocation list or a mailbox."""
    from ironwood_iot.authority.inspection import describe

    facts = describe(file, reveal)
    if as_json:
        print(json.dumps(facts))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {printable('never' if value is None else str(value))}")


@commands.command(
    epilog=examples(
        "ironwood export home/devices/kitchen.key --format c --output device_key.c",
        "ironwood export home/devices/kitchen.key --format bin --output kitchen.bin",
        "ironwood export home/gateway.key --output gateway_key.c",
    )
)
def export(
    file: Annotated[Path, typer.Argument(metavar="FILE.key")],
    form: Annotated[
        Literal["c", "bin"],
        typer.Option("--format", help="C source, or the bytes of a flash page."),
    ] = "c",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, standard output."),
    ] = None,
    public: Annotated[
        bool, typer.Option("--public", help="Only a device's public key, for the C Home Device.")
    ] = False,
) -> None:
    """Write a device's secrets for the C node, or a gateway's for the C Home Device."""
    from ironwood_iot.authority import export, home_export
    from ironwood_iot.keyfiles.keys import DeviceKey, GatewayKey, load_either
    from ironwood_iot.support import files

    if public:
        write = home_export.public_source if form == "c" else home_export.public_page
        data = write(DeviceKey.load(file).certificate)
    elif isinstance(key := load_either(file), GatewayKey):
        data = (home_export.c_source if form == "c" else home_export.flash_page)(key.home)
    else:
        data = (export.c_source if form == "c" else export.flash_page)(key)
    if output is not None:
        files.write(output, data)
    elif form == "bin" and sys.stdout.isatty():
        raise InputError("a flash page is not text; add --output FILE")
    else:
        sys.stdout.buffer.write(data)
