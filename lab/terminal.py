"""Commands as a user types them."""

import os
from pathlib import Path

from lab.daemon import BINARIES
from lab.namespace import Process, Result
from lab.network import Host


class Terminal:
    """A user's shell on a host, with the programs on its path and a home of its own."""

    def __init__(self, host: Host, *wrapper: str, path: Path | str = BINARIES, home: str | None = None) -> None:
        self.host = host
        variables = (f"HOME={home or host.directory}", f"PATH={path}:{os.environ['PATH']}")
        self._shell = (*wrapper, "env", "-i", *variables, "sh", "-c")

    @classmethod
    def without_root(cls, host: Host) -> "Terminal":
        """The shell of user 1000, with a home and the programs in the host's own /run."""
        script = f"""
            mount --no-mtab -t tmpfs -o mode=755 none /run
            install -D -t /run/bin {BINARIES}/laslind {BINARIES}/laslinctl
            install -d -o 1000 -g 1000 /run/home"""
        host.run("sh", "-ec", script)
        return cls(host, "setpriv", "--reuid=1000", "--regid=1000", "--clear-groups", path="/run/bin", home="/run/home")

    def start(self, line: str) -> Process:
        with (self.host.directory / "laslind.log").open("ab") as log:
            return self.host.spawn(*self._shell, f"exec {line}", stdout=log, stderr=log)

    def attempt(self, line: str) -> Result:
        return self.host.attempt(*self._shell, line)

    def run(self, line: str, stdin: bytes = b"") -> str:
        return self.host.run(*self._shell, line, stdin=stdin).decode()
