"""Loops that are bounded in time."""

import time
from collections.abc import Callable, Iterator


def during(seconds: float, pause: float = 0) -> Iterator[None]:
    """Repeats a loop's body for so long, with a pause after each pass."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        yield
        if pause:
            time.sleep(pause)


def until(condition: Callable[[], object], seconds: float, what: str) -> None:
    """Waits for the condition, which `what` describes, and raises if it does not come in time."""
    for _ in during(seconds, pause=0.2):
        if condition():
            return
    if not condition():
        raise TimeoutError(f"waited {seconds:.0f} s for {what}")
