"""Real daemons, driven through their command line alone. `LASLIN_BIN_DIR` names the binaries."""

import json
import os
import select
from pathlib import Path
from subprocess import PIPE
from typing import Any, Literal

from lab.connection import Address
from lab.namespace import Process, Result
from lab.network import Host, Lab

Transport = Literal["tcp", "quic"]

BINARIES = Path(os.environ.get("LASLIN_BIN_DIR", Path(__file__).parent.parent / "target/release")).resolve()
_ENDPOINTS = {"tcp": "tcp/7420", "quic": "udp/7420/quic-v1"}


def logs(lab: Lab, lines: int = 25) -> str:
    """The end of every log in the laboratory."""
    return "\n".join(
        "\n".join([f"--- {log.relative_to(lab.directory)}", *log.read_text(errors="replace").splitlines()[-lines:]])
        for log in sorted(lab.directory.glob("*/*.log"))
    )


class Daemon:
    """A running `laslind`. It listens on its defaults unless a transport is given."""

    def __init__(
        self, host: Host, id: int, *flags: object, transport: Transport | None = None, binaries: Path = BINARIES
    ) -> None:
        if not (binaries / "laslind").exists():
            raise FileNotFoundError(f"{binaries} has no laslind: build it, or set LASLIN_BIN_DIR")
        self.host, self.id = host, id
        self._log = host.directory / f"node{id}.log"
        directory = ("--data-dir", host.directory / f"node{id}")
        family, address, wildcard = ("ip6", host.address6, "::") if host.address6 else ("ip4", host.address, "0.0.0.0")
        endpoint = _ENDPOINTS[transport or "tcp"]
        self.address = f"/{family}/{address}/{endpoint}"
        listen = ("--listen", f"/{family}/{wildcard}/{endpoint}") if transport else ()
        self._laslind = (binaries / "laslind", *directory, "--id", id, *listen, *flags)
        self._laslinctl = (binaries / "laslinctl", *directory)
        self.start()

    def start(self) -> None:
        """Starts the daemon, with whatever an earlier run left in its data directory."""
        with self._log.open("ab") as log:
            self.process = self.host.spawn(*self._laslind, stdout=log, stderr=log)

    def spawn(self, *words: object, **options: Any) -> Process:
        """Starts `laslinctl`, whose errors go to the daemon's log."""
        with self._log.open("ab") as log:
            return self.host.spawn(*self._laslinctl, *words, **{"stdout": log, "stderr": log, **options})

    def attempt(self, *words: object, stdin: bytes = b"", timeout: float = 120) -> Result:
        """Runs `laslinctl`, and leaves it to the caller to judge the exit code."""
        return self.host.attempt(*self._laslinctl, *words, stdin=stdin, timeout=timeout)

    def ctl(self, *words: object, stdin: bytes = b"", timeout: float = 120) -> bytes:
        """Runs `laslinctl` and returns its output. Raises if it fails."""
        return self.host.run(*self._laslinctl, *words, stdin=stdin, timeout=timeout)

    def json(self, *words: object) -> Any:
        return json.loads(self.ctl("--json", *words))

    def await_join(self, seconds: int = 30) -> None:
        self.ctl("status", "--wait", f"{seconds}s", timeout=seconds + 30)

    def neighbors(self) -> set[int]:
        return {int(neighbor["id"]) for neighbor in self.json("status")["neighbors"]}

    def ip(self) -> str:
        return str(self.json("status")["ip"])

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def role(self) -> str:
        return str(self.json("status")["role"])

    def reaches(self, other: "Daemon", seconds: float = 2) -> bool:
        """Whether a message to `other` is acknowledged in time."""
        return self.attempt("send", other.id, "hello", "--timeout", f"{seconds * 1000:.0f}ms").returncode == 0

    def receive(self, seconds: int = 10) -> bytes:
        """Takes the next message from the inbox."""
        return self.ctl("recv", "--count", 1, "--raw", "--timeout", f"{seconds}s")

    def forward(self, node: int, service: str) -> Address:
        """Starts a forward to another node's service, and returns where it listens on this host."""
        output = self.spawn("--json", "forward", 0, node, service, "--timeout", "60s", stdout=PIPE).stdout
        if not (output and select.select([output], [], [], 70)[0] and (said := output.readline())):
            raise RuntimeError(f"the forward to {service} on node {node} does not listen")
        return "127.0.0.1", int(json.loads(said)["listen"].rpartition(":")[2])
