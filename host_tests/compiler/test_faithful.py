"""Programs at the edges of each transformation. The build leaves what they do alone, or refuses them."""

import pytest

from tcpboard.compiler.syntax import Refusal

PRELUDE = """
import micropython
from .core.hot import hot
log = []
level = 0
def say(value):
    log.append(value)
    return value
"""
ATTEMPT = """
def attempt(function, *arguments):
    try:
        print(function(*arguments), tcp.log)
    except Exception as error:
        print(type(error).__name__, tcp.log)
"""


@pytest.fixture
def built(package):
    return lambda source: package({"__init__.py": PRELUDE + source})


def outcomes(package, *calls):
    """The source and each build must agree."""
    return package.run(ATTEMPT + "".join(f"attempt(tcp.run, {each})\n" for each in calls)).splitlines()


@pytest.mark.parametrize("mark", ["@hot", ""])
@pytest.mark.parametrize("local", ["edge_1", "edge", "result_2", "holds_1", "t1_", "held3_0", "data_ptr", "left_1b"])
def test_no_local_of_the_builds_takes_a_name_of_the_sources(built, mark, local):
    source = f"""
{mark}
def _width(left: int, right: int) -> int:
    left = left + 1
    edge = right - left
    edge += 1
    return edge
{mark}
def run(a: int, data: bytearray) -> int:
    {local} = a + 100
    a, b = min(a + 1, data[0] + data[1]), _width(a, 5)
    return {local} + a + b
"""
    assert outcomes(built(source), "1, bytearray((4, 5))") == ["107 []"]


def test_a_local_that_hides_a_built_in_hides_it_from_no_other_function(built):
    source = "def _size(items):\n    return len(items)\ndef run(len):\n    return _size([len]) + len"
    assert outcomes(built(source), "7") == ["8 []"]


TAKE = "def _take(queue):\n    first = queue.pop(0)\n    return first\n"
RAISE = "def _raise(by: int) -> int:\n    global level\n    level += by\n    return level\n"
SECOND = "def _second(first, second):\n    return second\n"
DOUBLE = "def _double(value: int) -> int:\n    twice = value + value\n    return twice\n"


@pytest.mark.parametrize("mark", ["@hot\n", ""])
@pytest.mark.parametrize(
    "helper, body, expected",
    [
        (TAKE, "return min(queue) + _take(queue)", "2 []"),
        (TAKE, "return queue + queue, _take(queue)", "([1, 20, 1, 20], 1) []"),
        (TAKE, "return queue * 1, _take(queue)", "([1, 20], 1) []"),
        (TAKE, "return len(queue) + _take(queue)", "3 []"),
        (TAKE, "return not queue[1:], _take(queue)", "(False, 1) []"),
        (TAKE, "return 1 // (a - 3) + _take(say(queue))", "ZeroDivisionError []"),
        (RAISE, "return level + _raise(a)", "3 []"),
        (RAISE, "global level\n    level += _raise(a)\n    return level", "3 []"),
        (SECOND, "return _second(queue[5], a)", "IndexError []"),
        (SECOND, "return _second(1 // (a - 3), a)", "ZeroDivisionError []"),
        (SECOND, "return _second(min(queue[2:]), a)", "ValueError []"),
        (SECOND, "return _second(say(1), say(2))", "2 [1, 2]"),
        (DOUBLE, "return (a := a + 1) + _double(a)", "12 []"),
        (DOUBLE, "return a + _double(a := 10)", "23 []"),
        (DOUBLE, "a += _double(a := 10)\n    return a", "23 []"),
    ],
)
def test_nothing_changes_places_or_is_left_out(built, mark, helper, body, expected):
    source = f"{mark}{helper}{mark}def run(queue, a: int) -> object:\n    {body}"
    assert outcomes(built(source), "[1, 20], 3") == [expected]


def test_the_parts_of_a_dict_keep_their_order(built):
    source = TAKE + "def run(queue):\n    return sorted({0: queue[0], _take(queue): 7}.items())"
    assert outcomes(built(source), "[1, 20]") == ["[(0, 1), (1, 7)] []"]


@pytest.mark.parametrize("mark", ["@hot\n", ""])
def test_a_property_is_read_once_and_in_its_turn(built, mark):
    source = f"""
class Meter:
    @property
    def reading(self):
        return say(1)
{mark}{SECOND}{mark}def run(meter, stranger):
    return _second(meter.reading, 2) + _second(stranger.gauge, 3)
"""
    stranger = "type('S', (), {'gauge': property(lambda _: tcp.say(4))})()"
    assert outcomes(built(source), f"tcp.Meter(), {stranger}") == ["5 [1, 4]"]


