"""An ssh login between two hosts behind routers outlives what happens to the way between them."""

from types import SimpleNamespace

import pytest

from lab.daemon import Daemon
from lab.ssh import PORT, SshServer
from lab.waiting import until

# Debug binaries share the processors with other tests. Even so, each pause must be shorter than a timeout.
ALLOWANCE = 1.5


def login(lab, *flags):
    members = [Daemon(lab.public("m20"), 20)]
    bootstrap = ("--bootstrap", members[0].address)
    members += [Daemon(lab.public(f"m{id}"), id, *bootstrap) for id in (40, 60)]
    home, office = lab.router("home", "cone"), lab.router("office", "cone")
    laptop = Daemon(home.host("laptop"), 30, *bootstrap, *flags)
    expose = ("--expose", f"ssh=127.0.0.1:{PORT}", "--allow", f"ssh={laptop.id}")
    desktop = Daemon(office.host("desktop"), 50, *bootstrap, *expose, *flags)
    sshd = SshServer(desktop.host)
    laptop.await_join()
    desktop.await_join()
    until(lambda: (laptop.neighbors(), desktop.neighbors()) == ({20, 40}, {40, 60}), 60, "the leaves to settle")
    until(lambda: laptop.role() == desktop.role() == "leaf", 30, "the roles")
    shell = sshd.login(laptop.host, laptop.forward(desktop.id, "ssh"))
    assert shell.keystroke(10) < 10
    return SimpleNamespace(members=members, home=home, office=office, laptop=laptop, desktop=desktop, shell=shell)


def pause(shell, what):
    longest = max(shell.keystroke(30) for _ in range(3))
    print(f"the pause after {what}: {longest:.2f} s")
    return longest


def test_the_crash_of_the_member_that_carries_it(lab):
    net = login(lab, "--shortcuts", 0)
    assert net.laptop.json("trace", net.desktop.id)["path"] == ["30", "40", "50"]
    net.members[1].process.kill()
    assert pause(net.shell, "the crash") < 1 + ALLOWANCE


@pytest.mark.parametrize("punched", [False, True], ids=["relayed", "punched"])
def test_a_routers_new_address(lab, punched):
    net = login(lab, *(("--shortcut-threshold", 1) if punched else ("--shortcuts", 0)))

    def typing_goes_direct():
        assert net.shell.keystroke(10) < 10
        return any(link["punched"] and link["id"] == "50" for link in net.laptop.json("status")["shortcuts"])

    if punched:
        until(typing_goes_direct, 60, "a punched link")
    for router in (net.home, net.office):
        router.change_address()
        assert pause(net.shell, f"the {router.name} router's new address") < 10
        if punched:
            until(typing_goes_direct, 60, "another punched link")


def test_a_move_to_another_network(lab):
    net = login(lab, "--shortcuts", 0)
    cafe = lab.router("cafe", "symmetric")
    cafe.adopt(net.laptop.host, 77)
    assert pause(net.shell, "the move") < 1 + ALLOWANCE
    assert net.laptop.json("status")["outside_address"] == cafe.address
