"""Asking for a token: once in the address, and from then on in a cookie."""

import hashlib
import hmac

from bokeh.server.auth_provider import AuthProvider
from tornado.web import HTTPError, RequestHandler

_REFUSAL = "This dashboard needs its token. Open the whole address that tgpe dashboard printed"


class TokenGate(AuthProvider):
    """Bokeh asks it before every page and every websocket."""

    def __init__(self, token: str, prefix: str) -> None:
        self._token, self._prefix = token.encode(), prefix
        self._proof = hashlib.sha256(b"proof" + self._token).hexdigest()
        # Cookies ignore ports, so each dashboard needs a name of its own.
        self._cookie = f"tgpe-{hashlib.sha256(b'name' + self._token).hexdigest()[:8]}"
        super().__init__()

    async def get_user_async(self, handler: RequestHandler) -> str:
        cookie = handler.get_cookie(self._cookie) or ""
        if hmac.compare_digest(handler.get_argument("token", "").encode(), self._token):
            path = self._prefix or "/"
            handler.set_cookie(self._cookie, self._proof, path=path, httponly=True, samesite="Lax")
        elif not hmac.compare_digest(cookie.encode(), self._proof.encode()):
            raise HTTPError(403, reason=_REFUSAL)
        return "holder"

    @property
    def login_url(self) -> str:
        return "/"  # Bokeh insists on one
