"""The laboratory does what it claims. These tests run no daemon."""

import math
import os
import select
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from lab.chain import Chain, Route
from lab.connection import Service
from lab.line import Line
from lab.traffic import Copy, Shell, rates
from lab.waiting import until

both_families = pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])


def udp(host):
    with host.inside():
        end = host.lab.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    end.bind(("", 7000))
    end.settimeout(5)
    return end


def arrives(end, seconds=1):
    return bool(select.select([end], [], [], seconds)[0])


@both_families
def test_a_line_has_its_rate_and_delay(lab, ipv6):
    chain = Chain(lab, Route("tcp", ipv6=ipv6))
    chain.line.limit(kbit=1000, queue=0.5)
    chain.line.delay(round_trip=0.1)
    assert 0.1 <= min(Shell.over(chain.plain()).type(1)) < 0.15
    for connection in (chain.plain(), chain.plain().reversed()):
        copy = Copy(connection)
        assert 700 < rates([copy], warm_up=0, seconds=6)[0] < 1000
        copy.stop()


@both_families
def test_a_black_hole_drops_large_packets_and_a_cut_drops_all(lab, ipv6):
    chain = Chain(lab, Route("tcp", ipv6=ipv6))
    chain.line.black_hole(mtu=1280)
    large, small = chain.plain(), chain.plain()
    large.near.sendall(bytes(1300))
    assert not arrives(large.far)
    chain.line.cut()
    small.near.sendall(bytes(1200))
    assert not arrives(small.far)
    chain.line.restore()
    assert arrives(small.far, 10)


def test_a_line_loses_its_share(lab):
    sender, receiver = lab.public("sender"), lab.public("receiver")
    Line(sender).delay(round_trip=0, loss=0.25)
    source, sink = udp(sender), udp(receiver)
    for _ in range(200):
        source.sendto(b"x", (receiver.address, 7000))
    count = sum(1 for _ in iter(lambda: arrives(sink) and sink.recv(1), False))
    # These bounds are five standard deviations from the mean.
    assert 120 <= count <= 180


@pytest.mark.parametrize("kind", ["cone", "symmetric", "tcp-only"])
def test_a_router_maps_ports_as_its_kind_does(lab, kind):
    ports = {"cone": {1}, "symmetric": {2, 3}, "tcp-only": {0}}[kind]
    servers = [lab.public(f"server{n}") for n in range(3)]
    laptop = udp(lab.router("home", kind).host("laptop"))
    sinks = [udp(server) for server in servers]
    for server in servers:
        laptop.sendto(b"x", (server.address, 7000))
    assert len({sink.recvfrom(1)[1] for sink in sinks if arrives(sink)}) in ports


def test_a_router_lets_in_only_replies(lab):
    server, stranger = lab.public("server"), lab.public("stranger")
    laptop, asked = udp(lab.router("home", "cone").host("laptop")), udp(server)
    laptop.sendto(b"x", (server.address, 7000))
    mapping = asked.recvfrom(1)[1]
    udp(stranger).sendto(b"unasked", mapping)
    asked.sendto(b"reply", mapping)
    assert laptop.recv(100) == b"reply"
    assert not arrives(laptop)


def test_a_router_behind_a_line_changes_its_address(lab):
    server, router = lab.public("server"), lab.router("home", "tcp-only")
    Line(router)
    laptop, service, old = router.host("laptop"), Service(server), router.address
    shell = Shell.over(service.connect(laptop, (server.address, service.port)))
    assert shell.keystroke(5) < math.inf
    router.change_address()
    seen = service.connect(laptop, (server.address, service.port)).far.getpeername()[0]
    assert seen.removeprefix("::ffff:") == router.address != old
    assert shell.keystroke(1) == math.inf


ABANDONED = """
import sys
from lab.network import Lab
with Lab() as lab:
    host = lab.public("host")
    host.run("sh", "-c", "setsid sleep 60 >/dev/null 2>&1 &")
    print(host.path, lab.directory, flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("ending", ["exit", "kill"])
def test_no_process_outlives_its_laboratory(ending, request):
    def occupied():
        found = subprocess.run("readlink /proc/[0-9]*/ns/net", shell=True, capture_output=True, check=False)
        return namespace in found.stdout.split()

    command, pipe = [sys.executable, "-c", ABANDONED], subprocess.PIPE
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdin=pipe, stdout=pipe) as owner:
        path, directory = owner.stdout.readline().split()
        namespace = os.readlink(path)
        # While this is open, no other test's namespace can be given the same number.
        descriptor = os.open(path, os.O_RDONLY)
        request.addfinalizer(lambda: os.close(descriptor))
        assert occupied()
        if ending == "kill":
            owner.kill()
            shutil.rmtree(directory)
    until(lambda: not occupied(), 30, "the namespace to empty")
    assert not Path(directory.decode()).exists()
