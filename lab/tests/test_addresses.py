"""Nodes advertise and dial the right one of several addresses."""

from itertools import permutations

import pytest

from lab.daemon import Daemon
from lab.waiting import until


def assert_all_pairs_deliver(nodes):
    for sender, receiver in permutations(nodes, 2):
        sender.ctl("send", receiver.id, f"from {sender.id}")
        assert receiver.receive() == f"from {sender.id}".encode()


def container_host(lab, name, bridges):
    """A host whose real interface is listed after its bridges, which have the same addresses on every host."""
    host = lab.public(name)
    for number, bridge in enumerate(bridges, 17):
        host.ip(f"link add {bridge} up type bridge", f"address add 172.{number}.0.1/16 dev {bridge}")
    host.replug()
    return host


@pytest.mark.parametrize(
    ("transport", "bridges"),
    [
        pytest.param(None, ["docker0", *(f"br-5f3a9c41d20{n}" for n in range(9))], id="default-docker"),
        pytest.param("quic", ["virbr0", "lxcbr0", "cni0", *(f"podman{n}" for n in range(7))], id="quic-others"),
    ],
)
def test_bridges_do_not_crowd_out_the_real_address(lab, transport, bridges):
    nodes = []
    for n in (1, 2, 3):
        flags = ("--bootstrap", nodes[0].address) if nodes else ()
        nodes.append(Daemon(container_host(lab, f"host{n}", bridges), n, *flags, transport=transport))
        nodes[-1].await_join(15)
        advertised = [address.partition("/p2p/")[0] for address in nodes[-1].json("status")["addresses"]]
        assert nodes[-1].address in advertised
    assert_all_pairs_deliver(nodes)


@pytest.mark.parametrize(
    ("transport", "ipv6", "bootstrap"),
    [
        pytest.param(None, False, "/dns4/fleet.test/tcp/7420", id="default"),
        pytest.param("quic", True, "/dns6/fleet.test/udp/7420/quic-v1", id="quic-ipv6"),
    ],
)
def test_a_bootstrap_name_may_resolve_to_the_node_itself(lab, transport, ipv6, bootstrap):
    hosts = [lab.public(f"host{n}", ipv6) for n in (1, 2, 3)]
    for host in hosts:
        host.replace_file("/etc/hosts", "".join(f"{each.address6 or each.address} fleet.test\n" for each in hosts))
        host.replace_file("/etc/host.conf", "multi on\n")
        found = host.run("getent", "ahosts", "fleet.test").decode()
        assert all((each.address6 or each.address) in found for each in hosts), "the name is not set up as meant"
    nodes = [Daemon(host, n, "--bootstrap", bootstrap, transport=transport) for n, host in enumerate(hosts, 1)]
    until(lambda: all(node.attempt("status").returncode == 0 for node in nodes), 15, "the daemons to start")
    first, middle, last = nodes
    until(
        lambda: middle.neighbors() >= {1, 3} and 2 in first.neighbors() & last.neighbors(), 20, "one overlay of three"
    )
    assert_all_pairs_deliver(nodes)
