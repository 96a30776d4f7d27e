"""What the device carries, what it refuses, and what it needs."""

import ipaddress
import json
import re
import socket
import struct
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import pytest

from lab.chain import Chain, Route
from lab.connection import Service
from lab.daemon import BINARIES, Daemon
from lab.terminal import Terminal
from lab.traffic import Copy, Meter, Shell
from lab.waiting import during, until

OPEN = ("--tun", "--tun-allow", "*")


def pair(lab, *second_flags):
    first = Daemon(lab.public("first"), 1, *OPEN)
    first.await_join()
    second = Daemon(lab.public("second"), 2, "--bootstrap", first.address, *(second_flags or OPEN))
    second.await_join()
    return first, second


def ping(host, address, *flags):
    done = host.attempt("ping", "-n", "-c", 1, "-W", 20, *flags, address)
    return (done.stdout + done.stderr).decode()


def test_a_transfer_outlives_a_forwarder_and_earns_a_shortcut(lab):
    def start(id, prediction, *flags):
        daemon = Daemon(lab.public(f"host{id}"), id, "--prediction", prediction, *OPEN, *flags)
        daemon.await_join()
        return daemon

    # Behind these routers the two ends cannot link, so the transfer stays on a forwarder.
    hubs = [start(10, 1)]
    hubs.append(start(20, 1, "--bootstrap", hubs[0].address))
    cafe, home = lab.router("cafe", "symmetric"), lab.router("home", "symmetric")
    flags = (*OPEN, "--bootstrap", f"{hubs[0].address},{hubs[1].address}")
    client, server = Daemon(cafe.host("client"), 1, *flags), Daemon(home.host("server"), 2, *flags)
    until(lambda: client.reaches(server) and client.role() == server.role() == "leaf", 60, "the ends to join")
    service = Service(server.host)
    copy = Copy(service.connect(client.host, (server.ip(), service.port)))
    until(lambda: copy.received > 2_000_000, 30, "the transfer to start")

    forwarder = int(client.json("trace", server.id)["path"][1])
    next(hub for hub in hubs if hub.id == forwarder).process.kill()
    goal = copy.received + 10_000_000
    until(lambda: copy.received > goal, 60, "the transfer to go on")
    assert re.search(r"^1\W+2\W+[1-9]", client.ctl("demand").decode(), re.MULTILINE)

    home.forward_port(server.host)
    until(lambda: client.json("trace", server.id).get("path") == ["1", "2"], 120, "a direct link")
    goal = copy.received + 2_000_000
    until(lambda: copy.received > goal, 30, "the transfer to take the link")
    assert copy.intact


def ping_beside_copy(host, address, connection):
    """A ping's median seconds, and the copy's kbit/s."""
    copy = Copy(connection)
    # The copy runs alone at first, to fill whatever queues it can.
    time.sleep(3)
    meter = Meter([copy])
    said = host.attempt("ping", "-n", "-c", 30, "-i", 0.25, address).stdout.decode()
    [kbit] = meter.kbit()
    copy.stop()
    return median(float(ms) / 1000 for ms in re.findall(r"time=([\d.]+)", said)), kbit


@pytest.mark.parametrize("route", [Route("tcp"), Route("quic", "last")])
def test_ping_beside_a_copy_on_a_slow_line(lab, route):
    chain = Chain(lab, route)
    chain.line.limit(kbit=1000, queue=0.25)
    plain_wait, plain_kbit = ping_beside_copy(chain.client_host, chain.server_host.address, chain.plain())
    chain.start(tun=True)
    wait, kbit = ping_beside_copy(chain.client_host, chain.server.ip(), chain.through_device())
    print(f"plain: {plain_wait:.3f} s, {plain_kbit:.0f} kbit/s; device: {wait:.3f} s, {kbit:.0f} kbit/s")
    assert wait <= 2 * plain_wait + 0.1
    assert kbit >= plain_kbit / 2


def test_a_packet_that_cannot_go_gets_its_icmp_error(lab):
    first, second = pair(lab, "--tun", "--tun-allow", 3)
    own, address = first.ip(), second.ip()
    assert "Administratively prohibited" in ping(first.host, address)
    assert "Administratively prohibited" in ping(second.host, own)
    assert "Address unreachable" in ping(first.host, ipaddress.ip_address(address) + 5)

    third = Daemon(lab.public("third"), 3, "--bootstrap", first.address, *OPEN)
    third.await_join()
    assert "1 received" in ping(third.host, address, "-s", 20_000)
    third.host.ip("link set laslin0 mtu 30000")
    assert "Packet too big" in ping(third.host, address, "-s", 20_000, "-M", "do")
    third.host.ip(f"address add {own}/128 dev laslin0 nodad", version=6)
    assert "0 received, +1 errors" in ping(third.host, address, "-I", own)


