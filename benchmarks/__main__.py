"""Time drmodels on simulated plants, check its answers, and print a Markdown table.

The exit status is 1 if an answer is wrong. A missed target shows in the table only, since
times depend on the machine.
"""

import argparse
import io
import os
import platform
import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version

from benchmarks.cases import CASES, ON_REQUEST, QUICK, Sizes
from benchmarks.table import HEADER, line

_METHOD = """\
All data are simulated. Times are wall times, the best of {repeats} unless marked, after a warm-up.
drmodels starts from the Pyomo model, and its time includes compilation, sigmas and scores.
The baselines' times include building their models. Three things favour them: they compute no
sigmas, they know the mean true state, and they are given the final weights of the relative noise,
so that one solve is enough. The usual tuning is five IPOPT options and a start at that state; the
best tuning adds five more, and starts from the readings.
Peak memory is that of a new process, imports included."""


def main(arguments: Sequence[str] | None = None) -> int:
    chosen = _parse(arguments)
    sizes = QUICK if chosen.quick else Sizes()
    sizes = replace(sizes, repeats=chosen.repeats or sizes.repeats)
    print(HEADER, flush=True)
    wrong = False
    for name in chosen.cases or [name for name in CASES if name not in ON_REQUEST]:
        for row in CASES[name](sizes):
            print(line(row, judged=not chosen.quick), flush=True)
            wrong |= row.wrong
    print("", _METHOD.format(repeats=sizes.repeats), "", _machine(), sep="\n")
    return int(wrong)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    cases = f"{', '.join(CASES)} (default: all but {', '.join(ON_REQUEST)})"
    parser.add_argument("cases", nargs="*", metavar="CASE", help=cases)
    parser.add_argument("--repeats", type=int, help=f"of each timing (default: {Sizes.repeats})")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the answers")
    chosen = parser.parse_args(arguments)
    for name in chosen.cases:
        if name not in CASES:
            parser.error(f"there is no case {name!r}; choose from {', '.join(CASES)}")
    if chosen.repeats is not None and chosen.repeats < 1:
        parser.error("--repeats must be 1 or more")
    return chosen


def _machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "CasADi", "Pyomo"))
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "unset")
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"OPENBLAS_NUM_THREADS {threads}; Python {platform.python_version()}, {packages}."
    )


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Windows redirects in a code page without σ
    sys.exit(main())
