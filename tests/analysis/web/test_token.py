"""The dashboard's token, asked of a real server without a browser."""

import asyncio
import json
import re
from http.cookies import SimpleCookie

import pytest
from tornado.httpclient import AsyncHTTPClient, HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage


@pytest.fixture(scope="module")
def link(dashboard, tmp_path_factory):
    """The dashboard's address, and its token."""
    create_catalog(Storage(folder := tmp_path_factory.mktemp("token") / "results"))
    with dashboard(folder, "--token", "--prefix=/lab") as link:
        yield link.split("?token=")


def get(url, cookie=""):
    async def get():
        options = {"headers": {"Cookie": cookie}, "follow_redirects": False, "request_timeout": 120}
        return await AsyncHTTPClient().fetch(url, raise_error=False, **options)

    return asyncio.run(get())


@pytest.fixture(scope="module")
def admitted(link):
    """The cookie and the session that a holder of the token gets."""
    page = get("?token=".join(link))
    assert page.code == 200
    (cookie,) = SimpleCookie(page.headers["Set-Cookie"]).values()
    assert (cookie["httponly"], cookie["path"]) == (True, "/lab")
    return f"{cookie.key}={cookie.value}", re.search(r'"token":"(.+?)"', page.body.decode())[1]


@pytest.mark.parametrize("path", ["", "autoload.js?bokeh-autoload-element=1", "metadata"])
def test_a_page_needs_the_token_or_its_cookie(link, admitted, path):
    url, cookie = link[0] + path, admitted[0]
    wrong_token = f"{url}{'&' if '?' in url else '?'}token=%CE%BE"
    assert [get(url).code, get(wrong_token).code, get(url, cookie[:-1]).code] == [403] * 3
    assert get(url, cookie).code == 200


def test_the_websocket_needs_the_cookie(link, admitted):
    """Plots, tables and downloads all travel over it."""
    cookie, session = admitted

    async def greeting(cookie):
        request = HTTPRequest(f"ws{link[0].removeprefix('http')}ws", headers={"Cookie": cookie})
        socket = await websocket_connect(request, subprotocols=["bokeh", session])
        try:
            return json.loads(await socket.read_message())["msgtype"]
        finally:
            socket.close()

    for wrong in ("", cookie[:-1]):
        with pytest.raises(HTTPClientError, match="403"):
            asyncio.run(greeting(wrong))
    assert asyncio.run(greeting(cookie)) == "ACK"


def test_a_probe_of_liveness_needs_no_token(link):
    assert get(f"{link[0]}liveness").code == 200