@pytest.mark.parametrize("end", ["terminate", "kill"])
@pytest.mark.parametrize("role", ["member", "leaf"])
def test_a_host_that_has_just_gone_is_unreachable(lab, role, end):
    first, second = pair(lab, *OPEN, "--role", role)
    address = second.ip()
    assert "1 received" in ping(first.host, address)
    getattr(second.process, end)()
    second.process.wait()
    said = first.host.attempt("ping", "-n", "-w", 20, address).stdout.decode()
    assert "Address unreachable" in said


def udp_packet(source, destination, port, payload):
    addresses = ipaddress.ip_address(source).packed + ipaddress.ip_address(destination).packed
    length = 8 + len(payload)
    covered = addresses + struct.pack("!IIHHH", length, 17, port, port, length) + payload
    checksum = 0xFFFF - int.from_bytes(covered) % 0xFFFF
    header = struct.pack("!IHBB", 6 << 28, length, 17, 64) + addresses
    return header + struct.pack("!HHHH", port, port, length, checksum) + payload


def test_a_peer_gets_in_only_with_whole_packets_from_its_own_address_to_ours(lab):
    victim, other = pair(lab)
    ours, sender = victim.ip(), lab.public("sender")
    base = ipaddress.ip_address(ours) - 1
    victim.host.ip(f"address add {base + 99}/128 dev lo", version=6)
    with victim.host.inside():
        server = lab.cleanup.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
    server.bind(("::", 9000))
    server.settimeout(30)

    def send(id, packet):
        path = sender.directory / f"packet{id}"
        path.write_bytes(packet)
        with path.open("rb") as stdin:
            return sender.spawn(BINARIES / "examples/datagrams", victim.address, id, 1, "ip", stdin=stdin)

    bad = [
        send(11, udp_packet(other.ip(), ours, 9000, b"forged")),
        send(12, udp_packet(base + 12, base + 99, 9000, b"routed")),
        send(13, udp_packet(base + 13, ours, 9000, b"cut short!")[:-2]),
        send(14, b"\x45" + bytes(60)),
    ]
    assert [process.wait(60) for process in bad] == [0] * 4
    assert "dropped a packet from node" in victim.log()
    send(15, udp_packet(base + 15, ours, 9000, b"honest"))
    assert server.recv(100) == b"honest"
    [device] = json.loads(victim.host.run("ip", "-json", "-stats", "link", "show", "laslin0"))
    assert device["stats64"]["rx"]["packets"] == 1


def resident_megabytes(daemon):
    return int(Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6


def test_a_scan_leaves_memory_bounded_and_other_traffic_flowing(lab):
    first, second = pair(lab)
    service = Service(second.host)
    shell = Shell.over(service.connect(first.host, (second.ip(), service.port)))
    base, before = ipaddress.ip_address(first.ip()) + 1000, resident_megabytes(first)
    with first.host.inside():
        scanner = lab.cleanup.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
    for number, _ in zip(range(100_000), during(120), strict=False):
        with suppress(OSError):
            scanner.sendto(bytes(1000), (str(base + number), 9))
        # The echo also shows that the daemon has read the packets before it.
        if number % 400 == 0:
            assert shell.keystroke(5) < 5
    assert number == 99_999
    grown = resident_megabytes(first) - before
    print(f"the scan took {grown:.1f} MB")
    assert grown < 20


def test_the_error_without_privilege_names_a_cure_that_works(lab):
    hub = Daemon(lab.public("hub"), 1, *OPEN)
    hub.await_join()
    user = Terminal.without_root(lab.public("laptop", ipv6=True))
    # Most systems let everyone open this file, but not every container does.
    user.host.run("sh", "-ec", "mount --no-mtab -t tmpfs -o mode=755 none /dev/net; mknod -m 666 /dev/net/tun c 10 200")
    start = f"laslind --bootstrap {hub.address} --tun --tun-allow 1"
    refused = user.attempt(start)
    cure = re.search(r"CAP_NET_ADMIN.*(ip tuntap add .* up)", refused.stderr.decode())
    assert refused.returncode == 1 and cure

    user.host.run("sh", "-ec", cure[1])
    user.start(start)
    address = json.loads(user.run("laslinctl --json status --wait 30s"))["ip"]
    assert "1 received" in ping(hub.host, address)
    assert user.run(f"dig +short -p 7453 @{address} AAAA 1.laslin.internal") == f"{hub.ip()}\n"


def test_the_device_goes_with_the_daemon_however_that_ends(lab):
    first, second = pair(lab)
    address = second.ip()
    for end in ("kill", "terminate"):
        until(lambda: "1 received" in ping(first.host, address, "-W", 2), 60, "a ping")
        getattr(second.process, end)()
        second.process.wait(60)
        assert b"laslin0" not in second.host.run("ip", "link")
        second.start()
        second.await_join()
