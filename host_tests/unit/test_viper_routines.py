"""Checksums, sequence arithmetic, copying and byte ranges, against plain reference code."""

import io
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


def reference_checksum(data, total=0):
    total += sum(int.from_bytes(data[at : at + 2].ljust(2, b"\0")) for at in range(0, len(data), 2))
    return 0xFFFF - (total and (total - 1) % 0xFFFF + 1)


@sturdy
@given(data=contents, at=offsets, total=st.integers(0, (1 << 20) - 1))
@example(data=b"\xff" * 16384, at=1, total=(1 << 20) - 1)
@example(data=b"", at=1, total=0)
@example(data=bytes(33), at=3, total=0)
def test_checksum(evaluate, data, at, total):
    assert evaluate(f"checksum({placed(data, at)}, {total}, {at}, {len(data)})") == reference_checksum(data, total)


def test_checksum_of_the_example_in_rfc_1071(evaluate):
    data = bytes.fromhex("0001f203f4f5f6f7")
    assert evaluate(f"checksum({placed(data, 0)}, 0, 0, 8)") ^ 0xFFFF == 0xDDF2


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


@sturdy
@given(data=contents)
@example(data=b"\n\n")
def test_line_length(evaluate, data):
    text = placed(data + b"\n", 0)  # one past the count, where it must not be found
    assert evaluate(f"line_length({text}, {len(data)})") == len(io.BytesIO(data).readline())


@pytest.mark.parametrize("changed_at", range(12))
def test_words(evaluate, changed_at):
    first = bytearray(range(12))
    second = first[4:] + bytes(4)
    first[changed_at] ^= 0x80
    assert evaluate(f"same_word({first!r}, {second!r}, 4, 0)") == (not 4 <= changed_at < 8)
    assert evaluate(f"changed(copy_word, bytearray(16), {first!r}, 8, 4)") == bytes(8) + first[4:8] + bytes(4)


def edges_of(members):
    return sorted(members ^ {member + 1 for member in members})


@pytest.mark.source_only
@settings(sturdy, max_examples=40)
@given(steps=st.lists(st.tuples(st.integers(0, 60), st.integers(1, 3) | st.integers(0, 12)), min_size=12, max_size=30))
def test_ranges(evaluate, steps):
    """A step of size 0 moves the origin."""
    edges, members = [], set()
    for start, size in steps:
        call = f"ranges.add, {edges}, {start}, {start + size}"
        grown = members | set(range(start, start + size))
        if not size:
            call = f"ranges.shift, {edges}, {start // 4}"
            members = {member - start // 4 for member in members if member >= start // 4}
        elif len(edges_of(grown)) <= 16:
            members = grown
        edges = evaluate(f"changed({call})")
        assert edges == edges_of(members)
