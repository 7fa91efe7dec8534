"""The web server. It serves every script itself, so a page asks nothing of other hosts."""

import logging
import signal
from collections.abc import Callable, Sequence
from typing import Any

import panel as pn
from bokeh.settings import settings
from panel.io.server import get_server

from tgpe.analysis.web.dashboard.app import App
from tgpe.analysis.web.dashboard.token import TokenGate
from tgpe.analysis.web.dashboard.watch import Watch

# On any port, as an SSH tunnel may show the server under another one.
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "[::1]")


def make_server(
    watch: Watch, address: str, port: int, prefix: str, origins: Sequence[str], token: str = ""
) -> Any:
    """Bound, but not yet answering. Raises OSError if the port cannot be had."""
    pn.extension("tabulator")
    # These override the environment, which could otherwise send the browser to a CDN.
    settings.resources.set_value("server")
    settings.allowed_ws_origin.set_value([*_LOCAL_HOSTS, address.lower(), *origins])
    logging.getLogger("bokeh.server.views.ws").addFilter(_name_our_flag)
    logging.getLogger("tornado.access").setLevel(logging.ERROR)
    return get_server(
        {"/": lambda: App(watch).view},
        address=address,
        port=port,
        prefix=prefix,
        title="tgpe dashboard",
        location=False,
        liveness=True,
        **({"auth_provider": TokenGate(token, prefix)} if token else {}),
    )


def serve(server: Any, watch: Watch, announce: Callable[[], None]) -> None:
    """Until Ctrl-C or SIGTERM."""
    loop = server.io_loop
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.asyncio_loop.call_soon_threadsafe(loop.stop))
    watch.start()
    server.start()
    loop.add_callback(announce)
    loop.start()


def _name_our_flag(record: logging.LogRecord) -> bool:
    if str(record.msg).startswith("Refusing websocket") and isinstance(record.args, tuple):
        record.msg = "Refused a page from %r. If that is your proxy, add --allow-origin %r."
        record.args = record.args[:2]
    return True
