"""A hot function does as viper what it does as bytecode."""

import re
import textwrap

import pytest

from compiler.prelude import PRELUDE
from tcpboard.compiler import freezing
from tcpboard.compiler.cross import compile_text
from tcpboard.compiler.syntax import Refusal


@pytest.fixture
def hot(package):
    return lambda source: package({"__init__.py": PRELUDE + textwrap.dedent(source)})


def test_fields_keep_their_order_and_their_neighbours(hot):
    source = """
        @hot
        def run(owner: Owner, value: int) -> object:
            block = owner.block
            wire.kind, wire.odd, wire.wide = 0x0806, value, value << 8
            wire.nibble = value
            wire.urgent = True
            block.middle = value
            block.third = value > 0
            block.half += value
            state.word = block.half + wire.odd
            local = view(Wire, frame, value & 1)
            return wire.kind == 0x0806, wire.nibble, wire.wide, block.middle, state.word, local.kind
    """
    output = hot(source).run("""
        owner = tcp.Owner(bytearray(8))
        print(tcp.run(owner, 0x1235), tcp.frame.hex())
    """)
    assert output == "(True, 5, 1193216, 5, 9322, 8) 000008065112350000000012350000000000000000000000"


def test_objects_none_and_ints_mix(hot):
    source = """
        kept: object = 1
        @hot
        def run(owner: "Owner | None", anything: object, items: "list[int]") -> object:
            global kept, level
            kept = None
            if owner is None or not owner.block.half:
                return anything or 3
            owner.other = None
            owner.number += 2
            for item in items:
                level += item
            quotient, rest = divmod(level, 4)
            chosen = owner if rest else None
            items[0] = max(items[-1], 2)
            return anything * 2, chosen is not None, quotient, items[1:], not anything, owner.other, owner.number
    """
    output = hot(source).run("""
        print(tcp.run(None, "", []), tcp.run(tcp.Owner(bytearray(b"12345678")), "ab", [4, 5]), tcp.kept, tcp.level)
    """)
    assert output == "3 ('abab', True, 2, [5], False, None, 2) None 9"


def test_a_pointer_follows_its_local_and_waits_for_its_guard(hot):
    source = """
        @hot
        def run(first: "Owner | None") -> int:
            owner, total = first, 0
            while owner is not None and owner.block.byte:
                total += owner.block.byte
                owner.block.byte = 0
                owner = owner.other
            if owner and owner.block.half or owner and owner.block.word:
                return -1
            return total
        def chain(count):
            owner = Owner(bytearray([count] * 8))
            owner.other = chain(count - 1) if count > 1 else None
            return owner
    """
    assert hot(source).run("print(tcp.run(None), tcp.run(tcp.chain(4)))") == "0 10"


def test_negating_a_local_leaves_it_as_it_was(hot):
    assert hot("@hot\ndef run(a: int) -> object:\n    return -a, a, ~a, a").run("print(tcp.run(5))") == "(-5, 5, -6, 5)"


def test_handlers_and_keywords(hot):
    source = """
        class Guard:
            @hot
            def __enter__(self) -> None:
                noted(1)
            def __exit__(self, *_):
                noted(2)
        @hot
        def _divide(number: int, by: int) -> int:
            with Guard():
                if by == 0:
                    raise ValueError("zero")
                return number // by
        @hot
        def run(by: int) -> int:
            try:
                return _divide(-7, by=by)
            except ValueError:
                return 99
    """
    assert hot(source).run("print(tcp.run(2), tcp.run(0), tcp.log)") == "-4 99 [1, 2, 1, 2]"


def test_small_and_single_use_helpers_are_inlined(hot):
    built = hot("""
        @micropython.viper
        def _at(data: ptr8, at: int) -> int:
            data = ptr8(uint(data) + at)
            return data[0]
        @hot
        def _is_big(block: Block) -> bool:
            return block.half > 100
        @hot
        def _step(owner: Owner, amount: int) -> bool:
            if amount < 0:
                return False
            if amount:
                owner.block.half += amount
                if _is_big(owner.block):
                    return False
            noted(amount)
            return True
        @hot
        def run(owner: Owner, amount: int) -> int:
            if amount != 5 and _step(owner, noted(amount)):
                return _at(owner.words, 2) + _at(owner.words, 3)
            return owner.block.half if _is_big(owner.block) else -1
    """)
    output = built.run(
        "owner = tcp.Owner(bytearray(8))\nprint([tcp.run(owner, n) for n in (5, -1, 0, 60, 60)], tcp.log)"
    )
    assert output == "[-1, -1, 0, 60, 120] [-1, 0, 0, 60, 60, 60]"
    lowered = built.translate().readable["__init__.py"]
    assert "_is_big" not in lowered and "_step" not in lowered and lowered.count("ptr8(owner.words)") == 1


