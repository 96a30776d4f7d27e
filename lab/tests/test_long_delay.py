"""Nodes join and talk over a long round trip."""

from statistics import median

import pytest

from lab.chain import CLIENT, Chain, Route
from lab.traffic import Shell


@pytest.mark.parametrize(
    ("route", "round_trip"), [(Route("tcp"), 3), (Route("quic"), 3), (Route("tcp", "last", ipv6=True), 1.4)]
)
def test_nodes_join_and_talk(lab, route, round_trip):
    chain = Chain(lab, route)
    chain.line.delay(round_trip)
    plain = Shell.over(chain.plain()).keystroke(10)
    assert round_trip <= plain < round_trip + 1, "the line is not shaped as meant"
    chain.start(seconds=round(15 * round_trip))

    chain.server.ctl("send", CLIENT, "--timeout", f"{round(7 * round_trip)}s", "ahoy")
    assert chain.client.receive() == b"ahoy"
    chain.serve_requests()
    assert chain.request(b"position?") == b"position?"
    assert median(Shell.over(chain.forwarded()).type(2 * round_trip)) <= 1.5 * plain
