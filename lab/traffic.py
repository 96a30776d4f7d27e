"""What users do over a connection: they type, and they copy."""

import math
import os
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from lab.connection import Connection, abort
from lab.waiting import during

# No load runs for longer than this many seconds, even if nothing ends its connection.
_LONGEST = 1800

# The length is prime, so that a lost or repeated buffer shifts the pattern.
_BLOCK = os.urandom(262_139)
_TWO_BLOCKS = _BLOCK * 2


def _background(step: Callable[[], bool]) -> None:
    """Repeats a step on a thread, until it returns false or its socket fails."""

    def repeat() -> None:
        with suppress(OSError):
            for _ in during(_LONGEST):
                if not step():
                    return

    threading.Thread(target=repeat, daemon=True).start()


class Shell:
    """A connection whose other end echoes."""

    def __init__(self, terminal: socket.socket) -> None:
        self._terminal = terminal

    @classmethod
    def over(cls, connection: Connection) -> "Shell":
        _background(lambda: bool(key := connection.far.recv(1)) and connection.far.send(key) == 1)
        return cls(connection.near)

    def keystroke(self, patience: float) -> float:
        """The seconds until a byte is echoed. They are infinite if it is not, and from then on."""
        began = time.monotonic()
        with suppress(OSError):
            self._terminal.settimeout(patience)
            self._terminal.sendall(b"k")
            if self._terminal.recv(1) == b"k":
                return time.monotonic() - began
        # A late echo would be mistaken for that of the next keystroke.
        abort(self._terminal)
        return math.inf

    def type(self, seconds: float, patience: float = 15) -> list[float]:
        """Types for so long, and returns the time of each keystroke."""
        return [self.keystroke(patience) for _ in during(seconds, pause=0.2)]


class Copy:
    """Sends from the near end to the far one as fast as it can, and counts and checks what arrives."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.received, self.intact = 0, True
        _background(self._send)
        _background(self._receive)

    def stop(self) -> None:
        for end in self._connection:
            abort(end)

    def _send(self) -> bool:
        self._connection.near.sendall(_BLOCK)
        return True

    def _receive(self) -> bool:
        data = self._connection.far.recv(len(_BLOCK))
        self.intact &= _TWO_BLOCKS.startswith(data, self.received % len(_BLOCK))
        self.received += len(data)
        return bool(data)


class Meter:
    """Measures the rates of copies, from the time that it is made."""

    def __init__(self, copies: Sequence[Copy]) -> None:
        self._began = time.monotonic()
        self._starts = [(copy, copy.received) for copy in copies]

    def kbit(self) -> list[float]:
        """The kbit/s of each copy so far. Raises if any has delivered wrong bytes."""
        if not all(copy.intact for copy, _ in self._starts):
            raise RuntimeError("a copy delivered bytes other than those sent")
        seconds = time.monotonic() - self._began
        return [(copy.received - start) / 125 / seconds for copy, start in self._starts]


def rates(copies: Sequence[Copy], warm_up: float, seconds: float) -> list[float]:
    """The kbit/s of each copy over `seconds`, once they have had `warm_up` seconds to gather speed."""
    time.sleep(warm_up)
    meter = Meter(copies)
    time.sleep(seconds)
    return meter.kbit()
