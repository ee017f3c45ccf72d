"""A linked package does what its source does."""

import re

import pytest

from tcpboard import paths, tracebacks
from tcpboard.compiler import slots
from tcpboard.compiler.syntax import Refusal

JOINED = {"_all": ["upper"]}
LAYERS = {
    "__init__.py": """
        def run():
            from . import upper
            return upper.run()
    """,
    "lower.py": '''
        """A docstring."""
        from micropython import const
        SIZE = const(4)
        DOUBLE = SIZE * 2
        level = 1
        jobs = []
        def raise_level(amount):
            global level
            level += amount
        def never_called():
            return "unused text"
    ''',
    "upper.py": """
        from . import lower
        from .lower import DOUBLE, level, raise_level
        def run():
            raise_level(DOUBLE)
            before = list(lower.jobs)
            from . import late
            return level, lower.level, before, late.look(), lower.jobs, lower.level
    """,
    "late.py": """
        from . import lower
        lower.jobs.append("registered")
        def look():
            lower.raise_level(1)
            lower.level *= 10
            return lower.level + lower.SIZE
    """,
    "orphan.py": "print('nothing imports this')",
}


def test_variables_are_shared_and_late_modules_load_late(package):
    assert package(LAYERS, joined=JOINED).run("print(tcp.run())") == "(1, 9, [], 104, ['registered'], 100)"


def test_constants_docstrings_and_unused_code_leave_nothing(package):
    files = package(LAYERS, joined=JOINED).translate().files
    assert files.keys() == {"__init__.py", "_all.py", "late.py"}
    for word in ("docstring", "unused text", "SIZE", "DOUBLE", "const", "level", "amount"):
        assert word not in "".join(files.values())


def test_the_same_name_in_two_modules_stays_two_things(package):
    files = {
        "__init__.py": "from . import a, b\ndef run():\n    value = 'local'\n    return a.get(), b.get(), value",
        "a.py": "value = 'a'\ndef get():\n    return [value for _ in 'x'] + [value for value in 'y']",
        "b.py": """
            value = "b"
            class Thing:
                value = "class"
                other = value
                def get(self, default=value):
                    return value, self.other, default
            def get():
                return Thing().get(), (lambda value: value)("argument")
        """,
    }
    assert (
        package(files, joined={"": [""]}).run("print(tcp.run())")
        == "(['a', 'y'], (('b', 'class', 'class'), 'argument'), 'local')"
    )


def test_a_module_that_is_a_value_keeps_what_is_asked_of_it(package):
    files = {
        "__init__.py": """
            def run(first):
                if first:
                    from . import a as chosen
                else:
                    from . import b as chosen
                chosen.start()
                return chosen.state, getattr(chosen, "extra", None)
        """,
        "a.py": "state = 0\nextra = 'a'\ndef start():\n    global state\n    state += 1",
        "b.py": "state = 7\ndef start():\n    pass",
    }
    assert package(files, joined={"_a": ["a"]}).run("print(tcp.run(True), tcp.run(False))") == "(1, 'a') (7, None)"


def test_attributes_are_shortened_unless_something_names_them(package):
    source = """
        class Thing:
            _hidden_default = 1
            def __init__(self, keyword=2):
                self.hidden_data, self.by_string, self.for_programs = keyword, 3, 4
            def _hidden_method(self):
                return self._hidden_default + self.hidden_data
            def method(self):
                return self._hidden_method(), getattr(self, "by_string")
    """
    built = package({"__init__.py": source}, short_attributes=True)
    output = built.translate("small", foreign={"for_programs"}).files["__init__.py"]
    assert "hidden" not in output and "for_programs" in output
    assert built.run("print(tcp.Thing(keyword=5).method(), tcp.Thing.__name__)") == "(6, 3) Thing"


def with_features(table, files):
    source = (paths.LIBRARY / "core/features.py").read_text()
    return {"core/features.py": re.sub(r'(?s)_TABLE = """.*?"""', f'_TABLE = """{table}"""', source)} | files


FEATURES = """
stack:
kept: kept
service: helper
  service + kept
"""
USING_FEATURES = {
    "__init__.py": """
        from .core import features
        def run(resident):
            features.set_resident(resident)
            features.load("service")
            from . import service
            service.work()
            features.release("service")
        def elsewhere():
            from . import kept
    """,
    "kept.py": "print('kept')",
    "helper.py": "print('loading')\ndef say(word):\n    print(word)",
    "service.py": "from .helper import say\ndef work():\n    say('working')",
}


def test_a_feature_is_one_file_that_loads_and_leaves(package):
    made = package(with_features(FEATURES, USING_FEATURES), joined={"": [""]})
    output = made.run("tcp.run(False); tcp.run(False); tcp.run(True); tcp.run(True)")
    assert output.split() == [*["loading", "working"] * 2, "loading", "kept", "working", "working"]
    assert made.translate().files.keys() == {"__init__.py", "kept.py", "_service.py"}


