"""For boot.py, on firmware with a `network` module of its own, which no file can hide: put the library before it.

Nothing of the library loads until a program asks for it. Where there is Wi-Fi, both modules stay the firmware's
until the program makes the W5500's interface.
"""

import sys

import network
import usocket

_WIFI = "WLAN" in dir(network)


def _on_cable() -> bool:
    return not (_WIFI and isinstance(sys.modules["socket"], _Socket))  # tcp.install() replaces that


def _own(module: object, name: str) -> object:
    return [each for each in dir(module) if each[0] != "_"] if name == "__all__" else getattr(module, name)


class _Socket:
    def __getattr__(self, name: str) -> object:
        if not _on_cable():
            return _own(usocket, name)
        from tcp import socket

        return getattr(socket, name)


class _Network:
    built_in = network

    def __getattr__(self, name: str) -> object:
        if not _WIFI or name in ("WIZNET5K", "LAN") or name in ("hostname", "ipconfig") and _on_cable():
            from tcp import network as ours

            if hasattr(ours, name):
                return getattr(ours, name)
        if name == "__all__":
            return _own(network, name) + ["WIZNET5K"]  # type: ignore[operator]
        return _own(network, name)


sys.modules.update(network=_Network(), socket=_Socket(), usocket=_Socket())  # type: ignore[call-overload]

if sys.platform == "esp32":
    import _thread

    class _Threads:
        """The firmware's `_thread`, with a note for the stack: its work must leave callbacks before a thread runs."""

        built_in = _thread
        has_started_one = False

        def __init__(self) -> None:
            self.__all__ = [each for each in dir(_thread) if each[0] != "_"]
            for name in self.__all__:
                setattr(self, name, getattr(_thread, name))
            self.start_new_thread = self._start  # bound here: `import *` would take a method without its object

        def _start(self, *arguments: object) -> object:
            self.has_started_one = True
            return _thread.start_new_thread(*arguments)

    sys.modules["_thread"] = _Threads()
