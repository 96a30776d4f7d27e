"""Hosts behind routers of every kind take part, with no flag but a bootstrap address."""

from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

from lab.connection import Service
from lab.daemon import Daemon
from lab.traffic import Copy
from lab.waiting import until


def test_every_pair_delivers(lab):
    server = Daemon(lab.public("server"), 40)
    home = lab.router("home", "cone")
    hosts = [lab.public("other"), home.host("laptop"), home.host("nas")]
    for n, kind in enumerate(("cone", "symmetric", "symmetric", "tcp-only")):
        hosts.append(lab.router(f"router{n}", kind).host(f"host{n}"))
    ids = (20, 10, 50, 15, 30, 35, 60)
    nodes = [server]
    nodes += [Daemon(host, id, "--bootstrap", server.host.address) for host, id in zip(hosts, ids, strict=True)]
    for node in nodes:
        node.await_join()
    until(lambda: [node.role() for node in nodes] == ["member"] * 2 + ["leaf"] * 6, 30, "each host to find its role")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda pair: pair[0].ctl("send", pair[1].id, "hi"), permutations(nodes, 2)))
    for node in nodes:
        inbox = node.ctl("recv", "--count", len(nodes) - 1, "--timeout", "10s").decode().splitlines()
        assert sorted(inbox) == sorted(f"from {other.id}: hi" for other in nodes if other is not node)

    def pictured(node):
        topology = node.json("topology")
        leaves = {int(leaf["id"]): [int(id) for id in leaf["members"]] for leaf in topology["leaves"]}
        return topology["complete"] and leaves == {10: [20], 15: [20], 30: [20, 40], 35: [20, 40], 50: [40], 60: [40]}

    until(lambda: pictured(server) and pictured(nodes[-1]), 30, "each leaf to hang from the members beside it")


def test_leaves_behind_different_routers_serve_each_other(lab):
    server = Daemon(lab.public("server"), 2, "--listen", 7500)
    addresses = [address.partition("/p2p/")[0] for address in joined(server)["addresses"]]
    assert addresses == [f"/ip4/{server.host.address}/{port}" for port in ("tcp/7500", "udp/7500/quic-v1")]
    leaves, services = [], []
    for id, kind in ((1, "symmetric"), (3, "tcp-only")):
        host = lab.router(f"router{id}", kind).host(f"host{id}")
        services.append(Service(host))
        offer = (f"--expose=test=127.0.0.1:{services[-1].port}", "--allow=test=*")
        leaves.append(Daemon(host, id, "--bootstrap", f"{server.host.address}:7500", *offer))
    for leaf in leaves:
        assert joined(leaf)["role"] == "leaf"
        assert "NAT" in leaf.json("status")["role_reason"]
        leaf.spawn("serve", "--", "cat")

    for near, far, service in ((*leaves, services[1]), (*reversed(leaves), services[0])):
        assert near.json("trace", far.id)["path"] == [str(near.id), "2", str(far.id)]
        assert near.json("ping", far.id, "--count", 1)["hops"] == 2
        assert_answers(near, far)
        assert_copies(service.connect(near.host, near.forward(far.id, "test")))
        assert [(row["src"], row["dst"]) for row in near.json("demand")["rows"]] == [(str(near.id), str(far.id))]


def joined(node):
    node.await_join()
    return node.json("status")


def assert_answers(near, far):
    until(lambda: near.attempt("request", far.id, "echo").stdout == b"echo", 30, "an answer")


def assert_copies(connection):
    copy = Copy(connection)
    until(lambda: copy.received > 1_000_000, 30, "a megabyte to pass")
    copy.stop()
    assert copy.intact