def test_fast_links_a_feature_that_must_never_load(package):
    files = with_features(FEATURES, USING_FEATURES) | {"main.py": "print('main')"}
    made = package(files, joined={"_control": ["main"]}, always={"_control": ["service"]})
    assert "_service.py" in made.translate("small").files
    assert "_service.py" not in made.translate("fast").files


@pytest.mark.parametrize(
    "table, message", [("\nservice: absent\n", "names absent"), ("\nkept: kept\n", "no feature 'service'")]
)
def test_a_mistake_in_the_features_is_refused(package, table, message):
    with pytest.raises(Refusal, match=message):
        package(with_features(table, USING_FEATURES)).translate()


def test_a_fallback_import_stays_a_fallback(package):
    files = {
        "__init__.py": """
            try:
                from absent import answer
            except ImportError:
                from .fallback import answer
            def run():
                return answer()
        """,
        "fallback.py": "def answer():\n    return 42",
    }
    assert package(files).run("print(tcp.run())") == "42"


def test_a_layout_keeps_only_the_fields_that_bytecode_uses(package):
    source = """
        from .core.records import flag, new, record, u16
        @record
        class _State:
            used = u16(0)
            spare = u16(2)
            ready = flag(4, 3)
        _first, _second = new(_State), new(_State)
        _third = new(_State)
        _fourth = new(_State)
        def run():
            _first.used, _third.used, _fourth.ready = 0x12345, 2, True
            return _first.used, _second.used, _third.used, _fourth.used, _third.ready, _fourth.ready
    """
    assert package({"__init__.py": source}).run("print(tcp.run())") == "(9029, 0, 2, 0, 0, 1)"
    assert "spare" not in package({"__init__.py": source}).translate().readable["__init__.py"]


def test_merged_functions_do_what_they_did(package):
    source = """
        log = []
        def _scaled(value):
            value *= 2
            return value + 1
        def _is_wanted(value):
            if value > 20:
                log.append("large")
                return False
            return value != 3
        def _guarded(value):
            try:
                return 60 // value
            except ZeroDivisionError:
                return "none"
        def _last(value):
            kept = value
            try:
                log.append(1 // (value - 1))
            except ZeroDivisionError:
                other = "caught"
                log.append(other)
            finally:
                log.append(kept)
        def step(value):
            if _is_wanted(_scaled(value)):
                return _guarded(value)
            _last(value)
        def run():
            return [step(value) for value in (0, 1, 2, 30)], log
    """
    built = package({"__init__.py": source})
    assert built.run("print(tcp.run())") == "(['none', None, 30, None], ['caught', 1, 'large', 0, 30])"
    assert [name for _, _, name, _ in built.translate("small").functions if name[0] == "_"] in ([], ["_last"])


def test_merging_puts_no_jump_between_two_stores(package):
    source = """
        first = second = 0
        def _begin(value):
            global first
            if value:
                first = value
                return
            first = -1
        def run(value):
            global second
            _begin(value)
            second = first
    """
    assert "_begin" in [name for _, _, name, _ in package({"__init__.py": source}).translate("small").functions]


def test_the_busiest_of_many_globals_are_found_at_the_first_probe(package):
    source = "".join(f"value{index} = []\n" for index in range(350))
    source += f"def run():\n    return {', '.join(f'len(value{index})' for index in (*range(350), *range(160)))}"
    output = package({"__init__.py": "from .a import run as run", "a.py": source}, joined={"_a": ["a"]}).translate()
    names = [output.globals["_a"][f"a__value{index}"] for index in range(350)]
    table = slots.Table(len(names), ["__name__", "__file__"])
    probes = dict(zip(reversed(names), map(table.add, reversed(names))))
    assert {probes[name] for name in names[:160]} == {1}


def test_a_traceback_leads_back_to_the_source(package):
    files = LAYERS | {
        "late.py": "class Thing:\n    def _fail(self):\n        1 // 0\n\ndef look():\n    Thing()._fail()"
    }
    built = package(files, joined=JOINED)
    traceback = built.output(
        "import sys\ntry:\n    tcp.run()\nexcept Exception as error:\n    sys.print_exception(error)", "fast"
    )
    names = tracebacks.names_file("fast", built.translate().functions)
    assert tracebacks.explain(traceback, names).splitlines()[2:6] == [
        '  File "lib/tcp/__init__.py", line 2, in run',
        '  File "lib/tcp/upper.py", line 4, in run',
        '  File "lib/tcp/late.py", line 5, in look',
        '  File "lib/tcp/late.py", line 2, in Thing._fail',
    ]


