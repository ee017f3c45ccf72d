"""Every counter in the library has a reason, and every reason a counter."""

import ast

from tcpboard import paths

REASONS = paths.LIBRARY / "debug" / "reasons.py"
COUNTING_CALLS = {"count", "throttled", "_fault", "_challenge"}


def strings(node):
    return {each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str)}


def test_reasons_match_the_counters():
    counted = {"frames_received", "frames_sent", "bytes_received", "bytes_sent"}
    for path in paths.LIBRARY.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in COUNTING_CALLS:
                counted |= {name for argument in node.args for name in strings(argument)}
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "counter":
                counted |= strings(node.value)
    table = max(strings(ast.parse(REASONS.read_text())), key=len)
    explained = {line.split()[0] for line in table.strip().splitlines()}
    assert not counted - explained, f"add to {REASONS}: {sorted(counted - explained)}"
    assert not explained - counted, f"remove from {REASONS}: {sorted(explained - counted)}"
