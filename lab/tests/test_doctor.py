"""`laslinctl doctor` names each fault and its cure."""

import json

import pytest

from lab.daemon import Daemon
from lab.waiting import until


@pytest.fixture
def bootstrap(lab):
    first = Daemon(lab.public("first"), 10)
    Daemon(lab.public("second"), 30, "--bootstrap", first.address).await_join()
    return "--bootstrap", first.host.address


def doctor(node):
    """The exit code, and the worst finding of each check as its severity and text."""
    until(lambda: node.attempt("status", "--wait", "5s").returncode == 0 and len(node.neighbors()) == 2, 60, "a join")
    done = node.attempt("--json", "doctor")
    findings = sorted(json.loads(done.stdout)["findings"], key=lambda finding: finding["severity"] != "ok")
    return done.returncode, {it["check"]: (it["severity"], f"{it['detail']} {it['cure']}") for it in findings}


def says(finding, severity, *words):
    return finding[0] == severity and all(word in finding[1] for word in words)


def test_a_healthy_member(lab, bootstrap):
    code, found = doctor(Daemon(lab.public("host"), 20, *bootstrap))
    assert (code, {severity for severity, _ in found.values()}) == (0, {"ok"})
    assert set(found) == {"overlay", "listen", "bootstrap", "reachability", "udp", "nat"}


def test_a_closed_port(lab, bootstrap):
    host = lab.public("host")
    host.nft("table ip in { chain input { type filter hook input priority filter; iifname eth0 ct state new drop; }; }")
    code, found = doctor(Daemon(host, 20, *bootstrap))
    assert code == 0
    assert says(found["reachability"], "warning", "port is closed", "TCP port 7420", "firewall")


@pytest.mark.parametrize(
    ("kind", "check", "severity", "words"),
    [
        ("cone", "nat", "ok", "a cone"),
        ("symmetric", "nat", "warning", "symmetric: "),
        ("tcp-only", "udp", "warning", "allow outgoing UDP"),
    ],
)
def test_a_router(lab, bootstrap, kind, check, severity, words):
    router = lab.router("home", kind)
    code, found = doctor(Daemon(router.host("host"), 20, *bootstrap))
    assert code == 0
    assert says(found["reachability"], "warning", f"NAT at {router.address}", "forward TCP port 7420")
    assert says(found[check], severity, words)


def test_a_wrong_advertise_and_a_dead_bootstrap_address(lab, bootstrap):
    host, other = lab.public("host"), lab.public("other")
    wrong, dead = f"/ip4/{host.address}/tcp/7421", f"/ip4/{other.address}/tcp/7420"
    code, found = doctor(Daemon(host, 20, *bootstrap, "--advertise", wrong, "--bootstrap", dead))
    assert code == 1
    assert says(found["advertise"], "problem", wrong, "correct --advertise", f"see this host at {host.address}")
    assert says(found["bootstrap"], "problem", dead, "--bootstrap")
