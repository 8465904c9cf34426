import asyncio

import pytest

from bvc.node import Client, Unreachable
from tests.node.certificates import TLS, issue, save


async def names(nodes, **options):
    """As each of the two clients reads it, or None where the client refuses the node."""
    with Client.from_directory(nodes.home[0], **options) as client:
        calls = asyncio.to_thread(client.status), nodes.client(0, **options).status()
        results = await asyncio.gather(*calls, return_exceptions=True)
    return {None if isinstance(each, Unreachable) else each["name"] for each in results}


async def test_a_pin_is_the_nodes_certificate_and_not_its_issuer(make_nodes):
    nodes, issuer = make_nodes(settings=TLS), issue("middle", issue("root", authority=True), authority=True)
    save(nodes.home[0], issue("node", issuer), issuer)
    await nodes.start(0)
    assert await names(nodes) == {"node0"}
    # The server is now another holder of a certificate from the same issuer.
    save(nodes.home[0], issue("node", issuer), issuer)
    assert await names(nodes) == {None}


async def test_a_plain_private_authority_is_trusted_on_every_python(make_nodes, tmp_path):
    nodes, authority = make_nodes(settings=TLS), issue("ours", authority=True)
    save(nodes.home[0], issue("node", authority))
    save(tmp_path, authority, stem="ours")
    save(tmp_path, issue("ours", authority=True), stem="theirs")
    await nodes.start(0)
    assert await names(nodes, ca_file=tmp_path / "ours.crt") == {"node0"}
    assert await names(nodes, ca_file=tmp_path / "theirs.crt") == {None}


async def test_a_pin_follows_a_renewal(make_nodes):
    nodes = make_nodes(settings=TLS)
    save(nodes.home[0], issue("first"))
    client = (await nodes.start(0)).client(0)
    save(nodes.home[0], issue("second"))
    await nodes[0].reload()
    with pytest.raises(Unreachable):
        await client.status()
    assert (await client.status())["name"] == "node0"
