"""Who is given the page, and which tokens go where."""

import socket
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from bvc.deploy.dashboard.sources import Sources
from bvc.node import init_cluster
from bvc.node.config.files import read_token
from bvc.protocol import ConfigurationError, Parameters

from .pages import fetch, page_with


def test_only_the_printed_address_gets_the_page(mocks, dashboard):
    url = dashboard(mocks)
    root, secret, _ = url.rsplit("/", 2)
    asked = len(mocks.requests)
    for wrong in ("", "content", f"{secret[:-1]}/", f"{secret}0/", f"?{secret}", "%C3%A9/"):
        refusal = fetch(f"{root}/{wrong}")
        assert refusal.status == 403 and secret not in refusal.text
    for host in ("evil.example", "127.0.0.1.evil.example", "localhost@evil.example", "192.0.2.1", ""):
        assert fetch(url, Host=host).status == 403
    assert [fetch(url, method).status for method in ("POST", "PUT", "DELETE")] == [405] * 3
    assert fetch(f"{url}v1/status").status == 404
    assert len(mocks.requests) == asked
    assert [fetch(url, Host=host).status for host in ("localhost:8080", "[::1]:1", "127.0.0.1")] == [200] * 3
    assert fetch(url[:-1]).getheader("Location") == f"/{secret}/"
    assert secret not in dashboard(mocks)


def test_a_request_that_is_not_http_leaves_the_secret_out_of_the_log(mocks, dashboard, caplog, capfd):
    caplog.set_level(1, "aiohttp")
    parts = urlsplit(dashboard(mocks))
    with socket.create_connection((parts.hostname, parts.port)) as connection:
        connection.sendall(f"GET {parts.path} nonsense\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    assert parts.path not in caplog.text + "".join(capfd.readouterr())


def test_it_only_reads_and_each_token_goes_only_to_its_node(mocks, dashboard):
    url = dashboard(mocks)
    page_with(url, "5 nodes agree")
    response = fetch(url)
    tokens = {node: read_token(mocks.directory / node / "api.token") for node in mocks.names}
    assert {(node, method, token) for node, method, _, token in mocks.requests} == {
        (node, "GET", f"Bearer {token}") for node, token in tokens.items()
    }
    assert not any(token in response.text for token in tokens.values())
    policy = response.getheader("Content-Security-Policy")
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert response.getheader("Referrer-Policy") == "no-referrer"


def test_a_given_token_goes_only_to_the_node_whose_it_is(mocks, dashboard):
    token = read_token(mocks.directory / "node2" / "read.token")
    page = page_with(dashboard(Sources.of_cluster(mocks.directory, token)), "only the word of node2")
    assert {node for node, *_ in mocks.requests} == {"node2"}
    assert "not read the token that was given is not one of those in" in page.node("node0")
    with pytest.raises(ConfigurationError, match="not one of those"):
        Sources.of_cluster(mocks.directory, "another")
    with pytest.raises(ConfigurationError, match="the token"):
        Sources.of_cluster(mocks.directory, "")


def test_a_token_that_an_error_page_echoes_is_not_shown(mocks, dashboard):
    async def echo(request):
        return web.Response(status=502, text=f"cannot forward {request.headers['Authorization']}")

    mocks.handlers["node0"] = echo
    page = page_with(dashboard(mocks), "cannot forward")
    assert read_token(mocks.directory / "node0" / "api.token") not in page.source


def test_the_read_token_serves_where_the_other_is_missing(mocks, dashboard):
    for name in ("node0/api.token", "node1/api.token", "node1/read.token"):
        (mocks.directory / name).unlink()
    page = page_with(dashboard(mocks), "4 of 4 nodes ready")
    assert "not read cannot read" in page.node("node1")
    token = read_token(mocks.directory / "node0" / "read.token")
    assert {sent for node, _, _, sent in mocks.requests if node == "node0"} == {f"Bearer {token}"}


def test_nodes_of_several_hosts_are_not_all_looked_for_at_one_address(tmp_path):
    addresses = [(f"127.0.0.{host}:7400", "127.0.0.1:7401") for host in (1, 2)]
    init_cluster(tmp_path, Parameters(nodes=2, faults=0, dim=1), addresses=addresses)
    with pytest.raises(ConfigurationError, match="different hosts"):
        Sources.of_cluster(tmp_path)
