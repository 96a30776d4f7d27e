"""A client and a server with one poor line between them, reached by plain TCP or through the overlay."""

from functools import cached_property
from typing import Literal, NamedTuple

from lab.connection import Address, Connection, Service
from lab.daemon import Daemon, Transport
from lab.line import Line
from lab.network import Lab
from lab.waiting import until

CLIENT, FORWARDER, SERVER = 1, 2, 3


class Route(NamedTuple):
    """The kind of link, and which hop from the client has the poor line. "only" means no forwarder."""

    transport: Transport
    bad_hop: Literal["only", "first", "last"] = "only"
    ipv6: bool = False

    def __str__(self) -> str:
        return f"{self.transport}-{self.bad_hop}" + ("-ipv6" if self.ipv6 else "")


class Chain:
    """Makes the hosts and the line. The daemons run once `start` is called."""

    client: Daemon
    forwarder: Daemon
    server: Daemon

    def __init__(self, lab: Lab, route: Route) -> None:
        self.lab, self.route = lab, route
        self.client_host, self.server_host = lab.public("client", route.ipv6), lab.public("server", route.ipv6)
        self.line = Line(self.server_host if route.bad_hop == "last" else self.client_host)
        self._service = Service(self.server_host)

    def start(self, *server_flags: object, seconds: int = 30, tun: bool = False) -> None:
        """Starts the daemons, and gives each of them `seconds` to join."""
        transport = self.route.transport
        flags = ("--shortcuts", 0, *(("--tun", "--tun-allow", "*") if tun else ()))
        server_flags += (f"--expose=test=127.0.0.1:{self._service.port}", f"--allow=test={CLIENT}")
        if self.route.bad_hop == "only":
            first = self.server = Daemon(self.server_host, SERVER, *flags, *server_flags, transport=transport)
            first.await_join()
        else:
            # The forwarder is taller than both ends, which keeps them from being neighbors.
            host = self.lab.public("forwarder", self.route.ipv6)
            first = self.forwarder = Daemon(host, FORWARDER, *flags, "--prediction", 7, transport=transport)
            first.await_join()
            server_flags += ("--bootstrap", first.address)
            self.server = Daemon(self.server_host, SERVER, *flags, *server_flags, transport=transport)
        self.client = Daemon(self.client_host, CLIENT, *flags, "--bootstrap", first.address, transport=transport)
        self.client.await_join(seconds)
        self.server.await_join(seconds)
        until(self.linked, seconds, "the nodes to form a chain")

    def linked(self) -> bool:
        """Whether each end has the one neighbor that it should."""
        expected = ({SERVER}, {CLIENT}) if self.route.bad_hop == "only" else ({FORWARDER}, {FORWARDER})
        return (self.client.neighbors(), self.server.neighbors()) == expected

    def plain(self) -> Connection:
        """Opens a plain TCP connection from the client to the server."""
        address = self.server_host.address6 or self.server_host.address
        return self._service.connect(self.client_host, (address, self._service.port))

    def forwarded(self) -> Connection:
        """Opens a connection from the client to the server through the overlay."""
        return self._service.connect(self.client_host, self._forward)

    def through_device(self) -> Connection:
        """Opens a connection from the client to the server's address in the overlay."""
        return self._service.connect(self.client_host, (self.server.ip(), self._service.port))

    def serve_requests(self) -> None:
        """Has the server answer each request with its own content, and waits until it does."""
        self.server.spawn("serve", "--topic", "echo", "--", "cat")
        ask = ("request", SERVER, "--topic", "echo", "--timeout", "30s", "anyone there?")
        until(lambda: self.client.attempt(*ask).returncode == 0, 30, "the server to answer a request")

    def request(self, content: bytes, *flags: object) -> bytes:
        return self.client.ctl("request", SERVER, "--topic", "echo", *flags, stdin=content)

    @cached_property
    def _forward(self) -> Address:
        return self.client.forward(SERVER, "test")
