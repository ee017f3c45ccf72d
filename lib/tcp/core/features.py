"""Which code is in RAM. Stock firmware runs imported code from the heap, and takes 30 to 150 ms to load a file.

A feature is asked for at its door, with load() or using(), and is then imported in the ordinary way. Unless the stack
is `resident`, a feature loads at its first need, and one that is only in use for a moment leaves again. Such a
feature keeps no state in its modules.

The build reads _TABLE: it makes one file of each feature, and writes that file's name in place of the modules'. It
also has one file import another through module().
"""

import gc
import struct
import sys
import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import Any

try:
    from _thread import get_ident
except ImportError:
    get_ident = int  # type: ignore[assignment, unused-ignore]

# Each feature's modules, from the bottom up, since a nested import takes a tenth of an RP2040's C stack. After a plus
# come the features that it may come to need, and so brings along when resident. As a dict this would take 3 KB more.
_TABLE = """
stack: allocator.heap ip.inbound transport.dispatch sockets.stream wiring interface
w5500: link.w5500
board: allocator.margin link.w5500_setup link.w5500_wiring board
switching: ip.igmp activation
online: + chip icmp igmp fragments mishaps recovery reordering cookies urgent capacity binding reads
  views postponed
timer: core.background_timer
thread: transport.exiting core.background_thread
chip: link.w5500_setup
settings: ip.igmp activation services.dns_message services.dns_names services.adverts services.naming
  setting_values settings
naming: services.naming
keys: core.counter_keys
status: transport.status
icmp: ip.failures ip.fragmentation ip.icmp
igmp: ip.igmp
fragments: ip.reassembly
mishaps: ip.failures ip.fragmentation ip.options transport.time_wait_input transport.path_errors
  transport.retransmission
loopback: ip.loopback
recovery: transport.ranges transport.recovery
reordering: transport.ranges transport.reassembly
cookies: transport.cookies
urgent: sockets.out_of_band
capacity: allocator.dropped transport.capacity
binding: sockets.addresses transport.binding
connect: sockets.addresses transport.active_open sockets.connecting + loopback
keepalive: transport.keepalive
options: transport.keepalive sockets.options
reads: transport.put_back sockets.whole_reads
views: wire.objects
postponed: sockets.postponed
udp: ip.igmp udp.endpoints udp.holdings udp.prediction sockets.addresses sockets.postponed
  sockets.datagram_options sockets.datagram_reads sockets.datagram + loopback
dhcp: services.dhcp_request services.dhcp + dhcp_reply link_local
dhcp_reply: services.dhcp_reply
link_local: services.link_local
mdns: services.dns_message services.mdns_records services.mdns
names: udp.endpoints transport.active_open services.destinations services.resolver sockets.host_names + lookups connect
lookups: services.dns_message services.dns_names services.dns_over_tcp services.lookup
browsing: services.dns_message services.dns_names services.browsing
ipv6: ip6.state ip6.packet ip6.mld ip6.handles ip6.selection ip6.discovery_message ip6.neighbours ip6.autoconf
  ip6.outbound ip6.flows ip6.discovery ip6.routers ip6.icmp6 ip6.disguise ip6.inbound ip6.hooks ip6.names ip6.layer
  + rare6 settings
rare6: udp.endpoints ip6.holders ip6.errors ip6.failures ip6.fragments ip6.extensions ip6.configuration
  ip6.settings services.mdns_ipv6
"""

_AMPLE_WORDS = const(100_000)  # of heap: an RP2350 has more, and an RP2040 or a plain ESP32 less
_ROOMY = const(600_000)  # bytes; there a collection takes long, and a gap does no harm
_GARBAGE_BYTES = const(4096)
_USUAL_MODULES = const(26)  # after the default boot, while the page, DHCP and mDNS are all at work
_ALL_MODULES = const(200)
_PATIENCE_MS = const(2000)
_CALLS_IN_A_FILE = const(3)  # opening one takes as much C stack as these, and the two calls before them