def test_a_default_that_no_call_needs_is_still_worked_out(built):
    source = "def _add(a, b=say(1)):\n    return a + b\ndef run():\n    return _add(1, 2)"
    assert outcomes(built(source), "") == ["3 [1]"]


@pytest.mark.parametrize(
    "growth",
    [
        "buffer.extend(bytes(4000))",
        "grow(buffer)",
        "buffer += bytes(4000)",
        "buffer[4:] = bytes(4000)",
        "if buffer[0]: grow(buffer)",
        "for _ in range(2): buffer[2] = grow(buffer)",
        "buffer[grow(buffer)] = 0",
    ],
)
@pytest.mark.parametrize("whose", ["the caller's", "the module's"])
def test_no_pointer_outlives_a_buffer_that_has_grown(package, growth, whose):
    parameter, declaration = (
        ("buffer: bytearray", "") if whose == "the caller's" else ("_", "global buffer" * ("+=" in growth))
    )
    source = f"""{PRELUDE}
buffer = bytearray(4)
def grow(buffer: bytearray) -> int:
    buffer[3] = 0
    say(bytearray(20))
    buffer.extend(bytes(4000))
    return 0 if len(buffer) > 5000 else 2
@hot
def run({parameter}) -> object:
    {declaration}
    buffer[0] = buffer[2] = 1
    {growth}
    buffer[1] = 2
    log.clear()
    return bytes(buffer[:2]), buffer[0] + buffer[1] + buffer[2], len(buffer) > 4000
"""
    outcome = outcomes(package({"__init__.py": source}, joined={"": [""]}), "bytearray(4)")
    assert outcome[0].startswith(r"(b'\x01\x02', ") and outcome[0].endswith("True) []")


def test_an_empty_buffer_is_not_read_before_its_guard(built):
    source = "@hot\ndef run(size: int, data: bytearray) -> bool:\n    return size < 1 or data[0] > 3"
    assert outcomes(built(source), "0, bytearray()", "1, bytearray(1)") == ["True []", "False []"]


@pytest.mark.parametrize(
    "expression", ["a // b", "a % b", "a >> b", "a & 1 << (b & 15)", "0 << b", "a >> 40", "a // 0"]
)
def test_arithmetic_is_pythons_at_the_edges(built, expression):
    source = f"@hot\ndef run(a: int, b: int) -> int:\n    return {expression}"
    calls = [f"{a}, {b}" for a in (-1000, 0, 1000) for b in (-3, -1, 0, 1, 7, 32, 64, 300)]
    expected = []
    for call in calls:
        try:
            expected.append(f"{eval(expression, dict(zip('ab', eval(call))))} []")
        except (ValueError, ZeroDivisionError) as error:
            expected.append(f"{type(error).__name__} []")
    assert outcomes(built(source), *calls) == expected


def test_what_may_not_be_an_int_is_not_taken_for_one(built):
    source = "def add(x):\n    return x + 1 - 1\n@hot\ndef run(x) -> object:\n    return int(x), add(float(x))"
    assert outcomes(built(source), "1e-30", "'12'") == ["(0, 0.0) []", "(12, 12.0) []"]


@pytest.mark.parametrize(
    "source, message",
    [
        ("def run(a):\n    edge__1 = a", "two underscores"),
        ("@hot\ndef run(a):\n try: a()\n finally:\n  with a: a()", "inside `finally`"),
        ("def run():\n    if False: yield", "is a generator"),
        ("@hot\ndef run(a: int, min: int) -> int: return a", "the built-in `min`"),
        ("@hot\ndef run(data: bytearray) -> None: data[Holder.at] += say(1)", "change its target"),
        ("@hot\ndef run(data: bytearray, at: int) -> None: data[at] += (at := 1)", "change its target"),
    ],
)
def test_what_the_build_could_get_wrong_is_refused_with_its_line(built, source, message):
    with pytest.raises(
        Refusal, match=f"lib/tcp/__init__.py:{PRELUDE.count(chr(10)) + 2 + ('try' in source)}: .*{message}"
    ):
        built(source + "\nclass Holder:\n    at = 0").translate()


def test_the_attributes_of_a_programs_objects_keep_their_names(built):
    source = "class Nic:\n    def __init__(self, config):\n        self.speed, self._mode = config.speed, config._mode"
    program = "class Config:\n    speed, _mode = 5, 6\nprint(sorted(tcp.Nic(Config).__dict__.items()))"
    assert built(source).run(program) == "[('_mode', 6), ('speed', 5)]"


def test_two_globals_that_would_have_one_name_are_refused(package):
    files = {
        "__init__.py": "from . import a_b\nfrom .a import b",
        "a_b.py": "x = 1",
        "a/__init__.py": "",
        "a/b.py": "x = 2",
    }
    with pytest.raises(Refusal, match="cannot tell"):
        package(files).translate()