CLASHING = {
    "__init__.py": """
        from . import first
        def fail(depth):
            return _helper(depth) + _helper(0)
        def _helper(depth):
            try:
                return first.tick(depth)
            finally:
                first.log.append([each for each in ()])
    """,
    "first.py": """
        from . import second
        log = []
        def tick(depth, limit=second.min):
            return [second.tick(depth), lambda: limit][0]
        jobs = [tick]
    """,
    "second.py": """
        class Thing:
            def _explode(self, depth):
                return len([depth]) // depth
        def tick(depth):
            tick = Thing()
            return [min(tick, depth), lambda: tick][0]
        def min(thing, depth):
            return [thing._explode(depth), lambda: thing][0]
        jobs = [tick, min]
    """,
}
FRAMES = "import sys\ntry:\n    tcp.fail(0)\nexcept Exception as error:\n    sys.print_exception(error)"


@pytest.mark.parametrize("joined", [{}, {"_all": ["first"]}, {"": [""]}])
def test_in_fast_each_frame_has_its_name_even_where_names_clash(package, joined):
    built = package(CLASHING, joined=joined, short_attributes=True)
    source, fast, small = (
        re.findall(r", in (\w+)", built.output(FRAMES, each)) for each in ("source", "fast", "small")
    )
    assert fast == source == ["fail", "_helper", "tick", "tick", "min", "_explode"]
    assert len(small) == len(source)
    assert all(name == true or re.fullmatch(r"_\d\w\w?", name) for name, true in zip(small, source))


def test_a_program_can_name_the_parameters_of_what_it_reaches(package):
    files = {"__init__.py": "from .a import Thing\ndef make(): return Thing()", "a.py": ""}
    files["a.py"] = "class Thing:\n    def double(self, amount):\n        return 2 * amount"
    assert package(files).run("print(tcp.make().double(amount=2), type(tcp.make()).__name__)") == "4 Thing"


def test_a_class_keeps_the_names_of_its_constants(package):
    assert package({"__init__.py": "class Radio:\n    IF_STA = 7"}).run("print(tcp.Radio.IF_STA)") == "7"


def test_assigning_a_pair_allocates_nothing(package):
    built = package({"__init__.py": "def swap(a, b):\n    a, b = b, a\n    return a - b"})
    assert built.run("import micropython\nmicropython.heap_lock()\nprint(tcp.swap(1, 3))") == "2"


@pytest.mark.parametrize(
    "files, message",
    [
        ({"__init__.py": "\nfrom .a import *", "a.py": ""}, r"__init__.py:2: `import \*`"),
        ({"__init__.py": "from .a import absent", "a.py": ""}, "__init__.py:1: the library has no a.absent"),
        ({"a.py": "from . import b", "b.py": "from . import a"}, "circle: a -> b -> a"),
        ({"a.py": "def f(x, n):\n    return getattr(x, '_' + n)"}, "a.py:2: the build shortens names"),
        ({"a.py": "\n\ndef ("}, "a.py:3: invalid syntax"),
    ],
)
def test_what_cannot_be_linked_is_refused(package, files, message):
    with pytest.raises(Refusal, match=message):
        package(files).translate()


def test_a_renamed_attribute_takes_no_name_that_its_object_has(package):
    """A string keeps an attribute's name, and these are the ones that the build would give first."""
    kept = []
    for _ in range(20):
        kept.append(slots.Pool(()).draw(kept))
    source = "class Thing:\n    def __init__(self):\n        self.private = -1\n"
    source += "".join(f"        self.{name} = 1\n" for name in kept)
    source += f"def run():\n    thing = Thing()\n    return thing.private, sum(getattr(thing, n) for n in {kept})"
    assert package({"__init__.py": source}, short_attributes=True).run("print(tcp.run())") == "(-1, 20)"


def test_an_attribute_hides_no_global_that_its_class_goes_on_to_use(package):
    lists = "".join(f"_list{number} = [{number}]\n" for number in range(12))
    members = "".join(f"    member{number} = _list{number}\n" for number in range(12))
    read = ", ".join(f"_Table.member{number}, _list{number}" for number in range(12))
    source = f"{lists}class _Table:\n{members}def run():\n    return {read}\n"
    package({"__init__.py": source}, short_attributes=True).run("print(tcp.run())")


def test_a_file_with_machine_code_makes_the_globals_that_only_another_file_sets(package):
    files = {
        "__init__.py": "from . import driver\ndef run():\n    driver.pin = 5\n    return driver.fast(1), driver.slow()",
        "driver.py": """
            import micropython
            pin: int
            @micropython.viper
            def fast(number: int) -> int:
                return number
            def slow():
                return [pin for _ in "x"]
        """,
    }
    output = package(files).translate(stock_viper=False)
    assert "driver.py" in output.thumb and "driver__pin = None" in output.readable["driver.py"]
