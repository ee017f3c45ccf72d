"""Which modules share a file. One that is neither named here nor part of a feature keeps a file of its own."""

import fnmatch
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from . import features
from .program import ROOT, Program, symbol_id
from .syntax import Refusal, is_viper, walk

# The files of `fast` that stay loaded. A name takes longer to find among many, so what runs often is kept apart.
STACK, CONTROL = "_stack", "_control"
_REACHED_SOCKET_MODULES = "stream datagram raw console conversions default_timeout"
# 21 KB of machine code, which an ESP32 can hold outside the block of memory that its heap and TLS share.
_LEAN_PATH = """core.clock core.counters wire.memory link.w5500 link.ethernet ip.inbound ip.paths transport.dispatch
    transport.prediction transport.segment transport.rings transport.tcb transport.transmission"""
_INTERNED = 10  # MicroPython keeps a string of up to this length as a name, in a third of the room


@dataclass(frozen=True)
class Plan:
    public: Sequence[str] = (ROOT,)  # patterns for the modules that programs import; they keep their names
    reached: Sequence[str] = ("*",)  # and for those whose classes and functions programs can get hold of
    joined: Mapping[str, Sequence[str]] = field(default_factory=dict)  # these modules and all that they load
    # By unit, the features that `fast` links in: so that they never load, or to save the heap that each file takes.
    always: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # What `small` has in place of STACK and CONTROL. Smaller files need fewer short names, and fill each other's gaps.
    # Each all but fills a table of 167 globals. The next size takes 450 bytes more.
    layers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # On ARM, each file with machine code has its own copy of the routines. So these join a unit that has them.
    on_arm: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)  # by profile and unit
    early: Sequence[str] = ()  # patterns for other modules that load as the interface starts
    lean_path: Sequence[str] = ()  # the modules whose hot functions a lean build lowers; all must stay loaded
    data_path: Sequence[str] = ()  # the symbols that `small` lowers on ARM; as bytecode they take frames from the heap
    # Shorten attributes' names. That goes by the name alone, so it needs proof that no other object is asked for one.
    # For the library, host_tests/tools/test_attributes.py has mypy give it.
    short_attributes: bool = False

    def is_public(self, module: str) -> bool:
        return _matches(module, self.public)

    def is_reached(self, module: str) -> bool:
        return _matches(module, (*self.public, *self.reached))

    def with_features_linked(self, program: Program) -> "Plan":
        table = features.read(program)
        return self._with({unit: [name for each in more for name in table[each]] for unit, more in self.always.items()})

    def with_layers_apart(self) -> "Plan":
        others = {unit: roots for unit, roots in self.joined.items() if unit not in self.layers}
        return replace(self, joined={ROOT: self.joined[ROOT], **self.layers, **others}) if self.layers else self

    def with_machine_code_shared(self, profile: str) -> "Plan":
        return self._with(self.on_arm.get(profile, {}))

    def _with(self, more: Mapping[str, Sequence[str]]) -> "Plan":
        units = dict.fromkeys([*self.joined, *more])
        return replace(self, joined={unit: [*self.joined.get(unit, ()), *more.get(unit, ())] for unit in units})

    @property
    def staying(self) -> set[str]:
        """The units that stay loaded."""
        return {ROOT, STACK, CONTROL, *self.layers}

    def with_all_viper_early(self, program: Program) -> "Plan":
        """Return a plan in which each module with hand-written viper loads as the interface starts."""
        late = [name for name, each in program.modules.items() if any(map(is_viper, walk(each.body)))]
        stack = [*self.joined.get(STACK, ()), *(name for name in late if name and not self.is_early(name))]
        return replace(self, joined={**self.joined, STACK: stack}) if stack else self

    def is_early(self, module: str) -> bool:
        return _matches(module, self.early)


