"""A program that delays and loses the packets routed into a TUN device, since not every kernel has netem.

Its arguments are the device's name, the delay in seconds, and the share of packets to lose.
"""

import fcntl
import os
import random
import select
import struct
import sys
import time
from collections import deque

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
MOST_PACKETS = 50_000


def relay(name: str, delay: float, loss: float) -> None:
    tun = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI))
    print("ready", flush=True)
    held: deque[tuple[float, bytes]] = deque()
    while True:
        wait = held[0][0] - time.monotonic() if held else None
        if wait is not None and wait <= 0:
            os.write(tun, held.popleft()[1])
        elif select.select([tun], [], [], wait)[0]:
            packet = os.read(tun, 65536)
            if random.random() >= loss and len(held) < MOST_PACKETS:
                held.append((time.monotonic() + delay, packet))


if __name__ == "__main__":
    relay(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
