"""`make fuzz`: coverage-guided fuzzing, by turns checked and in viper, over IPv4 and IPv6. See build/fuzz."""

import argparse
import ast
import itertools
import random
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from support import cases, instrument
from tcpboard import paths

FINDINGS = Path(__file__).with_name("findings.txt")
TURN_SECONDS = 180


class Outcome(NamedTuple):
    report: str
    runs: int
    findings: int
    jumps: int
    states: list
    files: list


def turn(folder, checked, seed, timeout=200, **limits):
    instrument.write(folder, "jumps", checked)
    output = cases.run(folder, "fuzz.fuzzer", f"fuzz({seed}, {str(FINDINGS)!r}, **{limits!r})", timeout, "48M")
    report, _, summary = output.rstrip().rpartition("\n")
    return Outcome(report, *ast.literal_eval(summary))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=float)
    end = time.monotonic() + 60 * parser.parse_args().minutes
    (paths.BUILD / "fuzz").mkdir(parents=True, exist_ok=True)
    modes = itertools.cycle(itertools.product((True, False), (False, True)))
    findings = 0
    while (seconds := min(round(end - time.monotonic()), TURN_SECONDS)) > 0:
        checked, ipv6 = next(modes)
        corpus = paths.BUILD / "fuzz" / ("corpus6.txt" if ipv6 else "corpus.txt")
        corpus.touch()
        limits = {"seconds": seconds, "corpus_path": str(corpus), "ipv6": ipv6}
        with tempfile.TemporaryDirectory() as folder:
            result = turn(Path(folder), checked, random.getrandbits(30), 1800, **limits)
        mode = f"{'checked' if checked else 'viper'}, IPv{6 if ipv6 else 4}"
        print(f"{result.report}\n{mode}: {result.runs} inputs, {result.jumps} jumps reached".lstrip(), flush=True)
        findings += result.findings
    if findings:
        sys.exit(f"Mend each FINDING, and add its input to {FINDINGS.relative_to(paths.ROOT)}.")


if __name__ == "__main__":
    main()
