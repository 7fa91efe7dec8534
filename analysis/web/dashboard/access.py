"""Who may see the catalog: holders of the token, through pages from a known host."""

import hashlib
import hmac
from collections.abc import Sequence
from fnmatch import fnmatchcase
from urllib.parse import urlsplit

from tornado.web import HTTPError, RequestHandler

# On any port, as an SSH tunnel may show the server under another one.
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")


class Access:
    def __init__(self, prefix: str, hosts: Sequence[str], token: str) -> None:
        self.prefix, self._token = prefix, token.encode()
        self._hosts = [host.lower().replace("[", "").replace("]", "") for host in hosts]
        self._proof = hashlib.sha256(b"proof" + self._token).hexdigest()
        # Cookies ignore ports, so each dashboard needs a name of its own.
        self._cookie = f"tgpe-{hashlib.sha256(b'name' + self._token).hexdigest()[:8]}"

    def check(self, handler: RequestHandler) -> None:
        self._check_token(handler)
        self._check_origin(handler.request.headers.get("Origin"))

    def _check_token(self, handler: RequestHandler) -> None:
        """It is asked for once in the address, and from then on in a cookie."""
        if not self._token:
            return
        cookie = handler.get_cookie(self._cookie) or ""
        if hmac.compare_digest(handler.get_query_argument("token", "").encode(), self._token):
            # With no path the browser takes that of its address. So behind a hub's proxy, the
            # cookie does not go to the servers of other users.
            path = self.prefix
            handler.set_cookie(self._cookie, self._proof, path=path, httponly=True, samesite="Lax")
        elif not hmac.compare_digest(cookie.encode(), self._proof.encode()):
            reason = "This dashboard needs its token. Open the whole address that it printed."
            raise HTTPError(403, reason)

    def _check_origin(self, origin: str | None) -> None:
        """Data leave only in answer to a POST, with which a browser names the page that asks. So
        another site cannot read them, even if it has pointed its own name at this machine."""
        if origin is None:
            return
        try:
            host, port = (parts := urlsplit(origin)).hostname or "", parts.port
        except ValueError:
            host, port = "", None
        named = [host, f"{host}:{port}"] if port else [host]
        if not any(fnmatchcase(x, known) for x in named for known in (*_LOCAL_HOSTS, *self._hosts)):
            advice = "If that is your proxy, start the dashboard with --allow-origin %s."
            raise HTTPError(403, f"Refused a page from %s. {advice}", origin, named[-1])
