"""Run workloads, and print a Markdown table."""

import argparse
import importlib
import os
import pkgutil
import re
from collections.abc import Callable, Iterable

from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import workloads
from benchmarks.timing import Result
from coupledda.solvers.simd import REGISTER_BYTES

_COLUMNS = {"case": 26, "seconds": 8, "against": 30, "its seconds": 11, "ratio": 7, "target": 6, "error": 7}


def discover() -> dict[str, Callable[[], Iterable[Result | str]]]:
    """A workload yields rows of the table, and lines to print below it."""
    found = {}
    for module in pkgutil.iter_modules(workloads.__path__):
        found.update(importlib.import_module(f"{workloads.__name__}.{module.name}").WORKLOADS)
    return found


def print_row(cells: Iterable[str]) -> None:
    padded = (cell.ljust(width) for cell, width in zip(cells, _COLUMNS.values(), strict=True))
    print(f"| {' | '.join(padded)} |", flush=True)


def cells(result: Result) -> list[str]:
    return [
        result.case,
        f"{result.seconds:.3f}",
        result.baseline,
        f"{result.baseline_seconds:.3f}",
        f"{result.baseline_seconds / result.seconds:.2f}×",
        f"{result.target:g}×" if result.target else "",
        f"{result.error:.0e}" if result.error else "0",
    ]


def main() -> None:
    known = discover()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=f"{', '.join(known)}; default: all")
    names = parser.parse_args().names or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown workload {unknown[0]}. The workloads are: {', '.join(known)}.")
    if pinned := [name for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE") if name in os.environ]:
        parser.error(f"unset {' and '.join(pinned)}, so that the baselines get their best BLAS kernels.")
    blas = {f"{each['internal_api']} {each.get('architecture', '')}".strip() for each in threadpool_info()}
    print(f"{os.cpu_count()} cores, {8 * REGISTER_BYTES}-bit vectors, {', '.join(sorted(blas))}\n")
    print_row(_COLUMNS)
    print_row("-" * width for width in _COLUMNS.values())
    notes = [""]
    with threadpool_limits(1):
        for name in names:
            notes.append("")
            for result in known[name]():
                if isinstance(result, str):
                    notes.append(result)
                else:
                    print_row(cells(result))
    print(re.sub(r"\n{3,}", "\n\n", "\n".join(notes)).rstrip())


if __name__ == "__main__":
    main()
