"""`tgpe dashboard`"""

import argparse
import errno
import os
import re
import secrets
import socket
import warnings
from typing import NoReturn

from tgpe.catalog.format import is_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.cli.output import tell


def main(arguments: argparse.Namespace) -> int:
    address, port = arguments.address.strip("[]"), arguments.port
    if not 0 <= port < 2**16:
        arguments.parser.error(f"--port {port} must lie between 0 and 65535")
    prefix, origins = _prefix(arguments), _origins(arguments)
    chosen = os.environ.get("TGPE_DASHBOARD_TOKEN", "").strip()
    if chosen and not arguments.token:
        arguments.parser.error("--no-token contradicts TGPE_DASHBOARD_TOKEN: drop one of them")
    # Hexadecimal, since a terminal would leave a final - or _ out of the link.
    token = chosen or (secrets.token_hex(24) if arguments.token else "")
    exists = is_catalog(storage := Storage(arguments.catalog))
    try:
        # Loading the plotting libraries takes seconds, so try the port first.
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        socket.create_server((address, port), family=family).close()
    except OSError as error:
        _cannot_listen(arguments, error)
    from tgpe.analysis.web.dashboard.access import Access
    from tgpe.analysis.web.dashboard.server import listen, serve
    from tgpe.analysis.web.dashboard.watch import Watch

    warnings.filterwarnings("ignore", ".* is unreadable|Cannot list")  # the overview says so
    try:
        sockets = listen(address, port)
    except OSError as error:
        _cannot_listen(arguments, error)

    def announce() -> None:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        link = (
            f"http://{f'[{host}]' if ':' in host else host}:{sockets[0].getsockname()[1]}{prefix}/"
        )
        print(f"{link}?token={token}" if token and not chosen else link, flush=True)
        waiting = "There is no catalog at {} yet. Its runs will show as they land."
        tell(("Showing {}." if exists else waiting).format(storage.url) + " Ctrl-C stops it.")
        if chosen:  # it must not stand in a log
            tell("Add ?token=… to that address, with the value of TGPE_DASHBOARD_TOKEN.")
        elif not token:
            tell(
                "warning: With --no-token, whoever reaches this port can read the catalog. That "
                "includes the other users of this machine."
            )

    serve(sockets, Watch(storage), Access(prefix, [address, *origins], token), announce)
    return 0


def _prefix(arguments: argparse.Namespace) -> str:
    path = arguments.prefix.strip("/")
    if not re.fullmatch(r"[\w.~@%/-]*", path, re.ASCII):
        arguments.parser.error(
            f"--prefix {arguments.prefix!r} must be a path, such as /user/me/tgpe"
        )
    return path and f"/{path}"


def _origins(arguments: argparse.Namespace) -> list[str]:
    """A whole address, as pasted from the browser, will do."""
    hosts = [re.sub(r"^https?://|/.*", "", text.lower()) for text in arguments.allow_origin]
    for host in hosts:
        if not re.fullmatch(r"([\w.*-]+|\[[\da-f:]+\])(:\d+)?", host):
            arguments.parser.error(f"--allow-origin {host!r} must read HOST or HOST:PORT")
    # A browser leaves the usual ports out.
    return [re.sub(r":(80|443)$", "", host) for host in hosts]


def _cannot_listen(arguments: argparse.Namespace, error: OSError) -> NoReturn:
    if error.errno in (errno.EADDRINUSE, errno.EACCES):
        state = "in use" if error.errno == errno.EADDRINUSE else "reserved"
        problem = f"Port {arguments.port} is {state}. Choose another --port; 0 takes a free one"
    else:
        problem = f"--address {arguments.address} is not one of this machine. Try 127.0.0.1"
    parser: argparse.ArgumentParser = arguments.parser
    parser.error(problem)