_PREFIX = __name__.split(".")[0] + "."
_package = sys.modules[_PREFIX[:-1]]  # a module becomes its attribute once it has loaded
_heap_bytes = gc.mem_free() + gc.mem_alloc()
_loaded: "set[str]" = set()
_users: "list[str]" = []  # a feature's name for each using() that has not ended
_importer: "dict[int, list[int]]" = {}  # the thread that is importing; setdefault() tests and sets in one step

resident = _heap_bytes >= _AMPLE_WORDS * struct.calcsize("P")
cramped = _heap_bytes < _ROOMY
loading = False  # the program may be halfway through a module
wire: "Callable[[str], object]" = len  # joins a feature that has just loaded to the rest; wiring.py gives it


def _make_room(table: "dict[Any, Any]", entries: int) -> None:
    for place in range(len(table), entries):
        table[place] = sys
    for place in range(entries):
        table.pop(place, None)


# Make room for the modules that come and go. A table that grew later would lie above their code, and split a short
# heap. Where threads run with no GIL, as on the Unix port, one that was reading the table just then would crash.
_make_room(sys.modules, _USUAL_MODULES if cramped else _ALL_MODULES)
_make_room(_package.__dict__, 0 if cramped else _ALL_MODULES)
del _make_room

# To import one of these, MicroPython would first look for such a file by a relative path. On an RP2040, background
# work can run inside the program's own call to the file system, whose one buffer for such paths it would overwrite.
for _name in "array binascii errno hashlib io os select struct time".split():
    sys.modules[_name] = __import__(_name)


def need_stack(calls: int) -> None:
    """Raise RuntimeError unless there is C stack for so many. The file system does not check, and would overrun it."""
    if calls:
        need_stack(calls - 1)


class importing:
    """`with features.importing():` surrounds imports. It keeps other threads' out.

    MicroPython has no lock for imports, and would give another thread a module that is half made. Nor does it move
    objects, so code that is loaded above garbage splits the largest free block. `tidy` collects garbage early.
    """

    def __init__(self, tidy: bool = False) -> None:
        self.tidy = tidy
        self.claim = [get_ident()]
        # With these in place, __enter__ cannot meet a full heap while it holds the claim.
        self.earlier, self.inner = 0, False
        self.set: "Callable[[int], object]" = int

    def __enter__(self) -> None:
        global loading
        if self.tidy:
            need_stack(_CALLS_IN_A_FILE)
        for _ in range(_PATIENCE_MS):
            if (holder := _importer.setdefault(0, self.claim)) == self.claim:
                break
            time.sleep_ms(1)
        if not loading or holder != self.claim:  # Ctrl-C may have left that one behind
            holder = self.claim
        # Contexts nest: only the one that changes something restores it.
        self.earlier = gc.threshold() or 0
        self.inner = loading
        if self.tidy and cramped and not 0 <= self.earlier <= _GARBAGE_BYTES:
            self.set = gc.threshold
        _importer[0] = holder  # with no jump from here on, at which a callback could come and go
        self.set(_GARBAGE_BYTES)
        loading = True

    def __exit__(self, kind: object, _error: object, _trace: object) -> None:
        global loading
        self.set(self.earlier)  # with no jump, at which Ctrl-C could strike
        loading &= self.inner
        if _importer.get(0) is self.claim:
            _importer.pop(0, None)  # a callback may just have come and gone
        if kind:
            mend()


def mend() -> None:
    """An import that finds the heap full can leave its name in sys.modules with no module. The next would crash."""
    for name in sys.modules:
        if sys.modules.get(name, False) is False:
            sys.modules.pop(name, None)  # MicroPython allows this while iterating


def _entry(feature: str) -> "tuple[list[str], list[str]]":
    """Return the feature's modules, and the features that it may need."""
    start = _TABLE.index(":", _TABLE.index("\n" + feature + ":")) + 1
    end = _TABLE.find(":", start)
    modules, _, needs = _TABLE[start : _TABLE.rindex("\n", start, end) if end > 0 else None].partition("+")
    return modules.split(), needs.split()


