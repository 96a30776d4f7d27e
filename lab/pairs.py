"""Which pairs of hosts get a direct link. `python3 -m lab.pairs` prints the table, as root."""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations_with_replacement
from subprocess import DEVNULL
from typing import NamedTuple

from lab.daemon import Daemon
from lab.network import Host, Lab, Nat
from lab.waiting import during

ROUTERS: dict[str, Nat] = {"cone": "cone", "symmetric": "symmetric", "TCP only": "tcp-only"}
KINDS = ("public", *ROUTERS)
SAME_LAN, IPV6 = "same LAN", "symmetric with IPv6"

_COPY = bytes(1 << 20)


class Outcome(NamedTuple):
    """`path` is "direct", "punched" or "relayed"."""

    delivery_seconds: float
    path: str


def hosts(lab: Lab, first: str, second: str) -> list[Host]:
    if first == SAME_LAN:
        router = lab.router("home", "symmetric")
        return [router.host("a"), router.host("b")]
    if first == IPV6:
        return [lab.router(f"r{name}", "symmetric", ipv6=True).host(name) for name in "ab"]
    kinds = {"a": first, "b": second}
    return [
        lab.router(f"r{name}", ROUTERS[kind]).host(name) if kind in ROUTERS else lab.public(name)
        for name, kind in kinds.items()
    ]


def measure(lab: Lab, first: str, second: str, patience: float = 10) -> Outcome:
    """Starts two hosts on either side of a tall public member, and copies between them for a while."""
    public = lab.public("server")
    server = Daemon(public, 2, "--prediction", 5)
    server.await_join()
    places = hosts(lab, first, second)
    began = time.monotonic()
    a, b = (Daemon(host, id, "--bootstrap", server.address) for host, id in zip(places, (1, 3), strict=True))
    if not any(a.reaches(b, 0.5) and b.reaches(a, 0.5) for _ in during(30, pause=0.05)):
        raise TimeoutError(f"{first} and {second} do not deliver")
    delivery = time.monotonic() - began

    b.spawn("recv", "--raw", stdout=DEVNULL)
    for _ in during(patience, pause=0.2):
        before = public.bytes_received()
        a.ctl("send", b.id, stdin=_COPY)
        shortcuts = a.json("status")["shortcuts"]
        if shortcuts and public.bytes_received() - before < len(_COPY) / 20:
            return Outcome(delivery, "punched" if shortcuts[0]["punched"] else "direct")
    return Outcome(delivery, "relayed")


def _row(pair: tuple[str, str]) -> str:
    with Lab() as lab:
        outcome = measure(lab, *pair)
    return f"| {pair[0]} | {pair[1]} | {outcome.path} | {outcome.delivery_seconds:.1f} s |"


def main() -> None:
    pairs = [*combinations_with_replacement(KINDS, 2), (SAME_LAN, SAME_LAN), (IPV6, IPV6)]
    print("| One host | The other | Path | First delivery |\n|---|---|---|--:|")
    with ProcessPoolExecutor(2) as pool:
        print("\n".join(pool.map(_row, pairs)))


if __name__ == "__main__":
    main()
