"""The board's half of bench/pauses.py."""

import gc
import socket
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

PERIOD_MS = 2


def listen(port: int) -> socket.socket:
    listener = socket.socket()
    listener.bind(socket.getaddrinfo("0.0.0.0", port)[0][-1])
    listener.listen(1)
    return listener


def watch(milliseconds: int, step: "Callable[[], object]") -> None:
    """Print the most microseconds by which a round of the loop was late. The loop itself makes no garbage."""
    gc.collect()
    print("watching")
    began = earlier = time.ticks_us()
    longest = 0
    step()
    while time.ticks_diff(earlier, began) < milliseconds * 1000:
        time.sleep_ms(PERIOD_MS)
        now = time.ticks_us()
        longest = max(longest, time.ticks_diff(now, earlier) - PERIOD_MS * 1000)
        earlier = now
    print(longest)
