"""A link outlasts the seconds that its packets spend in a queue that another program has filled."""

import math
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab.chain import SERVER, Chain, Route
from lab.traffic import Copy, Shell
from lab.waiting import during

SECONDS = 30


@pytest.mark.parametrize(("route", "direction"), [(Route("tcp"), "up"), (Route("quic", "last"), "down")])
def test_a_link_outlasts_a_full_queue(lab, route, direction):
    chain = Chain(lab, route)
    chain.line.limit(kbit=2000, queue=5)
    chain.start()
    shells = Shell.over(chain.forwarded()), Shell.over(chain.plain())
    for connection in [chain.plain() for _ in range(4)]:
        load = connection if direction == "up" else connection.reversed()
        # Reno has no early end to its slow start, so it fills the queue within seconds.
        load.near.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        Copy(load)

    with ThreadPoolExecutor() as pool:
        typing = [pool.submit(shell.type, SECONDS, patience=40) for shell in shells]
        linked = [chain.linked() for _ in during(SECONDS, pause=1)]
    forwarded, plain = (each.result() for each in typing)

    assert max(plain) > 3, "the queue did not fill"
    assert all(linked), f"a link was down in {linked.count(False)} of {len(linked)} looks"
    assert math.inf not in forwarded
    assert len(forwarded) >= len(plain) // 3
    chain.client.ctl("send", SERVER, "--timeout", "40s", "through the queue")
    assert chain.server.receive() == b"through the queue"
