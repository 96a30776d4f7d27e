"""Unchanged programs work between hosts behind NAT: through the device, and through the proxy without root."""

import json
import os
import sys

from lab.ssh import SshServer
from lab.terminal import Terminal
from lab.waiting import until


def network(lab, laptop_shell, laptop_flags, nas_flags):
    """A hub, and a laptop and a NAS behind routers. The NAS serves a page on port 8080."""
    hub = Terminal(lab.public("hub"))
    laptop = laptop_shell(lab.router("cafe", "symmetric").host("laptop"))
    nas = Terminal(lab.router("home", "cone").host("nas"))
    hub.start("laslind --init hub")
    hub.run("laslinctl status --wait 30s")
    for shell, name, flags in ((laptop, "laptop", laptop_flags), (nas, "nas", nas_flags)):
        shell.start(f"{hub.run(f'laslinctl invite {name}').strip()} {flags}")
        shell.run("laslinctl status --wait 30s")
    page = os.urandom(200_000).hex()
    (nas.host.directory / "page").write_text(page)
    nas.start(f"{sys.executable} -m http.server --bind :: --directory {nas.host.directory} 8080")
    until(lambda: nas.run("ss -Hltn sport 8080"), 30, "the web server")
    return laptop, nas, page


def test_programs_reach_a_host_by_address_and_by_name(lab):
    laptop, nas, page = network(lab, Terminal, "--tun", "--tun")
    own, address = (json.loads(shell.run("laslinctl --json status"))["ip"] for shell in (laptop, nas))
    # The very first packet waits for the session.
    assert " 0% packet loss" in laptop.run(f"ping -n -c 1 -W 20 {address}")

    laptop.host.replace_file("/etc/resolv.conf", f"nameserver {own}\n")
    laptop.host.replace_file("/etc/nsswitch.conf", "passwd: files\nhosts: dns\n")
    for transport in ("+notcp", "+tcp"):
        assert laptop.run(f"dig {transport} +short AAAA nas.laslin.internal") == f"{address}\n"
        assert laptop.run(f"dig {transport} +short -x {address}") == "nas.laslin.internal.\n"
    assert "status: NOERROR" in laptop.run("dig A nas.laslin.internal")
    assert "status: NXDOMAIN" in laptop.run("dig AAAA nobody.laslin.internal")
    assert "status: REFUSED" in laptop.run("dig AAAA elsewhere.invalid")
    assert [address, "nas.laslin.internal"] in [line.split()[:2] for line in laptop.run("laslinctl hosts").splitlines()]

    sshd = SshServer(nas.host)
    for port, target in ((5201, address), (5203, "nas.laslin.internal")):
        assert " 0% packet loss" in laptop.run(f"ping -c 1 -W 20 -s 1452 -M do {target}")
        assert sshd.login(laptop.host, (target, 22)).keystroke(20) < 20
        assert laptop.run(f"curl -sS http://{f'[{target}]' if ':' in target else target}:8080/page") == page
        assert iperf(laptop, nas, target, port, "--bytes 5M")["sum_received"]["bytes"] > 0
        datagrams = iperf(laptop, nas, target, port + 1, "--udp --bitrate 1M --time 2")["sum"]
        assert datagrams["packets"] > 100 and datagrams["lost_percent"] < 5


def iperf(client, server, target, port, flags):
    server.start(f"iperf3 --server --one-off --port {port}")
    until(lambda: server.run(f"ss -Hltn sport {port}"), 30, "iperf3 to listen")
    return json.loads(client.run(f"iperf3 --json --client {target} --port {port} {flags}"))["end"]


def test_curl_fetches_a_page_through_the_proxy_of_a_user_who_is_not_root(lab):
    laptop, _, page = network(lab, Terminal.without_root, "--proxy 1080", "--expose web=8080 --allow web=laptop")
    assert "127.0.0.1:1080" in laptop.run("ss -Hltn")
    for proxy in ("socks5h://127.0.0.1:1080", "http://127.0.0.1:1080", "http://127.0.0.1:1080 --proxytunnel"):
        assert laptop.run(f"curl -sS --proxy {proxy} http://nas.laslin.internal:8080/page") == page