LIBRARY = Plan(
    public=(ROOT, "socket", "network", "aio", "update", "debug", "debug.*"),
    reached=("interface", "wlan", *(f"sockets.{name}" for name in _REACHED_SOCKET_MODULES.split())),
    joined={
        ROOT: [ROOT],
        STACK: ["sockets.stream", "transport.dispatch", "transport.timers", "ip.inbound", "sockets.addresses"],
        CONTROL: ["interface", "socket", "core.background_timer"],
        "ip.loopback": ["ip.loopback"],
        "udp.endpoints": ["udp.endpoints"],
        "ip6.text": ["ip6.text"],
        "ip.igmp": ["ip.igmp"],
        "activation": ["activation"],
        "on_esp32": ["on_esp32"],
        "_esp32": ["core.background_esp32"],
        "_capacity": ["allocator.dropped", "transport.capacity"],
        "_ipv6": ["ip6.layer", "ip6.names"],
    },
    always={
        STACK: ("views",),
        CONTROL: ("icmp", "mishaps", "recovery", "reordering"),
        "_unusual": ("chip", "cookies", "fragments", "urgent"),
        "_capacity": ("binding", "status"),
        "_link_loca": ("dhcp_reply", "link_local"),
    },
    layers={
        "_core": ["allocator.heap", "wire.checksum", "wire.sequence", "transport.rings", "ip.paths", "ip.waiting"],
        "_ip": ["ip.inbound", "link.w5500", "udp.datagrams"],
        "_tcp": ["transport.dispatch", "transport.timers", "transport.upkeep"],
        STACK: ["sockets.stream", "interface", "socket", "core.background_timer"],
    },
    on_arm={
        "fast": {STACK: ["link.bus_rp2", "link.w5500", "sockets.whole_reads", "udp.datagrams"]},
        "small": {"_core": ["link.bus_rp2"]},
    },
    early=("link.*", "core.background_*"),
    lean_path=_LEAN_PATH.split(),
    data_path=(symbol_id("transport.rings", "store"), symbol_id("transport.rings", "fetch")),
    short_attributes=True,
)


def _matches(module: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch.fnmatchcase(module, pattern) for pattern in patterns)


class Units:
    """A unit is the modules of one file, in the order in which they run."""

    def __init__(self, program: Program, plan: Plan) -> None:
        self.program, self.plan = program, plan
        self.of: dict[str, str] = {}
        for unit, roots in plan.joined.items():
            if missing := [name for name in roots if name not in program.modules]:
                raise Refusal(f"The build's plan names {missing[0]}, which the library lacks.", f"Mend {__file__}.")
            for name in program.closure(*roots):
                if name == unit or not (plan.is_public(name) or program.modules[name].is_package):
                    self.of.setdefault(name, unit)
        table = features.read(program)
        for feature, modules in table.items():
            self._join(feature, modules, [name for other in table if other != feature for name in table[other]])
        for feature, modules in table.items():
            for name in modules:
                if (unit := self.of.get(name, name)) not in (name, "_" + feature, *plan.staying, *plan.always):
                    raise Refusal(f"The feature {feature} would load all of {unit} for {name}.", f"Mend {__file__}.")
        self.features = {feature: self._units_of(modules) for feature, modules in table.items()}
        self.members: dict[str, list[str]] = {}
        for name in [*self.of, *(name for name in program.modules if name not in self.of)]:
            self.members.setdefault(self.of.setdefault(name, name), []).append(name)
        self._reach: dict[str, set[str]] = {}
        self.place = {unit: unit for unit in self.members}  # the name by which each is imported
        for unit in self.members:  # private units leave their packages, each of which would take 200 bytes
            if ("." in unit or self.is_package(unit) or len(unit) > _INTERNED) and not plan.is_public(unit):
                stem = "_" + unit.rpartition(".")[2].lstrip("_")
                names = (stem[: _INTERNED - len(mark)] + mark for mark in ("", *map(str, range(2, 100))))
                self.place[unit] = next(name for name in names if name not in self.place.values())

    def _join(self, feature: str, modules: Sequence[str], shared: Sequence[str]) -> None:
        """A feature is one file. What it shares with others, or imports only later, stays apart."""
        loaded = self.program.closure(*modules[-1:])
        own = [name for name in loaded if name in modules and name not in shared and name not in self.of]
        if len(own) > 1:
            self.of |= dict.fromkeys(own, "_" + feature)

    def _units_of(self, modules: Sequence[str]) -> list[str]:
        """Each comes at the place of its last module."""
        return list(dict.fromkeys(self.of.get(name, name) for name in reversed(modules)))[::-1]

    def imports(self, unit: str) -> list[str]:
        imported = [self.of[other] for name in self.members[unit] for other in self.program.modules[name].imports]
        return [each for each in dict.fromkeys(imported) if each != unit]

    def reach(self, unit: str, way: tuple[str, ...] = ()) -> set[str]:
        """Return the units that this one may import as it loads."""
        if unit in way:
            raise Refusal(f"The build's plan makes a circle of imports: {' -> '.join((*way, unit))}")
        if unit not in self._reach:
            self._reach[unit] = {unit, ROOT}.union(*(self.reach(each, (*way, unit)) for each in self.imports(unit)))
        return self._reach[unit]

    def reaches(self, module: str, other: str) -> bool:
        return self.of[other] in self.reach(self.of[module])

    def is_package(self, unit: str) -> bool:
        return unit == self.place[unit] and unit in self.program.modules and self.program.modules[unit].is_package

    def is_visible(self, unit: str) -> bool:
        """Say whether programs import it, or it gains globals as other files load."""
        return self.plan.is_public(unit) or self.is_package(unit)

    def path(self, unit: str) -> str:
        return "/".join(filter(None, (*self.place[unit].split("."), "__init__" * self.is_package(unit)))) + ".py"
