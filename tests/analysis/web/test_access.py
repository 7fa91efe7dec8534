"""Who may see the dashboard, asked of a real server without a browser."""

import asyncio
import subprocess
import sys
from http.cookies import SimpleCookie

import pytest
from tornado.httpclient import AsyncHTTPClient

from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage


@pytest.fixture(scope="module")
def link(dashboard, tmp_path_factory):
    """The dashboard's address, and its token."""
    create_catalog(Storage(folder := tmp_path_factory.mktemp("token") / "results"))
    hosts = "--allow-origin=https://hub.*:443/x", "--allow-origin=b:8"
    with dashboard(folder, "--prefix=/lab", *hosts) as link:
        yield link.split("?token=")


def get(url, cookie="", body=None, origin=None):
    async def get():
        headers = {"Cookie": cookie} | ({"Origin": origin} if origin else {})
        options = {"headers": headers, "follow_redirects": False, "request_timeout": 120}
        options |= {} if body is None else {"method": "POST", "body": body}
        return await AsyncHTTPClient().fetch(url, raise_error=False, **options)

    return asyncio.run(get())


@pytest.fixture(scope="module")
def cookie(link):
    """What a holder of the token gets."""
    page = get("?token=".join(link))
    assert page.code == 200
    (cookie,) = SimpleCookie(page.headers["Set-Cookie"]).values()
    assert (cookie["httponly"], cookie["path"]) == (True, "/lab")
    return f"{cookie.key}={cookie.value}"


@pytest.mark.parametrize("path", ["", "pulse", "view", "frame", "csv"])
def test_each_answer_needs_the_token_or_its_cookie(link, cookie, path):
    url, body = link[0] + path, "" if path else None
    refused = (
        get(url, body=body),
        get(f"{url}?token=%CE%BE", body=body),
        get(url, cookie[:-1], body),
    )
    assert [answer.code for answer in refused] == [403] * 3
    assert get(url, cookie, body).code == (422 if path == "frame" else 200)  # it names no run


def test_data_go_only_to_pages_of_known_hosts(link, cookie):
    url = f"{link[0]}view"
    for origin in ("http://localhost:9", "http://[::1]:9", "https://hub.example", "http://b:8"):
        assert get(url, cookie, "", origin).code == 200
    for origin in ("http://b:9", "http://localhost.example", "null", "http://[:"):
        assert get(url, cookie, "", origin).code == 403
    assert b"--allow-origin b:9" in get(url, cookie, "", "http://b:9").body
    assert get(url, cookie).code == 405  # a GET tells no origin


def test_the_prefix_alone_leads_to_the_page(link):
    assert get(link[0].removesuffix("/") + "?page=paper").headers["Location"] == "./lab/?page=paper"


def test_a_probe_of_liveness_needs_no_token(link):
    assert get(f"{link[0]}liveness").code == 200


@pytest.mark.long
def test_the_token_is_printed_once_and_never_logged(tmp_path):
    command = [sys.executable, "-m", "tgpe", "dashboard", "--port=0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as server:
        try:
            url, token = server.stdout.readline().strip().split("?token=")
            (cookie,) = SimpleCookie(get(f"{url}?token={token}").headers["Set-Cookie"]).values()
            assert cookie["path"] == ""  # so the browser keeps it to the proxy's path
            assert get(f"{url}view?token={token}", "", "", "http://other.example").code == 403
            assert get(f"{url}static/../server.py?token={token}").code == 403
        finally:
            server.terminate()
        assert token not in "".join(server.communicate())


def test_no_token_cannot_overrule_a_chosen_one(cli, monkeypatch):
    monkeypatch.setenv("TGPE_DASHBOARD_TOKEN", "mine")
    status, _, message = cli("dashboard", "--no-token", "--port=0")
    assert (status, "contradicts TGPE_DASHBOARD_TOKEN" in message) == (2, True)