def module(name: str) -> "ModuleType":
    """Import one of the library's modules, under the lock."""
    return _package.__dict__.get(name) or _import(_PREFIX + name)


def _import(name: str) -> "ModuleType":
    if (loaded := sys.modules.get(name)) and not _importer:  # in this order, or it may be half made
        return loaded
    with importing(tidy=True):
        if cramped and not resident:
            gc.collect()  # the file's names stay for good, and would lie above the garbage of the last file
        try:
            return __import__(name, None, None, "_")
        except MemoryError:
            if name not in sys.modules:  # but its slot there still holds what had loaded
                sys.modules[name] = sys
                sys.modules.pop(name)
            raise


def load(feature: str) -> None:
    """Bring a feature into RAM. It is cheap if the feature is there."""
    if feature not in _loaded:
        _bring_in(feature)


def is_at_hand(feature: str) -> bool:
    """Say whether load() would take no time."""
    return _PREFIX + _entry(feature)[0][-1] in sys.modules


def _bring_in(feature: str) -> None:
    for name in _entry(feature)[0]:
        module(name)
    wire(feature)
    if resident:
        _bring_needs(feature)
    _loaded.add(feature)


def _bring_needs(feature: str) -> None:
    for other in _entry(feature)[1]:
        load(other)


def set_resident(wanted: bool) -> None:
    global resident
    resident = wanted
    for feature in list(_loaded) if wanted else ():
        _bring_needs(feature)


def release(feature: str, ended: bool = False) -> bool:
    """Let a feature leave RAM, unless the stack is resident. Return whether it has left.

    Its code goes at the first collection after the last call in it has ended. If every call has `ended`, its last
    module is emptied too: any word that looks like a pointer to one function would keep them all.
    """
    return not resident and _unload(feature, ended)


def _unload(feature: str, ended: bool) -> bool:
    if _importer or feature in _users:
        return False
    with importing():
        return feature not in _users and _forget_feature(feature, ended)


def _forget_feature(feature: str, ended: bool) -> bool:
    """A full heap may have let only its first modules load. They leave too."""
    leaving = set()
    for name in _entry(feature)[0]:
        if loaded := sys.modules.get(_PREFIX + name):
            if not getattr(loaded, "__file__", "").endswith(".mpy"):  # to compile source again would take a second
                return False
            leaving.add(name)
    for other in ["stack"] + _users + list(_loaded):  # a build may have linked the feature into the stack
        if other != feature:
            leaving.difference_update(_entry(other)[0])
        if not leaving:
            return False
    _loaded.discard(feature)
    last = _entry(feature)[0][-1]
    for name in leaving:
        if ended and name == last:
            sys.modules[_PREFIX + name].__dict__.clear()
        _forget(_PREFIX + name)
    return True


def _forget(name: str) -> None:
    sys.modules.pop(name, None)
    package, _, leaf = name.rpartition(".")
    if leaf in (owner := sys.modules[package]).__dict__:  # or its import has not ended
        if owner is _package and sys.implementation.version < (1, 27):  # help() would crash on a deleted name
            setattr(owner, leaf, None)
        else:
            delattr(owner, leaf)


class using:
    """A context that has a feature in RAM for the moment. What is needed only `once` leaves a resident stack too."""

    def __init__(self, feature: str, once: bool = False) -> None:
        self.feature = feature
        self.once = once

    def __enter__(self) -> None:
        _users.append(self.feature)  # first, or another thread could let it go before it is used
        try:
            load(self.feature)
        except BaseException:
            self.__exit__(None, None, None)
            raise

    def __exit__(self, _kind: object, _error: object, _trace: object) -> None:
        _users.remove(self.feature)
        if self.once or not resident:
            _unload(self.feature, False)
