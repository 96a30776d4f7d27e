"""Hosts find their roles, and change them as the network changes."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

from lab.daemon import Daemon
from lab.waiting import during, until


def all_reach(pairs):
    with ThreadPoolExecutor(5) as pool:
        return all(pool.map(lambda pair: pair[0].reaches(pair[1]), pairs))


def test_a_forwarded_port_promotes_a_leaf(lab):
    server = Daemon(lab.public("server"), 1)
    home = lab.router("home", "cone")
    nas = Daemon(home.host("nas"), 2, "--bootstrap", server.address)
    nas.await_join()
    assert nas.role() == "leaf"
    home.forward_port(nas.host)
    until(lambda: server.neighbors() == {nas.id}, 90, "the leaf to join")
    assert nas.role() == "member"
    assert nas.json("status")["addresses"][0].startswith(f"/ip4/{home.address}/tcp/7420")


def test_a_private_fleet_that_gains_a_public_host_stays_whole(lab):
    office = lab.router("office", "cone")
    public = lab.public("public")
    outside = ("--bootstrap", f"/ip4/{public.address}/tcp/7420")
    fleet = [Daemon(office.host("h0"), 10)]
    for n in range(1, 20):
        fleet.append(Daemon(office.host(f"h{n}"), 10 + 10 * n, "--bootstrap", fleet[0].address, *outside))
        fleet[-1].await_join(60)

    server = Daemon(public, 105)
    server.await_join()
    until(lambda: {100, 110} <= server.neighbors(), 120, "the public host to take its place")
    laptop = Daemon(lab.router("home", "cone").host("laptop", 200), 35, *outside)
    until(lambda: all_reach((laptop, host) for host in fleet), 90, "the laptop to reach the fleet")
    assert all_reach((host, laptop) for host in fleet)
    assert laptop.role() == "leaf"
    assert {host.role() for host in [*fleet, server]} == {"member"}


def test_a_lan_outlives_its_uplink(lab):
    server = Daemon(lab.public("server"), 35)
    home = lab.router("home", "cone")
    lan = [Daemon(home.host(f"h{id}"), id, "--bootstrap", server.address) for id in (10, 20, 30, 40, 50)]
    for host in lan:
        host.await_join()
    pairs = list(permutations(lan, 2))
    # Leaves introduce themselves with their next traffic report, about a second after they talk.
    until(lambda: all_reach(pairs), 30, "the hosts to talk")
    assert all(all_reach(pairs) for _ in during(3, pause=0.5))

    home.withdraw()
    lost = time.monotonic()
    until(lambda: all(host.role() == "member" or server.id not in host.neighbors() for host in lan), 30, "the loss")
    until(lambda: all_reach(pairs), 40, "the LAN to work alone")
    print(f"the LAN works again after {time.monotonic() - lost:.1f} s")

    home.announce()
    until(lambda: len(server.json("status")["leaves"]) == len(lan), 60, "the leaves to return")
    until(lambda: all_reach([*pairs, *((server, host) for host in lan)]), 30, "every pair to deliver")
    assert server.role() == "member"


def test_a_member_that_cannot_dial_out_demotes_no_public_host(lab):
    mute = Daemon(lab.public("mute"), 20)
    mute.host.nft(
        "table ip out { chain output { type filter hook output priority filter; oifname eth0 ct state new drop; }; }"
    )
    first = Daemon(lab.public("first"), 10, "--bootstrap", mute.address, "--role", "member")
    others = [Daemon(lab.public(f"h{id}"), id, "--bootstrap", mute.address) for id in (30, 40)]
    hosts = [first, mute, *others]
    for host in hosts:
        host.await_join(60)
    until(lambda: {host.role() for host in hosts} == {"member"}, 90, "every public host to be a member")
    until(lambda: all_reach(permutations(hosts, 2)), 30, "every pair to deliver")
