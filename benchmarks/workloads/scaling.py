"""Ten times the columns, or the observations, at the same count of observations in a volume."""

from collections.abc import Iterator
from functools import partial

from benchmarks.globe import SUPPORT, analyze, dataset, simulate
from benchmarks.timing import Result, interleaved


def scaling() -> Iterator[Result]:
    """A ratio of 1 is exactly linear, and the target allows twelve times the time."""
    small, wide, dense = simulate(40), simulate(40, shape=(285, 570)), simulate(40, observations=500_000)
    near = [{"type": "gaspari_cohn", "support": SUPPORT / 10**0.5}]
    timed = interleaved(
        {
            "letkf40": partial(analyze, small, dataset(small)),
            "10 × the columns": partial(analyze, wide, dataset(wide)),
            "10 × the observations": partial(analyze, dense, dataset(dense), localization=near),
        }
    )
    tenfold = 10 * timed.pop("letkf40").seconds
    for case, each in timed.items():
        yield Result(case, each.seconds, "10 × letkf40's time", tenfold, 0, 0.84)


WORKLOADS = {"scaling": scaling}
