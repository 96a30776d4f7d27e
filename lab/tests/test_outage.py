"""Connections outlive an outage, as those of plain TCP do."""

import math
import time

import pytest

from lab.chain import SERVER, Chain, Route
from lab.traffic import Copy, Shell
from lab.waiting import until


def suffer_outage(line):
    line.cut()
    # This is longer than the usual 30 s idle timeout of QUIC.
    time.sleep(35)
    line.restore()


@pytest.mark.parametrize("route", [Route("tcp"), Route("quic", "last")])
def test_an_idle_shell_outlives_an_outage(lab, route):
    chain = Chain(lab, route)
    chain.start()
    forwarded, plain = Shell.over(chain.forwarded()), Shell.over(chain.plain())
    assert forwarded.keystroke(5) < math.inf
    suffer_outage(chain.line)
    assert plain.keystroke(5) < math.inf, "the line did not come back"
    assert forwarded.keystroke(10) < math.inf
    chain.client.ctl("send", SERVER, "back again")
    assert chain.server.receive() == b"back again"


def test_a_copy_resumes_after_an_outage(lab):
    chain = Chain(lab, Route("tcp", "first"))
    chain.line.limit(kbit=2000, queue=0.25)
    chain.start()
    copy = Copy(chain.forwarded().reversed())
    until(lambda: copy.received > 200_000, 20, "the copy to start")
    suffer_outage(chain.line)
    goal = copy.received + 500_000
    # After such an outage, plain TCP may take as long again to retransmit.
    until(lambda: copy.received > goal, 40, "the copy to resume")
    assert copy.intact
