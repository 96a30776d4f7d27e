"""Namespaces and processes that cannot outlive the program that made them.

All processes run in one PID namespace, whose first process waits on a pipe from this program. When the
pipe closes, even by SIGKILL, the kernel ends them all. The network namespaces have no names, so each
goes away with its last process and socket.
"""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import Any

Process = subprocess.Popen[bytes]
Result = subprocess.CompletedProcess[bytes]

_LIBC = ctypes.CDLL(None, use_errno=True)
_HOLD = ("sh", "-c", "echo ready; exec cat")


def _setns(descriptor: int) -> None:
    if _LIBC.setns(descriptor, 0):
        raise RuntimeError(f"setns: {os.strerror(ctypes.get_errno())}")


@contextmanager
def _entered(pid: int, kind: str) -> Iterator[None]:
    """Puts this thread in one of the namespaces of a process for a while."""
    with open(f"/proc/thread-self/ns/{kind}") as home, open(f"/proc/{pid}/ns/{kind}") as there:
        _setns(there.fileno())
        try:
            yield
        finally:
            _setns(home.fileno())


def await_ready(process: Process) -> None:
    """Waits for a process to print "ready"."""
    if not process.stdout or process.stdout.readline() != b"ready\n":
        raise RuntimeError(f"{process.args!r} did not start")


class Sandbox:
    """Owns processes, a scratch directory, and whatever is added to `cleanup`."""

    def __init__(self) -> None:
        if os.geteuid() != 0:
            raise PermissionError("the laboratory needs root, to make network namespaces")
        self._init = subprocess.Popen(["unshare", "--pid", "--fork", *_HOLD], stdin=PIPE, stdout=PIPE)
        await_ready(self._init)
        self._processes: list[Process] = []
        self.directory = Path(tempfile.mkdtemp(prefix="laslin-lab-"))
        self.cleanup = ExitStack()
        self.cleanup.callback(shutil.rmtree, self.directory)
        self.cleanup.callback(self._end_processes)

    def spawn(self, *command: object, **options: Any) -> Process:
        with _entered(self._init.pid, "pid_for_children"):
            process = subprocess.Popen([str(word) for word in command], **{"stdin": DEVNULL, **options})
        self._processes.append(process)
        return process

    def _end_processes(self) -> None:
        # The first process cannot finish exiting until the others have been reaped.
        for process in reversed(self._processes):
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
                pipe.close()
        self._init.communicate()


class Namespace:
    """A network stack, with a view of the file system in which single files can be replaced."""

    def __init__(self, sandbox: Sandbox, name: str) -> None:
        self.sandbox, self.name = sandbox, name
        self.directory = sandbox.directory / name
        self.directory.mkdir()
        holder = sandbox.spawn("unshare", "--net", "--mount", *_HOLD, stdin=PIPE, stdout=PIPE)
        await_ready(holder)
        self._pid = holder.pid
        self.path = f"/proc/{holder.pid}/ns/net"
        # A new namespace inherits these settings from the machine.
        self.sysctl("ipv4.ip_forward=0", "ipv4.conf.all.rp_filter=0", "ipv4.conf.default.rp_filter=0")
        self.ip("link set lo up")

    def spawn(self, *command: object, **options: Any) -> Process:
        """Starts a process here. The options are those of `Popen`, and paths must be absolute."""
        return self.sandbox.spawn("nsenter", "--target", self._pid, "--net", "--mount", *command, **options)

    def attempt(self, *command: object, stdin: bytes = b"", timeout: float = 60) -> Result:
        """Runs a command here, and leaves it to the caller to judge the exit code."""
        process = self.spawn(*command, stdin=PIPE, stdout=PIPE, stderr=PIPE)
        output, errors = process.communicate(stdin, timeout)
        return subprocess.CompletedProcess(process.args, process.returncode, output, errors)

    def run(self, *command: object, stdin: bytes = b"", timeout: float = 60) -> bytes:
        """Runs a command here and returns its output. Raises if it fails."""
        done = self.attempt(*command, stdin=stdin, timeout=timeout)
        if done.returncode != 0:
            words = " ".join(map(str, command))
            raise RuntimeError(f"{self.name}: {words}: exit {done.returncode}: {done.stderr.decode().strip()}")
        return done.stdout

    def ip(self, *commands: str, version: int = 4) -> None:
        self.run("ip", f"-{version}", "-batch", "-", stdin="\n".join(commands).encode())

    def nft(self, rules: str) -> None:
        self.run("nft", rules)

    def sysctl(self, *settings: str) -> None:
        """Changes settings under `net`."""
        self.run("sysctl", "-w", *(f"net.{setting}" for setting in settings))

    def replace_file(self, path: str, text: str) -> None:
        """Makes an existing file, such as /etc/hosts, read as `text` here and nowhere else."""
        replacement = self.directory / Path(path).name
        replacement.write_text(text)
        self.run("mount", "--no-mtab", "--bind", replacement, path)

    @contextmanager
    def inside(self) -> Iterator[None]:
        """Sockets that this thread makes meanwhile belong to this namespace, and stay there."""
        with _entered(self._pid, "net"):
            yield
