"""The authority's commands."""

import json
import sys
import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from ironwood_iot.cli import passphrase, terminal
from ironwood_iot.cli.terminal import AllowPaperFlag, JsonFlag, examples, plural
from ironwood_iot.errors import InputError
from ironwood_iot.support.text import nearest, printable, quoted

commands = typer.Typer()

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The authority's directory.")]
_NAMES_SHOWN = 20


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
    from ironwood_iot.authority.directory import GATEWAY_FILE, Authority, check_unused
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


@commands.command(
    epilog=examples(
        "ironwood issue home kitchen porch",
        "ironwood issue home door-lock --suite hybrid --expires 2y",
    )
)
def issue(
    directory: Directory,
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...")] = None,
    suite: Annotated[str, typer.Option(help="keyed, x25519, hybrid or paper.")] = "keyed",
    expires: Annotated[
        str, typer.Option(metavar="WHEN", help="A date, a duration such as 90d, or never.")
    ] = "never",
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How to read a date like 01/02/2031.")
    ] = None,
    existing: Annotated[
        Literal["renew", "skip", "refuse"] | None,
        typer.Option(help="What to do with a name that is in use. Renewing revokes its old key."),
    ] = None,
    allow_paper: AllowPaperFlag = False,
) -> None:
    """Issue devices, each to DIR/devices/NAME.key. Either all are issued or none."""
    from ironwood_iot.authority.directory import (
        REPLACED_FOLDER,
        Authority,
        DeviceSpec,
        check_spec,
        read_register,
    )
    from ironwood_iot.authority.expiry import parse_expiry
    from ironwood_iot.protocol.suites import Suite

    now = time.time()
    defaults = Suite.parse(suite), parse_expiry(expires, now, date_order)
    specs = [check_spec(DeviceSpec(name, *defaults), now, allow_paper) for name in names or ()]
    if not specs:
        raise InputError("no device is named; give one or more names")
    in_use = {entry.name: entry for entry in read_register(directory) if entry.revoked is None}
    repeats = [spec.name for spec in specs if spec.name in in_use]
    if existing == "skip":
        specs = [spec for spec in specs if spec.name not in in_use]
    elif existing is None and repeats and sys.stdin and sys.stdin.isatty():
        shown = ", ".join(map(quoted, repeats[:_NAMES_SHOWN]))
        typer.confirm(f"Already issued: {shown}. Renew, and revoke the old keys?", abort=True)

    authority = Authority.open(directory, passphrase=passphrase.ask_existing)
    renew = existing in (None, "renew")
    with terminal.progress_bar("Issuing", len(specs)) as step:
        issued = authority.issue(specs, renew=renew, allow_paper=allow_paper, progress=step)
    for device in issued if len(issued) <= _NAMES_SHOWN else ():
        path = quoted(authority.key_path(device))
        print(f"Issued {printable(device.name)} (serial {device.serial}, {device.suite}): {path}")
    if not 0 < len(issued) <= _NAMES_SHOWN:
        print(f"Issued {plural(len(issued), 'device')} in {quoted(directory)}.")
    if repeats and renew:
        kept = quoted(directory / REPLACED_FOLDER)
        print(f"Revoked {plural(len(repeats), 'earlier key')} of the same name, now in {kept}.")
    elif repeats:
        print(f"Skipped {plural(len(repeats), 'name')} already in use.")


@commands.command(epilog=examples("ironwood revoke home porch"))
def revoke(
    directory: Directory, names: Annotated[list[str], typer.Argument(metavar="NAME...")]
) -> None:
    """Revoke devices, and write the new list to DIR/revoked.cose."""
    from ironwood_iot.authority.directory import REVOKED_FILE, Authority

    revoked = Authority.open(directory, passphrase=passphrase.ask_existing).revoke(names)
    for device in revoked:
        print(f"Revoked {printable(device.name)} (serial {device.serial}).")
    if not revoked:
        print("Already revoked.")
    print(f"A gateway on another machine needs a copy of {quoted(directory / REVOKED_FILE)}.")


@commands.command(epilog=examples("ironwood inspect home/devices/kitchen.key"))
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    as_json: JsonFlag = False,
    reveal: Annotated[
        bool, typer.Option("--reveal", help="Also print a device's or gateway's secrets.")
    ] = False,
) -> None:
    """Describe a key file or a revocation list."""
    from ironwood_iot.authority.inspection import describe

    facts = describe(file, reveal)
    if as_json:
        print(json.dumps(facts))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {printable('never' if value is None else str(value))}")
