"""A private internet, with public hosts and NAT routers.

with Lab() as lab:
    server = lab.public("server")
    laptop = lab.router("home", "cone").host("laptop")
"""

from __future__ import annotations

import json
from typing import Literal, Self

from lab.namespace import Namespace, Sandbox

Nat = Literal["cone", "symmetric", "tcp-only"]

# The public ranges are those reserved for documentation.
PUBLIC, PUBLIC6, PRIVATE = "203.0.113", "2001:db8:", "192.168.1"

# Both ends of a cable have one hardware address, so that neither needs ARP or neighbor discovery.
# Those would time out in a deep queue, which on a real line is beyond the first router.
_POINT_TO_POINT = "address 02:00:00:00:00:01 arp off"

# The machine's own congestion control must not decide how plain TCP does.
_CONGESTION = "congctl cubic"

# The input chain drops unsolicited packets before conntrack confirms them. Otherwise a packet that
# comes early claims the port, and the host's own packets then leave from another.
_NAT_RULES = """
table ip nat {{
    chain input {{
        type filter hook input priority filter; policy drop;
    }}
    chain forward {{
        type filter hook forward priority filter; policy drop;
        iifname "lan" oifname "lan" accept
        iifname "lan" oifname "eth0" meta l4proto {{ {protocols} }} accept
        ct state established,related accept
    }}
    chain postrouting {{
        type nat hook postrouting priority srcnat;
        oifname "eth0" masquerade {flags}
    }}
}}
"""


_FIREWALL6 = """
table ip6 firewall {
    chain forward {
        type filter hook forward priority filter; policy drop;
        iifname "lan" accept
        ct state established,related accept
    }
}
"""


def cable(near: Namespace, near_port: str, far: Namespace, far_port: str) -> None:
    """Joins two namespaces by a point-to-point link."""
    near.ip(f"link add {near_port} type veth peer name {far_port} netns {far.path}")
    near.ip(f"link set {near_port} {_POINT_TO_POINT} up")
    far.ip(f"link set {far_port} {_POINT_TO_POINT} up")


class Host(Namespace):
    """A namespace whose `eth0` has `address`, and perhaps `address6`."""

    def __init__(self, lab: Lab, name: str, address: str, address6: str | None = None) -> None:
        super().__init__(lab, name)
        self.lab, self.address, self.address6 = lab, address, address6
        self.sysctl("ipv4.tcp_mtu_probing=0", f"ipv6.conf.default.disable_ipv6={int(not address6)}")


class PublicHost(Host):
    """A host with a cable of its own to the internet, where the cable's interface is named `port`."""

    def __init__(self, lab: Lab, name: str, ipv6: bool = False) -> None:
        number = lab.next_number()
        super().__init__(lab, name, f"{PUBLIC}.{number}", f"{PUBLIC6}{number}::2" if ipv6 else None)
        self.port = f"to-{name}"
        self._plug_in()

    def replug(self) -> None:
        """Makes `eth0` anew, so that it is listed after every other interface."""
        self.ip("link delete eth0")
        self._plug_in()

    def announce(self) -> None:
        """Tells the internet where this host's addresses are."""
        for address in filter(None, (self.address, self.address6)):
            self.lab.internet.ip(f"route replace {address} dev {self.port}", version=6 if ":" in address else 4)

    def withdraw(self) -> None:
        """Makes the internet drop this host's IPv4 packets in silence, until it announces itself again."""
        self.lab.internet.ip(f"route replace blackhole {self.address}")

    def bytes_received(self) -> int:
        stats = json.loads(self.run("ip", "-json", "-stats", "link", "show", "eth0"))
        return int(stats[0]["stats64"]["rx"]["bytes"])

    def _plug_in(self) -> None:
        cable(self, "eth0", self.lab.internet, self.port)
        if self.address6:
            route = f"route add default via fe80::1 dev eth0 {_CONGESTION}"
            self.ip(f"address add {self.address6}/64 dev eth0 nodad", route, version=6)
        self._take_address()

    def _take_address(self) -> None:
        route = f"route add default via {PUBLIC}.1 dev eth0 onlink {_CONGESTION}"
        self.ip(f"address add {self.address}/32 dev eth0", route)
        self.announce()


