"""A poor line between a public host or router and the internet."""

import sys
from pathlib import Path
from subprocess import PIPE

from lab.namespace import Namespace, await_ready
from lab.network import PublicHost, cable

# The interface on which a packet enters the modem, and the one on which it leaves.
_CROSSINGS = (("inner", "outer"), ("outer", "inner"))


class Line:
    """Splices a modem into a host's cable. Every impairment holds in both directions, in IPv4 and IPv6.

    The modem routes. A queue on the host itself, or behind a bridge, would never fill, since the
    kernel holds back a socket whose packets are still waiting in one.
    """

    def __init__(self, host: PublicHost) -> None:
        internet = host.lab.internet
        self._modem = modem = Namespace(host.lab, f"{host.name}-modem")
        self._tables = iter(range(100, 0, -1))
        modem.sysctl("ipv4.ip_forward=1", "ipv6.conf.all.disable_ipv6=0", "ipv6.conf.all.forwarding=1")
        internet.ip(f"link set {host.port} netns {modem.path} name inner")
        modem.ip("link set inner up")
        cable(modem, "outer", internet, host.port)
        host.announce()
        for entrance, exit_ in _CROSSINGS:
            self._route(entrance, exit_)
        modem.nft(
            """table inet line {
                chain forward { type filter hook forward priority 0; }
                chain output { type filter hook output priority 0; policy drop; }
            }"""
        )

    def limit(self, kbit: int, queue: float) -> None:
        """Limits the rate, behind a queue that holds `queue` seconds of it."""
        # The burst covers a few milliseconds, so that a late timer costs a fast line nothing.
        bucket = f"rate {kbit}kbit burst {max(3100, kbit // 2)} limit {int(kbit * 125 * queue)}"
        for _, exit_ in _CROSSINGS:
            self._modem.run(*f"tc qdisc replace dev {exit_} root tbf {bucket}".split())

    def delay(self, round_trip: float, loss: float = 0) -> None:
        """Adds `round_trip` seconds, and loses a share of the packets in each direction. Call it once."""
        program = Path(__file__).resolve().with_name("delay.py")
        for entrance, exit_ in _CROSSINGS:
            tun = f"to-{exit_}"
            await_ready(self._modem.spawn(sys.executable, "-I", program, tun, round_trip / 2, loss, stdout=PIPE))
            self._modem.ip(f"link set {tun} txqueuelen 10000 up")
            self._route(tun, exit_)
            self._route(entrance, tun)

    def black_hole(self, mtu: int) -> None:
        """Drops packets above `mtu` bytes, and sends no ICMP about them."""
        self._modem.ip(*(f"link set {exit_} mtu {mtu}" for _, exit_ in _CROSSINGS))

    def cut(self) -> None:
        """Drops everything, and tells nobody."""
        self._modem.nft("add rule inet line forward drop")

    def restore(self) -> None:
        """Undoes a cut."""
        self._modem.nft("flush chain inet line forward")

    def _route(self, entrance: str, exit_: str) -> None:
        """Sends all that enters on one interface out of another. Later calls take precedence."""
        table = next(self._tables)
        route, rule = f"route add default dev {exit_} table {table}", f"rule add iif {entrance} table {table}"
        for version in (4, 6):
            self._modem.ip(route, f"{rule} priority {table}", version=version)
