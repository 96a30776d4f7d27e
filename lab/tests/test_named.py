"""The README's first commands as typed, and the packaged daemon as its users meet it."""

import json
import os
import re
import shlex
from pathlib import Path

from lab.daemon import BINARIES
from lab.ssh import SshServer
from lab.terminal import Terminal
from lab.waiting import until

TOP = Path(__file__).parent.parent.parent


def test_the_readme_leads_to_ssh_and_scp_by_name(lab):
    block = re.search(r"```sh\n(.*?)```", (TOP / "README.md").read_text(), re.DOTALL)
    assert block
    init, invite, join, ssh = block[1].splitlines()
    hub = Terminal(lab.public("hub"))
    laptop = Terminal(lab.router("cafe", "symmetric").host("laptop"))
    nas = Terminal(lab.router("home", "cone").host("nas"))
    servers = {name: SshServer(terminal.host, user="me") for name, terminal in (("hub", hub), ("nas", nas))}
    home = laptop.host.directory
    laptop.host.replace_file("/etc/passwd", f"me:*:0:0::{home}:/bin/sh\n")
    (home / ".ssh").mkdir()
    (home / ".ssh/known_hosts").write_text("".join(f"{n}.laslin.internal {s.host_key}" for n, s in servers.items()))
    identities = "".join(f"IdentityFile {server.user_key}\n" for server in servers.values())
    (home / ".ssh/config").write_text(identities)

    hub.start(init)
    hub.run("laslinctl status --wait 30s")
    printed = hub.run(invite)
    assert printed.startswith(join.partition("...")[0])
    laptop.start(printed)
    laptop.run("laslinctl status --wait 30s")
    assert laptop.run(ssh, stdin=b"pwd").splitlines()[-1] == str(hub.host.directory)
    assert laptop.attempt("laslinctl ssh me@hub -o BatchMode=yes exit 7").returncode == 7

    nas.start(hub.run("laslinctl invite nas"))
    nas.run("laslinctl status --wait 30s && laslinctl expose ssh --allow laptop")
    roles = {"hub": "member", "laptop": "leaf", "nas": "leaf"}
    until(lambda: members(laptop) == roles, 30, "each host to find its role")
    (home / "photo").write_bytes(os.urandom(1_000_000))
    laptop.run("laslinctl ssh --config >> ~/.ssh/config && scp ~/photo me@nas.laslin.internal:copy")
    assert (nas.host.directory / "copy").read_bytes() == (home / "photo").read_bytes()

    session = laptop.start("laslinctl ssh me@nas 'touch started; sleep 600'")
    until((nas.host.directory / "started").exists, 30, "the login")
    hub.run("laslinctl revoke laptop")
    assert session.wait(30) == 255
    assert members(nas) == {"hub": "member", "nas": "leaf"}


def members(terminal):
    return {
        member["name"]: member["role"] for member in json.loads(terminal.run("laslinctl --json members"))["members"]
    }


def test_after_installing_one_command_joins_and_the_group_can_use_but_not_change(lab):
    hub = Terminal(lab.public("hub"))
    hub.start("laslind --init hub")
    hub.run("laslinctl status --wait 30s")
    invite = json.loads(hub.run("laslinctl --json invite laptop"))["invite"]

    host = lab.router("home", "cone").host("laptop")
    install(host)
    root = Terminal(host, path="/run/bin")
    user, outsider = (
        Terminal(host, "setpriv", "--reuid=1000", "--regid=1000", groups, path="/run/bin")
        for groups in ("--groups=900", "--clear-groups")
    )
    assert "this host is laptop" in root.run(f"laslinctl join {invite}")

    user.run("laslinctl send hub hello && laslinctl services hub && laslinctl members")
    assert hub.run("laslinctl recv --count 1") == "from laptop: hello\n"
    for command in ("invite x", "revoke hub", "expose ssh", "unexpose ssh", "reload", "predict 2", "leave", "init x"):
        refused = user.attempt(f"laslinctl {command}")
        assert (refused.returncode, b"use sudo" in refused.stderr) == (5, True), command
    assert user.attempt(f"laslinctl join {invite}").returncode == 5
    assert user.attempt("cat /var/lib/laslin/network.toml").returncode != 0
    refused = outsider.attempt("laslinctl status")
    assert (refused.returncode, b"usermod -aG laslin" in refused.stderr) == (5, True)
    root.run("laslinctl expose ssh && laslinctl leave")


def install(host):
    """Lays the package out in the host's own view of the files, with a `systemctl` that runs the unit's command."""
    unit = dict(re.findall(r"^(\w+)=(.*)$", (TOP / "deploy/laslind.service").read_text(), re.MULTILINE))
    start = unit["ExecStart"].replace("/usr/bin", "/run/bin").replace("/etc/laslin", "/run")
    systemctl = f"""#!/bin/sh
        test "$*" = "enable --now --quiet laslind.service" || exit 1
        install -d -o 900 -g 900 -m {unit["StateDirectoryMode"]} /var/lib/laslin
        setpriv --reuid=900 --regid=900 --clear-groups {start} >{host.directory}/laslind.log 2>&1 &
        exec laslinctl --data-dir /var/lib/laslin status --wait 30s >/dev/null"""
    host.replace_file("/etc/group", "root:x:0:\nlaslin:x:900:\n")
    script = f"""
        for directory in /run /var/lib /lib/systemd/system; do mount --no-mtab -t tmpfs -o mode=755 none $directory; done
        mkdir -p /run/bin /run/systemd/system
        cp {BINARIES}/laslind {BINARIES}/laslinctl /run/bin
        cp {TOP}/deploy/laslind.toml /run
        cp {TOP}/deploy/laslind.service /lib/systemd/system
        echo {shlex.quote(systemctl)} >/run/bin/systemctl
        chmod -R a+rx /run"""
    host.run("sh", "-ec", script)
