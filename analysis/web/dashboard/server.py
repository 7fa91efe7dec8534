"""The web server. It serves every script itself, so a page asks nothing of other hosts.

The address `/` gives an empty frame, whose script asks for the view that its query names.
"""

import asyncio
import gc
import logging
import re
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.log import app_log
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler, StaticFileHandler

from tgpe.analysis.web import templates
from tgpe.analysis.web.dashboard import site
from tgpe.analysis.web.dashboard.access import Access
from tgpe.analysis.web.dashboard.address import Address
from tgpe.analysis.web.dashboard.page import problem_text
from tgpe.analysis.web.dashboard.run_page import film_frame
from tgpe.analysis.web.dashboard.watch import Watch

# Bokeh compiles its tick formatters, and styles its plots, as it runs.
_POLICY = (
    "default-src 'self' data: blob:; script-src 'self' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'"
)
_ANSWERS: dict[str, Callable[[Watch, Address], Any]] = {
    "view": site.view,
    "frame": film_frame,
    "csv": site.csv,
}
_working = threading.Semaphore(4)


class _Discreet(RequestHandler):
    def log_exception(self, kind: Any, error: Any, traceback: Any) -> None:
        """Tornado would log the whole address, and with it the token."""
        if not isinstance(error, HTTPError):
            app_log.error("Cannot answer %s", self.request.path, exc_info=(kind, error, traceback))


class _Guarded(_Discreet):
    def prepare(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.settings["access"].check(self)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        message = error.get_message() if isinstance(error, HTTPError) else None
        self.finish(message or f"The dashboard answered with the status {status_code}.")


class _Frame(_Guarded):
    def get(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.finish(templates.page("dashboard/frame.html"))


class _Pulse(_Guarded):
    def post(self) -> None:
        self.settings["watch"].keep_fresh()
        self.finish({"version": self.settings["watch"].version})


class _Answer(_Guarded):
    async def post(self, name: str) -> None:
        address = Address(
            {key: self.get_body_argument(key, strip=False) for key in self.request.body_arguments}
        )
        try:
            answer = await _on_a_thread(lambda: _ANSWERS[name](self.settings["watch"], address))
        except Exception as error:
            self.set_status(422)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            answer = problem_text(error).encode(errors="replace")
        self.finish(answer)


class _Scripts(_Discreet, StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Cache-Control", "no-cache")  # another release may take over the address


class _Liveness(RequestHandler):
    def get(self) -> None:
        self.finish({"/liveness": True})


class _WithSlash(RequestHandler):
    def get(self) -> None:
        """Relative, as a proxy may have taken the start of the path off."""
        query = self.request.query and f"?{self.request.query}"
        self.redirect(f"./{self.request.path.rpartition('/')[2]}/{query}")


async def _on_a_thread(work: Callable[[], Any]) -> Any:
    """A daemon, unlike a pool's, so that Ctrl-C need not wait for a long fit."""
    future: Future[Any] = Future()

    def run() -> None:
        with _working:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


def listen(address: str, port: int) -> list[socket.socket]:
    """Raises OSError if the port cannot be had."""
    return bind_sockets(port, address)


def serve(
    sockets: list[socket.socket], watch: Watch, access: Access, announce: Callable[[], None]
) -> None:
    """Until Ctrl-C or SIGTERM."""
    logging.getLogger("tornado.access").setLevel(logging.CRITICAL)
    settings.perform_document_validation.set_value(False)  # it slows each plot down
    prefix, own = re.escape(access.prefix), Path(__file__).with_name("static")
    routes: list[Any] = [
        (f"{prefix}/", _Frame),
        (f"{prefix}/pulse", _Pulse),
        (f"{prefix}/({'|'.join(_ANSWERS)})", _Answer),
        (f"{prefix}/liveness", _Liveness),
        (rf"{prefix}/static/(js/bokeh\.min\.js)", _Scripts, {"path": settings.bokehjs_path()}),
        (f"{prefix}/static/(.*)", _Scripts, {"path": own}),
        (prefix, _WithSlash),
    ]

    async def run() -> None:
        ended = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, ended.set)
        application = Application(routes, watch=watch, access=access)
        HTTPServer(application, max_body_size=2**20).add_sockets(sockets)
        watch.start()
        announce()
        await ended.wait()

    gc.freeze()  # or each collection would walk through all the libraries
    asyncio.run(run())