class Router(PublicHost):
    """A home router with no hairpin. It lets in only replies from the very address and port asked.

    cone: keeps a socket's port for every destination, while that port is free.
    symmetric: picks a random port for each destination.
    tcp-only: a cone that passes no UDP.

    With `ipv6`, its hosts also have public IPv6 addresses, behind the same firewall.
    """

    def __init__(self, lab: Lab, name: str, kind: Nat, ipv6: bool = False) -> None:
        super().__init__(lab, name, ipv6)
        self._numbers = iter(range(10, 255))
        self.ip("link add lan up type bridge", f"address add {PRIVATE}.1/24 dev lan")
        protocols = "tcp" if kind == "tcp-only" else "tcp, udp"
        self.nft(_NAT_RULES.format(protocols=protocols, flags="fully-random" if kind == "symmetric" else ""))
        self.sysctl("ipv4.ip_forward=1")
        self._lan6 = self.address6 and self.address6.replace("::2", ":1::")
        if self._lan6:
            self.sysctl("ipv6.conf.all.forwarding=1")
            self.ip(f"address add {self._lan6}1/64 dev lan nodad", version=6)
            lab.internet.ip(f"route add {self._lan6}/64 dev {self.port}", version=6)
            self.nft(_FIREWALL6)

    def host(self, name: str, number: int | None = None) -> Host:
        """Adds a host at 192.168.1.`number`. By default every router's first host is at .10."""
        number = number or next(self._numbers)
        host = Host(self.lab, name, f"{PRIVATE}.{number}", self._lan6 and f"{self._lan6}{number}")
        self._plug_in_host(host)
        return host

    def adopt(self, host: Host, number: int) -> None:
        """Moves a host here from another router, as a laptop changes networks."""
        host.ip("link delete eth0")
        host.address = f"{PRIVATE}.{number}"
        self._plug_in_host(host)

    def _plug_in_host(self, host: Host) -> None:
        host.ip(f"link add eth0 up type veth peer name to-{host.name} netns {self.path}")
        self.ip(f"link set to-{host.name} master lan up")
        host.ip(f"address add {host.address}/24 dev eth0", f"route add default via {PRIVATE}.1 {_CONGESTION}")
        if host.address6:
            host.ip(f"address add {host.address6}/64 dev eth0 nodad", f"route add default via {self._lan6}1", version=6)

    def forward_port(self, host: Host, port: int = 7420) -> None:
        """Passes a TCP port on to one of its hosts."""
        self.nft(
            "add chain ip nat prerouting { type nat hook prerouting priority dstnat; };"
            f'add rule ip nat prerouting iifname "eth0" tcp dport {port} dnat to {host.address};'
            "add rule ip nat forward ct status dnat accept"
        )

    def change_address(self) -> None:
        """Moves to a fresh public address. Every mapping is lost."""
        self.ip(f"address delete {self.address}/32 dev eth0")
        self.lab.internet.ip(f"route delete {self.address}")
        self.address = f"{PUBLIC}.{self.lab.next_number()}"
        self._take_address()


class Lab(Sandbox):
    """The internet: one router, which silently drops packets for any address that it does not know.

    The names of hosts and routers are unique in a laboratory, and at most 12 characters long.
    """

    internet: Namespace

    def __enter__(self) -> Self:
        self._numbers = iter(range(10, 255))
        with self.cleanup:
            self.internet = Namespace(self, "internet")
            self.internet.sysctl("ipv4.ip_forward=1", "ipv6.conf.all.disable_ipv6=0", "ipv6.conf.all.forwarding=1")
            for version in (4, 6):
                self.internet.ip("route add blackhole default", version=version)
            self.cleanup = self.cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    def public(self, name: str, ipv6: bool = False) -> PublicHost:
        """Adds a host that everyone can reach."""
        return PublicHost(self, name, ipv6)

    def router(self, name: str, kind: Nat, ipv6: bool = False) -> Router:
        return Router(self, name, kind, ipv6)

    def next_number(self) -> int:
        """The last part of a public address that has never been used."""
        return next(self._numbers)
