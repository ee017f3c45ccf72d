"""nic.on_change(): telling the program, in the background, that the link or an address has changed."""

from micropython import const

from .core import engine
from .ip import host
from .sockets import callbacks

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .configuration import Configuration
    from .interface import Interface

    Callback = Callable[[Interface], object]


class _Watch:
    def __init__(self, nic: "Interface", configuration: "Configuration", callback: "Callback") -> None:
        self.nic, self.configuration, self.callback = nic, configuration, callback
        self.had_cable, self.had_address = configuration.cable, configuration.has_address()
        self.mask, self.gateway = host.mask, host.gateway
        self.is_due = False

    def look(self) -> None:
        """This runs at each tick, so it allocates nothing."""
        cable, has_address = self.configuration.cable, self.configuration.has_address()
        if cable != self.had_cable or has_address != self.had_address:
            self.is_due, self.had_cable, self.had_address = True, cable, has_address
        if self.mask != host.mask or self.gateway != host.gateway:
            self.is_due, self.mask, self.gateway = True, host.mask, host.gateway
        if self.is_due:
            self.is_due = False
            try:
                self.callback(self.nic)
            except Exception as error:
                self.is_due |= not callbacks.report(error)


_watch: "_Watch | None" = None


def _note_address() -> None:
    if _watch:
        _watch.is_due = True


def _look() -> None:
    if _watch and not _watch.configuration.replaced:
        _watch.look()


def watch(nic: "Interface", configuration: "Configuration", callback: "Callback | None") -> None:
    global _watch
    if not (callback is None or callable(callback)):
        raise TypeError("the callback must be callable or None")
    with engine.lock:
        engine.enlist(host.changes, _note_address)
        callbacks.also_run(_look)
        _watch = None if callback is None else _Watch(nic, configuration, callback)
