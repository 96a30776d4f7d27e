"""Large transfers cross a path that drops large packets in silence, where plain TCP hangs."""

import os

import pytest

from lab.chain import CLIENT, Chain, Route
from lab.traffic import Copy
from lab.waiting import until


@pytest.mark.parametrize("route", [Route("tcp"), Route("quic", ipv6=True)])
def test_a_node_joins_behind_a_black_hole(lab, route):
    chain = Chain(lab, route)
    chain.line.black_hole(mtu=1280)
    chain.start()
    chain.serve_requests()
    content = os.urandom(200_000)
    assert chain.request(content, "--timeout", "30s") == content


@pytest.mark.parametrize("route", [Route("tcp", "first"), Route("tcp", ipv6=True), Route("quic", "last")])
def test_transfers_go_on_when_the_path_narrows(lab, route):
    chain = Chain(lab, route)
    chain.line.limit(kbit=4000, queue=0.1)
    chain.start()
    connection = chain.forwarded()
    chain.line.black_hole(mtu=1280)

    content = os.urandom(500_000)
    chain.server.ctl("send", CLIENT, "--timeout", "30s", stdin=content)
    assert chain.client.receive() == content
    copy = Copy(connection)
    until(lambda: copy.received > 500_000, 30, "an upload to pass")
    assert copy.intact
