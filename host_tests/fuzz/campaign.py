"""`make fuzz`: coverage-guided fuzzing, by turns with checked bounds and in viper. The corpus stays in build/fuzz."""

import argparse
import ast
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
    corpus = paths.BUILD / "fuzz" / "corpus.txt"
    corpus.parent.mkdir(parents=True, exist_ok=True)
    corpus.touch()
    checked, findings = True, 0
    while (seconds := min(round(end - time.monotonic()), TURN_SECONDS)) > 0:
        with tempfile.TemporaryDirectory() as folder:
            result = turn(Path(folder), checked, random.getrandbits(30), 1800, seconds=seconds, corpus_path=str(corpus))
        mode = "checked" if checked else "viper"
        print(f"{result.report}\n{mode}: {result.runs} inputs, {result.jumps} jumps reached".lstrip(), flush=True)
        findings += result.findings
        checked = not checked
    if findings:
        sys.exit(f"Mend each FINDING, and add its input to {FINDINGS.relative_to(paths.ROOT)}.")


if __name__ == "__main__":
    main()
