"""A slow line does not slow down the news that a forwarder has failed."""

from signal import SIGKILL, SIGSTOP

import pytest

from lab.chain import SERVER, Chain, Route
from lab.traffic import Copy, Shell
from lab.waiting import until

# The new link needs a handshake on the loaded line, and debug binaries share the processors with other tests.
# Even with this allowance, a kill must be noticed sooner than silence would be.
ALLOWANCE = 2


@pytest.mark.parametrize(
    ("route", "signal", "seconds"),
    [
        pytest.param(Route("tcp", "first"), SIGKILL, 0.5, id="tcp-first-killed"),
        pytest.param(Route("tcp", "last"), SIGSTOP, 4, id="tcp-last-frozen"),
        pytest.param(Route("quic", "first"), SIGSTOP, 4, id="quic-first-frozen"),
    ],
)
def test_a_failed_forwarder_is_routed_around(lab, route, signal, seconds):
    chain = Chain(lab, route)
    chain.line.limit(kbit=1000, queue=0.1)
    chain.start()
    shell, copy = Shell.over(chain.forwarded()), Copy(chain.forwarded().reversed())
    until(lambda: copy.received > 500_000, 30, "the copy to load the line")
    assert chain.linked()

    chain.forwarder.process.send_signal(signal)
    # The first echo may have passed the forwarder before the signal took effect.
    assert max(shell.keystroke(20) for _ in range(3)) < seconds + ALLOWANCE
    assert SERVER in chain.client.neighbors()
    goal = copy.received + 200_000
    until(lambda: copy.received > goal, 20, "the copy to go on")
    assert copy.intact
