"""TCP connections between hosts, with both ends in this program."""

import os
import socket
import struct
from contextlib import suppress
from typing import NamedTuple

from lab.network import Host
from lab.waiting import during

Address = tuple[str, int]


def abort(end: socket.socket) -> None:
    """Resets a connection, which discards unsent bytes and wakes the threads that wait on it."""
    with suppress(OSError):
        end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        end.shutdown(socket.SHUT_RDWR)
    end.close()


class Connection(NamedTuple):
    near: socket.socket
    far: socket.socket

    def reversed(self) -> "Connection":
        return Connection(self.far, self.near)


class Service:
    """A listening port on every address of a host."""

    def __init__(self, host: Host) -> None:
        with host.inside():
            self._listener = socket.create_server(("", 0), family=socket.AF_INET6, dualstack_ipv6=True)
        host.lab.cleanup.callback(self._listener.close)
        self.port: int = self._listener.getsockname()[1]

    def connect(self, client: Host, address: Address, patience: float = 60) -> Connection:
        """Connects from `client` to an address that leads to this service, directly or through a forward."""
        with client.inside():
            near = socket.create_connection(address, patience)
        client.lab.cleanup.callback(abort, near)
        # A token tells this connection from any that a forward opens to check the service.
        token = os.urandom(1)
        near.sendall(token)
        self._listener.settimeout(patience)
        for _ in during(patience):
            far = self._listener.accept()[0]
            client.lab.cleanup.callback(abort, far)
            far.settimeout(patience)
            with suppress(ConnectionError):
                if far.recv(1) == token:
                    for end in (near, far):
                        end.settimeout(None)
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    return Connection(near, far)
        raise TimeoutError(f"the connection from {client.name} to {address} did not arrive")
