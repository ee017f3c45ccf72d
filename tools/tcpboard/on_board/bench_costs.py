"""What the stack costs, for `tcpboard bench`: heap for each connection and segment, and the core's time."""

import gc
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

idle_connections: "list[Any]" = []


def spin(rounds: int) -> float:
    """Return the microseconds for one round of an empty loop, which background work lengthens."""
    start = time.ticks_us()
    for _ in range(rounds):
        pass
    return time.ticks_diff(time.ticks_us(), start) / rounds


def hold(listener: "Any", count: int) -> None:
    """Accept up to `count` more connections and keep them. Print how many, and the heap that they take."""
    accepted = [None] * count
    idle_connections.append(accepted)
    held = 0
    listener.settimeout(3)
    gc.collect()
    before = gc.mem_alloc()
    try:
        while held < count:
            connection = listener.accept()[0]
            connection.write(b"k")
            accepted[held] = connection
            held += 1
    except (OSError, MemoryError):
        pass
    listener.settimeout(None)
    time.sleep_ms(500)  # for the last acknowledgements
    gc.collect()
    print(held, gc.mem_alloc() - before)


def allocated(listener: "Any", job: "Any", size: int) -> None:
    """Run `job` to reach a steady state, then again without the collector. Print the bytes allocated meanwhile."""
    peer = listener.accept()[0]
    peer.write(peer.read(1))
    job(peer, size)
    gc.collect()
    gc.disable()
    try:
        before = gc.mem_alloc()
        job(peer, size)
        after = gc.mem_alloc()
    finally:
        gc.enable()
    peer.read(1)
    peer.close()
    print(after - before)
