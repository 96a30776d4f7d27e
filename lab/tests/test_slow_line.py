"""On a slow line, the overlay shares as plain TCP does, and a large transfer is not mistaken for a stall."""

import os
import time
from statistics import median

import pytest

from lab.chain import SERVER, Chain, Route
from lab.traffic import Copy, Meter, Shell, rates


def start_copy(connection, direction):
    return Copy(connection if direction == "up" else connection.reversed())


def type_beside_copy(connect, direction):
    """A keystroke's median seconds, and the copy's kbit/s."""
    shell, copy = Shell.over(connect()), start_copy(connect(), direction)
    # The copy runs alone at first, to fill whatever queues it can.
    time.sleep(3)
    meter = Meter([copy])
    wait = median(shell.type(8))
    [kbit] = meter.kbit()
    copy.stop()
    return wait, kbit


@pytest.mark.parametrize(
    ("route", "direction"),
    [
        (Route("tcp"), "down"),
        (Route("quic"), "up"),
        (Route("tcp", "last"), "up"),
        (Route("quic", "first"), "down"),
    ],
)
def test_typing_beside_a_copy(lab, route, direction):
    chain = Chain(lab, route)
    chain.line.limit(kbit=1000, queue=0.25)
    plain_wait, plain_kbit = type_beside_copy(chain.plain, direction)
    assert 500 < plain_kbit < 1100, "the line is not shaped as meant"
    chain.start()
    wait, kbit = type_beside_copy(chain.forwarded, direction)
    assert wait <= 2 * plain_wait + 0.2
    assert kbit >= plain_kbit / 2


def test_a_keystroke_does_not_wait_for_the_turns_of_many_copies(lab):
    chain = Chain(lab, Route("tcp"))
    chain.start()
    shell, connections = Shell.over(chain.forwarded()), [chain.forwarded() for _ in range(60)]
    chain.line.limit(kbit=500, queue=0.25)
    rates([start_copy(connection, "down") for connection in connections], warm_up=3, seconds=2)
    # The line needs over a second to carry one packet of each copy.
    assert median(shell.type(8)) < 0.5


def test_typing_and_requests_beside_a_large_message(lab):
    chain = Chain(lab, Route("tcp", "first"))
    chain.line.limit(kbit=1000, queue=0.25)
    plain_wait, _ = type_beside_copy(chain.plain, "up")
    chain.start()
    chain.serve_requests()
    shell, file = Shell.over(chain.forwarded()), lab.directory / "message"
    file.write_bytes(os.urandom(4_000_000))
    sending = chain.client.spawn("send", SERVER, "--file", file, "--timeout", "2m")
    # The message runs alone at first, to fill whatever queues it can.
    time.sleep(3)
    assert median(shell.type(8)) <= 2 * plain_wait + 0.2
    assert chain.request(b"small", "--timeout", "3s") == b"small"
    assert sending.poll() is None, "the message did not load the line throughout"


@pytest.mark.parametrize(("route", "direction"), [(Route("tcp"), "down"), (Route("quic", "last"), "up")])
def test_eight_copies_share_the_line(lab, route, direction):
    chain = Chain(lab, route)
    chain.line.limit(kbit=2000, queue=0.25)
    copy = start_copy(chain.plain(), direction)
    [plain] = rates([copy], warm_up=0, seconds=4)
    copy.stop()
    assert 1000 < plain < 2200, "the line is not shaped as meant"
    chain.start()
    connections = [chain.forwarded() for _ in range(8)]
    shares = rates([start_copy(connection, direction) for connection in connections], warm_up=5, seconds=15)
    assert min(shares) >= sum(shares) / len(shares) / 3
    assert sum(shares) >= plain / 2


@pytest.mark.parametrize("route", [Route("tcp"), Route("quic", "last")])
def test_a_large_message_arrives_with_the_default_timeout(lab, route):
    chain = Chain(lab, route)
    chain.line.limit(kbit=256, queue=0.5)
    chain.start()
    # The line needs 19 s for this, which is nearly twice the timeout.
    content = os.urandom(600_000)
    chain.client.ctl("send", SERVER, stdin=content, timeout=50)
    assert chain.server.receive() == content


def test_a_large_request_is_answered_on_the_slowest_line(lab):
    chain = Chain(lab, Route("tcp"))
    chain.line.limit(kbit=64, queue=1)
    chain.start()
    chain.serve_requests()
    # The line needs 15 s to carry this there and back.
    content = os.urandom(60_000)
    assert chain.request(content, "--timeout", "40s") == content
