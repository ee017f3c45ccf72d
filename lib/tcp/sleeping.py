"""nic.lightsleep(): stopping the clocks, with the connections kept."""

import time

import machine
from micropython import const

from .core import engine

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .activation import Activation


def sleep(get_activation: "Callable[[], Activation]", milliseconds: int) -> None:
    end = time.ticks_add(time.ticks_ms(), milliseconds)
    activation = get_activation()  # if its code must load, that counts as sleep
    try:
        activation.stop_background()
        with engine.lock:
            engine.release_bus()  # a transfer by DMA must not be running when the clocks stop
        while (left := time.ticks_diff(end, time.ticks_ms())) > 0:
            getattr(machine, "lightsleep", time.sleep_ms)(left)  # any interrupt ends it
    finally:
        if activation.configuration.active:
            activation.start()
