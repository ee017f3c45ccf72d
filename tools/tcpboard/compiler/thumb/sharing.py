"""Make a routine of each run of instructions that repeats often enough to save room.

A run that ends with a call passes it on by a plain branch, which leaves lr alone but reaches only 2 KB. So such a
routine lies just before what it calls.
"""

from collections import defaultdict
from collections.abc import Iterator

# These use neither lr nor pc, and leave sp as it is.
_MOVABLE = {*"mov movs ldr ldrb ldrh str strb strh lsls lsrs asrs adds subs cmp ands orrs eors uxtb uxth".split()}
_CALL_HALFWORDS = 2  # of `bl`
_LONGEST_RUN = 16
_REACH = 1000  # halfwords, of a plain branch

Run = tuple[str, ...]


def _is_movable(line: str) -> bool:
    return line.partition(" ")[0] in _MOVABLE or line.startswith("add r")


def _repeats(lines: list[str]) -> dict[Run, list[int]]:
    """Return where each run ends that comes more than once, without overlaps."""
    ends: dict[Run, list[int]] = defaultdict(list)
    first = 0  # of the movable lines before this one
    for end, line in enumerate(lines, 1):
        is_movable = _is_movable(line)
        if is_movable or line == "blx r3" or line.startswith("bl "):
            for start in range(max(first, end - _LONGEST_RUN), end - 1):
                places = ends[tuple(lines[start:end])]
                if not places or places[-1] <= start:
                    places.append(end)
        first = first if is_movable else end
    return {run: places for run, places in ends.items() if len(places) > 1}


def _as_routine(run: Run) -> list[str]:
    *body, last = run
    if last.startswith("bl "):
        return [*body, f"b {last[3:]}"]
    return [*body, "bx r3"] if last == "blx r3" else [*run, "bx lr"]


def _gain(run: Run, uses: int) -> int:
    """In halfwords."""
    return (len(run) + run[-1].startswith("bl ") - _CALL_HALFWORDS) * uses - len(_as_routine(run))


def _take_out(lines: list[str], made: list[list[str]]) -> list[str]:
    """Add the best runs to `made`, until the best is one that those before it have changed. Return what is left."""
    ends = _repeats(lines)
    taken: set[int] = set()
    lines = list(lines)
    for run in sorted(ends, key=lambda run: -_gain(run, len(ends[run]))):
        spans = [range(end - len(run), end) for end in ends[run]]
        if _gain(run, len(spans)) <= 0 or not all(taken.isdisjoint(span) for span in spans):
            break
        label = f"shared_{len(made)}"
        made.append([f"{label}:", *_as_routine(run)])
        for span in spans:
            taken.update(span)
            lines[span.start : span.stop] = [f"bl {label}", *[""] * (len(run) - 1)]
    return [line for line in lines if line]


def share(lines: list[str], routines: list[str]) -> list[str]:
    """Return the functions' lines, and then the `routines` that they call, with the new routines among them."""
    made: list[list[str]] = []
    while (shorter := _take_out(lines, made)) != lines:
        lines = shorter

    def placed(part: list[str]) -> Iterator[str]:
        for line in part:
            if line.endswith(":"):
                callers = [each for routine in made if routine[-1] == f"b {line[:-1]}" for each in placed(routine)]
                assert len(callers) < _REACH, line
                yield from callers[:-1]  # the nearest needs no branch
            yield line

    return list(placed(lines + routines + [line for each in made if each[-1].startswith("bx ") for line in each]))
