"""Measures real daemons at the ends of the range of lines that they serve, beside plain TCP on the same line.

It prints a Markdown table, with a row for each line and kind of link. Each cell has the overlay's figure,
and then plain TCP's in parentheses. It exits with 1 if the overlay failed to carry something.
"""

import argparse
import math
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from subprocess import TimeoutExpired
from typing import NamedTuple

from lab import ssh
from lab.chain import SERVER, Chain, Route
from lab.connection import Connection
from lab.daemon import Transport, logs
from lab.line import Line
from lab.network import Lab
from lab.traffic import Copy, Meter, Shell


class Setting(NamedTuple):
    """A line, and how long a download runs on it before and while it is measured. Times are in seconds."""

    title: str
    kbit: int = 10_000
    queue: float = 0.1
    round_trip: float = 0
    loss: float = 0
    mtu: int = 0
    outage: float = 0
    warm_up: float = 5
    seconds: float = 15

    def apply(self, line: Line) -> None:
        if self.kbit:
            line.limit(self.kbit, self.queue)
        if self.round_trip or self.loss:
            line.delay(self.round_trip, self.loss)
        if self.mtu:
            line.black_hole(self.mtu)


SETTINGS = {
    "slow": Setting("64 kbit/s, queue of 1 s", kbit=64, queue=1, seconds=20),
    "unshaped": Setting("unshaped", kbit=0, warm_up=1, seconds=5),
    "delay": Setting("2 Mbit/s, round trip of 3 s", kbit=2000, queue=1, round_trip=3, warm_up=15),
    "queue": Setting("2 Mbit/s, queue of 5 s", kbit=2000, queue=5),
    "loss": Setting("10 Mbit/s, round trip of 40 ms, 5% loss each way", round_trip=0.04, loss=0.05),
    "mtu": Setting("10 Mbit/s, MTU of 1,280, no ICMP", mtu=1280, warm_up=10, seconds=10),
    "outage": Setting("10 Mbit/s, ssh login", outage=600),
}

HEADER = """\
| Line | Link | Join (TCP connect) | Download (TCP) | Keystroke, idle (TCP) | Keystroke, stressed (TCP) |
|---|---|--:|--:|--:|--:|"""


@dataclass
class Figures:
    """What was not reached stays infinite or zero. A stressed keystroke is beside the download, or after the outage."""

    join: float = math.inf
    kbit: float = 0
    idle: float = math.inf
    stressed: float = math.inf

    def cells(self) -> list[str]:
        rate = f"{self.kbit / 1000:,.1f} Mbit/s" if self.kbit >= 5000 else f"{self.kbit:,.0f} kbit/s"
        return [_duration(self.join), rate, _duration(self.idle), _duration(self.stressed)]

    def complete(self) -> bool:
        return self.kbit > 0 and math.isfinite(self.join + self.idle + self.stressed)


def _duration(seconds: float) -> str:
    if math.isinf(seconds):
        return "failed"
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{seconds * 1000:.1f} ms"


def _timed(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


def _type_and_download(setting: Setting, connect: Callable[[], Connection], figures: Figures) -> None:
    shell = Shell.over(connect())
    figures.idle = statistics.median(shell.type(2, patience=30))
    copy = Copy(connect().reversed())
    time.sleep(setting.warm_up)
    meter = Meter([copy])
    figures.stressed = statistics.median(shell.type(setting.seconds, patience=30))
    [figures.kbit] = meter.kbit()
    copy.stop()
    # This echo comes once the line's queue has drained, which the next measurement needs.
    shell.keystroke(30)


def _sit_out_outage(chain: Chain, seconds: float, overlay: Figures, plain: Figures) -> None:
    server = ssh.SshServer(chain.server_host)
    addresses = chain.client.forward(SERVER, "ssh"), (chain.server_host.address, ssh.PORT)
    shells = [server.login(chain.client_host, address) for address in addresses]
    overlay.idle, plain.idle = (statistics.median(shell.type(2)) for shell in shells)
    chain.line.cut()
    time.sleep(seconds)
    chain.line.restore()
    with ThreadPoolExecutor() as pool:
        overlay.stressed, plain.stressed = pool.map(lambda shell: shell.keystroke(120), shells)


def measure(setting: Setting, transport: Transport) -> bool:
    """Prints one row, and returns whether the overlay carried everything."""
    overlay, plain = Figures(), Figures()
    with Lab() as lab:
        chain = Chain(lab, Route(transport))
        setting.apply(chain.line)
        # Opening a connection here includes the one-way trip of its first byte.
        plain.join = _timed(chain.plain)
        _type_and_download(setting, chain.plain, plain)
        try:
            flags = (f"--expose=ssh=127.0.0.1:{ssh.PORT}", "--allow=ssh=*")
            overlay.join = _timed(lambda: chain.start(*flags, seconds=60))
            _type_and_download(setting, chain.forwarded, overlay)
            if setting.outage:
                overlay.stressed = plain.stressed = math.inf
                _sit_out_outage(chain, setting.outage, overlay, plain)
        except (OSError, RuntimeError, TimeoutExpired) as error:
            print(f"{setting.title}, {transport}: {error}\n{logs(lab, lines=5)}", file=sys.stderr)
    title = setting.title + (f", outage of {setting.outage:.0f} s" if setting.outage else "")
    cells = (f"{ours} ({theirs})" for ours, theirs in zip(overlay.cells(), plain.cells(), strict=True))
    print(f"| {title} | {transport.upper()} | {' | '.join(cells)} |\n", end="", flush=True)
    return overlay.complete()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 -m lab.range", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(SETTINGS)} (default: all)")
    parser.add_argument("--link", choices=("tcp", "quic"), help="only this kind of link (default: both)")
    parser.add_argument("--outage", type=float, default=600, metavar="SECONDS", help="its length (default: 600)")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(SETTINGS):
        parser.error(f"no such line: {', '.join(sorted(unknown))}")
    settings = SETTINGS | {"outage": SETTINGS["outage"]._replace(outage=arguments.outage)}
    links: list[Transport] = [arguments.link] if arguments.link else ["tcp", "quic"]
    rows = [(settings[name], link) for name in arguments.names or settings for link in links]

    print(HEADER, flush=True)
    # Only the processors bound an unshaped line, so those rows run alone. The others mostly wait.
    carried = [measure(setting, link) for setting, link in rows if not setting.kbit]
    # This pool's threads do not hold up the exit, so Ctrl-C ends even a long outage at once.
    with ThreadPool(len(rows)) as pool:
        carried += pool.starmap(measure, [(setting, link) for setting, link in rows if setting.kbit], chunksize=1)
    return 0 if all(carried) else 1


if __name__ == "__main__":
    sys.exit(main())
