"""An interface's settings and condition."""

from micropython import const

from .core import clock, engine
from .core.counters import count
from .core.hot import frequent
from .ip import host
from .services import standby
from .services.state import client

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .services.state import Advert

_DHCP_DELAY_MS = const(200)  # a program that sets an address straight after active(True) never starts DHCP
_LOADING_MS = const(2000)  # however long the code for that takes to load


class Configuration:
    mac = b""  # from the board file
    hostname = "micropython"
    named = False  # the program or a DHCP server has used the hostname, so the board is to be found by it
    wants_dhcp = True
    wants_mdns = True
    adverts: "tuple[Advert, ...]" = ()
    timer: "int | bool | str | None" = None  # False for no background work, or on an ESP32 "thread"

    active = cable = replaced = False
    dhcp_at = 0  # clock.now, before which DHCP does not start
    running = False  # the background work
    stop_background: "Callable[[], object]" = int

    def has_address(self) -> bool:
        """A link-local one, which is taken for lack of a lease, does not count. Nor does another host's."""
        return client.lease is not None if self.wants_dhcp else host.address != host.ANY and not host.contested

    def put_off_dhcp(self, for_an_address: bool) -> None:
        self.dhcp_at = clock.after(_LOADING_MS if for_an_address else _DHCP_DELAY_MS)

    @frequent
    def follow_cable(self, cable: bool) -> None:
        """Under the lock, at each tick."""
        if cable != self.cable:
            if cable:
                host.note_link_up()
            self.cable = cable
            count("link_ups" if cable else "link_downs")
            host.tell_of_changes()
            engine.wake_in(0)
        if cable and self.wants_dhcp and client.due is None and not 0 < clock.until(self.dhcp_at) <= _LOADING_MS:
            self.named = True
            standby.start_dhcp()
