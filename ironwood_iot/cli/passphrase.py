"""Getting the authority's passphrase from the environment or the keyboard."""

import getpass
import os
import sys

from ironwood_iot.errors import InputError

VARIABLE = "IRONWOOD_PASSPHRASE"


def ask_existing() -> str:
    if VARIABLE in os.environ:
        return os.environ[VARIABLE]
    return _prompt("Passphrase of the authority: ", f"set {VARIABLE}")


def ask_new() -> str:
    if VARIABLE in os.environ:
        return os.environ[VARIABLE]
    cure = f"set {VARIABLE}, or pass --no-passphrase"
    passphrase = _prompt("Choose a passphrase for the authority: ", cure)
    if passphrase and passphrase != _prompt("Type it again: ", cure):
        raise InputError("the two passphrases differ; try again")
    return passphrase


def _prompt(question: str, cure: str) -> str:
    if not sys.stdin or not sys.stdin.isatty():
        raise InputError(f"a passphrase is needed and there is no terminal to ask at; {cure}")
    try:
        return getpass.getpass(question)
    except EOFError:
        raise InputError(f"no passphrase was typed; type one, or {cure}") from None