def test_a_helper_that_its_hot_caller_has_inlined_stays_bytecode_for_the_others(hot):
    built = hot("""
        @hot
        def _grow(owner: Owner, amount: int) -> None:
            owner.block.half += noted(amount) * 2 + min(owner.block.byte, 3) + max(owner.block.word - amount, 0)
        @hot
        def often(owner: Owner) -> None:
            _grow(owner, 1)
        @hot
        def seldom(owner, amount=10):
            _grow(owner, amount)
            return owner.block.half
    """)
    assert built.run("owner = tcp.Owner(bytearray(8))\ntcp.often(owner)\nprint(tcp.seldom(owner))") == "22"
    assert re.findall(r"viper\ndef tcp__(\w+)", built.translate().readable["__init__.py"]) == ["often"]


def test_one_lookup_finds_every_fixed_buffer_of_a_joined_file(package):
    source = PRELUDE + textwrap.dedent("""
        from .core.records import part
        both = fixed(16)
        second = part(both, 8, 8)
        @hot
        def run() -> int:
            second[1] = wire.kind = state.half = 7
            return both[9] + frame[3] + state.half
    """)
    built = package({"__init__.py": source}, joined={"": [""]})
    assert built.run("print(tcp.run(), bytes(tcp.both), len(tcp.frame))") == f"21 {bytes(9) + bytes([7]) + bytes(6)} 24"
    lowered = built.translate().readable["__init__.py"].partition("def tcp__run")[2]
    assert set(re.findall(r"tcp__\w+", lowered)) == {"tcp__all_state"}


def test_wide_constants_need_no_literal_on_armv6m(hot):
    built = hot("""
        @micropython.viper
        def by_hand(value: int) -> int:
            return value & 0x1FFFFFFF
        @hot
        def run(value: int) -> object:
            return value + 1234567, value - 0x20000000, noted(40000), noted(0x10000), min(value, -70001)
    """)
    assert built.run("print(tcp.run(1), tcp.by_hand(-1))") == "(1234568, -536870911, 40000, 65536, -70001) 536870911"
    assert freezing.has_literal(compile_text(built.files["__init__.py"], "tcp", "armv6m"))
    assert not freezing.has_literal(compile_text(built.translate().files["__init__.py"], "tcp", "armv6m"))


def test_inlining_stops_before_a_jump_needs_a_literal(hot):
    body = "".join(f"    if value > {n}:\n        noted({n})\n" for n in range(12))
    helpers = "".join(f"@hot\ndef _part{n}(value: int) -> None:\n{body}" for n in range(4))
    calls = "".join(f"        _part{n}(value)\n" for n in range(4))
    text = hot(f"{helpers}@hot\ndef run(value: int) -> None:\n    if value:\n{calls}").translate().files["__init__.py"]
    assert 1 < text.count("micropython.viper") < 5
    assert not freezing.has_literal(compile_text(text, "tcp", "armv6m"))
    with pytest.raises(Refusal, match="could not be frozen"):
        hot(f"@hot\ndef run(value: int) -> None:\n    if not value:\n        return\n{body * 4}").translate()


def test_on_an_esp32_no_viper_loads_late(package):
    files = {
        "__init__.py": "def run():\n    from .late import work\n    work()",
        "late.py": "from .core.hot import hot\n@hot\ndef work():\n    pass",
    }
    assert "viper" in package(files).translate(architecture="armv6m").files["late.py"]
    assert "viper" not in package(files).translate(architecture="xtensawin").files["late.py"]


@pytest.mark.parametrize(
    "signature, line, message",
    [
        ("x", "return [y for y in x]", "cannot use"),
        ("x", "yield x", "cannot use"),
        ("x", "raise", "cannot use"),
        ("x", "return noted(*x)", r"cannot pass \*"),
        ("x", "return wire.absent", "no field `absent`"),
        ("x", "return 1 << 31", "small ints"),
        ("x: str", "return int(x)", "only an int"),
        ("x: int", "return view(Block, frame, x).half", "give a view at a computed place to a local"),
        ("x", "x()[0] += 1", "cannot make a call"),
        ("*, x=1", "return x", "only positional"),
    ],
)
def test_what_cannot_be_lowered_is_refused_with_its_line(hot, signature, line, message):
    number = PRELUDE.count("\n") + (2 if "=" in signature else 3)
    with pytest.raises(Refusal, match=f"lib/tcp/__init__.py:{number}: .*{message}"):
        hot(f"@hot\ndef run({signature}) -> object:\n    {line}").translate()
