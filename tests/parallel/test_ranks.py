"""Runs on 1 to 4 real MPI ranks, against the same runs alone."""

import json

import pytest

from support.layouts import contents
from support.parallel_cases import CASES


def succeeded(job, name, size):
    results = job.results[name, size]
    for error in (each for each in results if isinstance(each, Exception)):
        raise error
    assert len(results) == size
    return results


def figures(value, key=""):
    """A summary as one flat mapping, without what tells of time and ranks."""
    if not isinstance(value, dict | list):
        return {key: value}
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    kept = (
        (name, each) for name, each in entries if name not in ("timings", "ranks") or "observations" in key
    )
    return {k: v for name, each in kept for k, v in figures(each, f"{key}/{name}").items()}


@pytest.mark.parametrize(("name", "size"), [(name, size) for name in CASES for size in CASES[name][2]])
def test_any_number_of_ranks_gives_the_bits_of_the_serial_run(job, name, size):
    succeeded(job, name, size)
    serial, parallel = job.folder / name / "serial", job.folder / name / str(size)
    paths = sorted(path.relative_to(serial) for path in serial.rglob("*"))
    assert paths == sorted(path.relative_to(parallel) for path in parallel.rglob("*"))
    compared = [path for path in paths if path.suffix == ".nc"]
    assert len(compared) > 2
    for path in compared:
        assert contents(parallel / path) == contents(serial / path), path
    ours, theirs = (figures(json.loads((each / "summary.json").read_text())) for each in (parallel, serial))
    # Sums over the grid are added up by block.
    assert ours == {k: pytest.approx(v, rel=1e-12) if isinstance(v, float) else v for k, v in theirs.items()}
