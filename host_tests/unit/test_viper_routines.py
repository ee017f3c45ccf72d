"""Checksums, sequence arithmetic, copying and byte ranges, against plain reference code."""

import random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

WRAP = 1 << 32
FAR = 1 << 29
sturdy = settings(deadline=None, derandomize=True, database=None, max_examples=150)

offsets = st.integers(0, 7)
lengths = st.integers(0, 140) | st.integers(0, 1514)
contents = st.binary(max_size=140) | st.builds(lambda size: random.Random(size).randbytes(size), lengths)
edges = st.sampled_from([0, 1 << 16, FAR, 1 << 30, 1 << 31])
numbers = st.builds(lambda edge, by: (edge + by) % WRAP, edges, st.integers(-3, 3) | st.integers(-70_000, 70_000))
numbers |= st.integers(0, WRAP - 1)


def placed(data, at):
    """An expression for a buffer with `data` at an offset, which ends with it."""
    return repr(bytearray(b"\xa5" * at + data))


def reference_sum(data, total=0):
    total += sum(int.from_bytes(data[at : at + 2], "little") for at in range(0, len(data), 2))
    return total and (total - 1) % 0xFFFF + 1


@sturdy
@given(data=contents, at=offsets, total=st.integers(0, (1 << 20) - 1))
@example(data=b"\xff" * 16384, at=1, total=(1 << 20) - 1)
@example(data=b"", at=1, total=0)
@example(data=bytes(33), at=3, total=0)
def test_checksum(evaluate, data, at, total):
    assert evaluate(f"checksum({placed(data, at)}, {total}, {at}, {len(data)})") == reference_sum(data, total)


def test_checksum_of_the_example_in_rfc_1071(evaluate):
    data = bytes.fromhex("0001f203f4f5f6f7")
    assert evaluate(f"checksum({placed(data, 0)}, 0, 0, 8)").to_bytes(2, "little") == b"\xdd\xf2"


@sturdy
@given(second=numbers, apart=numbers, backward=st.booleans(), first_at=offsets, second_at=offsets)
@example(second=5, apart=21, backward=True, first_at=0, second_at=0)
def test_distance(evaluate, second, apart, backward, first_at, second_at):
    first = (second - apart if backward else second + apart) % WRAP
    signed = (first - second + WRAP // 2) % WRAP - WRAP // 2
    buffers = placed(first.to_bytes(4), first_at), placed(second.to_bytes(4), second_at)
    assert evaluate(f"distance({', '.join(buffers)}, {first_at}, {second_at})") == max(min(signed, FAR), -FAR)


@sturdy
@given(number=numbers, increase=st.integers(-70_000, 70_000) | st.integers(-FAR, FAR), at=offsets, source_at=offsets)
def test_assign(evaluate, number, increase, at, source_at):
    source = placed(number.to_bytes(4), source_at)
    result = evaluate(f"changed(assign, bytearray(12), {source}, {at}, {source_at}, {increase})")
    assert result == bytes(at) + ((number + increase) % WRAP).to_bytes(4) + bytes(8 - at)


@sturdy
@given(data=contents, at=offsets, source_at=offsets)
def test_copy(evaluate, data, at, source_at):
    call = f"changed(copy, bytearray({at + len(data) + 8}), {placed(data, source_at)}, {at}, {source_at}, {len(data)})"
    assert evaluate(call) == bytes(at) + data + bytes(8)


@pytest.mark.parametrize("at", range(4))
@pytest.mark.parametrize("source_at", range(4))
def test_copy_of_every_short_length_and_alignment(evaluate, at, source_at):
    copies = evaluate(
        f"[changed(copy, bytearray(144), bytearray(range({source_at} + n)), {at}, {source_at}, n) for n in range(140)]"
    )
    assert copies == [(bytes(at) + bytes(range(source_at, source_at + n))).ljust(144, b"\0") for n in range(140)]


def edges_of(members):
    return sorted(members ^ {member + 1 for member in members})


@settings(sturdy, max_examples=40)
@given(steps=st.lists(st.tuples(st.integers(0, 60), st.integers(1, 3) | st.integers(0, 12)), min_size=12, max_size=30))
def test_ranges(evaluate, steps):
    """A step of size 0 moves the origin."""
    table, members = bytes(34), set()
    for start, size in steps:
        call = f"ranges.add, {placed(table, 0)}, {start}, {start + size}"
        grown = members | set(range(start, start + size))
        if not size:
            call = f"ranges.shift, {placed(table, 0)}, {start // 4}"
            members = {member - start // 4 for member in members if member >= start // 4}
        elif len(edges_of(grown)) <= 16:
            members = grown
        table = evaluate(f"changed({call})")
        assert list(table[2 : 2 + 2 * table[0] : 2]) == edges_of(members)
