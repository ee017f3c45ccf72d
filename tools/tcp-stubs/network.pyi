from typing import Any

from .interface import Interface

WLAN: Any  # the firmware's own, where there is Wi-Fi
STA_IF: int
AP_IF: int
STAT_IDLE: int
STAT_CONNECTING: int
STAT_GOT_IP: int
STAT_CONNECT_FAIL: int
STAT_NO_AP_FOUND: int
STAT_WRONG_PASSWORD: int

def WIZNET5K(spi: Any = None, pin_cs: Any = None, pin_rst: Any = None, pin_intn: Any = None) -> Interface: ...
def LAN(*id: int, **wiring: Any) -> Interface: ...
def hostname(name: str | None = None) -> Any: ...
def ipconfig(*name: str, **values: object) -> Any: ...
def route() -> list[Interface]: ...
def country(code: str | None = None) -> Any: ...
