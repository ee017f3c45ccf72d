"""Compiles only where MicroPython has a native emitter."""

import micropython


@micropython.viper
def probe() -> object:
    pass
