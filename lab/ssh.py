"""A real OpenSSH server and client, with keys and an account that exist only in the laboratory."""

import os
import shutil
import socket
from pathlib import Path

from lab.connection import Address
from lab.network import Host
from lab.traffic import Shell
from lab.waiting import until

PORT = 22
# Since OpenSSH 9.8 the server is several programs, and an unpacked one must be told where they are.
HELPERS = {"SshdSessionPath": "sshd-session", "SshdAuthPath": "sshd-auth"}


class SshServer:
    def __init__(self, host: Host, user: str = "guest") -> None:
        sshd = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
        if not sshd:
            raise FileNotFoundError("there is no sshd: install openssh-server")
        self._directory = directory = host.directory
        for key in ("host-key", "user-key"):
            host.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", directory / key)
        self.user, self.user_key = user, directory / "user-key"
        self.host_key = (directory / "host-key.pub").read_text()
        (directory / "known-hosts").write_text(f"server {self.host_key}")
        host.replace_file("/etc/passwd", f"{user}:*:0:0::{directory}:/bin/sh\nsshd:*:65534:65534::/:/bin/false\n")
        # The server insists on an empty /run/sshd, which must not be left on the machine.
        host.run("mount", "--no-mtab", "-t", "tmpfs", "none", "/run")
        host.run("mkdir", "/run/sshd")
        options = [f"AuthorizedKeysFile={directory}/user-key.pub", "StrictModes=no", "PasswordAuthentication=no"]
        options.append("Subsystem=sftp internal-sftp")
        helpers = Path(sshd).parent.parent / "lib/openssh"
        options += [f"{option}={helpers / name}" for option, name in HELPERS.items() if (helpers / name).exists()]
        log = directory / "sshd.log"
        with log.open("wb") as errors:
            flags = ("-D", "-e", "-f", "/dev/null", "-p", PORT, "-h", directory / "host-key")
            host.spawn(sshd, *flags, *(f"-o{option}" for option in options), stderr=errors)
        until(lambda: "Server listening" in log.read_text(), 30, "sshd to listen")

    def login(self, client: Host, address: Address) -> Shell:
        """Logs in from `client` at an address that leads to this server, and runs a program that echoes."""
        terminal, theirs = socket.socketpair()
        client.lab.cleanup.callback(terminal.close)
        options = ("BatchMode=yes", "IdentitiesOnly=yes", "IdentityAgent=none", "HostKeyAlias=server")
        options_here = (*options, f"UserKnownHostsFile={self._directory}/known-hosts")
        flags = ("-tt", "-F", "/dev/null", "-i", self.user_key, *(f"-o{each}" for each in options_here))
        target = ("-p", address[1], f"{self.user}@{address[0]}", "stty raw -echo; printf '>'; exec cat")
        with theirs, (client.directory / "ssh.log").open("ab") as log:
            client.spawn("ssh", *flags, *target, stdin=theirs, stdout=theirs, stderr=log)
        terminal.settimeout(60)
        if terminal.recv(1) != b">":
            raise RuntimeError(f"the ssh login at {address} failed")
        return Shell(terminal)
