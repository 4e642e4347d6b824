"""The flags with which a command proves who it is, and checks who the server is."""

import os
from argparse import ArgumentParser, Namespace
from typing import Any

from plantfit.errors import InputError

FILES = {
    "tls_ca": "use TLS, and trust this authority's certificate",
    "client_cert": "use mutual TLS, with this certificate",
    "client_key": "the private key of that certificate",
    "token_file": "send the bearer token in this file",
}
SWITCHES = {
    "tls": "use TLS, and trust the system's authorities",
    "insecure": "allow the token to leave this machine without TLS",
}
TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("", "0", "false", "no", "off"), False)


def add_access_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("access to --server", "Each is also a variable, such as PLANTFIT_TOKEN_FILE.")
    for name, text in SWITCHES.items():
        group.add_argument(flag(name), action="store_true", help=text)
    for name, text in FILES.items():
        group.add_argument(flag(name), metavar="FILE", help=text)


def access_options(arguments: Namespace) -> dict[str, Any]:
    """The client's options, from the flags or else the variables."""
    files = {name: getattr(arguments, name) or os.environ.get(variable(name)) or None for name in FILES}
    return files | {name: getattr(arguments, name) or is_switched_on(name) for name in SWITCHES}


def refuse_access_flags(arguments: Namespace) -> None:
    """Without a server to call they would have no effect, and the user should know."""
    for name in (*SWITCHES, *FILES):
        if getattr(arguments, name):
            raise InputError(f"{flag(name)} needs --server")


def is_switched_on(name: str) -> bool:
    text = os.environ.get(variable(name), "")
    if text.lower() not in TRUTH:
        raise InputError(f"{variable(name)}: expected true or false, found {text!r}")
    return TRUTH[text.lower()]


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def variable(name: str) -> str:
    return f"PLANTFIT_{name.upper()}"
