"""network.WLAN for firmware without Wi-Fi: a station that is "connected" when the cable's interface is.

Libraries use it to ask whether they are online, and at what address. Nothing here takes the cable down,
since a library that resets its radio means to mend one connection, not to end all the others.
"""

import errno

from micropython import const

from . import _new_interface, install, interface

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .interface import Interface

_STATION = const(0)
_ACCESS_POINT = const(1)
_IDLE = const(0)  # the numbers of a Pico W
_CONNECTING = const(1)
_GOT_IP = const(3)
_RADIO = {"ssid": "Ethernet", "essid": "Ethernet", "channel": 0, "txpower": 0, "pm": 0, "reconnects": -1}


def _cable() -> "Interface":
    nic = interface.current or _new_interface()
    install()
    return nic


class WLAN:
    IF_STA = _STATION
    IF_AP = _ACCESS_POINT
    PM_NONE = PM_PERFORMANCE = PM_POWERSAVE = 0

    _wlan_on = _wlan_joined = True  # shared, as all instances are the one station

    def __init__(self, interface_id: int = _STATION) -> None:
        self._wlan_station = interface_id == _STATION

    def active(self, wanted: "bool | None" = None) -> "bool | None":
        if wanted is None:
            return bool(self._wlan_station and WLAN._wlan_on and interface.current and interface.current.active())
        if self._wlan_station:
            WLAN._wlan_on = WLAN._wlan_joined = bool(wanted)
            if wanted:
                _cable().active(True)
        elif wanted:
            raise OSError(errno.EOPNOTSUPP, "this board has no Wi-Fi, so it cannot be an access point")
        return None

    def deinit(self) -> None:
        self.active(False)

    def connect(self, *_network: object, **_security: object) -> None:
        self.active(True)

    def disconnect(self) -> None:
        if self._wlan_station:
            WLAN._wlan_joined = False

    def isconnected(self) -> bool:
        return self.status() == _GOT_IP

    def status(self, name: "str | None" = None) -> int:
        if name not in (None, "rssi"):
            raise ValueError("unknown status param")
        if name or not (self.active() and WLAN._wlan_joined and interface.current):
            return _IDLE  # which as a signal is 0 dBm, the best
        return _GOT_IP if interface.current.isconnected() else _CONNECTING

    def scan(self) -> "list[object]":
        return []

    def ifconfig(self, settings: "Sequence[str] | None" = None) -> "tuple[str, ...] | None":
        if self._wlan_station:
            return _cable().ifconfig(settings)
        return None if settings else ("0.0.0.0",) * 4

    def ipconfig(self, *name: str, **values: object) -> "Any":
        return _cable().ipconfig(*name, **values)

    def config(self, *name: str, **values: object) -> "Any":
        """The MAC address and the hostname are the cable's. The radio's settings are ignored."""
        if name:
            return _RADIO[name[0]] if name[0] in _RADIO else _cable().config(name[0].replace("dhcp_", ""))
        for key in ("mac", "hostname", "dhcp_hostname"):
            if self._wlan_station and key in values:
                _cable().config(**{key.replace("dhcp_", ""): values[key]})
        return None


NAMES = {
    "WLAN": WLAN,
    "STA_IF": _STATION,
    "AP_IF": _ACCESS_POINT,
    "STAT_IDLE": _IDLE,
    "STAT_CONNECTING": _CONNECTING,
    "STAT_GOT_IP": _GOT_IP,
    "STAT_CONNECT_FAIL": -1,
    "STAT_NO_AP_FOUND": -2,
    "STAT_WRONG_PASSWORD": -3,
}
